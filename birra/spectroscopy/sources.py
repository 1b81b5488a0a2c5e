"""The spectroscopy of a run: which files it comes from, and the tables that are made of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Literal

import numpy as np

from birra._support import cache
from birra._support.arrays import Floats, Ints, take
from birra._support.errors import refuse
from birra._support.files import is_hdf5
from birra.spectroscopy import synthetic
from birra.spectroscopy.absco import Absco
from birra.spectroscopy.gases import CO2, Gas
from birra.spectroscopy.grid import Grid
from birra.spectroscopy.line_checks import merge, uncovered
from birra.spectroscopy.lines import read_lines
from birra.spectroscopy.mixed_bands import MixedBands
from birra.spectroscopy.solar import read_sun
from birra.spectroscopy.table import WATER_FRACTION, tabulate
from birra.spectroscopy.voigt import CUTOFF_CM1, cross_section_cm2

# CO2's cross-section is nearly linear in water, and most of a column is nearly dry.
_CO2_WATER_NODES = (0.0, 0.02)

LineShape = Literal["mixing", "voigt"]


@dataclass(frozen=True)
class TableSource:
    """A cross-section table that is known by its content but built or loaded only on demand."""

    key: str
    water_terms: int
    build: Callable[[], Floats]

    def load(self) -> Floats:
        """Series coefficients (pressure, water, temperature, wavenumber) in cm2 per molecule."""
        return cache.cached_arrays(f"tables/{self.key}", lambda: [self.build()])[0]


class Spectroscopy:
    """Lines or ABSCO tables, and the Sun. No files means generated ones.

    The line shape "mixing" adds line mixing and broadening by water to the CO2 of line lists.
    """

    def __init__(self, line_files: Sequence[Path], solar_file: Path | None, line_shape: LineShape = "voigt") -> None:
        self.line_files, self.solar_file, self.line_shape = tuple(line_files), solar_file, line_shape
        self._absco = [Absco(path) for path in line_files if is_hdf5(path)]
        lists = [(str(path), read_lines(path)) for path in line_files if not is_hdf5(path)]
        self._lines = merge(lists) if lists else take(synthetic.lines(), slice(0 if line_files else None))
        self._sun = read_sun(solar_file) if solar_file else synthetic.sun()

    @property
    def synthetic(self) -> bool:
        return not self.line_files or self.solar_file is None

    @property
    def files(self) -> tuple[list[Path], Path | None]:
        """The files of lines, both halves of a HAPI table included, and that of the Sun."""
        halves = [
            path.with_suffix(other)
            for path in self.line_files
            for suffix, other in ((".data", ".header"), (".header", ".data"))
            if path.suffix.lower() == suffix and path.with_suffix(other).exists()
        ]
        return [*self.line_files, *halves], self.solar_file

    def _absco_for(self, gas: Gas, window_cm1: tuple[float, float]) -> Absco | None:
        fitting = (absco for absco in self._absco if absco.molecule == gas.hitran_molecule)
        return next((absco for absco in fitting if absco.covers(*window_cm1)), None)

    def _rows_near(self, gas: Gas, low_cm1: float, high_cm1: float) -> Ints:
        position = self._lines.wavenumber_cm1
        near = (position > low_cm1 - CUTOFF_CM1) & (position < high_cm1 + CUTOFF_CM1)
        return np.flatnonzero(near & (self._lines.molecule == gas.hitran_molecule))

    @cached_property
    def _mixed_bands(self) -> MixedBands:
        return MixedBands(self._lines)

    def _should_mix(self, gas: Gas, window_cm1: tuple[float, float]) -> bool:
        asked = self.line_shape == "mixing" and gas.hitran_molecule == CO2.hitran_molecule
        return asked and bool(self.line_files) and not self._absco_for(gas, window_cm1)

    def why_unmixed(self, gas: Gas, window_cm1: tuple[float, float]) -> str | None:
        """Why a window falls back to the Voigt profile although line mixing was asked for. None if it does not."""
        return self._mixed_bands.why_unmixed(*window_cm1) if self._should_mix(gas, window_cm1) else None

    def line_shape_of(self, gas: Gas, window_cm1: tuple[float, float]) -> str:
        """What a gas's table holds in a window: "mixing", "voigt" or "absco"."""
        if self._absco_for(gas, window_cm1):
            return "absco"
        return "mixing" if self._should_mix(gas, window_cm1) and not self.why_unmixed(gas, window_cm1) else "voigt"

    def lacking_isotopologues(self, gas: Gas, window_cm1: tuple[float, float]) -> list[str]:
        """The minor isotopologues that matter, of which the user's lists have no line near a window."""
        if not self.line_files or self._absco_for(gas, window_cm1):
            return []
        present = self._lines.isotopologue[self._rows_near(gas, *window_cm1)]
        return [name for number, name in gas.minor_isotopologues if number not in present]

    def table(self, gas: Gas, grid: Grid, window_cm1: tuple[float, float]) -> TableSource:
        """A gas's table on a grid: from the first ABSCO file that covers the window, or else from the lines."""
        low, high = grid.range_cm1
        description = f"Tabulating {gas.name.upper()} at {low:.0f}-{high:.0f} cm-1 (once)"
        if absco := self._absco_for(gas, window_cm1):
            key = cache.content_key(gas, grid, absco.identity | {"name": ""})
            return TableSource(key, absco.water_terms, partial(absco.table, description, grid.wavenumber_cm1))

        rows = self._rows_near(gas, low, high)
        lines = take(self._lines, rows)
        if self.line_files and (gap := uncovered(lines, *window_cm1)):
            raise refuse(
                ", ".join(map(str, self.line_files)),
                f"no {gas.name.upper()} lines or table at {gap[0]:.1f}-{gap[1]:.1f} cm-1, "
                f"so the window {window_cm1[0]:.1f}-{window_cm1[1]:.1f} cm-1 is not covered",
                "Add a file that covers it with --lines, or choose another band or window",
            )

        key = cache.content_key(gas, grid, *vars(lines).values())
        if self.line_shape_of(gas, window_cm1) == "mixing":
            return self._mixed_table(gas, grid, rows, key, description)

        def cross_section(pressure_pa: float, temperature_k: float, water: float) -> Floats:
            fraction = water if gas.self_fraction is None else gas.self_fraction
            return cross_section_cm2(lines, grid.wavenumber_cm1, pressure_pa, temperature_k, fraction)

        water_terms = WATER_FRACTION.terms if gas.self_fraction is None else 1
        return TableSource(key, water_terms, partial(tabulate, description, cross_section, water_terms))

    def _mixed_table(self, gas: Gas, grid: Grid, rows: Ints, voigt_key: str, description: str) -> TableSource:
        lines, mixing_per_atm = take(self._lines, rows), lru_cache(partial(self._mixed_bands.mixing_per_atm, rows))

        def cross_section(pressure_pa: float, temperature_k: float, water: float) -> Floats:
            state = (pressure_pa, temperature_k, gas.self_fraction or 0.0)
            mixing = mixing_per_atm(temperature_k)
            return cross_section_cm2(lines, grid.wavenumber_cm1, *state, water_fraction=water, mixing_per_atm=mixing)

        # Y is named by the lines that it comes from, however far from the grid, so a cached table does not need it.
        bands = (values for band in self._mixed_bands.whole_among(rows) for values in vars(band.lines).values())
        key = cache.content_key(voigt_key, "mixing", *bands)
        terms = len(_CO2_WATER_NODES)
        return TableSource(key, terms, partial(tabulate, description, cross_section, terms, _CO2_WATER_NODES))

    def sun(self, grid: Grid, window_cm1: tuple[float, float]) -> Floats:
        """Irradiance at 1 AU on a grid, in photons s-1 m-2 um-1."""
        irradiance = self._sun.irradiance(grid.wavenumber_cm1)
        if not (self._sun.covers(*window_cm1) and np.isfinite(irradiance).all() and irradiance.mean() > 0):
            raise refuse(
                self.solar_file or "synthetic spectroscopy",
                f"the solar spectrum does not cover the window {window_cm1[0]:.1f}-{window_cm1[1]:.1f} cm-1",
                "Give one that does with --solar, or choose another band or window",
            )
        return irradiance
