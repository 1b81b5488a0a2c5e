"""Array type names, and small helpers for selecting rows and laying arrays out."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
AnyArray = NDArray[Any]
RowSelection = slice | Ints | Bools

_T = TypeVar("_T")
_CACHE_LINE_BYTES = 64
_FLOAT32_BYTES = 4
_SPARE_VALUES = _CACHE_LINE_BYTES // _FLOAT32_BYTES  # A buffer with these to spare has an aligned part of full size.


def take(record: _T, rows: RowSelection) -> _T:
    """Return a copy of a record with only some rows of each of its arrays, in nested records and dicts too."""
    value: Any = record
    if isinstance(value, np.ndarray):
        value = value[rows]
    elif isinstance(value, dict):
        value = {key: take(item, rows) for key, item in value.items()}
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = type(value)(**take(vars(value), rows))
    result: _T = value
    return result


def joined(records: Sequence[_T]) -> _T:
    """Return one record with the rows of several. They are dataclasses of one type, whose fields are all arrays."""
    fields = zip(*(vars(record).values() for record in records), strict=True)
    return type(records[0])(*map(np.concatenate, fields))


def locate(ascending: Ints, keys: Ints) -> tuple[Ints, Bools]:
    """Look keys up in a sorted array.

    Returns:
        The index of each key in `ascending`, and whether the key is there. A missing key gets a neighbour's index.
    """
    if not ascending.size:
        return np.zeros(len(keys), int), np.zeros(len(keys), bool)
    indices = np.minimum(np.searchsorted(ascending, keys), len(ascending) - 1)
    return indices, ascending[indices] == keys


def round_up(count: int, multiple: int) -> int:
    """Return the smallest multiple of `multiple` that is not below `count`."""
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> Floats:
    """Return float32 zeros that start on a cache line, so that a vector load does not straddle two lines."""
    return _aligned_part(np.zeros(math.prod(shape) + _SPARE_VALUES, np.float32), shape)


def aligned_empty(*shape: int) -> Floats:
    """Return an uninitialized float32 array that starts on a cache line."""
    return _aligned_part(np.empty(math.prod(shape) + _SPARE_VALUES, np.float32), shape)


def _aligned_part(buffer: Floats, shape: tuple[int, ...]) -> Floats:
    bytes_to_next_line = -buffer.ctypes.data % _CACHE_LINE_BYTES
    skip = bytes_to_next_line // _FLOAT32_BYTES
    return buffer[skip : skip + math.prod(shape)].reshape(shape)


def aligned_copy(array: Floats) -> Floats:
    """Return a float32 copy that starts on a cache line."""
    copy = aligned_empty(*array.shape)
    copy[...] = array
    return copy
