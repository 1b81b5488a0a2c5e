"""Reading the sounding ids of any file."""

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import refuse
from birra._support.hdf5 import Array, Hdf5File

# An orbit has under 9,000 frames.
MAX_FRAMES = 1_000_000


def read_ids(file: Hdf5File, array: Array, footprints: int) -> Ints:
    """A whole dataset as int64, unless it is too long or its type has lost digits."""
    if np.prod(array.shape, dtype=float) > MAX_FRAMES * footprints:
        raise refuse(file.path, f"it has more than the limit of {MAX_FRAMES:,} frames", "Split it into shorter files")
    if array.dtype.itemsize < 8:
        raise refuse(file.path, f"{array.name} is {array.dtype}, which cannot hold 16 digits", "Store it as int64")
    ids = array[()]
    return (np.nan_to_num(ids, posinf=0, neginf=0) if ids.dtype.kind == "f" else ids).astype(np.int64, copy=False)
