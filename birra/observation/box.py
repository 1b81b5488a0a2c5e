"""A box of longitudes and latitudes, for searching an archive and for selecting soundings.

Users write both as west, south, east, north, but the released rules differ. A search takes longitudes from -180 to 180,
and its south may equal its north. A selection also takes longitudes up to 360, and its south must be below its north.
A subset of finished products has the rules of a selection.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Bools, Floats


class Box(NamedTuple):
    """West is greater than east in a box across the date line. The edges are inside."""

    west_deg: float
    south_deg: float
    east_deg: float
    north_deg: float

    @classmethod
    def for_search(cls, text: str) -> Self:
        """Read "W,S,E,N" as a box that a catalogue can be searched with, or raise ValueError."""
        west, south, east, north = _four_numbers(text)
        if not (abs(west) <= 180 and abs(east) <= 180):
            raise ValueError(f"a longitude of {text!r} is not within -180 to 180")
        if not -90 <= south <= north <= 90:
            raise ValueError(f"the latitudes of {text!r} are not south, then north, within -90 to 90")
        return cls(west, south, east, north)

    @classmethod
    def for_selection(cls, edges_deg: Sequence[float]) -> Self:
        """Return the box of `select.bbox`, or raise ValueError. The settings' schema checks each edge's range."""
        box = cls(*edges_deg)
        if box.south_deg >= box.north_deg:
            raise ValueError("the order is west, south, east, north")
        return box

    @classmethod
    def for_subset(cls, written: str | Sequence[float]) -> Self:
        """Read "W,S,E,N" or four numbers as the box of a subset of products, or raise ValueError."""
        west, south, east, north = _four_numbers(written)
        if not (-180 <= west <= 360 and -180 <= east <= 360):
            raise ValueError(f"a longitude of {written!r} is not within -180 to 360")
        if not -90 <= south < north <= 90:
            raise ValueError(f"the latitudes of {written!r} are not south, then north, within -90 to 90")
        return cls(west, south, east, north)

    def contains(self, latitude_deg: Floats, longitude_deg: Floats) -> Bools:
        """Tell which points lie in the box. Longitudes may run from -180 or from 0."""
        width_deg = self.east_deg - self.west_deg
        if width_deg < 0:
            width_deg %= 360
        within_longitudes = (longitude_deg - self.west_deg) % 360 <= width_deg
        return np.asarray(within_longitudes & (latitude_deg >= self.south_deg) & (latitude_deg <= self.north_deg))


def _four_numbers(written: str | Sequence[float]) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = map(float, written.split(",") if isinstance(written, str) else written)
    except (TypeError, ValueError):
        raise ValueError(f"{written!r} is not four numbers") from None
    return west, south, east, north
