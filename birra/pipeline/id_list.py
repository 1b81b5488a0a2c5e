"""Lists of sounding ids, as text: a plain list, a column of a table, JSON or a printed array."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import BirraError, refuse
from birra._support.run_warnings import warn
from birra._support.table import Table, has_no_value, is_summary
from birra.instruments.ids import RoundedIdError, whole_number
from birra.instruments.registry import is_id

_MAX_BYTES = 1 << 28
_MAX_TITLE_ROWS = 20
_COLUMN = "sounding_id"
_CURE = "Give whole ids, such as 2014101812360378"
# A comma parts two words, unless it is within one number: 2,014,101,812,360,378 or 2,0141E+15.
_WORD = re.compile(
    r"""(?<![\d.,])\d(?:(?:[,' ]\d{3}){5}|\d(?:[,' ]\d{3}){4}|,\d+e\+?1[35])(?!\d)|[^\s,;|:="'()\[\]{}]+""",
    re.IGNORECASE,
)
# What is left of an id that was cut short or has something stuck to it.
_DAMAGED = re.compile(r"\d{12,}(\.0*)?|.*(?<![\d.])\d{15,}.*")
_ELLIPSIS = re.compile(r"\.{2,}")


def read_ids(path: Path) -> Ints:
    """The sorted ids of a table's `sounding_id` column, or else all that the file has."""
    table = Table(path, max_bytes=_MAX_BYTES)
    ids = list(_of_column(table) or _anywhere(table))
    if not ids:
        raise refuse(path, "there are no sounding ids in this file", f"{_CURE}, one on each line")
    return np.unique(ids)


def _of_column(table: Table) -> list[int]:
    """Empty unless the rows line up under a header that names the column among others."""
    try:
        records = table.records(lambda names: _COLUMN in names and sum(map(bool, names)) > 1)
        cells = [(line, record[_COLUMN]) for line, record in records or ()]
    except BirraError:
        return []
    if not any(_ids_in(table, line, _WORD.findall(cell)) for line, cell in cells[:_MAX_TITLE_ROWS]):
        return []
    return list(_in_rows(table, cells, titles=0))


def _anywhere(table: Table) -> Iterator[int]:
    delimiter = table.likely_delimiter()
    rows = ((line, delimiter.join(cells)) for line, cells in table.rows(delimiter))
    return _in_rows(table, rows, titles=_MAX_TITLE_ROWS)


def _in_rows(table: Table, rows: Iterable[tuple[int, str]], titles: int) -> Iterator[int]:
    """From the first id on, a row that has none must be empty, a total, or the dtype that numpy and pandas print."""
    empty, digits = [], set[int]()
    for count, (line, text) in enumerate(rows):
        words = _WORD.findall(text)
        found = _ids_in(table, line, words)
        digits.update(len(str(number)) for number in found)
        if len(digits) > 1:  # One instrument's id that was cut short can look like another's.
            cause = "an id here is not a sounding id of the same length as the others"
            raise table.refuse(line, cause, "Give whole ids, and a list for each instrument")
        titles = 0 if found else titles
        if not titles and any(map(_ELLIPSIS.fullmatch, words)):
            cure = "Write the whole list, with numpy.savetxt or json.dump"
            raise table.refuse(line, "the list was shortened with ... when it was printed", cure)
        if found:
            yield from found
        elif not text or (words and all(map(has_no_value, words))):
            empty.append(line)
        elif count >= titles and words and "dtype" not in words and not is_summary(words[0]):
            raise table.refuse(line, f"{text[:60]!r} is not a sounding id", _CURE)
    if empty:
        warn(f"{table.path}: {len(empty)} rows have no id, the first on line {empty[0]}.")


def _ids_in(table: Table, line: int, words: list[str]) -> list[int]:
    ids: list[int] = []
    for word in words:
        if ids and word.startswith("#"):
            break
        try:
            number = whole_number(word)
        except RoundedIdError as error:
            raise table.refuse(line, str(error), error.cure) from None
        if number is not None and is_id(number):
            ids.append(number)
        elif _DAMAGED.fullmatch(word):
            raise table.refuse(line, f"{word[:60]!r} is not a sounding id", _CURE)
    return ids
