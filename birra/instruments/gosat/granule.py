"""A GOSAT Level-1B file together with its ancillary files and line shapes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import Bools, Floats
from birra._support.errors import user_error
from birra.atmosphere.profiles import Profiles
from birra.instruments.gosat import kinds, line_shapes, pairing
from birra.instruments.gosat.ancillary import Meteorology, clear_soundings
from birra.instruments.gosat.bands import DETECTORS, Detector
from birra.instruments.gosat.l1b import Level1B
from birra.instruments.gosat.line_shapes import LineShapeTable
from birra.instruments.gosat.results import Co2Priors
from birra.observation.channel import Channel
from birra.observation.instrument import Window
from birra.spectroscopy.download import Download, fetch
from birra.spectroscopy.gases import CO2, Gas


class GosatGranule(Level1B):
    """A granule that is ready to be retrieved. `observation.instrument.Granule` documents its members."""

    def __init__(self, path: Path, windows: Sequence[Window]) -> None:
        super().__init__(path, windows)
        self._met: Meteorology | None = None
        self._priors: Co2Priors | None = None
        self._clear = np.ones(len(self.ids), bool)
        self._line_shapes: dict[Detector, LineShapeTable] = {}
        self._mismatch_warnings: list[str] = []

    def close(self) -> None:
        if self._met:
            self._met.close()
        super().close()

    def attach(self, ancillary_files: Mapping[str, Sequence[Path]]) -> None:
        ids = self.ids[:, 0]
        for path in ancillary_files.get(kinds.MET.role, ()):
            self._met = Meteorology(path, ids)
            altitude_m = self.soundings(slice(0, len(ids))).altitude_m
            warning = self._met.require_match(self.path, altitude_m) or pairing.other_orbit_warning(self.path, path)
            if warning:
                self._mismatch_warnings.append(warning)
        for path in ancillary_files.get(kinds.CLOUD.role, ()):
            self._clear = self._clear & clear_soundings(path, self.path, ids)
        result_paths = ancillary_files.get(kinds.RESULTS.role)
        if result_paths:
            self._priors = Co2Priors(result_paths, self.path, ids)
        self._line_shapes = self._read_line_shapes(ancillary_files.get(kinds.LINE_SHAPE.role, ()))

    def _read_line_shapes(self, paths: Sequence[Path]) -> dict[Detector, LineShapeTable]:
        """Return each detector's table from the user's files, or else from the granule, if either has one."""
        tables = {}
        sources: dict[Detector, Path] = {}
        for path in paths:
            for detector, table in line_shapes.read(path).items():
                first_source = sources.setdefault(detector, path)
                if not first_source.samefile(path):
                    cause = f"it has a line shape for {detector.name}, and so has {first_source}"
                    raise user_error(path, cause, "Give one for each band with --ils")
                tables[detector] = table
        for detector in self.detectors:
            if detector not in tables:
                granule_table = line_shapes.from_granule(self.file, detector)
                if granule_table:
                    tables[detector] = granule_table
        return tables

    @property
    def downloads(self) -> list[Download]:
        return [line_shapes.DOWNLOADS[detector] for detector in self.detectors if detector not in self._line_shapes]

    def channel(self, window: Window) -> Channel:
        """Return a window's channel. Its line shapes are downloaded if no file has them."""
        detector = DETECTORS[window.name]
        samples, wavenumber_cm1 = self.window_samples(window)
        table = self._line_shapes.get(detector)
        if table is None:
            (path,) = fetch([line_shapes.DOWNLOADS[detector]]).values()
            table = line_shapes.read(path)[detector]
        offset_um, response = table.at(wavenumber_cm1)
        shape = (1, len(wavenumber_cm1))  # There is one footprint.
        return Channel(
            name=window.name,
            samples=samples,
            wavelength_um=1e4 / wavenumber_cm1[None],
            ils_offset_um=offset_um[None],
            ils_response=response[None],
            ils_cut_um=window.ils_cut_um,
            good=np.ones(shape, bool),
            # There is no noise model: `noise` gives each spectrum's.
            noise_gain=np.zeros(shape),
            noise_floor=np.zeros(shape),
            reversed_order=True,
        )

    def clear(self, frames: slice) -> Bools:
        return self._clear[frames]

    def profiles(self, frames: slice) -> Profiles | None:
        return self._met.profiles(frames) if self._met else None

    def mole_fraction(self, gas: Gas, frames: slice, pressure_pa: Floats) -> Floats | None:
        if self._priors is None or gas is not CO2:
            return None
        return self._priors.mole_fraction(self.ids[frames, 0], pressure_pa)

    def warnings(self, surface: str) -> list[str]:
        """Return the warnings about the files. Absent quality flags draw none, as NASA's abridged files lack them."""
        has = self.geolocation.has
        causes = []
        if not (has("azimuth") and has("solar_azimuth")):
            causes.append("it has no footprint_azimuth or footprint_solar_azimuth, so the scattering angle is a guess")
        if surface != "any" and not has("land_fraction"):
            causes.append(f"it has no footprint_land_fraction, so no sounding counts as {surface}")
        off_grid = np.count_nonzero(self.off_grid & ~self.flagged)
        if off_grid:
            causes.append(f"{off_grid:,} of its exposures have other wavenumbers than the rest, and count as flagged")
        return [f"{self.path}: {cause}." for cause in causes] + self._mismatch_warnings
