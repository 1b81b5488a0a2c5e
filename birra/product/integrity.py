"""Whether a product's soundings still point at their own fits.

`fit_index` counts rows of `fit`. A tool that joins, cuts or sorts a product along `fit` does not know that, and leaves
soundings with another fit's result. A product that was cut along `sounding` alone is still right.
"""

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.cf_time import unix_seconds
from birra._support.errors import refuse
from birra._support.hdf5 import Hdf5File
from birra.retrieval.flags import SoundingStatus

# A fit has at most 256 frames (`MAX_FRAMES_PER_FIT`), each at most 1.3 s after the last.
_LONGEST_FIT_S = 340.0
_HALF_A_FRAME_S = 0.16


def require_own_fits(file: Hdf5File, column: str) -> None:
    """`column` is the name of the product's main result."""
    if not _has_own_fits(file, column):
        cause = "its fit_index does not match its fits: it was joined with another product, or cut or sorted along fit"
        cure = "Give the products as birra wrote them; birra export joins any number into one table"
        raise refuse(file.path, cause, cure)


def _has_own_fits(file: Hdf5File, column: str) -> bool:
    result = file.need(column)
    index = file.need("fit_index")
    if len(result.shape) != 1 or len(index.shape) != 1:  # xarray repeats what lacks the dimension that it joins along.
        return False
    fit = index[()]
    if fit.dtype.kind not in "iu":
        raise file.damaged("fit_index")
    (fits,) = result.shape
    if ((fit < 0) | (fit >= fits)).any():
        return False

    used = file.need("sounding_status").shaped(len(fit))[()] == SoundingStatus.USED
    time_s = unix_seconds(file, file.need("sounding_time").shaped(len(fit)))
    dated = used & np.isfinite(time_s)
    if (_durations_s(fit[dated], time_s[dated], fits) > _LONGEST_FIT_S).any():
        return False

    stated_count = file.find("n_soundings")
    stated_time = file.find("time")
    if not (stated_count and stated_time):  # A subset may lack them.
        return True
    count = np.bincount(fit[used], minlength=fits)
    missing = stated_count.shaped(fits)[()] - count
    mean_s = np.bincount(fit[used], time_s[used], fits) / np.maximum(count, 1)
    apart_s = np.abs(mean_s - unix_seconds(file, stated_time.shaped(fits)))
    allowed_s = np.where(missing == 0, _HALF_A_FRAME_S, _LONGEST_FIT_S)
    return not ((missing < 0) | ((count > 0) & (apart_s > allowed_s))).any()


def _durations_s(fit: Ints, time_s: Floats, fits: int) -> Floats:
    """From the first to the last sounding of each fit; negative for a fit with none."""
    first_s = np.full(fits, np.inf)
    last_s = np.full(fits, -np.inf)
    np.minimum.at(first_s, fit, time_s)
    np.maximum.at(last_s, fit, time_s)
    return np.asarray(last_s - first_s)
