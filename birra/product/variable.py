"""One variable of the product, and its CF attributes."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any

import numpy as np

from birra._support.cf_time import TIME_UNITS

COORDINATES = {
    "fit": ("time", "latitude", "longitude"),
    "sounding": ("sounding_time", "sounding_latitude", "sounding_longitude"),
}


@dataclass(frozen=True)
class Variable:
    name: str
    dimensions: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: str = "f4"
    standard_name: str = ""
    flags: type[IntEnum] | type[IntFlag] | None = None
    blank: int = 0  # what an integer holds where nothing was retrieved; floats hold NaN

    @property
    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"long_name": self.long_name}
        if self.flags:
            kind = "flag_masks" if issubclass(self.flags, IntFlag) else "flag_values"
            attributes[kind] = np.array([flag.value for flag in self.flags], self.dtype)
            attributes["flag_meanings"] = " ".join(name.lower() for name in self.flags.__members__)
        elif self.units:
            attributes["units"] = self.units
        if self.standard_name:
            attributes["standard_name"] = self.standard_name
        if self.units == TIME_UNITS:
            attributes["calendar"] = "standard"
        coordinates = COORDINATES.get(self.dimensions[0], ())
        if coordinates and self.name not in coordinates:
            attributes["coordinates"] = " ".join(coordinates)
        return attributes
