"""Opening HDF5 files with clear refusals, and reading compressed arrays fast."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import deflate
import h5py
import numpy as np

from birra._support.arrays import AnyArray, Bools
from birra._support.errors import BirraError, refuse
from birra._support.files import is_hdf5

# h5py and netCDF4 may share one HDF5 library, which is not thread-safe: hold this around calls to either.
LOCK = threading.RLock()

_GZIP, _SHUFFLE = 1, 2
# For each dataset. Files are read front to back, so HDF5's 8 MiB would only fill with chunks that are done with.
_CHUNK_CACHE_BYTES = 1 << 18


def as_text(value: Any) -> str:
    """The first string of a dataset or attribute, of fixed or variable length."""
    items = np.ravel(value)
    first = items[0] if items.size else ""
    return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).strip("\0 ")


class Hdf5File:
    """A file opened for reading, whose every failure is a `BirraError` that names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._arrays: dict[str, Array | None] = {}
        signed = is_hdf5(path)
        try:
            with LOCK:
                # Locks fail on many cluster file systems, and inputs are not written while they are read.
                self._file = _open(path)
        except OSError:
            cause = "this HDF5 file is truncated or damaged" if signed else "this is not an HDF5 or NetCDF-4 file"
            raise refuse(path, cause, "Check the path, or download the file again") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with LOCK:
            self._file.close()

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        try:
            with LOCK:
                yield
        except (OSError, RuntimeError, KeyError, ValueError):
            raise self.damaged(name) from None

    def damaged(self, name: str) -> BirraError:
        return refuse(self.path, f"{name} cannot be read, so the file is damaged", "Download the file again")

    def __contains__(self, name: str) -> bool:
        with self.reading(name):
            return name in self._file

    def attribute(self, name: str, of: str = "/") -> str:
        """An attribute as text; empty if absent."""
        with self.reading(of):
            return as_text(self._file[of].attrs.get(name, ""))

    def text(self, name: str) -> str:
        """A string dataset; empty if absent."""
        with self.reading(name):
            return as_text(self._file[name][()]) if isinstance(self._file.get(name), h5py.Dataset) else ""

    def find(self, *names: str) -> "Array | None":
        """The first of these numeric datasets that the file has."""
        for name in names:
            if name not in self._arrays:
                with self.reading(name):
                    item = self._file[name] if name in self._file else None  # noqa: SIM401 (`get` hides damage)
                    numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiub" and item.shape is not None
                    self._arrays[name] = Array(self, name, item) if numeric else None
            if self._arrays[name] is not None:
                return self._arrays[name]
        return None

    def need(self, *names: str) -> "Array":
        array = self.find(*names)
        if array is None:
            raise refuse(
                self.path, f"the dataset {names[0]} is missing", "Use a complete file, or a subset that has it"
            )
        return array


def _open(path: Path) -> Any:
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
    except OSError:
        # HDF5 insists on the same locking if this process has the file open already.
        return h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)


class Array:
    """One dataset. Indexing works as in h5py."""

    def __init__(self, file: Hdf5File, name: str, dataset: Any) -> None:
        self._file, self._dataset, self.name = file, dataset, name
        self.shape: tuple[int, ...] = dataset.shape
        self.dtype: np.dtype[Any] = dataset.dtype
        self.chunks: tuple[int, ...] | None = dataset.chunks
        properties = dataset.id.get_create_plist()
        self._filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]

    def shaped(self, *shape: int | None) -> Self:
        """Refuse any other shape; None stands for any length."""
        if len(shape) != len(self.shape) or any(n not in (None, m) for n, m in zip(shape, self.shape, strict=True)):
            wanted = ", ".join("any" if n is None else str(n) for n in shape)
            cause = f"{self.name} has shape {self.shape}, not ({wanted})"
            raise refuse(self._file.path, cause, "Use a file whose datasets were all cut alike")
        return self

    def __getitem__(self, key: Any) -> AnyArray:
        with self._file.reading(self.name):
            return np.asarray(self._dataset[key])

    def read(self, *box: slice, wanted: Bools | None = None) -> AnyArray:
        """Read a box as float32; its slices have a start and a stop. Axes left out are read whole.

        gzip chunks are inflated here, by libdeflate and outside the HDF5 lock: that is several times as fast as
        HDF5's filter, and threads can do it at once. `wanted` covers the first two axes of the box; chunks with
        nothing wanted may be left as zeros.
        """
        box += tuple(slice(0, n) for n in self.shape[len(box) :])
        if self.chunks is None or self._filters not in ([_GZIP], [_SHUFFLE, _GZIP]):
            with np.errstate(over="ignore"):
                return self[box].astype(np.float32, copy=False)
        result = np.zeros([edge.stop - edge.start for edge in box], np.float32)
        for pieces in itertools.product(*map(_pieces, box, self.chunks)):
            corner, inside, target = zip(*pieces, strict=True)
            if wanted is None or wanted[target[:2]].any():
                result[target] = self._chunk(corner, self.chunks)[inside]
        return result

    def _chunk(self, corner: tuple[int, ...], shape: tuple[int, ...]) -> AnyArray:
        try:
            with LOCK:
                skipped_filters, packed = self._dataset.id.read_direct_chunk(corner)
        except (OSError, RuntimeError, ValueError):
            skipped_filters = True
        if skipped_filters:  # A chunk that was never written or did not compress: HDF5 knows what it holds.
            return self[tuple(slice(start, start + n) for start, n in zip(corner, shape, strict=True))]
        size = self.dtype.itemsize
        try:
            data = np.frombuffer(deflate.zlib_decompress(packed, int(np.prod(shape)) * size), np.uint8)
            if _SHUFFLE in self._filters and size > 1:
                data = np.stack(list(data.reshape(size, -1)), axis=1)
            return data.view(self.dtype).reshape(shape)
        except (deflate.DeflateError, ValueError):
            raise self._file.damaged(self.name) from None


def _pieces(edge: slice, chunk: int) -> list[tuple[int, slice, slice]]:
    """For each chunk along one axis: where it starts, the part wanted, and where that goes."""
    pieces = []
    for corner in range(edge.start // chunk * chunk, edge.stop, chunk):
        low, high = max(edge.start, corner), min(edge.stop, corner + chunk)
        pieces.append((corner, slice(low - corner, high - corner), slice(low - edge.start, high - edge.start)))
    return pieces
