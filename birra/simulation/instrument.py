"""An invented spectrometer with the sampling, resolution and noise of OCO-2."""

from typing import NamedTuple

import numpy as np

from birra.instruments.oco.bands import FOOTPRINTS, OCO_2_WINDOWS, SAMPLES
from birra.instruments.oco.writer import Header

WINDOWS = {window.name: window for window in OCO_2_WINDOWS}

_ILS_POINTS = 200
_BAD_SHARE = 0.06
_COMPACT_RUN = 127


class _Design(NamedTuple):
    dispersion: tuple[float, ...]  # um, in ascending powers of the sample
    width_um: float  # full width at half maximum
    photon_noise: float
    background_noise: float


_DESIGNS = {
    "weak_co2": _Design((1.5906, 3.64e-5, -5.6e-9, 0.0, 0.0, 0.0), 8.0e-5, 0.007, 0.01),
    "strong_co2": _Design((2.0431, 4.70e-5, -7.4e-9, 0.0, 0.0, 0.0), 1.03e-4, 0.008, 0.02),
}


def make_header(band: str, rng: np.random.Generator, compact: bool = False) -> Header:
    """Every footprint and sample has its own line shape: a skewed, flat-topped core on wide wings.

    With `compact`, runs of samples share their line shape and noise, which lets the file compress well.
    """
    design, run = _DESIGNS[band], _COMPACT_RUN if compact else 1
    along = np.linspace(-1, 1, SAMPLES)[np.arange(SAMPLES) // run * run, None]

    def varied(spread: float, jitter: float = 0.0) -> np.ndarray:
        """A smooth departure along the detector for each footprint, plus one of each sample's own."""
        level, slope, bow = rng.uniform(-spread, spread, (3, FOOTPRINTS, 1, 1))
        own = jitter * rng.normal(size=(FOOTPRINTS, SAMPLES // run, 1)).repeat(run, axis=1)
        return np.asarray(level + slope * along + bow * along**2 + own)

    dispersion = np.tile(design.dispersion, (FOOTPRINTS, 1))
    dispersion[:, 0] += rng.uniform(-3e-5, 3e-5, FOOTPRINTS)
    dispersion[:, 1] *= 1 + rng.uniform(-3e-4, 3e-4, FOOTPRINTS)

    # Dense in the core, and reaching past the point where the retrieval cuts the wings.
    spacing = np.sinh(3.2 * np.linspace(-1, 1, _ILS_POINTS)) / np.sinh(3.2)
    stretch = 1 + varied(0.03, 1e-3)
    offset = 1.25 * WINDOWS[band].ils_cut_um * spacing * stretch
    x = 2 * offset / (design.width_um * stretch)
    x = x * (1 + (0.03 + varied(0.02)) * np.tanh(x))
    response = 0.5 ** (np.abs(x) ** (2.9 + varied(0.25))) + (0.012 + varied(0.002)) / (1 + x**2) ** 0.7

    noise = np.concatenate([level * (1 + varied(0.05, 0.02)) for level in design[2:]], axis=-1)
    bad = rng.random((FOOTPRINTS, SAMPLES)) < _BAD_SHARE
    return Header(dispersion, offset.astype("f4"), response.astype("f4"), noise.astype("f4"), bad.astype("i1"))
