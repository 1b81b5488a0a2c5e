"""Tables in text files, read by the csv module: an empty cell keeps its place and a quoted one stays whole."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from birra._support.errors import BirraError, refuse
from birra._support.text import read_text

BLANKS = " "  # as a delimiter: any run of spaces and tabs
_DELIMITERS = (";", "\t", "|", ",", BLANKS)
_MAX_TITLE_ROWS = 100
_SAMPLED_ROWS = 50

# A spreadsheet's #N/A or #DIV/0! is a value, not a comment.
_COMMENT = r"#(?!N/?A|[A-Z/0]+[!?])"
_COMMENT_LINE = re.compile(rf"\s*{_COMMENT}")
_REMARK = re.compile(rf"\s*(?<=[\d\s]){_COMMENT}.*")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?")
_NO_VALUE = re.compile(r"|[-?.]+|[+-]?(nan|inf|infinity)|#?n/?a|<na>|null|none|missing|#[a-z/0]+[!?]", re.IGNORECASE)
_DATE_THEN_TIME = re.compile(r"(\d+[-/.]\d+[-/.]\d+) (?=\d\d?:\d\d)")
_RULE = re.compile(r"[-=+|:;,\s]*|```\w*\s*")  # blank, or a line of a frame round the table
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average):?", re.IGNORECASE)
_END = "\0end"


class Row(NamedTuple):
    line: int
    cells: list[str]


def number(cell: str) -> float | None:
    """A cell's value, with a decimal point or comma and Fortran's exponent; None if it is no number."""
    return float(cell.replace(",", ".").lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def has_no_value(cell: str) -> bool:
    return _NO_VALUE.fullmatch(cell) is not None


def is_summary(cell: str) -> bool:
    """Whether this is the label of a spreadsheet's row of totals."""
    return _SUMMARY.fullmatch(cell) is not None


def column_name(cell: str) -> str:
    """So that `XCO2 (ppm)` is xco2_ppm."""
    return "_".join(re.findall(r"[a-z0-9]+", cell.lower()))


class Table:
    def __init__(self, path: Path, *, max_bytes: int) -> None:
        self.path = path
        text = unicodedata.normalize("NFKC", read_text(path, max_bytes=max_bytes, numbers_only=True))
        self._lines = text.translate(str.maketrans("\u2212\u201c\u201d", '-""', "\u200b")).split("\n")

    def refuse(self, line: int, cause: str, cure: str) -> BirraError:
        return refuse(f"{self.path}, line {line}", cause, cure)

    def rows(self, delimiter: str, *, comments: bool = False) -> Iterator[Row]:
        """Each row that has something in it. With `comments`, those are rows too, less their #."""
        first_line = 0  # of the row being read; a quoted cell may go on over several

        def lines() -> Iterator[str]:
            nonlocal first_line
            for line, text in enumerate(itertools.chain(self._lines, [_END]), 1):
                if not first_line:
                    if _COMMENT_LINE.match(text):
                        text = text.lstrip().lstrip("#") if comments else ""
                    if _RULE.fullmatch(text):
                        continue
                    first_line = line
                if delimiter == BLANKS:
                    text = _DATE_THEN_TIME.sub(r"\1T", " ".join(_REMARK.sub("", text).split()))
                yield text + "\n"

        try:
            for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
                if cells == [_END]:
                    return
                if _END in cells[-1]:
                    break
                if any(cells := _plain(cells)):
                    yield Row(first_line, cells)
                first_line = 0
        except csv.Error:
            pass
        raise self.refuse(first_line, "a cell starts here and does not end", "Close its quotation marks")

    def likely_delimiter(self) -> str:
        """The one that gives the first rows the largest share of numbers. A comma that does no better is decimal."""

        def merit(delimiter: str) -> tuple[float, bool]:
            rows = [row.cells for row in self._first(delimiter, _MAX_TITLE_ROWS + _SAMPLED_ROWS)][-_SAMPLED_ROWS:]
            cells = [cell for row in rows for cell in row if cell]
            share = sum(number(cell) is not None for cell in cells) / max(len(cells), 1)
            return share, len(cells) > 1.5 * len(rows)

        return max(_DELIMITERS, key=merit)

    def _first(self, delimiter: str, count: int, *, comments: bool = False) -> Iterator[Row]:
        try:
            yield from itertools.islice(self.rows(delimiter, comments=comments), count)
        except BirraError:  # It may only be the wrong delimiter.
            return

    def records(self, is_header: Callable[[list[str]], bool]) -> Iterator[tuple[int, dict[str, str]]] | None:
        """Line number and cells by column name for each row under the header; None if no row is a header.

        The header may be a comment, as numpy writes it. It shows the delimiter, so nothing is guessed.
        """
        for comments, delimiter in itertools.product((False, True), _DELIMITERS):
            for row in self._first(delimiter, _MAX_TITLE_ROWS, comments=comments):
                if is_header(list(map(column_name, row.cells))):
                    return self._records(row, delimiter, is_header)
        return None

    def _records(
        self, header: Row, delimiter: str, is_header: Callable[[list[str]], bool]
    ) -> Iterator[tuple[int, dict[str, str]]]:
        names, whole = list(map(column_name, header.cells)), list[str]()
        for line, cells in self.rows(delimiter):
            if line <= header.line:
                continue
            if not any(_NUMBER.fullmatch(cell) for cell in cells) and is_header(again := list(map(column_name, cells))):
                names, whole = again, []  # Tables that were joined end to end.
                continue
            if delimiter == BLANKS and not whole and len(cells) == len(names) + 1 and cells[0].isdigit():
                names = ["", *names]  # pandas and R print no name over their row numbers.
            while len(cells) > len(names) and not cells[-1]:
                cells.pop()
            if not whole and len(cells) == len(names):
                whole = cells
            if len(cells) > len(names) or ((delimiter == BLANKS or len(cells) < len(names)) and _slipped(cells, whole)):
                cause = f"the {len(cells)} cells of this row do not line up with the {len(names)} column names"
                raise self.refuse(line, cause, "Separate the cells with commas, and put text in quotation marks")
            yield line, dict(itertools.zip_longest(names, cells, fillvalue=""))


def _plain(cells: list[str]) -> list[str]:
    """Without padding, a spreadsheet's marks of text ('1 and ="1"), and a remark that follows a number."""
    for index, cell in enumerate(cells):
        if "#" in cell and _NUMBER.fullmatch(before := _REMARK.sub("", cell).strip()):
            cells = [*cells[:index], before]
            break
    return [cell.strip(" \t\n'\"=") for cell in cells]


def _slipped(cells: list[str], whole: list[str]) -> bool:
    """Whether a row has numbers in other places than a whole row, as when an empty cell left no trace."""
    if any(number(cell) is not None for cell in whole[len(cells) :]):
        return True
    filled = (pair for pair in zip(cells, whole, strict=False) if not any(map(has_no_value, pair)))
    return any((number(ours) is None) != (number(theirs) is None) for ours, theirs in filled)
