"""The files that go with a granule. Their rows are matched to its soundings by id, never by position."""

from pathlib import Path

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, locate, take
from birra._support.errors import refuse
from birra._support.hdf5 import Array
from birra.atmosphere.profiles import Profiles
from birra.instruments.oco import kinds
from birra.instruments.oco.bands import FOOTPRINTS
from birra.observation.kinds import Kind
from birra.observation.track import Track
from birra.spectroscopy.gases import CO2

_MAX_LEVELS = 1000
_ID_DAY = 10**8
_FILL_BELOW = -900
_CHECKED_AT_ONCE = 256


class Companion:
    """An open companion. Threads may share it."""

    def __init__(self, path: Path, kind: Kind) -> None:
        self.path, self.kind = path, kind
        self._file = kinds.open_as(path, kind)
        try:
            ids = kinds.sounding_ids(self._file, kind)
            self._shape = ids.shape
            ids = ids.ravel()
            self._order = None if (ids[1:] > ids[:-1]).all() else np.argsort(ids, kind="stable")
            self.ids = ids if self._order is None else ids[self._order]
            self.original_name = kinds.original_name(self._file)
            self._find_datasets()
        except BaseException:
            self.close()
            raise

    def _find_datasets(self) -> None:
        """Subclasses look their datasets up here, so that a missing one is refused before any work."""

    def close(self) -> None:
        self._file.close()

    def _positions(self, ids: Ints) -> tuple[Ints, Bools]:
        places, found = locate(self.ids, ids)
        found &= ids > 0
        return places[found] if self._order is None else self._order[places[found]], found

    def shares_soundings(self, granule_ids: Ints) -> bool:
        if self.kind is kinds.LITE:  # It holds a day's clear soundings, and a short granule may have none.
            return bool(np.isin(np.unique(granule_ids // _ID_DAY), self.ids // _ID_DAY).any())
        return any(self._positions(part.ravel())[1].any() for part in np.array_split(granule_ids, 64))

    def conflicts(self, granule: Track) -> list[str]:
        return kinds.track(self._file, self.kind).conflicts(granule)

    def require_match(self, granule: Track) -> str | None:
        """Refuse the file of another orbit or instrument. Where one sign alone speaks against it, return a warning."""
        cure = f"Give the file of the granule's instrument and orbit with {self.kind.option}"
        causes = self.conflicts(granule)
        # A Lite file is chosen by its day alone, so nothing speaks for it either.
        if len(causes) >= (1 if self.kind is kinds.LITE else 2):
            raise refuse(self.path, ", and ".join(causes), cure)
        if not self.shares_soundings(granule.ids):
            held = (
                f"its sounding ids run from {self.ids[0]} to {self.ids[-1]}" if self.ids.size else "it has no soundings"
            )
            raise refuse(self.path, f"{held} and none is in {granule.name}, so it belongs to another orbit", cure)
        return f"{self.path}: {causes[0]}. {cure}." if causes else None

    def require_sense(self) -> None:
        """Refuse a file whose values are impossible throughout, as wrong units make them. Fill values are no fault."""
        first = None
        for start in range(0, len(self.ids), _CHECKED_AT_ONCE):  # A sound file is read no further than its start.
            usable, fault = self._fault(self.ids[start : start + _CHECKED_AT_ONCE])
            if usable:
                return
            first = first or fault
        if first:
            raise refuse(self.path, first, "Convert the values, or use the file as NASA gives it")

    def _fault(self, ids: Ints) -> tuple[bool, str | None]:
        """Whether any of these soundings is usable; and if none is, why not, unless values are simply missing."""
        return True, None

    def _profile(self, name: str, levels: int | None = None) -> Array:
        array = self._file.need(name).shaped(*self._shape, levels)
        if not 2 <= array.shape[-1] <= _MAX_LEVELS:
            raise refuse(self.path, f"{name} has {array.shape[-1]} levels", f"It must have 2 to {_MAX_LEVELS}")
        return array

    def _rows(self, array: Array, ids: Ints) -> Floats:
        """A dataset's rows for some soundings, as float32; NaN for those that the file lacks."""
        positions, found = self._positions(ids)
        tail = array.shape[len(self._shape) :]
        result = np.full((len(ids), *tail), np.nan, np.float32)
        if found.any():
            width = FOOTPRINTS if len(self._shape) == 2 else 1
            first, last = int(positions.min()) // width, int(positions.max()) // width + 1
            result[found] = array.read(slice(first, last)).reshape(-1, *tail)[positions - first * width]
        return result


class Meteorology(Companion):
    """An L2Met file, or the ECMWF file of builds up to 7."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, kinds.MET)

    def _find_datasets(self) -> None:
        pattern = "ECMWF/{}_ecmwf" if self._file.has_group("ECMWF") else "Meteorology/{}_met"
        pressure = self._profile(pattern.format("vector_pressure_levels"))
        self.levels = pressure.shape[-1]
        others = (
            self._profile(pattern.format(f"{name}_profile"), self.levels)
            for name in ("temperature", "specific_humidity")
        )
        self._arrays = (pressure, *others, self._file.need(pattern.format("surface_pressure")).shaped(*self._shape))
        flag = self._file.find("Meteorology/meteorology_flag", "ECMWF/ecmwf_flag")
        self._flag = flag and flag.shaped(*self._shape)

    def profiles(self, ids: Ints) -> Profiles:
        pressure, temperature, humidity, surface = (self._rows(array, ids) for array in self._arrays)
        if self._flag:
            surface[self._rows(self._flag, ids) > 0] = np.nan
        return Profiles(pressure, temperature, humidity, surface).in_pascal()

    def _fault(self, ids: Ints) -> tuple[bool, str | None]:
        profiles = self.profiles(ids)
        whole = take(profiles, np.all([_present(values) for values in vars(profiles).values()], axis=0))
        return bool(profiles.usable().any()), whole.common_fault()


class Co2Prior(Companion):
    """An L2CPr file, which is on the levels of its orbit's meteorology."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, kinds.PRIOR)

    def _find_datasets(self) -> None:
        self._array = self._profile("CO2Prior/co2_prior_profile_cpr")
        self.levels = self._array.shape[-1]
        flag = self._file.find("CO2Prior/co2_prior_processing_flag_cpr")
        self._flag = flag and flag.shaped(*self._shape)

    def mole_fraction(self, ids: Ints) -> Floats:
        """NaN where NASA's processing failed, whatever the profile holds."""
        values = self._rows(self._array, ids)
        if self._flag:
            values[self._rows(self._flag, ids) != 0] = np.nan
        values[(values > 1).all(axis=1)] *= 1e-6  # Only ppm can exceed 1.
        return values

    def _fault(self, ids: Ints) -> tuple[bool, str | None]:
        values = self.mole_fraction(ids)
        fault = "its CO2 is neither in mol/mol nor in ppm" if (_present(values) & values.any(axis=1)).any() else None
        return bool(CO2.plausible(values).any()), fault


def _present(values: Floats) -> Bools:
    """Which soundings have no NaN, and no fill value of NASA's or NetCDF's."""
    return np.asarray(((values > _FILL_BELOW) & (values < 1e30)).reshape(len(values), -1).all(axis=1))


class CloudFlags(Companion):
    """NASA's verdict on each sounding: L2ABP, L2IDP or a Lite file's quality flag."""

    def _find_datasets(self) -> None:
        name, self._clear = {
            kinds.ABP: ("ABandRetrieval/cloud_flag_abp", [0]),
            kinds.IDP: ("DOASCloudScreen/cloud_flag_idp", [2, 3]),
            kinds.LITE: ("xco2_quality_flag", [0]),
        }[self.kind]
        self._array = self._file.need(name).shaped(*self._shape)

    def clear(self, ids: Ints) -> Bools:
        """A sounding that the file lacks does not pass."""
        return np.isin(self._rows(self._array, ids), self._clear)
