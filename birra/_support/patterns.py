"""Paths that stand for many files: folders and globs."""

import glob
from pathlib import Path

from birra._support.errors import BirraError, user_error
from birra._support.files import require_file


def expand(pattern: Path) -> list[Path]:
    """Return the files that a path, a folder or a glob stands for. A folder that exists is never taken as a glob."""
    if pattern.is_file():
        return [pattern]
    if pattern.is_dir():
        pattern = pattern / "*"
    root = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207 (it skips hidden files)
    return sorted(root / name for name in names if not (root / name).is_dir())


def expand_with_subfolders(pattern: Path) -> list[Path]:
    """Return what `expand` does, but for a folder the files of its subfolders too."""
    return expand(pattern / "**" / "*" if pattern.is_dir() else pattern)


def is_pattern(path: Path) -> bool:
    """Tell whether a path is a folder or a glob, rather than the name of one file."""
    return path.is_dir() or (not path.exists() and any(character in str(path) for character in "*?["))


def nothing_matches(pattern: Path, option: str) -> BirraError:
    """Return the error to raise for a folder or a glob, given with `option`, that stands for no file."""
    cause = "this folder has no files" if pattern.is_dir() else "no file matches this pattern"
    return user_error(pattern, cause, f"Check {option}; a path in a YAML file counts from that file's folder")


def matches(pattern: Path, option: str) -> list[Path]:
    """Return the files that `expand` finds. If there are none, raise a `BirraError` that names `option`."""
    if not is_pattern(pattern):
        require_file(pattern)
    files = expand(pattern)
    if not files:
        raise nothing_matches(pattern, option)
    return files
