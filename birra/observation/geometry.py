"""The angles and motions under which soundings are seen."""

from dataclasses import dataclass

import numpy as np

from birra._support.arrays import Bools, Floats, Ints

LIGHT_M_S = 299792458.0
# Faster than anything in orbit. The forward model's grid leaves room for no more.
MAX_SPEED_M_S = 9000.0


@dataclass(frozen=True)
class Geometry:
    """How each sounding sees one band."""

    footprint: Ints  # from 0
    solar_zenith_deg: Floats
    view_zenith_deg: Floats
    stokes: Floats
    sun_distance_au: Floats
    approach_m_s: Floats  # of the spacecraft to the ground
    sun_recession_m_s: Floats

    def usable(self) -> Bools:
        angles = (self.solar_zenith_deg >= 0) & (self.solar_zenith_deg < 89) & (np.abs(self.view_zenith_deg) < 89)
        speeds = np.maximum(np.abs(self.approach_m_s), np.abs(self.sun_recession_m_s)) < MAX_SPEED_M_S
        return np.asarray(angles & speeds & (self.stokes > 0) & (np.abs(self.sun_distance_au - 1) < 0.05))

    @property
    def doppler(self) -> Floats:
        """ln(wavenumber) at the instrument minus that at the ground."""
        return np.asarray(np.log1p(self.approach_m_s / LIGHT_M_S))

    @property
    def solar_doppler(self) -> Floats:
        """ln(wavenumber) at the Sun minus that at the ground."""
        return np.asarray(np.log1p(self.sun_recession_m_s / LIGHT_M_S))
