"""Tuning glibc's allocator for a process that runs nothing but birra. With another C library, nothing is done."""

import ctypes
import os
import sys

# The numbers of mallopt's parameters, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def keep_freed_memory() -> None:
    """Reuse the memory of numpy's temporary arrays. Getting it afresh takes a tenth of a retrieval."""
    _set(_M_MMAP_THRESHOLD, 32 << 20)
    _set(_M_TRIM_THRESHOLD, 256 << 20)
    _set(_M_TOP_PAD, 64 << 20)


def share_among_threads() -> None:
    """Give all threads one heap, so that a second retrieval reuses the 300 MB that the first has freed."""
    _set(_M_ARENA_MAX, 1)
    os.environ.setdefault("MALLOC_ARENA_MAX", "1")  # for the worker processes


def _set(parameter: int, value: int) -> None:
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(parameter, value)
