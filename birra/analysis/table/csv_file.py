"""Writing tables as CSV, with text that a spreadsheet takes for text."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import AnyArray
from birra._support.files import encodable
from birra.analysis.table.arrays import DataTable, as_datetime
from birra.analysis.table.products import WITH_FLAGGED, Products
from birra.analysis.table.source import differing_keys
from birra.product.reader import INSTRUMENT_BY_CODE

# What a spreadsheet would run as a formula, or read as a number, a date or a truth value.
_NOT_TEXT = re.compile(r"[\s\x00-\x1f]|['=+\-@\uff1d\uff0b\uff0d\uff20]|[\d\s.,:/%e+-]+$|(true|false)$", re.IGNORECASE)
_ROWS_AT_ONCE = 4096  # a round figure that bounds the memory of the formatted text


def write_csv(
    path: Path,
    headings: Mapping[str, Sequence[str]],
    tables: Iterable[DataTable],
    products: Products,
    site_names: Sequence[str] = (),
) -> int:
    """Write tables one after another as one CSV file, and return the number of rows.

    The numeric columns are followed by the date, the instrument, the product, and any calibration and notes, as text.

    Args:
        path: The file to write.
        headings: By the name of each numeric column, a heading for each value that it has in a row.
        tables: The rows. Besides the numeric columns they need `time`, `instrument` and `source_index`.
        products: The products that `source_index` refers to.
        site_names: The names that the column `site` refers to, if the tables have it. They come after the date.
    """
    instruments = np.array(INSTRUMENT_BY_CODE, object)
    # The text columns that depend on the product alone, with a cell for each product.
    of_product = {"source_file": _text_cells([products.name(source.path) for source in products.sources])}
    if products.any_calibrated:
        of_product["calibration"] = _text_cells([source.calibration for source in products.sources])
    notes = _notes(products)
    if notes:
        of_product["notes"] = _text_cells(notes)
    text_headings = ["date", *(["site"] if site_names else []), "instrument", *of_product]
    encoding = _encoding([*map(products.name, products.paths), *site_names])
    row_count = 0
    with path.open("w", encoding=encoding, newline="") as stream:
        stream.write(",".join([*itertools.chain(*headings.values()), *text_headings]) + "\n")
        for table in tables:
            count = len(table["time"])
            columns = []
            for name in headings:
                form = _number_format(name, table[name])
                columns += [(values, form) for values in table[name].reshape(count, -1).T]
            columns.append((np.datetime_as_string(as_datetime(table["time"]), timezone="UTC"), "%s"))
            if site_names:
                columns.append((_text_cells(site_names)[table["site"]], "%s"))
            columns.append((instruments[table["instrument"]], "%s"))
            columns += [(cells[table["source_index"]], "%s") for cells in of_product.values()]
            stream.writelines(_lines(columns, count))
            row_count += count
    return row_count


def write_plain_csv(path: Path, table: DataTable) -> None:
    """Write a table of numbers, dates and texts, with its own names as the headings. Texts are arrays of objects."""
    columns = []
    texts = []
    for name, values in table.items():
        if values.dtype.kind == "O":
            texts += values.tolist()
            columns.append((_text_cells(values.tolist()), "%s"))
        else:
            columns.append((values, "%s" if values.dtype.kind == "M" else _number_format(name, values)))
    with path.open("w", encoding=_encoding(texts), newline="") as stream:
        stream.write(",".join(table) + "\n")
        stream.writelines(_lines(columns, len(columns[0][0])))


def _encoding(texts: Iterable[str]) -> str:
    """Excel needs a byte-order mark to read what is beyond ASCII as UTF-8, and plainer readers trip over one."""
    return "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"


def _notes(products: Products) -> list[str]:
    """Return a note for each product on --all and on the settings that differ; no notes if there is nothing to say.

    The notes stand in for the attributes of a NetCDF file. They go by all products that could be opened, as the header
    is written before any is read.
    """
    keys = differing_keys(products.sources)
    if products.good_only and not keys:
        return []
    notes = []
    for source in products.sources:
        parts = [] if products.good_only else [WITH_FLAGGED]
        parts += [f"{key}: {source.settings.get(key, 'unknown')}" for key in keys]
        notes.append("; ".join(parts))
    return notes


def _number_format(name: str, values: AnyArray) -> str:
    """Choose the format of a column. Seven digits are as many as float32 has, and are too few only for a time."""
    if name == "time":
        return "%.3f"
    return "%.7g" if values.dtype.kind == "f" else "%d"


def _text_cells(texts: Sequence[str]) -> AnyArray:
    """Quote texts, and put an apostrophe before any that a spreadsheet would take for something else."""
    marked = [f"'{text}" if _NOT_TEXT.match(text) else text for text in map(encodable, texts)]
    return np.array(['"' + text.replace('"', '""') + '"' for text in marked], object)


def _lines(columns: Sequence[tuple[AnyArray, str]], row_count: int) -> Iterator[str]:
    """Yield the text of the rows, many lines at a time. Each column comes with its format."""
    for start in range(0, row_count, _ROWS_AT_ONCE):
        cells = [_formatted(values[start : start + _ROWS_AT_ONCE], form) for values, form in columns]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def _formatted(values: AnyArray, form: str) -> list[str]:
    """Format values, and leave NaN empty.

    Formatting takes most of the time, so a run of equal values, as in the rows of one fit, is formatted once.
    """
    starts_run = np.r_[True, values[1:] != values[:-1]]
    # Only NaN is unequal to itself. Unlike `isnan`, this test works on text too.
    run_cells = np.array([form % value if value == value else "" for value in values[starts_run].tolist()], object)
    return list(run_cells[np.cumsum(starts_run) - 1].tolist())
