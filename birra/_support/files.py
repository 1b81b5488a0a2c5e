"""Checking, identifying and safely writing files."""

import glob
import hashlib
import os
import re
import secrets
import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from birra._support.errors import BirraError, refuse

_HASH_WHOLE_BYTES = 32 << 20
_HASH_PIECES = 64
_PIECE_BYTES = 64 << 10
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<(!doctype|!--|\?xml|html|head|body)|HTTP Basic: Access denied)", re.IGNORECASE
)
NETCDF_3 = re.compile(rb"CDF[\x01\x02\x05]")
BZIP2 = re.compile(rb"BZh[1-9]")
GZIP = re.compile(rb"\x1f\x8b")
# By how a file starts: what it is, and the cure where that will not do.
_FORMATS = {
    NETCDF_3: (
        "NetCDF-3",
        "It cannot hold sounding ids, so download it again as NetCDF-4 (.nc4); convert a TCCON file with nccopy -k nc4",
    ),
    re.compile(re.escape(_HDF5_SIGNATURE)): ("an HDF5 or NetCDF-4 file", "Save what is needed of it as plain text"),
    GZIP: ("a gzip archive", "Unpack it"),
    BZIP2: ("a bzip2 archive", "Unpack it"),
    re.compile(rb"\xfd7zXZ"): ("an xz archive", "Unpack it"),
    re.compile(rb"PK\x03\x04"): ("a zip archive or a spreadsheet", "Unpack it, or save a spreadsheet as CSV"),
}

_unfinished: set[Path] = set()  # the temporary files that this process is writing


def reason(error: BaseException) -> str:
    """What the system said, without the number and the repeated path."""
    if quoted := re.search(r"error message = '([^']+)'", str(error)):  # HDF5 buries it among its own details.
        return quoted[1]
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def encodable(name: str) -> str:
    """A file name as valid text: bytes that are not UTF-8, as in a Latin-1 name, are written as escapes."""
    return os.fsencode(name).decode(errors="backslashreplace")


def require_file(path: Path) -> None:
    """Refuse anything but a readable regular file."""
    try:
        if path.exists() and not path.is_file():
            raise refuse(path, "this is not a regular file", "Name the file itself")
        path.open("rb").close()
    except OSError as error:
        raise refuse(path, f"cannot be read ({reason(error)})", "Check the path and its permissions") from None


def is_hdf5(path: Path) -> bool:
    require_file(path)
    with path.open("rb") as stream:
        return stream.read(8) == _HDF5_SIGNATURE


def refuse_web_page(path: Path, start: bytes, expected: str) -> None:
    """A download without a valid login ends well, and saves the login page under the name of the data."""
    if _WEB_PAGE.match(start):
        cure = "Log in to Earthdata (https://urs.earthdata.nasa.gov), or wherever it is from, and download it again"
        raise refuse(path, f"this is a web page, probably a login page, and not {expected}", cure)


def refuse_other_format(path: Path, start: bytes, expected: str) -> None:
    """For a file that is known not to be what was `expected`: name what it is, if its first bytes tell."""
    for mark, (what, cure) in _FORMATS.items():
        if mark.match(start):
            raise refuse(path, f"this is {what}, not {expected}", cure)


def identity(path: Path) -> dict[str, str | int]:
    """Name, size and checksum of an input.

    Reading a gigabyte only to hash it would cost as much as a tenth of the retrieval, so a large file is known by
    evenly spaced pieces and its modification time.
    """
    require_file(path)
    status = path.stat()
    known: dict[str, str | int] = {"name": path.name, "bytes": status.st_size}
    with path.open("rb") as stream:
        if status.st_size <= _HASH_WHOLE_BYTES:
            return known | {"sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
        digest = hashlib.sha256()
        for piece in range(_HASH_PIECES):
            stream.seek((status.st_size - _PIECE_BYTES) * piece // (_HASH_PIECES - 1))
            digest.update(stream.read(_PIECE_BYTES))
    return known | {"sha256_of_pieces": digest.hexdigest(), "modified_ns": status.st_mtime_ns}


def _exists(path: Path) -> BirraError:
    return refuse(path, "this file already exists", "Choose another name, or give --overwrite")


def unwritable(path: Path, error: BaseException) -> BirraError:
    return refuse(path, f"cannot be written ({reason(error)})", "Check the folder's permissions and free space")


def _temporary_prefix(path: Path) -> str:
    # Short whatever the final name's length; the host says whose process numbers these are.
    tag = hashlib.sha256(os.fsencode(path.name) + socket.gethostname().encode()).hexdigest()[:12]
    return f".birra-{tag}-"


def _temporary_name(path: Path) -> Path:
    return path.with_name(f"{_temporary_prefix(path)}{os.getpid()}-{secrets.token_hex(4)}.part")


def sweep(path: Path) -> None:
    """Remove what killed writers of this file left on this machine."""
    if os.name != "posix":
        return
    for leftover in path.parent.glob(f"{glob.escape(_temporary_prefix(path))}*.part"):
        with suppress(OSError, ValueError):
            try:
                os.kill(int(leftover.name.split("-")[2]), 0)
            except ProcessLookupError:
                leftover.unlink()


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = (), *, create_folder: bool = True) -> None:
    """Find out before the work whether `path` can take the result."""
    try:
        if path.exists():
            if not path.is_file():
                raise refuse(path, "this is a folder or a device, not a file", "Name the file to write")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise refuse(path, "this is one of the inputs", "Choose another name for the output")
            if not overwrite:
                raise _exists(path)
        if create_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        probe = _temporary_name(next(folder for folder in path.absolute().parents if folder.exists()) / path.name)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def atomic_write(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary name beside `path`; the file takes the final name only once it is complete and on disk."""
    temporary = _temporary_name(path)
    try:
        _unfinished.add(temporary)
        path.parent.mkdir(parents=True, exist_ok=True)
        sweep(path)
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        if overwrite:
            temporary.replace(path)
        else:
            _rename_without_replacing(temporary, path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
        _unfinished.discard(temporary)


def discard_unfinished() -> None:
    """For a process that is about to end in the middle of an `atomic_write`."""
    for temporary in _unfinished.copy():
        with suppress(OSError):
            temporary.unlink()


def _rename_without_replacing(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)  # Unlike a rename, this fails if another run took the name meanwhile.
    except OSError:
        if path.exists():
            raise _exists(path) from None
        temporary.rename(path)  # The file system has no hard links.
