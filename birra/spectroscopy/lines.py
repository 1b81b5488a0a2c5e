"""Line lists: HITRAN's 160-character records and HAPI's tables."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from birra._support import cache
from birra._support.arrays import AnyArray, Floats, Ints
from birra._support.errors import BirraError, refuse
from birra._support.text import read_text

REFERENCE_K = 296.0
SECOND_RADIATION_CM_K = 1.438776877

_MAX_BYTES = 1 << 30
_MAX_HEADER_BYTES = 1 << 20
_MAX_TITLE_ROWS = 20
# HAPI's name for each field of `Lines`, and its columns in a 160-character record.
_PAR_COLUMNS = {
    "molec_id": (0, 2),
    "local_iso_id": (2, 3),
    "nu": (3, 15),
    "sw": (15, 25),
    "gamma_air": (35, 40),
    "gamma_self": (40, 45),
    "elower": (45, 55),
    "n_air": (55, 59),
    "delta_air": (59, 67),
}
# The upper and lower vibrational and rotational labels, which a HAPI table may lack.
_PAR_QUANTA = (67, 127)
QUANTA_DTYPE = "S60"
_ISOTOPOLOGUES = {code: number for number, code in enumerate("1234567890AB", 1)} | {"10": 10, "11": 11, "12": 12}
_RECORD_START = re.compile(r"\s*\d{1,2}[0-9AB][ \d]{5}\.\d{6}")
_CURE = "Give HITRAN records of 160 characters, a HAPI table or an ABSCO table"


@dataclass(frozen=True)
class Lines:
    """Transitions, with HITRAN's conventions: values at 296 K and 1 atm, intensities weighted by abundance."""

    molecule: Ints
    isotopologue: Ints
    wavenumber_cm1: Floats
    intensity_cm: Floats
    air_width_cm1: Floats
    self_width_cm1: Floats
    lower_energy_cm1: Floats
    width_exponent: Floats
    air_shift_cm1: Floats
    quanta: AnyArray  # bytes: columns 68 to 127 of the record; empty where a list has no labels

    def __len__(self) -> int:
        return len(self.molecule)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def read_lines(path: Path) -> Lines:
    """Read a .par file, or a HAPI table given by its .data or .header file."""
    columns: dict[str, tuple[int, int] | int] = {**_PAR_COLUMNS, "quanta": _PAR_QUANTA}
    separator = ","
    if path.suffix.lower() == ".header" or (path.suffix.lower() == ".data" and path.with_suffix(".header").exists()):
        columns, separator = _hapi_layout(path.with_suffix(".header"))
        path = path.with_suffix(".data")
    text = read_text(path, max_bytes=_MAX_BYTES, numbers_only=True)
    # Every run would parse the same lists before its workers can start.
    entry = f"lines/{cache.content_key(text.encode(), columns, separator)}"
    return Lines(*cache.cached_arrays(entry, lambda: list(vars(_from_text(path, text, columns, separator)).values())))


def _from_text(path: Path, text: str, columns: dict[str, tuple[int, int] | int], separator: str) -> Lines:
    rows = text.split("\n")
    numbered = [(number, row) for number, row in enumerate(rows, 1) if row.strip() and row.lstrip()[0] != "#"]
    if all(columns[name] == place for name, place in _PAR_COLUMNS.items()):
        numbered = _par_records(path, numbered)
    if not numbered:
        raise refuse(path, "there are no spectral lines in this file", _CURE)
    try:
        return _parse([row for _, row in numbered], columns, separator)
    except (ValueError, KeyError, IndexError):
        raise _first_bad_row(path, numbered, columns, separator) from None


def _par_records(path: Path, numbered: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Drop title rows, and restore the leading blank that editors trim from molecules 1 to 9."""
    for titles, (number, row) in enumerate(numbered[: _MAX_TITLE_ROWS + 1]):
        if _RECORD_START.match(row):
            return [(n, row if row[8:9] == "." else _realigned(row)) for n, row in numbered[titles:]]
        if len(re.findall(r"\d", row)) > max(40, len(row) // 4):  # A damaged record, not a title.
            raise refuse(f"{path}, line {number}", f"{row[:25]!r} does not start a HITRAN record", _CURE)
    return []


def _realigned(row: str) -> str:
    row = row.lstrip()
    return " " + row if row[7:8] == "." else row


def _parse(rows: list[str], columns: dict[str, tuple[int, int] | int], separator: str) -> Lines:
    def field(name: str) -> list[str]:
        place = columns[name]
        if isinstance(place, int):
            return [row.split(separator)[place] for row in rows]
        start, stop = place
        return [row[start:stop] for row in rows]

    places = [columns[name] for name in _PAR_COLUMNS]
    if min(map(len, rows)) < max((place[1] for place in places if isinstance(place, tuple)), default=0):
        raise ValueError("short record")
    molecule = np.array(field("molec_id"), dtype=np.int64)
    isotopologue = np.array([_ISOTOPOLOGUES[code.strip().upper()] for code in field("local_iso_id")])
    values = np.array([field(name) for name in list(_PAR_COLUMNS)[2:]], dtype=np.float64)
    if not np.isfinite(values).all() or (values[:4] < 0).any():
        raise ValueError("impossible value")
    quanta = np.array([label.rstrip().encode() for label in field("quanta")], QUANTA_DTYPE)
    return Lines(*[molecule, isotopologue, *values, quanta])


def _first_bad_row(
    path: Path, numbered: list[tuple[int, str]], columns: dict[str, tuple[int, int] | int], separator: str
) -> BirraError:
    while len(numbered) > 1:
        half = len(numbered) // 2
        try:
            _parse([row for _, row in numbered[:half]], columns, separator)
            numbered = numbered[half:]
        except (ValueError, KeyError, IndexError):
            numbered = numbered[:half]
    number, row = numbered[0]
    return refuse(
        f"{path}, line {number}",
        f"the record {row[:67]!r} is cut short or malformed",
        "Mend it, or download the list again",
    )


def _hapi_layout(path: Path) -> tuple[dict[str, tuple[int, int] | int], str]:
    """Where a HAPI header puts each field: a range of characters, or a place among the separated extras."""
    columns: dict[str, tuple[int, int] | int] = {}
    try:
        header = json.loads(read_text(path, max_bytes=_MAX_HEADER_BYTES, numbers_only=True))
        end = 0
        for name in header["order"]:
            start = header.get("position", {}).get(name, end)
            end = start + int(re.findall(r"%-?(\d+)", header["format"][name])[0])
            columns[name.lower()] = (start, end)
        for place, name in enumerate(header.get("extra", []), 1 if header["order"] else 0):
            columns.setdefault(name.lower(), place)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError):
        raise refuse(path, "this is not the header of a HAPI table", "Fetch the table again with HAPI") from None
    if missing := [name for name in _PAR_COLUMNS if name not in columns]:
        raise refuse(path, f"the table lacks {', '.join(missing)}", "Fetch it with HAPI's default parameters")
    first, last = columns.get("global_upper_quanta"), columns.get("local_lower_quanta")
    columns["quanta"] = (first[0], last[1]) if isinstance(first, tuple) and isinstance(last, tuple) else (0, 0)
    return columns, header.get("extra_separator", ",")
