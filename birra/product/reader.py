"""Reading products of any format back: opening one, what it says of itself, and the counts of its fits and soundings.

Format 1 differs from format 2 in these ways, which the functions here hide from their callers:

- It has no attributes for its instrument, orbit and mode. The name of its granule stands in.
- It has no `xco2_noise`, as its `xco2_uncertainty` is the error from noise alone.
- Its preset `default` has the physics of `clear-sky`.
- Its CO2 prior `auto` went by the date, which `provenance.prior_source` allows for.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from birra._support.arrays import AnyArray, Ints
from birra._support.hdf5 import LOCK, Hdf5File
from birra.instruments import registry
from birra.observation import kinds
from birra.observation.datasets import read_ids
from birra.observation.modes import OperationMode, mode_named
from birra.observation.track import Track, named_in
from birra.product.provenance import recorded
from birra.product.variables import FORMAT_VERSION, column_name
from birra.retrieval.flags import FitStatus, SoundingStatus
from birra.spectroscopy.gases import CO2

if TYPE_CHECKING:
    import xarray

# The names of the instruments, in the order of the registry. An index here is the code that an export has.
INSTRUMENT_BY_CODE = tuple(instrument.name for instrument in registry.INSTRUMENTS)

# B11006r is build 11.0.06, with the final calibration; B9003 is 9.0.03.
_BUILD = re.compile(r"b?(\d{1,9})(r?)", re.IGNORECASE)


def open_product(path: Path) -> Hdf5File:
    """Open a product. Refuse any other file, and a format that this release does not know."""
    return kinds.open_versioned(path, kinds.PRODUCT, registry.KINDS, FORMAT_VERSION, "retrieve")


@contextmanager
def open_dataset(path: Path) -> Iterator["xarray.Dataset"]:
    """Open a product with xarray. Values are read on demand."""
    import xarray

    open_product(path).close()
    # Given a stream, the libraries neither lock the file nor read a meaning into its name.
    with LOCK, path.open("rb") as stream, xarray.open_dataset(stream, engine="h5netcdf") as dataset:
        dataset.encoding["source"] = str(path.absolute())
        yield dataset


def gas_of(file: Hdf5File) -> str:
    """Return the name of a product's target gas. A product that records none is of CO2."""
    return str(recorded(file, "configuration").get("gas", CO2.name))


def column_of(file: Hdf5File) -> str:
    """Return the name of a product's main result, such as xco2."""
    return column_name(gas_of(file))


def noise_variable(file: Hdf5File, column: str) -> str:
    """Return the name of the variable that has the standard error of the main result, `column`, from noise alone."""
    name = f"{column}_noise"
    return name if name in file else f"{column}_uncertainty"


def preset_of(file: Hdf5File) -> str:
    """Return the name that this release has for the preset that a product was made with."""
    preset = str(recorded(file, "configuration").get("preset"))
    if preset == "default" and _is_format_1(file):
        return "clear-sky"
    return preset


def sounding_ids(file: Hdf5File) -> Ints:
    """Return the ids (sounding) of a product or an export."""
    return read_ids(file, file.need("sounding_id").shaped(None), registry.MOST_FOOTPRINTS)


def track_of(file: Hdf5File) -> Track:
    """Return the ids and positions of a product's soundings, with its instrument if the product tells that."""
    granule_names = [granule["name"] for granule in recorded(file, "inputs").get("l1b", [])]
    stated = file.attribute("instrument")
    instruments = named_in([stated] if stated else granule_names, INSTRUMENT_BY_CODE)
    return Track.of(file, instruments, sounding_ids(file), "sounding_")


class GranuleBuild(NamedTuple):
    """The version of NASA's processing that made a granule. A greater one is newer."""

    number: int  # 11006 for B11006r; 0 if unknown
    retrospective: bool  # whether it has the final calibration


class Acquisition(NamedTuple):
    """Which observation a product is of."""

    instrument: int  # the index in `INSTRUMENT_BY_CODE`; the first if the product does not tell
    orbit: int | None
    mode: OperationMode  # of the granule as a whole
    build: GranuleBuild


