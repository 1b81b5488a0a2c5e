"""A Level-1B file together with its companions and line shapes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import Bools, Floats
from birra._support.errors import refuse
from birra.atmosphere.profiles import Profiles
from birra.instruments.gosat import kinds, line_shapes, pairing
from birra.instruments.gosat.bands import DETECTORS, Detector
from birra.instruments.gosat.companions import Meteorology, clear_soundings
from birra.instruments.gosat.l1b import Level1B
from birra.instruments.gosat.results import Priors
from birra.observation.channel import Channel
from birra.observation.instrument import Window
from birra.spectroscopy.download import Download, fetch
from birra.spectroscopy.gases import CO2, Gas


class GosatGranule(Level1B):
    """See `observation.instrument.Granule`."""

    def __init__(self, path: Path, windows: Sequence[Window]) -> None:
        super().__init__(path, windows)
        self._met: Meteorology | None = None
        self._priors: Priors | None = None
        self._clear = np.ones(len(self.ids), bool)
        self._line_shapes: dict[Detector, line_shapes.Table] = {}
        self._mismatches: list[str] = []

    def close(self) -> None:
        if self._met:
            self._met.close()
        super().close()

    def attach(self, companions: Mapping[str, Sequence[Path]]) -> None:
        ids = self.ids[:, 0]
        for path in companions.get(kinds.MET.role, ()):
            self._met = Meteorology(path, ids)
            by_ground = self._met.require_match(self.path, self.soundings(slice(0, len(ids))).altitude_m)
            self._mismatches += filter(None, [by_ground or pairing.doubt(self.path, path)])
        for path in companions.get(kinds.CLOUD.role, ()):
            self._clear = self._clear & clear_soundings(path, self.path, ids)
        if paths := companions.get(kinds.RESULTS.role):
            self._priors = Priors(paths, self.path, ids)
        self._attach_line_shapes(companions.get(kinds.LINE_SHAPE.role, ()))

    def _attach_line_shapes(self, paths: Sequence[Path]) -> None:
        """What the user gives beats the granule's own."""
        sources: dict[Detector, Path] = {}
        for path in paths:
            for detector, table in line_shapes.read(path).items():
                if not sources.setdefault(detector, path).samefile(path):
                    cause = f"it has a line shape for {detector.name}, and so has {sources[detector]}"
                    raise refuse(path, cause, "Give one for each band with --ils")
                self._line_shapes[detector] = table
        for detector in self.detectors:
            if detector not in self._line_shapes and (own := line_shapes.of_granule(self.file, detector)):
                self._line_shapes[detector] = own

    @property
    def downloads(self) -> list[Download]:
        return [line_shapes.DOWNLOADS[detector] for detector in self.detectors if detector not in self._line_shapes]

    def channel(self, window: Window) -> Channel:
        (samples, wavenumber_cm1), detector = self.window(window), DETECTORS[window.name]
        table = self._line_shapes.get(detector)
        if table is None:
            (path,) = fetch([line_shapes.DOWNLOADS[detector]]).values()
            table = line_shapes.read(path)[detector]
        offset_um, response = table.at(wavenumber_cm1)
        wavelength_um, no_noise = 1e4 / wavenumber_cm1[None], np.zeros((1, len(wavenumber_cm1)))
        shapes = offset_um[None], response[None], window.ils_cut_um
        return Channel(window.name, samples, wavelength_um, *shapes, wavelength_um > 0, no_noise, no_noise)

    def clear(self, frames: slice) -> Bools:
        return self._clear[frames]

    def profiles(self, frames: slice) -> Profiles | None:
        return self._met.profiles(frames) if self._met else None

    def mole_fraction(self, gas: Gas, frames: slice, pressure_pa: Floats) -> Floats | None:
        return self._priors.mole_fraction(self.ids[frames, 0], pressure_pa) if self._priors and gas is CO2 else None

    def doubts(self, surface: str) -> list[str]:
        """None of absent quality flags: NASA's own abridged files lack them."""
        own = []
        if not (self.has("azimuth") and self.has("solar_azimuth")):
            own.append("it has no footprint_azimuth or footprint_solar_azimuth, so the scattering angle is a guess")
        if surface != "any" and not self.has("land_fraction"):
            own.append(f"it has no footprint_land_fraction, so no sounding counts as {surface}")
        if count := np.count_nonzero(self.off_grid & ~self.flagged):
            own.append(f"{count:,} of its exposures have other wavenumbers than the rest, and count as flagged")
        return [f"{self.path}: {doubt}." for doubt in own] + self._mismatches
