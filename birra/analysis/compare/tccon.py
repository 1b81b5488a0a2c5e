"""A ground station's file from TCCON, in the public format of GGG2014, GGG2020 or GGG2020.1.

GGG2014 has a variable's units in its name, as in xco2_ppm and lat_deg, and one prior a day in place of one a spectrum.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.cf_time import unix_seconds
from birra._support.constants import PA_PER_HPA, STANDARD_ATMOSPHERE_PA
from birra._support.errors import user_error
from birra._support.files import is_hdf5
from birra._support.hdf5 import Array, Hdf5File
from birra.analysis.table.target import XCO2, Target
from birra.observation.reference import Profile
from birra.observation.summary import range_text, time_range_text
from birra.observation.track import distance_km, is_position
from birra.spectroscopy.gases import PER_PPM

_HPA_PER_ATM = STANDARD_ATMOSPHERE_PA / PA_PER_HPA
# CO2 comes on two WMO scales. GGG2014 has only this one. GGG2020 has it under the name xco2, which GGG2020.1 lacks.
_PLAIN_SCALE = "x2007"
_LATITUDE = ("lat", "lat_deg")
_LONGITUDE = ("long", "long_deg")
_HINT = "Give a public file of GGG2014 or GGG2020"
_PRIOR_HINT = f"{_HINT}, or compare with --no-kernel"
# Round figures. Positions are stated to 0.01 degrees, or about 1 km; a file with many is of a moving instrument.
_SAME_POSITION_KM = 5.0
_MOST_POSITIONS = 20
_HIGHEST_STATION_M = 9000  # Anything beyond is a fill value.


def is_tccon(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with Hdf5File(path) as file:
        return all(any(name in file for name in names) for names in (["time"], _LATITUDE, _LONGITUDE))


class Position(NamedTuple):
    """A place where a station stood, with the spectra that it took there, in the order of time."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float  # NaN if the file states none
    rows: Ints  # (spectrum): its row in the file
    time_s: Floats  # (spectrum): Unix time

    def spectra_between(self, start_s: float, end_s: float) -> Ints:
        """Return the file's rows, ascending, of the spectra from one Unix time to another, both included."""
        first = np.searchsorted(self.time_s, start_s)
        end = np.searchsorted(self.time_s, end_s, "right")
        return np.sort(self.rows[first:end])


