"""Constants, dispersion and noise of the OCO-2 and OCO-3 spectrometers."""

from dataclasses import dataclass

import numpy as np

from birra._support.arrays import Floats

FOOTPRINTS = 8
SAMPLES = 1016
FRAME_S = 1 / 3
FILL = -999999.0


def wavelengths_um(dispersion: Floats) -> Floats:
    """Centres (footprint, sample) from coefficients (footprint, power) in the sample's number, counted from 1."""
    return np.asarray(np.polynomial.polynomial.polyval(np.arange(1.0, SAMPLES + 1), dispersion.T))


@dataclass(frozen=True)
class Detector:
    index: int  # along the files' band axis, where 0 is the O2 A band
    full_scale: float  # photons s-1 m-2 sr-1 um-1
    window: tuple[int, int]  # NASA's, counted from 1, inclusive
    ils_cut_um: float  # where NASA's retrieval cuts the wings

    def noise(self, photon: Floats, background: Floats) -> tuple[Floats, Floats]:
        """Gain and floor of the variance, from sigma = M / 100 sqrt(100 L p^2 / M + b^2) with M the full scale."""
        return self.full_scale / 100 * photon**2, (self.full_scale / 100 * background) ** 2


DETECTORS = {
    "weak_co2": Detector(1, 2.45e20, (211, 861), 1.08e-3),
    "strong_co2": Detector(2, 1.25e20, (100, 908), 1.40e-3),
}
