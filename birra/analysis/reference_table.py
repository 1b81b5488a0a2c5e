"""A table of columns to compare with: a simulation's truth, or the user's own."""

import functools
import logging
import math
import re
from pathlib import Path

import numpy as np

from birra._support.errors import BirraError, refuse
from birra._support.table import Table, has_no_value, is_summary, number
from birra.analysis.columns import XCO2, Target
from birra.analysis.means import groups_of
from birra.instruments import registry
from birra.instruments.ids import RoundedIdError, whole_number
from birra.observation.reference import Reference

_log = logging.getLogger(__name__)

_MAX_BYTES = 1 << 31
# The first that the table has is taken, as it is of `_value_names`.
_KEYS = ("sounding_id", "frame")
_INSTRUMENTS = {instrument.name: place for place, instrument in enumerate(registry.INSTRUMENTS)}  # as in an export
_NO_INSTRUMENT = -1
_FILL_CELL, _LEAST_FILL = re.compile(r"9{3,}([.,][09]*)?"), 1e19


def _value_names(target: Target) -> tuple[str, str]:
    return target.name(f"xco2_{target.units}"), target.name("xco2")


def reference_cure(target: Target) -> str:
    files = "a TCCON or Lite file" if target == XCO2 else "a TCCON file"
    table = f"a table with the columns sounding_id and {_value_names(target)[0]}"
    return f"Give {files}, a birra product or export, or {table}"


def refuse_averages(path: Path, target: Target) -> BirraError:
    return refuse(
        path, "it has averages, which are no sounding's", f"Export without --average. {reference_cure(target)}"
    )


def _is_header(target: Target, names: list[str]) -> bool:
    """With two columns of one name, nobody can tell which is meant."""
    counts = ([names.count(name) for name in choices if name in names] for choices in (_KEYS, _value_names(target)))
    return all(found[:1] == [1] for found in counts)


def read_reference_table(path: Path, target: Target) -> Reference:
    """A column for each sounding_id, or else for each frame. Rows without a value are left out, with a warning."""
    table = Table(path, max_bytes=_MAX_BYTES)
    key, rows, empty = _KEYS[0], list[tuple[int, int, float, bool, int]](), list[int]()
    records = table.records(functools.partial(_is_header, target))
    if records is None:
        cause = f"no row of column names has {_value_names(target)[0]} and sounding_id or frame, each once"
        raise refuse(path, cause, reference_cure(target))
    for line, record in records:
        if not (rows or empty):
            key = next(name for name in _KEYS if name in record)
        if "n_fits" in record:  # Averages and overpasses bear the id of their first sounding.
            raise refuse_averages(path, target)
        if is_summary(record.get(key, "")):
            continue
        label, value = _label(table, line, key, record.get(key, "")), _value(table, line, record, target)
        if label is None or math.isnan(value):
            empty.append(line)
        else:
            is_good = number(record.get(target.name("xco2_quality_flag"), "0")) == 0
            rows.append((line, label, value, is_good, _INSTRUMENTS.get(record.get("instrument", ""), _NO_INSTRUMENT)))
    if not rows:
        raise refuse(path, f"no row has both a {key} and a value of {target.label}", "Check the table")
    if empty:
        _log.warning("%s: %d rows have no value and are left out, the first on line %d.", path, len(empty), empty[0])

    lines, labels, values, good, instrument = map(np.array, zip(*rows, strict=True))
    stated = bool((instrument != _NO_INSTRUMENT).all())
    index, first = groups_of(labels, instrument) if stated else groups_of(labels)
    if key == "sounding_id" and (conflicts := np.flatnonzero(values != values[first][index])).size:
        row = conflicts[0]
        cause = f"sounding {labels[row]} has another value on line {lines[first[index[row]]]}"
        raise table.refuse(lines[row], cause, "Keep one of the two")
    means = np.bincount(index, values) / np.bincount(index)  # A frame may have a row for each footprint.
    all_good = np.bincount(index, ~good) == 0
    return Reference(key, labels[first], means, all_good, instrument=instrument[first] if stated else None)


def _label(table: Table, line: int, key: str, cell: str) -> int | None:
    try:
        label = whole_number(cell)
    except RoundedIdError as error:
        raise table.refuse(line, str(error), error.cure) from None
    if label is None and not has_no_value(cell):
        raise table.refuse(line, f"{key} is {cell[:40]!r}, not a whole number", "Mend or remove the row")
    return label


def _value(table: Table, line: int, record: dict[str, str], target: Target) -> float:
    """NaN for an empty cell and for the usual fill values: negative, zero, all nines, or huge."""
    name = next(name for name in _value_names(target) if name in record)
    cell, (low, high) = re.sub(rf"(?i)\s*{re.escape(target.units)}v?$", "", record[name]), target.plausible
    value = number(cell)
    if has_no_value(cell) or _FILL_CELL.fullmatch(cell) or (value is not None and not 0 < value < _LEAST_FILL):
        return math.nan
    if value is None or not low <= value <= high:
        cause = f"{name} is {cell[:40]!r}, not a number from {low:g} to {high:g}"
        raise table.refuse(line, cause, f"Give it in {target.units}, or leave the cell empty")
    return value
