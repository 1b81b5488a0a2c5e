"""NASA's time scales, and the Sun's distance and motion for files that lack them."""

import numpy as np

from birra._support.arrays import Floats, Ints

ASTRONOMICAL_UNIT_M = 1.495978707e11

_TAI93_EPOCH_S = 725846400
# The days that began just after a leap second. IERS has announced none since 2016.
_LEAP_DAYS = [
    "1993-07",
    "1994-07",
    "1996-01",
    "1997-07",
    "1999-01",
    "2006-01",
    "2009-01",
    "2012-07",
    "2015-07",
    "2017-01",
]
_LEAPS_UNIX_S = np.array(_LEAP_DAYS, "datetime64[s]").astype(np.int64)
_LEAPS_TAI93_S = _LEAPS_UNIX_S - _TAI93_EPOCH_S + np.arange(1, len(_LEAP_DAYS) + 1)
_ECCENTRICITY, _ORBITAL_SPEED_M_S, _EQUATOR_SPEED_M_S = 0.016709, 29785.0, 465.1


def unix_from_tai93(tai93_s: Floats) -> Floats:
    return tai93_s + _TAI93_EPOCH_S - np.searchsorted(_LEAPS_TAI93_S, tai93_s, "right")


def tai93_from_unix(unix_s: Floats) -> Floats:
    return unix_s - _TAI93_EPOCH_S + np.searchsorted(_LEAPS_UNIX_S, unix_s, "right")


def unix_from_ids(ids: Ints) -> Floats:
    """The UTC time in ids of the form YYYYMMDDhhmmss, tenths, footprint; NaN for other ids."""
    year = ids // 10**12
    month, day, hour, minute, second = (ids // 10**power % 100 for power in (10, 8, 6, 4, 2))
    valid = (year >= 1993) & (year < 2200) & (month >= 1) & (month <= 12)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    seconds = months.astype("datetime64[s]").astype(np.int64) + (((day - 1) * 24 + hour) * 60 + minute) * 60 + second
    return np.where(valid, seconds + ids // 10 % 10 / 10, np.nan)


def ids_from_unix(unix_s: Floats, footprint: Ints) -> Ints:
    """Sounding ids; `footprint` counts from 0."""
    stamps = np.datetime_as_string(np.floor(unix_s * 10 + 1e-3).astype(np.int64).astype("datetime64[100ms]"), "ms")
    digits = [int(stamp.translate(str.maketrans("", "", "-T:."))[:15]) for stamp in stamps]
    return np.array(digits, np.int64) * 10 + footprint + 1


def _mean_anomaly(unix_s: Floats) -> Floats:
    return np.radians(357.529 + 0.98560028 * (unix_s / 86400 - 10957.5))


def sun_distance_au(unix_s: Floats) -> Floats:
    anomaly = _mean_anomaly(unix_s)
    return np.asarray(1 - _ECCENTRICITY * np.cos(anomaly) + _ECCENTRICITY**2 * np.sin(anomaly) ** 2)


def sun_recession_m_s(unix_s: Floats, latitude_deg: Floats, zenith_deg: Floats, azimuth_deg: Floats) -> Floats:
    """From the Earth's orbit and, where the Sun's azimuth is known, its rotation; good to about 20 m/s."""
    anomaly = _mean_anomaly(unix_s)
    orbit = _ORBITAL_SPEED_M_S * _ECCENTRICITY * (np.sin(anomaly) + _ECCENTRICITY * np.sin(2 * anomaly))
    eastward = np.sin(np.radians(zenith_deg)) * np.sin(np.radians(azimuth_deg))
    return np.asarray(orbit - np.nan_to_num(_EQUATOR_SPEED_M_S * np.cos(np.radians(latitude_deg)) * eastward))