def acquisition_of(file: Hdf5File) -> Acquisition:
    """Return a product's instrument, orbit, mode and build: from its attributes, or else from its granule's name."""
    try:
        granule_name = str(recorded(file, "inputs").get("l1b", [{"name": ""}])[0]["name"])
    except (LookupError, TypeError):
        raise file.damaged("the attribute inputs") from None
    instruments = named_in([file.attribute("instrument") or granule_name], INSTRUMENT_BY_CODE)
    orbit = file.attribute("orbit")
    mode = file.attribute("mode")
    build = file.attribute("build")
    name_parts = registry.parse_name(Path(granule_name))
    if name_parts:
        build = build or name_parts.build
        if _is_format_1(file):
            orbit = orbit or name_parts.orbit[:-1]  # The name has a letter after the number.
            mode = mode or name_parts.mode
    return Acquisition(
        instrument=min(map(INSTRUMENT_BY_CODE.index, instruments), default=0),
        orbit=int(orbit) if orbit.isdecimal() else None,
        mode=mode_named(mode),
        build=_parse_build(build),
    )


def stated_acquisition(file: Hdf5File) -> str:
    """Return the attributes for instrument, orbit, mode and build as a line of text; empty if the product has none."""
    labels = {"instrument": "", "orbit": "orbit ", "mode": "", "build": "build "}
    return ", ".join(label + file.attribute(name) for name, label in labels.items() if file.attribute(name))


def _is_format_1(file: Hdf5File) -> bool:
    return file.attribute("format_version") == "1"


def _parse_build(text: str) -> GranuleBuild:
    match = _BUILD.match(text)
    if not match:
        return GranuleBuild(0, False)
    return GranuleBuild(int(match[1]), bool(match[2]))


@dataclass
class Counts:
    """A running tally of what became of a granule's fits and soundings."""

    column: str  # the name of the main result, such as xco2
    units: str  # of the main result, and of the two sums
    fits: Counter[str] = field(default_factory=Counter)  # by the name of the `FitStatus`, in lower case
    soundings: Counter[str] = field(default_factory=Counter)  # by the name of the `SoundingStatus`, in lower case
    good: int = 0  # the fits whose quality flag is 0
    good_sum: float = 0.0  # of the main result over the good fits
    converged_sum: float = 0.0  # of the main result over the converged fits

    @classmethod
    def of(cls, file: Hdf5File) -> "Counts":
        """Count the fits and soundings of a finished product."""
        column = column_of(file)
        counts = cls(column, file.attribute("units", column))
        names = ("status", "sounding_status", f"{column}_quality_flag", column)
        counts.add({name: file.need(name).unpacked() for name in names})
        return counts

    def add(self, rows: dict[str, AnyArray]) -> None:
        """Add some rows of the product, given by variable, to the tally."""
        self.fits.update(_tally(rows["status"], FitStatus))
        self.soundings.update(_tally(rows["sounding_status"], SoundingStatus))
        good = rows[f"{self.column}_quality_flag"] == 0
        self.good += int(good.sum())
        self.good_sum += float(rows[self.column][good].sum())
        self.converged_sum += float(np.nansum(rows[self.column]))

    def as_json(self) -> dict[str, Any]:
        """Return the counts as they stand in the report of a job."""
        return {
            "fits": self.fits.total(),
            "converged": self.fits["converged"],
            "good": self.good,
            "soundings": self.soundings.total(),
            "soundings_used": self.soundings["used"],
            "fit_status": dict(self.fits),
            "sounding_status": dict(self.soundings),
        }

    def describe(self) -> dict[str, str]:
        """Return the lines of a summary, by heading."""
        lines = {
            "soundings": _breakdown(self.soundings),
            "fits": f"{_breakdown(self.fits)}; {self.good:,} of good quality",
        }
        if self.good:
            lines[self.column.upper()] = f"{self.good_sum / self.good:.2f} {self.units}, the mean of the good fits"
        elif self.fits["converged"]:
            mean = self.converged_sum / self.fits["converged"]
            flagged = f"all are flagged (see {self.column}_qf_bitflag)"
            lines[self.column.upper()] = f"{mean:.2f} {self.units}, the mean of the converged fits; {flagged}"
        return lines


def _tally(values: AnyArray, codes: type[IntEnum]) -> dict[str, int]:
    """Return how often each of the codes occurs, by its name in lower case. Absent codes are left out."""
    counts = np.bincount(values.astype(np.uint8), minlength=len(codes))
    return {code.name.lower(): int(counts[code]) for code in codes if counts[code]}


def _breakdown(counter: Counter[str]) -> str:
    """Return a text such as "48: 40 used, 8 dark"."""
    parts = [f"{count:,} {name.replace('_', ' ')}" for name, count in counter.most_common()]
    return f"{counter.total():,}: " + ", ".join(parts)
