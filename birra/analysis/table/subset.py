"""The subset of soundings that --time, --bbox, --surface and --gas ask for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from birra._support.arrays import Bools
from birra._support.cf_time import unix_seconds
from birra._support.errors import user_error
from birra._support.hdf5 import Hdf5File
from birra.instruments import registry
from birra.observation.block import LAND_PERCENT, WATER_PERCENT
from birra.observation.box import Box
from birra.observation.period import Period
from birra.product.reader import gas_of

_SURFACES = ("any", "land", "water")


@dataclass(frozen=True)
class Subset:
    """Which soundings of some products to take. The defaults take all."""

    period: Period | None = None  # a date as its end takes in that whole day
    box: Box | None = None
    surface: str = "any"
    gas: str | None = None

    @classmethod
    def parse(
        cls,
        time: str | Sequence[Any] | None = None,
        bbox: str | Sequence[float] | None = None,
        surface: str | None = None,
        gas: str | None = None,
    ) -> Self:
        """Read the values of the flags, or the arguments of `birra.export`. None stands for one that was left out."""
        return cls(
            period=None if time is None else _period(time),
            box=None if bbox is None else _box(bbox),
            surface="any" if surface is None else _choice("--surface", surface, _SURFACES),
            gas=None if gas is None else _choice("--gas", gas, list(registry.TARGETS)),
        )

    @property
    def flags(self) -> str:
        """The subset as the flags that ask for it; empty if it takes all soundings."""
        flags = []
        if self.period:
            start, end = self.period.as_texts()
            start = (start or "").removesuffix("T00:00:00Z")
            flags.append(f"--time {start},{self.period.end_date or end or ''}")
        if self.box:
            flags.append("--bbox " + ",".join(f"{edge_deg:.9g}" for edge_deg in self.box))
        if self.surface != "any":
            flags.append(f"--surface {self.surface}")
        if self.gas:
            flags.append(f"--gas {self.gas}")
        return " ".join(flags)

    def excludes(self, product: Hdf5File) -> bool:
        """Tell whether a product lies wholly outside the subset. None of its results is read."""
        if self.gas and self.gas != gas_of(product):
            return True
        limits_soundings = bool(self.period or self.box or self.surface != "any")
        return limits_soundings and not self.holds(product).any()

    def holds(self, product: Hdf5File) -> Bools:
        """Tell which soundings (sounding) of a product are in the period and the box, and over the surface."""
        (count,) = product.need("sounding_time").shaped(None).shape
        inside = np.ones(count, bool)
        if self.period:
            time_s = unix_seconds(product, product.need("sounding_time"))
            inside &= self.period.holds(time_s, through_end_date=True)
        if self.box and inside.any():
            latitude_deg = product.need("sounding_latitude").shaped(count).unpacked()
            longitude_deg = product.need("sounding_longitude").shaped(count).unpacked()
            inside &= self.box.contains(latitude_deg, longitude_deg)
        if self.surface != "any" and inside.any():
            land_percent = product.need("land_fraction").shaped(count).unpacked()
            inside &= land_percent >= LAND_PERCENT if self.surface == "land" else land_percent <= WATER_PERCENT
        return inside


ALL_SOUNDINGS = Subset()


def _period(time: str | Sequence[Any]) -> Period:
    try:
        return Period.parse(time)
    except ValueError as error:
        raise user_error("--time", str(error), "Write it as 2020-05-01,2020-05-31; either end may be empty") from None


def _box(bbox: str | Sequence[float]) -> Box:
    try:
        return Box.for_subset(bbox)
    except ValueError as error:
        hint = "Give west, south, east and north in degrees, as in -10,35,30,60"
        raise user_error("--bbox", str(error), hint) from None


def _choice(flag: str, value: str, choices: Sequence[str]) -> str:
    choice = str(value).strip().lower()
    if choice not in choices:
        raise user_error(flag, f"{value!r} is unknown", f"Give one of {', '.join(choices)}")
    return choice
