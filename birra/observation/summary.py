"""Counts, ranges of values and ancillary files in words, for the summaries of files."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import AnyArray
from birra._support.errors import BirraError
from birra.observation.block import Soundings
from birra.observation.kinds import FileKind


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a count with its noun, as in "1 fit" or "1,200 fits". Give `plural` if it is not the noun with an s."""
    if count == 1:
        return f"{count:,} {noun}"
    return f"{count:,} {plural or noun + 's'}"


def abridged(items: Sequence[str], most: int) -> str:
    """List some texts, as in "a, b and 3 more"."""
    listed = ", ".join(items[:most])
    return f"{listed} and {len(items) - most} more" if len(items) > most else listed


def range_text(values: AnyArray, unit: str, digits: int = 1) -> str:
    """Return the range of the finite values, as in "950.3 to 1004.3 hPa", with `digits` decimals."""
    values = values[np.isfinite(values)]
    if not values.size:
        return "none"
    return f"{values.min():.{digits}f} to {values.max():.{digits}f} {unit}".strip()


def time_range_text(unix_s: AnyArray) -> str:
    """Return the range of the finite times in ISO 8601, to the second."""
    unix_s = unix_s[np.isfinite(unix_s)]
    if not unix_s.size:
        return "unknown"
    first = np.datetime64(int(unix_s.min()), "s")
    last = np.datetime64(int(unix_s.max()), "s")
    return f"{first}Z to {last}Z"


def quality_flag_counts(soundings: Soundings) -> str:
    """Return how many soundings the granule calls good, and how many it flags."""
    flagged = np.count_nonzero(soundings.flagged)
    return f"{len(soundings) - flagged:,} good, {flagged:,} flagged"


def coverage(soundings: Soundings) -> dict[str, str]:
    """Return the ranges of the soundings' position and solar zenith angle, by heading."""
    return {
        "latitude": range_text(soundings.latitude_deg, "degrees", 2),
        "longitude": range_text(soundings.longitude_deg, "degrees", 2),
        "solar zenith": range_text(soundings.solar_zenith_deg, "degrees"),
    }


def ancillary_files_beside(
    granule: Path, kinds: Iterable[FileKind], find: Callable[[Path, FileKind, Iterable[Path]], list[Path]]
) -> dict[str, str]:
    """Return, under each kind's title, the name of the ancillary file in a granule's folder, or why there is none.

    `find` is the instrument's `find_ancillary_files`.
    """
    candidates = sorted(granule.parent.iterdir())
    lines = {}
    for kind in kinds:
        try:
            text = "".join(path.name for path in find(granule, kind, candidates))
        except BirraError as error:
            text = str(error).removeprefix(f"{granule}: ")
        lines[kind.title] = text or "none beside it"
    return lines
