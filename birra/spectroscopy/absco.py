"""NASA's ABSCO tables as a source of cross-sections."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from birra._support.arrays import Floats
from birra._support.errors import refuse
from birra._support.files import identity
from birra._support.hdf5 import Hdf5File
from birra.spectroscopy.table import WATER_FRACTION, tabulate

_LARGEST_STEP_CM1 = 0.1
_MARGIN_POINTS = 4


class Absco:
    """One gas's table. Only the wavenumbers of a window, at the pressures in use, are read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with Hdf5File(path) as file:
            index = file.text("Gas_Index")
            if not index.isdigit():
                raise refuse(
                    path,
                    "this HDF5 file has no Gas_Index, so it is no ABSCO table",
                    "Give HITRAN lines or an ABSCO table",
                )
            self.molecule = int(index)
            self._name = f"Gas_{index:0>2}_Absorption"
            self._wavenumber = file.need("Wavenumber").shaped(None)[()].astype(float)
            self._pressure = file.need("Pressure").shaped(None)[()].astype(float)
            self._temperature = file.need("Temperature").shaped(len(self._pressure), None)[()].astype(float)
            absorption = file.need(self._name)
            self._water = file.need("Broadener_01_VMR")[()].astype(float) if len(absorption.shape) == 4 else np.zeros(0)
            absorption.shaped(*self._temperature.shape, *[self._water.size][: self._water.size], len(self._wavenumber))
        if not 5e4 < self._pressure.max() < 1e6:
            raise refuse(path, f"Pressure reaches {self._pressure.max():g}, so it is not in Pa", "Give it in Pa")
        axes = (self._wavenumber, self._pressure, self._temperature, self._water)
        if not all((np.diff(axis) > 0).all() for axis in axes):
            raise refuse(path, "an axis of this table is not in ascending order", "Use the table as NASA gives it")
        self.identity = identity(path)
        self.water_terms = WATER_FRACTION.terms if len(self._water) > 1 else 1

    def _columns(self, low_cm1: float, high_cm1: float) -> slice:
        first, last = np.searchsorted(self._wavenumber, [low_cm1, high_cm1])
        return slice(max(first - _MARGIN_POINTS, 0), last + _MARGIN_POINTS)

    def covers(self, low_cm1: float, high_cm1: float) -> bool:
        """One file may hold several bands, with gaps between them."""
        inside = self._wavenumber[(self._wavenumber > low_cm1) & (self._wavenumber < high_cm1)]
        return bool(np.diff(inside, prepend=low_cm1, append=high_cm1).max() <= _LARGEST_STEP_CM1)

    def table(self, description: str, wavenumber_cm1: Floats) -> Floats:
        """Resample to birra's series. Past the ends of the file's wavenumbers the last value holds."""
        from scipy.interpolate import CubicSpline

        columns = self._columns(wavenumber_cm1[0], wavenumber_cm1[-1])
        tabulated = self._wavenumber[columns]
        held = np.clip(wavenumber_cm1, tabulated[0], tabulated[-1])
        with Hdf5File(self.path) as file:

            @functools.lru_cache(maxsize=4)
            def level(index: int) -> Floats:
                values = file.need(self._name)[index, ..., columns].astype(float)
                if not np.isfinite(values).all():
                    raise file.damaged(self._name)
                return values.reshape(len(values), -1, len(tabulated))

            def cross_section(pressure_pa: float, temperature_k: float, water: float) -> Floats:
                def at_level(index: int) -> Floats:
                    by_water = _interpolate(self._temperature[index], temperature_k, level(index).__getitem__)
                    return _interpolate(self._water, water, by_water.__getitem__)

                return np.asarray(CubicSpline(tabulated, _interpolate(self._pressure, pressure_pa, at_level))(held))

            return tabulate(description, cross_section, self.water_terms)


def _interpolate(nodes: Floats, x: float, value: Callable[[int], Floats]) -> Floats:
    """Lagrange interpolation through the four nearest nodes; through three when x lies beyond the last."""
    if len(nodes) < 2:
        return value(0)
    count = min(len(nodes), 4 if nodes[0] <= x <= nodes[-1] else 3)
    first = int(np.clip(np.searchsorted(nodes, x) - 2, 0, len(nodes) - count))
    chosen = range(first, first + count)
    weights = [np.prod([(x - nodes[j]) / (nodes[i] - nodes[j]) for j in chosen if j != i]) for i in chosen]
    return np.asarray(sum(weight * value(i) for weight, i in zip(weights, chosen, strict=True)))
