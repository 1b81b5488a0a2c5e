"""Array type names, and small helpers for selecting rows and laying arrays out."""

import dataclasses
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
AnyArray = NDArray[Any]
Rows = slice | Ints | Bools

_T = TypeVar("_T")


def take(record: _T, rows: Rows) -> _T:
    """The same record with only some rows of each of its arrays, nested records and dicts included."""
    value: Any = record
    if isinstance(value, np.ndarray):
        value = value[rows]
    elif isinstance(value, dict):
        value = {key: take(item, rows) for key, item in value.items()}
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = type(value)(**take(vars(value), rows))
    result: _T = value
    return result


def locate(ascending: Ints, keys: Ints) -> tuple[Ints, Bools]:
    """Where each key stands among the ascending ones, and whether it is there. A missing key gets a neighbour."""
    if not ascending.size:
        return np.zeros(len(keys), int), np.zeros(len(keys), bool)
    places = np.minimum(np.searchsorted(ascending, keys), len(ascending) - 1)
    return places, ascending[places] == keys


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def aligned_zeros(*shape: int) -> Floats:
    """float32 zeros that start on a cache line, so that vector loads do not straddle two."""
    return _aligned(np.zeros(math.prod(shape) + 16, np.float32), shape)


def aligned_empty(*shape: int) -> Floats:
    return _aligned(np.empty(math.prod(shape) + 16, np.float32), shape)


def _aligned(buffer: Floats, shape: tuple[int, ...]) -> Floats:
    skip = -buffer.ctypes.data % 64 // 4
    return buffer[skip : skip + math.prod(shape)].reshape(shape)


def aligned_copy(array: Floats) -> Floats:
    copy = aligned_empty(*array.shape)
    copy[...] = array
    return copy
