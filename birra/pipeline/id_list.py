"""Lists of sounding ids, as text."""

import re
from pathlib import Path

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import refuse
from birra._support.text import table_rows

_MAX_BYTES = 1 << 28
_MAX_TITLE_ROWS = 20
_ID = re.compile(r"(\d{15}[1-8])(?:[.,]0*)?")
# What a spreadsheet makes of an id: it keeps 15 digits at most.
_ROUNDED = re.compile(r"\d[.,]\d+e\+?15|\d{15}0(?:[.,]0*)?", re.IGNORECASE)


def read_ids(path: Path) -> Ints:
    """The sorted ids of a list, or of a table that has them in one of its columns."""
    ids: list[int] = []
    for count, (line, fields) in enumerate(table_rows(path, max_bytes=_MAX_BYTES)):
        fields = [part for field in fields for part in ([field] if _ROUNDED.fullmatch(field) else field.split(","))]
        found = [int(match[1]) for field in fields if (match := _ID.fullmatch(field))]
        if rounded := next((field for field in fields if _ROUNDED.fullmatch(field)), None):
            cure = "Export the ids again with their column formatted as text"
            raise refuse(f"{path}, line {line}", f"the id {rounded} has been rounded and has lost its footprint", cure)
        damaged = any(re.fullmatch(r"\d{12,}", field) and not _ID.fullmatch(field) for field in fields)
        if damaged or (not found and (ids or count >= _MAX_TITLE_ROWS)):
            raise refuse(
                f"{path}, line {line}", f"{' '.join(fields)[:60]!r} is not a sounding id", "Give ids of 16 digits"
            )
        ids += found
    if not ids:
        raise refuse(path, "there are no sounding ids in this file", "Give ids of 16 digits, one on each line")
    return np.unique(ids)