class Station:
    """The spectra of a file that have a value. A file can hold a million, so priors are read when they are needed.

    Args:
        path: The TCCON file.
        target: The gas to read. Columns are returned in its units.
        scale: The WMO scale, x2007 or x2019. It matters only for CO2.
        needs_altitude: Whether to refuse a file that does not state the station's altitude.

    Attributes:
        name: The name of the place, such as Lauder, New Zealand.
        site_name: That name with TCCON's own for the site, such as lauder03. A place may have several instruments.
        doi: The DOI of the data; empty if the file states none.
        scale: The scale in words; empty for another gas than CO2.
        positions: Where the station stood. Most stations have one position.
    """

    def __init__(self, path: Path, target: Target, scale: str, needs_altitude: bool = False) -> None:
        self.path = path
        self._target = target
        self.scale = f"{scale.upper()} scale" if target == XCO2 else ""
        with Hdf5File(path) as file:
            self._site_id = file.attribute("long_name") or file.attribute("longName")
            self.name = file.attribute("short_location") or file.attribute("Location") or self._site_id or path.name
            self.doi = file.attribute("data_doi") or file.attribute("Data_DOI")
            if not file.attribute("units", "time"):
                raise user_error(path, "its time has no units", _HINT)
            column_variable = self._column_variable(file, scale)
            time_s = unix_seconds(file, file.need("time").shaped(None))
            count = len(time_s)
            self._column = self._in_target_units(file, column_variable.shaped(count))
            latitude = file.need(*_LATITUDE).shaped(count)[()].astype(float)
            longitude = file.need(*_LONGITUDE).shaped(count)[()].astype(float)
            altitude_km = file.find("zobs", "zobs_km")
            altitude_m = 1000.0 * altitude_km.shaped(count).unpacked() if altitude_km else np.full(count, np.nan)
            flag = file.find("flag")  # Only files that were not filtered have it.
            unflagged = flag.shaped(count)[()] == 0 if flag else np.ones(count, bool)
        self.site_name = self.name if self._site_id in self.name else f"{self.name} ({self._site_id})"

        # The limits on time and position only keep fill values out.
        valid = unflagged & self._is_plausible(self._column) & (np.abs(time_s) < 1e10)
        valid &= is_position(latitude, longitude)
        if not valid.any():
            raise user_error(path, f"no spectrum has a good {target.label} in {target.units}", _HINT)
        rows = np.flatnonzero(valid)[np.argsort(time_s[valid], kind="stable")]
        self.positions = _positions(path, rows, time_s, latitude, longitude, altitude_m)
        if needs_altitude and np.isnan([position.altitude_m for position in self.positions]).any():
            raise user_error(path, "it has no altitude, zobs", f"{_HINT}, or leave out --max-altitude-difference")

    def _column_variable(self, file: Hdf5File, scale: str) -> Array:
        """Find the variable with the target's column average on a scale."""
        plain_name = self._target.name("xco2")
        names = [f"{plain_name}_{scale}"]
        if scale == _PLAIN_SCALE or self._target != XCO2:
            names += [plain_name, *(f"{plain_name}_{units}" for units in PER_PPM)]
        variable = file.find(*names)
        if variable is not None:
            return variable
        cause = f"it has no {self._target.label}"
        if self.scale:
            raise user_error(self.path, f"{cause} on the {self.scale}", f"{_HINT}, or another --scale")
        raise user_error(self.path, cause, _HINT)

    def _in_target_units(self, file: Hdf5File, variable: Array) -> Floats:
        """Read a column average. Its units differ between releases."""
        target_per_ppm = PER_PPM[self._target.definition.units]
        units_in_name = variable.name.rpartition("_")[2]
        units = units_in_name if units_in_name in PER_PPM else file.attribute("units", variable.name)
        return np.asarray(variable[()].astype(float) * target_per_ppm / PER_PPM.get(units, target_per_ppm))

    def is_same_site(self, other: "Station") -> bool:
        """Tell whether another file has the same name for its site, and starts at the same place."""
        here = self.positions[0]
        there = other.positions[0]
        km = distance_km(np.array(here.latitude_deg), np.array(here.longitude_deg), *there[:2])
        return (self._site_id or self.name) == (other._site_id or other.name) and bool(km <= _SAME_POSITION_KM)

    def _is_plausible(self, column: Floats) -> Bools:
        low, high = self._target.plausible_range
        return np.asarray((column > low) & (column < high))

    def column(self, spectra: Ints) -> Floats:
        """Return the column averages of some spectra, given as rows of the file."""
        return self._column[spectra]

    def profile(self, spectra: Ints) -> Profile:
        """Return the mean prior of some spectra, as a `Profile` of one row in the file's units: only its shape is used.

        TCCON's priors are mole fractions of wet air, x_wet. They are converted to dry air by x_wet / (1 - x_h2o).
        """
        gas_name = f"prior_{self._target.gas}"
        with Hdf5File(self.path) as file:
            pressure = file.find("prior_pressure", "prior_Pressure")
            if not (pressure and file.find("prior_h2o") and file.find(gas_name)):
                raise user_error(self.path, "it lacks the priors", _PRIOR_HINT)
            rows, repeats = self._prior_rows(file, pressure, spectra)
            pressure_atm = pressure[rows].astype(float) / (_HPA_PER_ATM if pressure.name == "prior_Pressure" else 1)
            water = file.need("prior_h2o").shaped(*pressure.shape)[rows].astype(float)
            wet = file.need(gas_name).shaped(*pressure.shape)[rows].astype(float)

        # These limits keep out fill values, and pressures in other units.
        valid = ((pressure_atm > 0) & (pressure_atm < 2) & (water >= 0) & (water < 1e5)).all(axis=1)
        valid &= ((wet > 0) & (wet < 1e9)).all(axis=1)
        if not valid.any():
            cause = "its priors at an overpass are missing, or their pressure is in other units than TCCON's"
            raise user_error(self.path, cause, _PRIOR_HINT)
        water = water[valid]
        # The units attribute of water differs between releases. In ppm, water is above 1 at any site.
        if water.max() > 1:
            water = water / 1e6
        dry = wet[valid] / (1 - water)
        pressure_hpa = _HPA_PER_ATM * np.average(pressure_atm[valid], axis=0, weights=repeats[valid])
        mean_dry = np.average(dry, axis=0, weights=repeats[valid])
        top_first = np.argsort(pressure_hpa)
        return Profile(pressure_hpa[None, top_first], mean_dry[None, top_first])

    def _prior_rows(self, file: Hdf5File, pressure: Array, spectra: Ints) -> tuple[Ints, Ints]:
        """Return the rows of the priors that some spectra have, ascending, and how many of the spectra have each."""
        prior_count, _ = pressure.shaped(None, None).shape
        index = file.find("prior_date_index")  # GGG2014's; it counts from 0
        if index is None:
            pressure.shaped(len(self._column), None)
            return spectra, np.ones(len(spectra), np.int64)
        rows = index.shaped(len(self._column))[spectra]
        return np.unique(rows[(rows >= 0) & (rows < prior_count)].astype(np.int64), return_counts=True)

    def describe(self) -> dict[str, str]:
        """Return the lines of a summary, by heading."""
        places = [
            f"latitude {position.latitude_deg:.2f}, longitude {position.longitude_deg:.2f}"
            for position in self.positions
        ]
        rows = np.concatenate([position.rows for position in self.positions])
        time_s = np.concatenate([position.time_s for position in self.positions])
        values = range_text(self.column(rows), self._target.units, 2)
        return {
            "station": f"{self.name}, {'; and '.join(places)}",
            "time": time_range_text(time_s),
            "spectra": f"{len(rows):,}",
            self._target.label: f"{values}, on the {self.scale}",
        }


def _positions(
    path: Path, rows: Ints, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats, altitude_m: Floats
) -> list[Position]:
    """Group the spectra in `rows`, which are in the order of time, by place. The other arrays cover the whole file."""
    positions: list[Position] = []
    while rows.size:
        if len(positions) == _MOST_POSITIONS:
            cause = f"its spectra were taken at over {_MOST_POSITIONS} positions, so it is no fixed station"
            raise user_error(path, cause, "Give a file for one site")
        latitude = float(latitude_deg[rows[0]])
        longitude = float(longitude_deg[rows[0]])
        here = distance_km(latitude_deg[rows], longitude_deg[rows], latitude, longitude) <= _SAME_POSITION_KM
        altitudes_m = altitude_m[rows[here]]
        stated_m = altitudes_m[np.abs(altitudes_m) < _HIGHEST_STATION_M]
        altitude = float(np.median(stated_m)) if stated_m.size else np.nan
        positions.append(Position(latitude, longitude, altitude, rows[here], time_s[rows[here]]))
        rows = rows[~here]
    return positions
