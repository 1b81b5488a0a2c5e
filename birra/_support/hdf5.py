"""Opening HDF5 files with clear refusals, and reading compressed arrays fast."""

import itertools
import math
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
from birra._support.files import is_hdf5, reason, refuse_other_format, refuse_web_page, require_file

# HDF5 is not thread-safe, and h5py guards only single calls: hold this around each use.
LOCK = threading.RLock()

_AGAIN = "Download or make the file again"
_GZIP, _SHUFFLE = 1, 2
_PLAIN_GZIP = ([_GZIP], [_SHUFFLE, _GZIP])  # the filters that libdeflate can undo
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
# For each dataset. Files are read front to back, so HDF5's 8 MiB would only fill with chunks that are done with.
_CHUNK_CACHE_BYTES = 1 << 18
# Threads may be in two rows of chunks at once.
_KEPT_CHUNK_ROWS = 2


def as_text(value: Any) -> str:
    """The first string of a dataset or attribute, of fixed or variable length, or in NetCDF's row of characters."""
    items = np.ravel(value)
    if items.dtype == "S1":
        items = np.array(items.tobytes().split(b"\0")[:1])
    first = items[0] if items.size else ""
    return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).strip("\0 ")


class Hdf5File:
    """A file opened for reading, whose every failure is a `BirraError` that names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._arrays: dict[str, Array | None] = {}
        require_file(path)
        try:
            with LOCK:
                # Locks fail on many cluster file systems, and inputs are not written while they are read.
                self._file = _open(path)
        except OSError as error:
            raise _unopenable(path, error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with LOCK:
            self._file.close()
            self._arrays.clear()  # They refer back to this, and so would wait for the garbage collector.

    @contextmanager
    def reading(self, name: str) -> Iterator[None]:
        try:
            with LOCK:
                yield
        except (OSError, RuntimeError, KeyError, ValueError):
            raise self.damaged(name) from None

    def damaged(self, name: str) -> BirraError:
        return refuse(self.path, f"{name} cannot be read, so the file is damaged", _AGAIN)

    def _stored(self, name: str) -> str | None:
        """What an item is called in this file, if it is there. OPeNDAP flattens Group/name to Group_name."""
        return next((spelling for spelling in (name, name.replace("/", "_")) if spelling in self._file), None)

    def _item(self, name: str) -> Any:
        """None if it is absent. h5py's own `get` would hide damage."""
        stored = self._stored(name)
        return self._file[stored] if stored else None

    def __contains__(self, name: str) -> bool:
        with self.reading(name):
            return self._stored(name) is not None

    def has_group(self, name: str) -> bool:
        """The group itself, or its flattened members."""
        with self.reading(name):
            return name in self._file or any(str(key).startswith(f"{name}_") for key in self._file)

    def attribute(self, name: str, of: str = "/") -> str:
        """An attribute as text; empty if absent."""
        with self.reading(of):
            return as_text(self._file[self._stored(of) or of].attrs.get(name, ""))

    def text(self, name: str) -> str:
        """A string dataset; empty if absent."""
        with self.reading(name):
            item = self._item(name)
            return as_text(item[()]) if isinstance(item, h5py.Dataset) else ""

    def texts(self, name: str) -> list[str]:
        """Every string of a dataset, which must be there."""
        with self.reading(name):
            return [as_text(row) for row in self._file[name][()]]

    def words(self, name: str, axes: int) -> AnyArray:
        """A dataset of strings, without their padding. `axes` is the number of axes that the result should have.

        NetCDF stores text as single characters along one more axis; these are joined into strings.
        """
        with self.reading(name):
            item = self._item(name)
            if not (isinstance(item, h5py.Dataset) and item.dtype.kind in "SO" and item.shape is not None):
                raise self._missing(name)
            stored = np.asarray(item[()]).astype("S")
            if stored.dtype == "S1" and stored.ndim == axes + 1:
                stored = stored.view(f"S{stored.shape[-1]}")[..., 0]
        distinct, index = np.unique(stored, return_inverse=True)
        return np.array([as_text(word) for word in distinct], str)[index].reshape(stored.shape)

    def find(self, *names: str) -> "Array | None":
        """The first of these numeric datasets that the file has."""
        for name in names:
            if name not in self._arrays:
                with self.reading(name):
                    item = self._item(name)
                    self._arrays[name] = Array(self, name, item) if _is_numeric(item) else None
            if self._arrays[name] is not None:
                return self._arrays[name]
        return None

    def need(self, *names: str) -> "Array":
        array = self.find(*names)
        if array is None:
            raise self._missing(names[0])
        return array

    def _missing(self, name: str) -> BirraError:
        return refuse(self.path, f"the dataset {name} is missing", "Use a complete file, or a subset that has it")


