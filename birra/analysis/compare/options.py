"""The options of a comparison with a ground station. The command's help shows the defaults, so this imports little."""

import math
from dataclasses import dataclass, fields

from birra._support.errors import user_error

# Round figures, which the user is expected to adapt to the site.
DEFAULT_DISTANCE_KM = 300.0
DEFAULT_HOURS = 1.0
DEFAULT_WMO_SCALE = "x2007"


@dataclass(frozen=True)
class CollocationCriteria:
    """How close a sounding and a station's spectrum must be to be compared."""

    distance_km: float  # the most that a sounding may be from the station
    hours: float  # the most that a spectrum may be before or after the mean time of the overpass
    altitude_m: float | None = None  # the most that a sounding's ground may be above or below the station
    least_soundings: int = 1  # the fewest soundings within those limits that an overpass may have

    def __post_init__(self) -> None:
        limits = {
            "--max-distance": self.distance_km,
            "--max-hours": self.hours,
            "--max-altitude-difference": self.altitude_m,
            "--min-soundings": self.least_soundings,
        }
        for flag, value in limits.items():
            if value is not None and not 0 < value < math.inf:
                raise user_error(flag, f"{value:g} is not a positive number", "Give one, or leave the flag out")

    def __str__(self) -> str:
        text = f"within {self.distance_km:g} km and {self.hours:g} h"
        if self.altitude_m:
            text += f", and {self.altitude_m:g} m in altitude"
        if self.least_soundings > 1:
            text += f"; at least {self.least_soundings:,} soundings"
        return text


@dataclass(frozen=True)
class StationOptions:
    """The flags that only a TCCON file takes, by their names, as the user gave them; None for one that was left out."""

    max_distance: float | None = None  # km
    max_hours: float | None = None
    max_altitude_difference: float | None = None  # m
    min_soundings: int | None = None
    scale: str | None = None

    @property
    def given_flags(self) -> str:
        """The names of the flags that were given, for a message; empty if there are none."""
        names = [field.name for field in fields(self) if getattr(self, field.name) is not None]
        return " and ".join(f"--{name.replace('_', '-')}" for name in names)

    def criteria(self) -> CollocationCriteria:
        """Return the limits that were given, or else the defaults."""
        return CollocationCriteria(
            distance_km=DEFAULT_DISTANCE_KM if self.max_distance is None else self.max_distance,
            hours=DEFAULT_HOURS if self.max_hours is None else self.max_hours,
            altitude_m=self.max_altitude_difference,
            least_soundings=1 if self.min_soundings is None else self.min_soundings,
        )

    def wmo_scale(self) -> str:
        """Return the WMO calibration scale that was given, or else the default."""
        return self.scale or DEFAULT_WMO_SCALE
