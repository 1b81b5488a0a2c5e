"""Sounding ids: YYYYMMDDhhmmss, tenths of a second, and a footprint of 1 to 8."""

import numpy as np

from birra._support.arrays import Floats, Ints

PATTERN = r"\d{15}[1-8]"


def unix_from_ids(ids: Ints) -> Floats:
    """The UTC time in ids; NaN for numbers of another form."""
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