def _is_numeric(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and item.dtype.kind in "fiub" and item.shape is not None


def _open(path: Path) -> Any:
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE_BYTES)
    except OSError:
        # HDF5 insists on the same locking if this process has the file open already.
        return h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)


def _unopenable(path: Path, error: OSError) -> BirraError:
    if "unable to lock" in str(error):
        cure = "Unset HDF5_USE_FILE_LOCKING, or close the program that is writing the file"
        return refuse(path, f"it cannot be locked ({reason(error)})", cure)
    if is_hdf5(path):
        return refuse(path, "this HDF5 file is truncated or damaged", _AGAIN)
    with path.open("rb") as stream:
        start = stream.read(1024)
    refuse_web_page(path, start, "an HDF5 file")
    refuse_other_format(path, start, "an HDF5 or NetCDF-4 file")
    return refuse(path, "this is not an HDF5 or NetCDF-4 file", "Check the path, or download or make the file again")


class Array:
    """One dataset. Indexing works as in h5py."""

    def __init__(self, file: Hdf5File, name: str, dataset: Any) -> None:
        self._file, self._dataset, self.name = file, dataset, name
        self.shape: tuple[int, ...] = dataset.shape
        self.dtype: np.dtype[Any] = dataset.dtype
        self.chunks: tuple[int, ...] | None = dataset.chunks
        properties = dataset.id.get_create_plist()
        self._filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
        # Inflated chunks that a read needed only some rows of, by their first row and then by their corner.
        self._kept: dict[int, dict[tuple[int, ...], AnyArray]] = {}
        self._keeping = threading.Lock()

    def shaped(self, *shape: int | None) -> Self:
        """Refuse any other shape; None stands for any length."""
        if len(shape) != len(self.shape) or any(n not in (None, m) for n, m in zip(shape, self.shape, strict=True)):
            wanted = ", ".join("any" if n is None else str(n) for n in shape)
            cause = f"{self.name} has shape {self.shape}, not ({wanted})"
            raise refuse(self._file.path, cause, "Use a file whose datasets were all cut alike")
        return self

    def __getitem__(self, key: Any) -> AnyArray:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if isinstance(first, slice) and first.step is None and self._has_large_chunks:
            start, stop, _ = first.indices(self.shape[0])
            return self._from_chunks((slice(start, max(start, stop)),), self.dtype, None)[:, *rest]
        return self._through_hdf5(key)

    def _through_hdf5(self, key: Any) -> AnyArray:
        with self._file.reading(self.name):
            return np.asarray(self._dataset[key])

    @property
    def _has_large_chunks(self) -> bool:
        """Whether HDF5 would inflate a compressed row of chunks again for each part of it that is read."""
        rows = self.chunks[0] if self.chunks and self._filters else 1
        return rows > 1 and rows * math.prod(self.shape[1:]) * self.dtype.itemsize > _CHUNK_CACHE_BYTES

    def unpacked(self) -> AnyArray:
        """The whole of a NetCDF variable, with NaN for its fill value, and its scale factor and offset applied."""
        values = self[()]
        with self._file.reading(self.name):
            attributes = self._dataset.attrs
            stated = {name: np.ravel(attributes[name])[0] for name in _PACKING if name in attributes}
        for fill in (stated[name] for name in ("_FillValue", "missing_value") if name in stated):
            if (missing := values == fill).any():
                values = np.where(missing, np.nan, values)
        if "scale_factor" in stated or "add_offset" in stated:
            return values * float(stated.get("scale_factor", 1)) + float(stated.get("add_offset", 0))
        return values

    def read(self, *box: slice, wanted: Bools | None = None) -> AnyArray:
        """Read a box as float32; its slices have a start and a stop. Axes left out are read whole.

        gzip chunks are inflated here, by libdeflate and outside the HDF5 lock: that is several times as fast as
        HDF5's filter, and threads can do it at once. `wanted` covers the first two axes of the box; chunks with
        nothing wanted may be left as zeros.
        """
        with np.errstate(over="ignore"):
            if self._filters in _PLAIN_GZIP or self._has_large_chunks:
                return self._from_chunks(box, np.dtype(np.float32), wanted)
            return self._through_hdf5(box).astype(np.float32, copy=False)

    def _from_chunks(self, box: tuple[slice, ...], dtype: np.dtype[Any], wanted: Bools | None) -> AnyArray:
        chunk = self.chunks or self.shape
        box += tuple(slice(0, n) for n in self.shape[len(box) :])
        result = np.zeros([edge.stop - edge.start for edge in box], dtype)
        for pieces in itertools.product(*map(_pieces, box, chunk)):
            corner, inside, target = zip(*pieces, strict=True)
            if wanted is None or wanted[target[:2]].any():
                all_rows = inside[0] == slice(0, min(chunk[0], self.shape[0] - corner[0]))
                result[target] = (self._inflate if all_rows else self._kept_chunk)(corner, chunk)[inside]
        return result

    def _kept_chunk(self, corner: tuple[int, ...], shape: tuple[int, ...]) -> AnyArray:
        """An inflated chunk, kept because the next read will want its other rows.

        In a file of one chunk, every read would otherwise inflate the whole dataset.
        """
        with self._keeping:
            row = self._kept.setdefault(corner[0], {})
            if len(self._kept) > _KEPT_CHUNK_ROWS:
                del self._kept[next(iter(self._kept))]
            if corner not in row:
                row[corner] = self._inflate(corner, shape)
            return row[corner]

    def _inflate(self, corner: tuple[int, ...], shape: tuple[int, ...]) -> AnyArray:
        whole = tuple(slice(start, start + n) for start, n in zip(corner, shape, strict=True))
        if self._filters not in _PLAIN_GZIP:
            return self._through_hdf5(whole)
        try:
            with LOCK:
                skipped_filters, packed = self._dataset.id.read_direct_chunk(corner)
        except (OSError, RuntimeError, ValueError):
            skipped_filters = True
        if skipped_filters:  # A chunk that was never written or did not compress: HDF5 knows what it holds.
            return self._through_hdf5(whole)
        size = self.dtype.itemsize
        try:
            data = np.frombuffer(deflate.zlib_decompress(packed, math.prod(shape) * size), np.uint8)
            if _SHUFFLE in self._filters and size > 1:
                data = _unshuffled(data.reshape(size, -1))
            return data.view(self.dtype).reshape(shape)
        except (deflate.DeflateError, ValueError):
            raise self._file.damaged(self.name) from None


def _unshuffled(planes: AnyArray) -> AnyArray:
    """Undo HDF5's shuffle, which stores (byte of a value, value). Shifting is quicker than copying byte by byte."""
    if len(planes) != 4:
        return np.stack(list(planes), axis=1)
    words: AnyArray = planes[3].astype("<u4")
    for plane in planes[2::-1]:
        words <<= 8
        words |= plane
    return words


def _pieces(edge: slice, chunk: int) -> list[tuple[int, slice, slice]]:
    """For each chunk along one axis: where it starts, the part wanted, and where that goes."""
    pieces = []
    for corner in range(edge.start // chunk * chunk, edge.stop, chunk):
        low, high = max(edge.start, corner), min(edge.stop, corner + chunk)
        pieces.append((corner, slice(low - corner, high - corner), slice(low - edge.start, high - edge.start)))
    return pieces
