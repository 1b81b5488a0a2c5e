"""Reading products back."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from birra._support.arrays import AnyArray
from birra._support.errors import refuse
from birra._support.hdf5 import LOCK, Hdf5File
from birra.instruments import registry
from birra.observation import kinds
from birra.product.provenance import recorded
from birra.product.variables import FORMAT_VERSION, column_name
from birra.retrieval.flags import FitStatus, SoundingStatus
from birra.spectroscopy.gases import CO2

if TYPE_CHECKING:
    import xarray


def open_product(path: Path) -> Hdf5File:
    """Open a product in a format that this release knows."""
    file = kinds.open_as(path, kinds.PRODUCT, registry.KINDS)
    version = file.attribute("format_version")
    if not version.isdecimal() or int(version) > FORMAT_VERSION:
        file.close()
        if version.isdecimal():
            raise refuse(
                path, f"it has format version {version}, and this release knows {FORMAT_VERSION}", "Upgrade birra"
            )
        raise refuse(path, "this is not a birra product", "Give a file that birra retrieve wrote")
    return file


@contextmanager
def open_dataset(path: Path) -> Iterator["xarray.Dataset"]:
    """A product as xarray sees it; values are read on demand."""
    import xarray

    open_product(path).close()
    # Given a stream, the libraries neither lock the file nor read a meaning into its name.
    with LOCK, path.open("rb") as stream, xarray.open_dataset(stream, engine="h5netcdf") as dataset:
        dataset.encoding["source"] = str(path.absolute())
        yield dataset


def gas_of(file: Hdf5File) -> str:
    """A product that records no target gas is of CO2."""
    return str(recorded(file, "configuration").get("gas", CO2.name))


def column_of(file: Hdf5File) -> str:
    """The name of a product's main result."""
    return column_name(gas_of(file))


@dataclass
class Counts:
    """What became of a granule's fits and soundings."""

    column: str  # the name of the main result
    units: str
    fits: Counter[str] = field(default_factory=Counter)
    soundings: Counter[str] = field(default_factory=Counter)
    good: int = 0
    good_sum: float = 0.0
    converged_sum: float = 0.0

    @classmethod
    def of(cls, file: Hdf5File) -> "Counts":
        counts = cls(x := column_of(file), file.attribute("units", x))
        names = "status", "sounding_status", f"{x}_quality_flag", x
        counts.add({name: file.need(name).unpacked() for name in names})
        return counts

    def add(self, rows: dict[str, AnyArray]) -> None:
        for counter, codes, name in (
            (self.fits, FitStatus, "status"),
            (self.soundings, SoundingStatus, "sounding_status"),
        ):
            tally = np.bincount(rows[name].astype(np.uint8), minlength=len(codes))
            counter.update({code.name.lower(): int(tally[code]) for code in codes if tally[code]})
        good = rows[f"{self.column}_quality_flag"] == 0
        self.good += int(good.sum())
        self.good_sum += float(rows[self.column][good].sum())
        self.converged_sum += float(np.nansum(rows[self.column]))

    def as_json(self) -> dict[str, Any]:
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
        """Lines of a summary, by heading."""

        def breakdown(counter: Counter[str]) -> str:
            return f"{counter.total():,}: " + ", ".join(
                f"{n:,} {name.replace('_', ' ')}" for name, n in counter.most_common()
            )

        lines = {
            "soundings": breakdown(self.soundings),
            "fits": f"{breakdown(self.fits)}; {self.good:,} of good quality",
        }
        if self.good:
            lines[self.column.upper()] = f"{self.good_sum / self.good:.2f} {self.units}, the mean of the good fits"
        elif self.fits["converged"]:
            mean = self.converged_sum / self.fits["converged"]
            flagged = f"all are flagged (see {self.column}_qf_bitflag)"
            lines[self.column.upper()] = f"{mean:.2f} {self.units}, the mean of the converged fits; {flagged}"
        return lines
