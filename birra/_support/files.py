"""Checking, identifying and safely writing files."""

import glob
import hashlib
import os
import re
import secrets
import socket
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from birra._support.errors import BirraError, user_error

# A file above this size is identified by some pieces. All three are round figures.
_HASH_WHOLE_BYTES = 32 << 20
_HASH_PIECES = 64
_PIECE_BYTES = 64 << 10
_CHECKSUM_DIGITS = 8
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<(!doctype|!--|\?xml|html|head|body)|HTTP Basic: Access denied)", re.IGNORECASE
)
NETCDF_3 = re.compile(rb"CDF[\x01\x02\x05]")
BZIP2 = re.compile(rb"BZh[1-9]")
GZIP = re.compile(rb"\x1f\x8b")
# For the first bytes of each format: its name, and the hint for a user who gave it where another format is needed.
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
    """Return the system's words for an error, without its number and the repeated path."""
    if quoted := re.search(r"error message = '([^']+)'", str(error)):  # HDF5 buries it among its own details.
        return quoted[1]
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def encodable(name: str) -> str:
    """Return a file name as valid text. Bytes that are not UTF-8, as in a Latin-1 name, become escapes."""
    return os.fsencode(name).decode(errors="backslashreplace")


def unreadable(path: Path, error: OSError) -> BirraError:
    """Return the error to raise for a file or folder that the system would not read."""
    return user_error(path, f"cannot be read ({reason(error)})", "Check the path and its permissions")


def require_file(path: Path) -> None:
    """Raise a `BirraError` unless the path is a readable regular file."""
    try:
        if path.exists() and not path.is_file():
            raise user_error(path, "this is not a regular file", "Name the file itself")
        path.open("rb").close()
    except OSError as error:
        raise unreadable(path, error) from None


def is_hdf5(path: Path) -> bool:
    """Tell whether a file starts as HDF5 and NetCDF-4 files do. Raise a `BirraError` if it cannot be read."""
    require_file(path)
    with path.open("rb") as stream:
        return stream.read(8) == _HDF5_SIGNATURE


def check_not_web_page(path: Path, start: bytes, expected: str) -> None:
    """Raise a `BirraError` if a file is a web page.

    A download without a valid login seems to succeed, and saves the login page under the name of the data.

    Args:
        path: The file, for the message.
        start: Its first bytes.
        expected: What it should have been, such as "an HDF5 file".
    """
    if _WEB_PAGE.match(start):
        hint = "Log in to Earthdata (https://urs.earthdata.nasa.gov), or wherever it is from, and download it again"
        raise user_error(path, f"this is a web page, probably a login page, and not {expected}", hint)


def check_not_other_format(path: Path, start: bytes, expected: str) -> None:
    """Raise a `BirraError` that names a file's format, if its first bytes, `start`, show a known one.

    The caller must already know that the file is not what was `expected`.
    """
    for signature, (format_name, hint) in _FORMATS.items():
        if signature.match(start):
            raise user_error(path, f"this is {format_name}, not {expected}", hint)


def identity(path: Path) -> dict[str, str | int]:
    """Return the name, size and checksum of an input file.

    Reading a gigabyte only to hash it would cost as much as a tenth of the retrieval, so a large file is identified by
    evenly spaced pieces and its modification time.
    """
    require_file(path)
    status = path.stat()
    name_and_size: dict[str, str | int] = {"name": path.name, "bytes": status.st_size}
    with path.open("rb") as stream:
        if status.st_size <= _HASH_WHOLE_BYTES:
            return name_and_size | {"sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
        digest = hashlib.sha256()
        for piece in range(_HASH_PIECES):
            stream.seek((status.st_size - _PIECE_BYTES) * piece // (_HASH_PIECES - 1))
            digest.update(stream.read(_PIECE_BYTES))
    return name_and_size | {"sha256_of_pieces": digest.hexdigest(), "modified_ns": status.st_mtime_ns}


def joint_checksum(identities: Iterable[Mapping[str, str | int]]) -> str:
    """Return one short checksum for the `identity` of some files, whatever their names and their order.

    Calibrations record it, so it must stay the same from release to release.
    """
    checksums = sorted(str(file.get("sha256") or file["sha256_of_pieces"]) for file in identities)
    return f"checksum {hashlib.sha256(' '.join(checksums).encode()).hexdigest()[:_CHECKSUM_DIGITS]}"


def _already_exists(path: Path) -> BirraError:
    return user_error(path, "this file already exists", "Choose another name, or give --overwrite")


def unwritable(path: Path, error: BaseException) -> BirraError:
    """Return the error to raise for a file that the system would not write."""
    return user_error(path, f"cannot be written ({reason(error)})", "Check the folder's permissions and free space")


def _temporary_prefix(path: Path) -> str:
    """Return the start of the names of this machine's temporary files for `path`."""
    # A digest is short however long the final name is. It covers the host, as process numbers mean nothing elsewhere.
    tag = hashlib.sha256(os.fsencode(path.name) + socket.gethostname().encode()).hexdigest()[:12]
    return f".birra-{tag}-"


def _temporary_name(path: Path) -> Path:
    return path.with_name(f"{_temporary_prefix(path)}{os.getpid()}-{secrets.token_hex(4)}.part")


def sweep(path: Path) -> None:
    """Remove the temporary files that killed writers of `path` left on this machine."""
    if os.name != "posix":
        return
    for leftover in path.parent.glob(f"{glob.escape(_temporary_prefix(path))}*.part"):
        with suppress(OSError, ValueError):
            try:
                writer_pid = int(leftover.name.split("-")[2])
                os.kill(writer_pid, 0)  # Signal 0 only asks whether the process exists.
            except ProcessLookupError:
                leftover.unlink()


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = (), *, create_folder: bool = True) -> None:
    """Raise a `BirraError`, before any work is done, if the result could not be written to `path`.

    Args:
        path: The output file.
        overwrite: Whether an existing file may be replaced.
        inputs: Files that must never be replaced.
        create_folder: Whether to make the file's folder at once. If not, the nearest folder that exists is tested.
    """
    try:
        if path.exists():
            if not path.is_file():
                raise user_error(path, "this is a folder or a device, not a file", "Name the file to write")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise user_error(path, "this is one of the inputs", "Choose another name for the output")
            if not overwrite:
                raise _already_exists(path)
        if create_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
        nearest_folder = next(folder for folder in path.absolute().parents if folder.exists())
        probe = _temporary_name(nearest_folder / path.name)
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
    """Remove this process's temporary files, as it is about to end in the middle of an `atomic_write`."""
    for temporary in _unfinished.copy():
        with suppress(OSError):
            temporary.unlink()


def _rename_without_replacing(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)  # Unlike a rename, this fails if another run took the name meanwhile.
    except OSError:
        if path.exists():
            raise _already_exists(path) from None
        temporary.rename(path)  # The file system has no hard links.
