"""Writing tables as CSV, with text that a spreadsheet takes for text."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import AnyArray
from birra.analysis.products import Products
from birra.analysis.soundings import Table, moments
from birra.instruments import registry

# What a spreadsheet would run as a formula, or read as a number, a date or a truth value.
_NOT_TEXT = re.compile(r"[\s\x00-\x1f]|['=+\-@\uff1d\uff0b\uff0d\uff20]|[\d\s.,:/%e+-]+$|(true|false)$", re.IGNORECASE)
_ROWS_AT_ONCE = 4096


def write_table(path: Path, headings: Mapping[str, Sequence[str]], tables: Iterable[Table], products: Products) -> None:
    """The columns in `headings`, with a heading for each value of a row; then date, instrument and product as words.

    Where there are `Products.notes`, they come last.
    """
    notes = products.notes()
    in_words = ["date", "instrument", "source_file", *(["notes"] if notes else [])]
    instruments = np.array([instrument.name for instrument in registry.INSTRUMENTS], object)
    # Excel needs a mark to read what is beyond ASCII as UTF-8, and plainer readers trip over one.
    encoding = "utf-8" if all(products.name(each).isascii() for each in products.paths) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as stream:
        stream.write(",".join([*itertools.chain(*headings.values()), *in_words]) + "\n")
        for table in tables:
            files, index = np.unique(table["file_index"], return_inverse=True)
            paths = [products.used[file - 1].path for file in files]
            names = np.array([_text_cell(products.name(path)) for path in paths], object)
            # Seven digits are as many as the NetCDF file has, and are too few only for a time.
            forms = {
                name: "%.3f" if name == "time" else "%.7g" if table[name].dtype.kind == "f" else "%d"
                for name in headings
            }
            numbers = [(cells, forms[name]) for name in headings for cells in table[name].reshape(len(index), -1).T]
            date = np.datetime_as_string(moments(table["time"]), timezone="UTC")
            words = [(cells, "%s") for cells in (date, instruments[table["instrument"]], names[index])]
            if notes:
                words.append((np.array([_text_cell(notes[path]) for path in paths], object)[index], "%s"))
            stream.writelines(_lines(numbers + words, len(index)))


def _text_cell(text: str) -> str:
    marked = f"'{text}" if _NOT_TEXT.match(text) else text
    return '"' + marked.replace('"', '""') + '"'


def _lines(columns: Sequence[tuple[AnyArray, str]], count: int) -> Iterator[str]:
    for start in range(0, count, _ROWS_AT_ONCE):
        cells = [_cells(values[start : start + _ROWS_AT_ONCE], form) for values, form in columns]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _cells(values: AnyArray, form: str) -> list[str]:
    """NaN is left empty. Formatting takes most of the time, so what the rows of a fit repeat is done once."""
    new = np.r_[True, values[1:] != values[:-1]]
    cells = np.array([form % value if value == value else "" for value in values[new].tolist()], object)
    return list(cells[np.cumsum(new) - 1].tolist())
