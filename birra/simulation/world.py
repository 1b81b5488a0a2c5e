"""An imperfect world: lasting errors of the spectroscopy and of the instrument, which no file states.

All of them follow from the world's number, so every granule of one world has the same, and a calibration can learn
them. The sizes are standard deviations. They are judgements, which give a reduced chi-squared of a few, as measured
spectra have.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats, joined, take
from birra._support.errors import user_error
from birra.instruments.oco.bands import DETECTORS, FOOTPRINTS, OCO_2_WINDOWS, SAMPLES
from birra.instruments.oco.writer import Header
from birra.spectroscopy.gases import CO2, H2O
from birra.spectroscopy.grid import SpectralGrid
from birra.spectroscopy.lines import Lines
from birra.spectroscopy.solar import SolarLines
from birra.spectroscopy.sources import Spectroscopy


class _LineErrors(NamedTuple):
    """Relative errors of one gas's lines: a part that a whole band shares, and a part for each line."""

    band_intensity: float
    line_intensity: float
    band_width: float
    line_width: float


_LINE_ERRORS = {CO2: _LineErrors(0.005, 0.004, 0.006, 0.007), H2O: _LineErrors(0.02, 0.04, 0.02, 0.04)}
_EXPONENT_ERROR = 0.015  # of the widths' dependence on temperature, for a whole band
_SHIFT_ERROR_CM1 = 4e-4  # of each line's shift in air at 1 atm
# The lines that a list lacks, for each gas and band. Their intensities reach up to this fraction of the strongest.
_UNLISTED_LINES = 25
_UNLISTED_FRACTION = 1e-3
_UNLISTED_SOLAR_LINES = 60
_UNLISTED_SOLAR_THICKNESS = 0.015  # at most

# Of each footprint in each band.
_WIDTH_ERROR = 0.004  # of the line shape, relative
_SHAPE_ERROR = 0.01  # of a power of 1 to which the line shape is raised; it moves light between core and wings
_WAVELENGTH_ERROR_UM = 4e-7  # of an offset, and of what a tilt adds across the detector
_SAMPLE_GAIN_ERROR = 0.001
_RIPPLE = 0.001  # the amplitude of a wave in the gain
_RIPPLE_SAMPLES = (40.0, 200.0)  # the range of its period
_ZERO_LEVEL_ERROR = 0.001  # relative to the continuum


class TrueSpectroscopy(Spectroscopy):
    """The lines and the Sun of a world, which differ from those in the files."""

    def __init__(self, stated: Spectroscopy, world: int) -> None:
        super().__init__(stated.line_files, stated.solar_file, stated.line_shape)
        if self._absco:
            raise user_error("--world", "it alters single lines, which ABSCO tables lack", "Give line lists as --lines")
        parts = []
        centres_cm1 = []
        for index, window in enumerate(OCO_2_WINDOWS):
            for gas, errors in _LINE_ERRORS.items():
                rng = np.random.default_rng([world, 5, index, gas.hitran_molecule])
                listed = take(self._lines, self._rows_near(gas, *window.lines_cm1))
                if len(listed):
                    parts += [_with_errors(listed, errors, rng), _unlisted(listed, window.lines_cm1, rng)]
            rng = np.random.default_rng([world, 6, index])
            centres_cm1.append(rng.uniform(*window.lines_cm1, _UNLISTED_SOLAR_LINES))
        self._lines = joined(parts or [self._lines])

        centre_cm1 = np.concatenate(centres_cm1)
        thickness = np.random.default_rng([world, 7]).uniform(0, _UNLISTED_SOLAR_THICKNESS, len(centre_cm1))
        width_cm1 = np.full(len(centre_cm1), 0.05)
        self._unlisted_sun = SolarLines(centre_cm1, thickness, width_cm1, width_cm1, continuum=np.ones(1))

    def sun(self, grid: SpectralGrid, window_cm1: tuple[float, float]) -> Floats:
        return super().sun(grid, window_cm1) * self._unlisted_sun.irradiance(grid.wavenumber_cm1)


def _with_errors(lines: Lines, errors: _LineErrors, rng: np.random.Generator) -> Lines:
    """Return the true values of one gas's lines in one band."""
    band_intensity, band_width, exponent = rng.normal(0, [errors.band_intensity, errors.band_width, _EXPONENT_ERROR])
    count = len(lines)
    return replace(
        lines,
        intensity_cm=lines.intensity_cm * rng.normal(1 + band_intensity, errors.line_intensity, count),
        air_width_cm1=lines.air_width_cm1 * rng.normal(1 + band_width, errors.line_width, count),
        width_exponent=lines.width_exponent + exponent,
        air_shift_cm1=rng.normal(lines.air_shift_cm1, _SHIFT_ERROR_CM1),
    )


def _unlisted(listed: Lines, range_cm1: tuple[int, int], rng: np.random.Generator) -> Lines:
    """Return faint copies of the strongest line, at random positions. As a minor isotopologue's, they are not mixed."""
    copies = take(listed, np.full(_UNLISTED_LINES, listed.intensity_cm.argmax()))
    return replace(
        copies,
        isotopologue=np.full(_UNLISTED_LINES, 2),
        wavenumber_cm1=np.sort(rng.uniform(*range_cm1, _UNLISTED_LINES)),
        intensity_cm=copies.intensity_cm * rng.uniform(0, _UNLISTED_FRACTION, _UNLISTED_LINES),
    )


@dataclass(frozen=True)
class TrueInstrument:
    """One band as it really is."""

    header: Header
    gain: Floats  # (footprint, sample): a factor on the radiance
    zero_level: Floats  # (footprint, 1): an added radiance, relative to the continuum

    @classmethod
    def of(cls, band: str, stated: Header, world: int | None) -> Self:
        """Draw the errors of a world. With None, the instrument is as its files state it."""
        if world is None:
            return cls(stated, np.ones((FOOTPRINTS, 1)), np.zeros((FOOTPRINTS, 1)))
        rng = np.random.default_rng([world, 8, DETECTORS[band].index])
        dispersion = stated.dispersion.copy()
        dispersion[:, :2] += rng.normal(0, _WAVELENGTH_ERROR_UM, (FOOTPRINTS, 2)) / [1, SAMPLES]
        header = replace(
            stated,
            dispersion=dispersion,
            ils_offset_um=(stated.ils_offset_um * rng.normal(1, _WIDTH_ERROR, (FOOTPRINTS, 1, 1))).astype("f4"),
            ils_response=(stated.ils_response ** rng.normal(1, _SHAPE_ERROR, (FOOTPRINTS, 1, 1))).astype("f4"),
        )
        cycles = np.arange(SAMPLES) / rng.uniform(*_RIPPLE_SAMPLES, (FOOTPRINTS, 1)) + rng.random((FOOTPRINTS, 1))
        gain = rng.normal(1, _SAMPLE_GAIN_ERROR, (FOOTPRINTS, SAMPLES)) + _RIPPLE * np.sin(2 * np.pi * cycles)
        return cls(header, gain, rng.normal(0, _ZERO_LEVEL_ERROR, (FOOTPRINTS, 1)))
