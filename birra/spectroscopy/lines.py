"""Line lists: HITRAN's 160-character records and HAPI's tables."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from birra._support import cache
from birra._support.arrays import AnyArray, Floats, Ints
from birra._support.errors import BirraError, user_error
from birra._support.text import read_text

REFERENCE_K = 296.0  # the temperature of HITRAN's values

# Round limits, beyond which a file is taken to be something other than a line list.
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
# A record numbers its isotopologue with one character. A HAPI table may use two digits.
_ISOTOPOLOGUES = {code: number for number, code in enumerate("1234567890AB", 1)} | {"10": 10, "11": 11, "12": 12}
_RECORD_START = re.compile(r"\s*\d{1,2}[0-9AB][ \d]{5}\.\d{6}")
_HINT = "Give HITRAN records of 160 characters, a HAPI table or an ABSCO table"

# Where each field stands in a row: a range of characters, or an index among the parts between separators.
_Columns = dict[str, tuple[int, int] | int]


@dataclass(frozen=True)
class Lines:
    """Transitions, one a row, as HITRAN gives them: values at 296 K and 1 atm, intensities weighted by abundance."""

    molecule: Ints  # HITRAN's number
    isotopologue: Ints  # from 1, the most abundant
    wavenumber_cm1: Floats  # the position at zero pressure
    intensity_cm: Floats  # S, in cm-1 / (molecule cm-2)
    air_width_cm1: Floats  # gamma_air, the Lorentz half-width in air
    self_width_cm1: Floats  # gamma_self, the Lorentz half-width in the pure gas
    lower_energy_cm1: Floats  # E"
    width_exponent: Floats  # n: the widths go as (296 K / T)^n
    air_shift_cm1: Floats  # delta, the shift of the position in air
    quanta: AnyArray  # bytes: columns 68 to 127 of the record; empty where a list has no labels

    def __len__(self) -> int:
        return len(self.molecule)


def read_lines(path: Path) -> Lines:
    """Read a .par file, or a HAPI table given by its .data or .header file."""
    columns: _Columns = {**_PAR_COLUMNS, "quanta": _PAR_QUANTA}
    separator = ","
    if path.suffix.lower() == ".header" or (path.suffix.lower() == ".data" and path.with_suffix(".header").exists()):
        columns, separator = _hapi_layout(path.with_suffix(".header"))
        path = path.with_suffix(".data")
    text = read_text(path, max_bytes=_MAX_BYTES, numbers_only=True)

    def parse() -> list[AnyArray]:
        return list(vars(_from_text(path, text, columns, separator)).values())

    # Without the cache, every run would parse the same lists before its workers can start.
    return Lines(*cache.cached_arrays(f"lines/{cache.content_key(text.encode(), columns, separator)}", parse))


def _from_text(path: Path, text: str, columns: _Columns, separator: str) -> Lines:
    """Parse the text of a line list. Raise a `BirraError` that names the first row that is no valid record."""
    rows = text.split("\n")
    numbered = [(number, row) for number, row in enumerate(rows, 1) if row.strip() and row.lstrip()[0] != "#"]
    if all(columns[name] == characters for name, characters in _PAR_COLUMNS.items()):
        numbered = _par_records(path, numbered)
    if not numbered:
        raise user_error(path, "there are no spectral lines in this file", _HINT)
    try:
        return _parse([row for _, row in numbered], columns, separator)
    except (ValueError, KeyError, IndexError):
        raise _first_bad_row(path, numbered, columns, separator) from None


def _par_records(path: Path, numbered: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Return the 160-character records among rows with their line numbers: without titles, and realigned."""
    for titles, (number, row) in enumerate(numbered[: _MAX_TITLE_ROWS + 1]):
        if _RECORD_START.match(row):
            return [(line, _realigned(record)) for line, record in numbered[titles:]]
        if len(re.findall(r"\d", row)) > max(40, len(row) // 4):  # A damaged record, not a title.
            raise user_error(f"{path}, line {number}", f"{row[:25]!r} does not start a HITRAN record", _HINT)
    return []


def _realigned(row: str) -> str:
    """Return a record with its wavenumber's decimal point in column 9.

    Editors trim the leading blank from the records of molecules 1 to 9, or indent them.
    """
    if row[8:9] == ".":
        return row
    row = row.lstrip()
    return " " + row if row[7:8] == "." else row


def _parse(rows: list[str], columns: _Columns, separator: str) -> Lines:
    """Parse records. A bad one raises ValueError, KeyError or IndexError."""

    def field(name: str) -> list[str]:
        column = columns[name]
        if isinstance(column, int):
            return [row.split(separator)[column] for row in rows]
        start, stop = column
        return [row[start:stop] for row in rows]

    needed = [columns[name] for name in _PAR_COLUMNS]
    needed_length = max((column[1] for column in needed if isinstance(column, tuple)), default=0)
    if min(map(len, rows)) < needed_length:
        raise ValueError("short record")
    molecule = np.array(field("molec_id"), dtype=np.int64)
    isotopologue = np.array([_ISOTOPOLOGUES[code.strip().upper()] for code in field("local_iso_id")])
    values = np.array([field(name) for name in list(_PAR_COLUMNS)[2:]], dtype=np.float64)
    if not np.isfinite(values).all() or (values[:4] < 0).any():  # The position, the intensity and the widths.
        raise ValueError("impossible value")
    quanta = np.array([label.rstrip().encode() for label in field("quanta")], QUANTA_DTYPE)
    return Lines(*[molecule, isotopologue, *values, quanta])


def _first_bad_row(path: Path, numbered: list[tuple[int, str]], columns: _Columns, separator: str) -> BirraError:
    """Find by bisection the first record that cannot be parsed, and return the error that names it."""
    while len(numbered) > 1:
        half = len(numbered) // 2
        try:
            _parse([row for _, row in numbered[:half]], columns, separator)
            numbered = numbered[half:]
        except (ValueError, KeyError, IndexError):
            numbered = numbered[:half]
    number, row = numbered[0]
    return user_error(
        f"{path}, line {number}",
        f"the record {row[:67]!r} is cut short or malformed",
        "Mend it, or download the list again",
    )


def _hapi_layout(path: Path) -> tuple[_Columns, str]:
    """Read a HAPI header, and return where each field stands and the separator of the table's extra fields."""
    columns: _Columns = {}
    try:
        header = json.loads(read_text(path, max_bytes=_MAX_HEADER_BYTES, numbers_only=True))
        end = 0
        for name in header["order"]:
            start = header.get("position", {}).get(name, end)
            end = start + int(re.findall(r"%-?(\d+)", header["format"][name])[0])
            columns[name.lower()] = (start, end)
        for index, name in enumerate(header.get("extra", []), 1 if header["order"] else 0):
            columns.setdefault(name.lower(), index)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError):
        raise user_error(path, "this is not the header of a HAPI table", "Fetch the table again with HAPI") from None
    missing = [name for name in _PAR_COLUMNS if name not in columns]
    if missing:
        raise user_error(path, f"the table lacks {', '.join(missing)}", "Fetch it with HAPI's default parameters")
    first = columns.get("global_upper_quanta")
    last = columns.get("local_lower_quanta")
    columns["quanta"] = (first[0], last[1]) if isinstance(first, tuple) and isinstance(last, tuple) else (0, 0)
    return columns, header.get("extra_separator", ",")
