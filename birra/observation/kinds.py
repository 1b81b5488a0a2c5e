"""Telling files apart by their content, whatever they are called."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from birra._support.errors import BirraError, user_error
from birra._support.hdf5 import Hdf5File

SUFFIXES = (".h5", ".hdf", ".hdf5", ".he5", ".nc", ".nc4")  # of HDF5 and NetCDF-4 files
GRANULE_ROLE = "l1b"


@dataclass(frozen=True)
class FileKind:
    """A kind of file, such as a granule or its meteorology: how to recognize it, and what to call it."""

    role: str  # `GRANULE_ROLE`, or the configuration key that names such a file
    title: str  # what messages call it
    markers: tuple[str, ...]  # datasets, or groups ending in /; a file that has any of them is of this kind
    option: str  # the flag or command that takes such a file, for hints
    file_tags: tuple[str, ...] = ()  # what stands for the kind in the mission's file names, such as L2Met
    holds_results: bool = False  # if so, such a file never stands in for another kind, whatever else it holds
    unasked: bool = False  # whether such a file beside a granule is used although no option names it
    shared_markers: tuple[str, ...] = ()  # like `markers`, but they give way to the markers of any other kind
    unasked_by_default: bool = False  # like `unasked`, but only in the `default` preset

    def is_taken_unasked(self, preset: str) -> bool:
        """Tell whether a file of this kind beside a granule is used although no option names it."""
        return self.unasked or (self.unasked_by_default and preset == "default")

    def fits(self, file: Hdf5File) -> bool:
        """Tell whether a file has any marker of this kind. It may have those of other kinds too."""
        return _has_any(file, self.markers + self.shared_markers)


PRODUCT = FileKind(
    role="product",
    title="birra product",
    markers=("sounding_status",),
    option="birra plot, export, grid or compare",
    holds_results=True,
)
GRID = FileKind(
    role="grid",
    title="grid, the output of birra grid",
    markers=("n_overpasses",),
    option="birra inspect",
    holds_results=True,
)
AVERAGES = FileKind(
    role="averages",
    title="table of averages, the output of birra export",
    markers=("n_fits",),
    option="birra inspect",
    holds_results=True,
)
EXPORT = FileKind(
    role="export",
    title="table, the output of birra export",
    markers=("fit_id",),
    option="the reference of birra compare",
    holds_results=False,  # so that it may stand in for a Lite file
)
CALIBRATION = FileKind(
    role="calibration",
    title="birra calibration",
    markers=("pattern_soundings",),
    option="--calibration",
    holds_results=True,
)
TCCON = FileKind(
    role="tccon",
    title="TCCON file",
    markers=("zobs", "xluft", "zobs_km", "xco2_ppm"),
    option="the reference of birra compare",
    holds_results=True,
)
# The kinds that belong to no instrument. They are tried first, as their variable xco2 is also a Lite file's marker.
GENERAL = (PRODUCT, GRID, AVERAGES, EXPORT, CALIBRATION, TCCON)


def kind_of(file: Hdf5File, known: Iterable[FileKind] = ()) -> FileKind | None:
    """Return the first kind that fits a file, of the `GENERAL` kinds and then the `known` ones; None if none does."""
    kinds = (*GENERAL, *known)
    for kind in kinds:
        if _has_any(file, kind.markers):
            return kind
    for kind in kinds:
        if _has_any(file, kind.shared_markers):
            return kind
    return None


def open_as(path: Path, kind: FileKind, known: Iterable[FileKind]) -> Hdf5File:
    """Open a file that should be of `kind`, and refuse it if it is plainly of another, `GENERAL` or `known`.

    A file of no kind is opened. Its reader then refuses it by naming the dataset that it lacks.
    """
    file = Hdf5File(path)
    actual = kind_of(file, known)
    if actual is None or actual is kind:
        return file
    # One file may hold the groups of several kinds. But in a file of results, such groups only share their names.
    if not actual.holds_results and kind.fits(file):
        return file
    file.close()
    raise wrong_kind(path, actual, kind.title)


def open_versioned(
    path: Path, kind: FileKind, known: Iterable[FileKind], newest: int, command: str, attributes: Iterable[str] = ()
) -> Hdf5File:
    """Open a file that birra wrote. Refuse any other file, and a `format_version` that this release does not know.

    Args:
        path: The file.
        kind: What it should be.
        known: The instruments' kinds, as for `open_as`.
        newest: The latest format version of this kind.
        command: The subcommand that writes such a file, for the hint.
        attributes: Global attributes that every file of this kind has, besides its version.
    """
    file = open_as(path, kind, known)
    version = file.attribute("format_version")
    if not (version.isdecimal() and all(map(file.attribute, attributes))):
        file.close()
        raise user_error(path, f"this is not a {kind.title}", f"Give a file that birra {command} wrote")
    if int(version) > newest:
        file.close()
        raise user_error(path, f"it has format version {version}, and this release knows {newest}", "Upgrade birra")
    return file


def wrong_kind(path: Path, actual: FileKind, wanted_title: str) -> BirraError:
    """Return the error for a file that was given in place of another kind."""
    cause = f"this is a {actual.title}, not a {wanted_title}"
    return user_error(path, cause, f"Give a {wanted_title} here; this one is for {actual.option}")


def _has_any(file: Hdf5File, markers: Iterable[str]) -> bool:
    return any(file.has_group(name[:-1]) if name.endswith("/") else name in file for name in markers)
