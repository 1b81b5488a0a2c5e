"""A ground station's file from TCCON, in the public format of GGG2020 or GGG2020.1."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.cf_time import unix_seconds
from birra._support.errors import refuse
from birra._support.files import is_hdf5
from birra._support.hdf5 import Array, Hdf5File
from birra.analysis.columns import XCO2, Target
from birra.observation.reference import Profile
from birra.observation.summary import span, time_span
from birra.observation.track import distance_km
from birra.spectroscopy.gases import PER_PPM

_HPA_PER_ATM = 1013.25
# CO2 comes on two scales. GGG2020 has this one under the plain name, which GGG2020.1 lacks.
_PLAIN_SCALE = "x2007"
_CURE = "Give a public GGG2020 file"
# Positions are stated to 0.01 degrees, or about 1 km.
_SAME_POSITION_KM = 5.0
_MOST_POSITIONS = 20


def is_tccon(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with Hdf5File(path) as file:
        return all(name in file for name in ("time", "lat", "long"))


class Position(NamedTuple):
    """A place where a station stood, with the spectra that it took there, in the order of time."""

    latitude_deg: float
    longitude_deg: float
    rows: Ints  # of the file
    time_s: Floats

    def spectra(self, start_s: float, end_s: float) -> Ints:
        """Rows of the file, ascending."""
        return np.sort(self.rows[np.searchsorted(self.time_s, start_s) : np.searchsorted(self.time_s, end_s, "right")])


def _positions(path: Path, rows: Ints, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats) -> list[Position]:
    """Group the spectra in `rows`, which are in the order of time, by place. The other arrays cover the whole file."""
    positions: list[Position] = []
    while rows.size:
        if len(positions) == _MOST_POSITIONS:
            cause = f"its spectra were taken at over {_MOST_POSITIONS} positions, so it is no fixed station"
            raise refuse(path, cause, "Give a file for one site")
        latitude = float(latitude_deg[rows[0]])
        longitude = float(longitude_deg[rows[0]])
        here = distance_km(latitude_deg[rows], longitude_deg[rows], latitude, longitude) <= _SAME_POSITION_KM
        positions.append(Position(latitude, longitude, rows[here], time_s[rows[here]]))
        rows = rows[~here]
    return positions


class Station:
    """The spectra that have a value. A site's file can hold a million, so priors are read when they are needed."""

    def __init__(self, file: Hdf5File, target: Target, scale: str) -> None:
        """Columns and profiles are those of `target`, in its units. Only CO2 has a `scale`."""
        self._file, self._target, x = file, target, target.name("xco2")
        names = (f"{x}_{scale}", x) if scale == _PLAIN_SCALE or target != XCO2 else (f"{x}_{scale}",)
        self.scale = f"{scale.upper()} scale" if target == XCO2 else ""
        self.name = file.attribute("short_location") or file.attribute("long_name") or file.path.name
        self.citation = file.attribute("data_doi")
        if not file.attribute("units", "time"):
            raise refuse(file.path, "its time has no units", _CURE)
        if (values := file.find(*names)) is None:
            where, other = (f" on the {self.scale}", ", or another --scale") if self.scale else ("", "")
            raise refuse(file.path, f"it has no {target.label}{where}", _CURE + other)
        time = unix_seconds(file, file.need("time").shaped(None))
        self._count = len(time)
        self._column = self._in_units(values.shaped(self._count), slice(None))
        latitude, longitude = (file.need(name).shaped(self._count)[()].astype(float) for name in ("lat", "long"))
        known = self._plausible(self._column) & (np.abs(time) < 1e10)
        known &= (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        if flag := file.find("flag"):  # Only files that were not filtered have it.
            known &= flag.shaped(self._count)[()] == 0
        if not known.any():
            raise refuse(file.path, f"no spectrum has a good {target.label} in {target.units}", _CURE)
        self._rows = np.flatnonzero(known)[np.argsort(time[known], kind="stable")]
        self.time_s = time[self._rows]
        self.positions = _positions(file.path, self._rows, time, latitude, longitude)

    def _in_units(self, array: Array, rows: slice | Ints) -> Floats:
        """A gas's units differ between its column and its prior, and between releases."""
        ours = PER_PPM[self._target.known.units]
        return np.asarray(
            array[rows].astype(float) * ours / PER_PPM.get(self._file.attribute("units", array.name), ours)
        )

    def _plausible(self, column: Floats) -> Bools:
        low, high = self._target.plausible
        return np.asarray((column > low) & (column < high))

    def column(self, spectra: Ints) -> Floats:
        return self._column[spectra]

    def profile(self, spectra: Ints) -> Profile:
        """One row: the mean of the spectra's dry priors."""
        file, target = self._file, self._target
        arrays = [file.find(f"prior_{name}") for name in ("pressure", "h2o", target.gas)]
        if not (found := [array for array in arrays if array]) == arrays:
            raise refuse(file.path, "it lacks the priors", f"{_CURE}, or compare with --no-kernel")
        levels = found[0].shaped(self._count, None).shape[1]
        pressure_atm, water = (array.shaped(self._count, levels)[spectra].astype(float) for array in found[:2])
        wet = self._in_units(found[2].shaped(self._count, levels), spectra)
        known = ((pressure_atm > 0) & (pressure_atm < 2) & (water >= 0) & (water < 1e5)).all(axis=1)
        # The upper air may hold next to nothing of a gas.
        known &= (wet > 0).all(axis=1) & self._plausible(wet.max(axis=1))
        if not known.any():
            cause = f"its priors at an overpass are missing, or not in atm and {target.units}"
            raise refuse(file.path, cause, f"{_CURE}, or compare with --no-kernel")
        # The units attribute of water differs between releases. In ppm, it is above 1 at any site.
        water = water[known] / (1e6 if water[known].max() > 1 else 1)
        dry = wet[known] / (1 - water)
        pressure_hpa = _HPA_PER_ATM * pressure_atm[known].mean(axis=0)
        order = np.argsort(pressure_hpa)
        return Profile(pressure_hpa[None, order], dry.mean(axis=0)[None, order])

    def describe(self) -> dict[str, str]:
        """Lines of a summary, by heading."""
        places = (f"latitude {each.latitude_deg:.2f}, longitude {each.longitude_deg:.2f}" for each in self.positions)
        return {
            "station": f"{self.name}, {'; and '.join(places)}",
            "time": time_span(self.time_s),
            "spectra": f"{len(self._rows):,}",
            self._target.label: f"{span(self.column(self._rows), self._target.units, 2)}, on the {self.scale}",
        }
