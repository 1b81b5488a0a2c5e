"""The meteorology and the cloud flags of a granule."""

from pathlib import Path

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, locate, take
from birra._support.errors import BirraError, refuse
from birra._support.hdf5 import Array
from birra.atmosphere.profiles import Profiles, standard_atmosphere
from birra.instruments.gosat import kinds
from birra.instruments.gosat.bands import BANDS, POLARIZATIONS, WEAK
from birra.observation.fill import without_fill
from birra.observation.ids import read_ids
from birra.observation.kinds import Kind

# The temperature's levels, the temperature, the humidity's levels, the humidity and the surface pressure.
_ECMWF = [
    f"ecmwf/{name}"
    for name in (
        "temperature_pressures",
        "temperature",
        "specific_humidity_pressures",
        "specific_humidity",
        "surface_pressure",
    )
]
_MET = [
    f"Meteorology/{name}_met"
    for name in (
        "vector_pressure_levels",
        "temperature_profile",
        "vector_pressure_levels",
        "specific_humidity_profile",
        "surface_pressure",
    )
]
_MAX_LEVELS = 1000
_CHECKED_ROWS = 2000  # three orbits
# Weather and climate keep a surface pressure within this share of the standard one for its height.
_PRESSURE_TOLERANCE = 0.1


def _other_rows(path: Path, kind: Kind, rows: int, granule: Path, exposures: int) -> BirraError:
    cause = f"it has {rows:,} rows and {granule.name} has {exposures:,} exposures; it has no ids, so they go by row"
    return refuse(path, cause, f"Give the {kind.title} of this very granule with {kind.option}")


def _other_orbit(path: Path, granule: Path, cure: str) -> BirraError:
    return refuse(path, f"none of its soundings is in {granule.name}, so it belongs to another orbit", cure)


class Meteorology:
    """An open ECMWF file, or the Met file of later builds. Threads may share it."""

    def __init__(self, path: Path, granule_ids: Ints | None = None) -> None:
        """If the file has ids, its rows are matched to `granule_ids`. Otherwise row n is that of exposure n."""
        self.path, self._file = path, kinds.open_as(path, kinds.MET)
        try:
            *names, surface = _ECMWF if self._file.has_group("ecmwf") else _MET
            self._surface = self._file.need(surface).shaped(None, BANDS, POLARIZATIONS)
            self._arrays = [self._file.need(name) for name in names]
            self.rows, self.levels = self._surface.shape[0], self._arrays[0].shaped(*self._surface.shape, None).shape[3]
            if not 2 <= self.levels <= _MAX_LEVELS:
                raise refuse(path, f"it has {self.levels} levels", f"It must have 2 to {_MAX_LEVELS}")
            for array in self._arrays:
                array.shaped(*self._surface.shape, self.levels)
            self._by_id = None if granule_ids is None else self._rows_by_id(granule_ids)
        except BaseException:
            self.close()
            raise

    def _rows_by_id(self, granule_ids: Ints) -> Ints | None:
        """The row of each exposure, or -1 if the file lacks it. None if the file has no ids."""
        if not (array := self._file.find(kinds.IDS)):
            return None
        ids = read_ids(self._file, array.shaped(self.rows), 1)
        order = np.argsort(ids, kind="stable")
        rank, found = locate(ids[order], granule_ids)
        rows = np.full(len(granule_ids), -1)
        rows[found] = order[rank[found]]
        return rows

    def close(self) -> None:
        self._file.close()

    def _values(self, array: Array, exposures: slice) -> Floats:
        """NaN for the exposures that the file lacks."""
        if self._by_id is None:
            return without_fill(array[exposures, WEAK.band, 0])
        rows = self._by_id[exposures]
        values = np.full((len(rows), *array.shape[3:]), np.nan)
        if (known := rows[rows >= 0]).size:
            first = int(known.min())
            values[rows >= 0] = without_fill(array[first : int(known.max()) + 1, WEAK.band, 0])[known - first]
        return values

    def profiles(self, exposures: slice) -> Profiles:
        pressure, temperature, own_levels, humidity, surface = (
            self._values(array, exposures) for array in (*self._arrays, self._surface)
        )
        for row in np.flatnonzero((own_levels != pressure).any(axis=1)):
            ordered = (np.diff(own_levels[row]) > 0).all()
            humidity[row] = np.interp(pressure[row], own_levels[row], humidity[row]) if ordered else np.nan
        return Profiles(pressure, temperature, humidity, surface).in_pascal()

    def require_match(self, granule: Path, altitude_m: Floats) -> str | None:
        """Refuse what cannot be this granule's, or anyone's. Return a warning if the ground speaks against it."""
        if self._by_id is None and self.rows != len(altitude_m):
            raise _other_rows(self.path, kinds.MET, self.rows, granule, len(altitude_m))
        if self._by_id is not None and (self._by_id < 0).all():
            raise _other_orbit(self.path, granule, "Give the granule's own with --met")
        profiles = self.profiles(slice(0, _CHECKED_ROWS))
        usable, present = profiles.usable(), np.isfinite(np.column_stack(list(vars(profiles).values()))).all(axis=1)
        if not usable.any() and (fault := take(profiles, present).common_fault()):
            raise refuse(self.path, fault, "Convert the values, or use the file as NASA gives it")
        standard_pa = standard_atmosphere(altitude_m[:_CHECKED_ROWS], levels=1).surface_pressure_pa
        if odd := np.count_nonzero(
            usable & (np.abs(profiles.surface_pressure_pa / standard_pa - 1) > _PRESSURE_TOLERANCE)
        ):
            cause = f"in {odd:,} rows its surface pressure does not suit the height of the ground in {granule.name}"
            return f"{self.path}: {cause}. Check that it is that granule's, row for row."
        return None


def read_cloud_flags(path: Path) -> tuple[Ints | None, Bools]:
    """The ids, if the file has any, and which soundings are clear."""
    with kinds.open_as(path, kinds.CLOUD) as file:
        ids = kinds.sounding_ids(file) if kinds.IDS in file else None
        return ids, file.need("ABandCloudScreen/cloud_flag").shaped(None if ids is None else len(ids))[()] == 0


def clear_soundings(path: Path, granule: Path, granule_ids: Ints) -> Bools:
    """By id, or else by row. A sounding that the file lacks does not pass."""
    ids, clear = read_cloud_flags(path)
    if ids is None:
        if len(clear) != len(granule_ids):
            raise _other_rows(path, kinds.CLOUD, len(clear), granule, len(granule_ids))
        return clear
    if not np.isin(granule_ids, ids).any():
        raise _other_orbit(path, granule, "Give the granule's own with --abp, or --abp none")
    return np.isin(granule_ids, ids[clear])
