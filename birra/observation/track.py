"""Whether two files are about the same soundings. An id is only a time, so two instruments can share one."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from birra._support.arrays import Floats, Ints, locate
from birra._support.hdf5 import Hdf5File

# Builds place a footprint within a few km of each other.
_SAME_PLACE_KM, _EARTH_RADIUS_KM = 50.0, 6371.0
_STRAY_SHARE = 0.01
_COMPARED_SOUNDINGS = 4000


def named_in(claims: Iterable[str], instruments: Iterable[str]) -> set[str]:
    """The instruments with whose name, however it is spelled, one of these texts starts."""
    pairs = itertools.product(claims, instruments)
    return {name for claim, name in pairs if re.match(name.replace("-", "[-_ ]?") + r"(?!\d)", claim, re.IGNORECASE)}


@dataclass(frozen=True)
class Track:
    """Whose soundings a file has and where they lie, as far as it says. Arrays are flat."""

    name: str
    instruments: set[str]
    ids: Ints
    latitude_deg: Floats
    longitude_deg: Floats

    @classmethod
    def of(cls, file: Hdf5File, instruments: set[str], ids: Ints, prefix: str) -> Self:
        """With the datasets `latitude` and `longitude`, each after `prefix`, if the file has them."""
        arrays = (file.find(prefix + name) for name in ("latitude", "longitude"))
        place = (a[()].ravel() if a and a.shape == ids.shape else np.full(ids.size, np.nan) for a in arrays)
        return cls(file.path.name, instruments, ids.ravel(), *place)

    def conflicts(self, other: Self) -> list[str]:
        """What speaks against this file being about the other's soundings."""
        causes = []
        if self.instruments and other.instruments and self.instruments.isdisjoint(other.instruments):
            causes.append(f"it is of {min(self.instruments)} and {other.name} of {min(other.instruments)}")
        distance_km = self._distances_km(other)
        if (far := distance_km[distance_km > _SAME_PLACE_KM]).size > _STRAY_SHARE * distance_km.size:
            causes.append(f"its soundings lie {np.median(far):,.0f} km from those with the same ids in {other.name}")
        return causes

    def _distances_km(self, other: Self) -> Floats:
        """Between soundings of one id, for an even sample of those that both files place."""
        order = np.argsort(self.ids, kind="stable")
        rank, found = locate(self.ids[order], other.ids)
        theirs = np.flatnonzero(found & (other.ids > 0))
        theirs = theirs[:: 1 + len(theirs) // _COMPARED_SOUNDINGS]
        cosine = (self._directions(order[rank[theirs]]) * other._directions(theirs)).sum(axis=0)
        return np.asarray(_EARTH_RADIUS_KM * np.arccos(np.clip(cosine[np.isfinite(cosine)], -1, 1)))

    def _directions(self, rows: Ints) -> Floats:
        """Unit vectors from the Earth's centre; NaN for fill values."""
        latitude, longitude = self.latitude_deg[rows].astype(float), self.longitude_deg[rows].astype(float)
        placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        north, east = np.radians(np.where(placed, [latitude, longitude], np.nan))
        return np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
