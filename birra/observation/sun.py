"""The Sun's distance and motion, for files that lack them."""

import numpy as np

from birra._support.arrays import Floats

ASTRONOMICAL_UNIT_M = 1.495978707e11

_ECCENTRICITY, _ORBITAL_SPEED_M_S, _EQUATOR_SPEED_M_S = 0.016709, 29785.0, 465.1


def _mean_anomaly(unix_s: Floats) -> Floats:
    return np.radians(357.529 + 0.98560028 * (unix_s / 86400 - 10957.5))


def distance_au(unix_s: Floats) -> Floats:
    anomaly = _mean_anomaly(unix_s)
    return np.asarray(1 - _ECCENTRICITY * np.cos(anomaly) + _ECCENTRICITY**2 * np.sin(anomaly) ** 2)


def recession_m_s(unix_s: Floats, latitude_deg: Floats, zenith_deg: Floats, azimuth_deg: Floats) -> Floats:
    """From the Earth's orbit and, where the Sun's azimuth is known, its rotation; good to about 20 m/s."""
    anomaly = _mean_anomaly(unix_s)
    orbit = _ORBITAL_SPEED_M_S * _ECCENTRICITY * (np.sin(anomaly) + _ECCENTRICITY * np.sin(2 * anomaly))
    eastward = np.sin(np.radians(zenith_deg)) * np.sin(np.radians(azimuth_deg))
    return np.asarray(orbit - np.nan_to_num(_EQUATOR_SPEED_M_S * np.cos(np.radians(latitude_deg)) * eastward))
