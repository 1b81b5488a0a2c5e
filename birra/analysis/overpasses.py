"""Matching products with a ground station: one pair of means for each overpass."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from birra._support.arrays import Floats, take
from birra._support.errors import BirraError, refuse
from birra._support.hdf5 import Hdf5File
from birra.analysis.kernel import require_kernel, through_kernel
from birra.analysis.means import Means, overpasses_of
from birra.analysis.pairs import Pairs
from birra.analysis.products import Products
from birra.analysis.soundings import Detail, Table, join, moments
from birra.analysis.tccon import Position, Station
from birra.observation.reference import Profile
from birra.observation.summary import counted, time_span
from birra.observation.track import distance_km

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Coincidence:
    distance_km: float  # of a sounding from the station
    hours: float  # of a spectrum from the overpass's mean time, either way

    def __post_init__(self) -> None:
        for flag, value in (("--max-distance", self.distance_km), ("--max-hours", self.hours)):
            if not 0 < value < np.inf:
                raise refuse(flag, f"{value:g} is not a positive number", "Give one, or leave the flag out")


def compare_with_station(products: Products, path: Path, coincidence: Coincidence, scale: str, kernel: bool) -> Pairs:
    """A station that moved, or a file of several, has `positions`. Each is matched by itself, with its own spectra."""
    with Hdf5File(path) as file:
        station = Station(file, products.target, scale)
        if len(station.positions) > 1:
            message = "%s: its spectra were taken at %d positions. Each is matched by itself; the pairs say which."
            _log.warning(message, path, len(station.positions))
        near = _near(products, station, coincidence, kernel)
        group, first = overpasses_of(near["time"], near["instrument"], near["position"])
        means = Means(near, group)
        time_s, reach_s = means.of(near["time"]), 3600 * coincidence.hours
        positions = [station.positions[index] for index in near["position"][first]]
        spectra = [at.spectra(moment - reach_s, moment + reach_s) for at, moment in zip(positions, time_s, strict=True)]
        matched = np.array([rows.size > 0 for rows in spectra])
        if not matched.any():
            raise _no_spectra(path, positions, time_s, coincidence)
        ground = np.full((len(first), 2), np.nan)
        seen = np.zeros(len(group))
        for overpass in np.flatnonzero(matched):
            values, rows = station.column(spectra[overpass]), group == overpass
            ground[overpass] = values.mean(), values.std(ddof=1) if len(values) > 1 else np.nan
            if kernel:
                profile = Profile(*(levels.repeat(rows.sum(), 0) for levels in station.profile(spectra[overpass])))
                seen[rows] = through_kernel(take(near, rows), profile, values.mean())
    table: Table = {
        **{name: near[name][first] for name in ("sounding_id", "orbit", "instrument", "file_index")},
        "time": time_s,
        "latitude": means.of(near["latitude"]),
        "longitude": means.of_direction(near["longitude"], -180),
        "distance_km": means.of(near["distance_km"]),
        "n_soundings": means.soundings,
        "n_fits": means.fits,
        "xco2": means.of(near["xco2"]),
        "xco2_uncertainty": means.uncertainty,
        "n_spectra": np.array([len(rows) for rows in spectra]),
        "reference_raw": ground[:, 0],
        "reference_spread": ground[:, 1],
        "reference": means.of(seen) if kernel else ground[:, 0],
    }
    if len(station.positions) > 1:
        table["station_latitude"] = np.array([at.latitude_deg for at in positions])
        table["station_longitude"] = np.array([at.longitude_deg for at in positions])
    # One overpass may be near two positions, of which the station was at one.
    same_overpass, _ = overpasses_of(time_s, table["instrument"])
    missed = np.count_nonzero(np.bincount(same_overpass, matched) == 0)
    table = take(table, np.flatnonzero(matched)[np.argsort(time_s[matched])])
    unmatched = f"; {missed:,} more with no spectrum in time" if missed else ""
    found, soundings = counted(matched.sum(), "overpass", "overpasses"), counted(table["n_soundings"].sum(), "sounding")
    lines = {
        "station": ", ".join(
            filter(None, (station.name, station.scale, station.citation and f"doi:{station.citation}"))
        ),
        "coincidence": f"within {coincidence.distance_km:g} km and {coincidence.hours:g} h",
        "count": f"{found} of {soundings}, with {counted(table['n_spectra'].sum(), 'spectrum', 'spectra')}{unmatched}",
    }
    return Pairs(products, path, table, kernel, "overpass", lines)


def _near(products: Products, station: Station, coincidence: Coincidence, kernel: bool) -> Table:
    """The soundings near each of the station's positions, with its number as `position`."""
    tables, nearest_km, good_only = [], np.inf, products.good_only
    checks = [require_kernel] if kernel else []
    for _, table in products.read(Detail.PROFILES if kernel else Detail.SCENE, *checks):
        for index, at in enumerate(station.positions):
            km = distance_km(table["latitude"], table["longitude"], at.latitude_deg, at.longitude_deg)
            added = {"distance_km": km, "position": np.full(len(km), index)}
            tables.append(take(table | added, km <= coincidence.distance_km))
            nearest_km = km.min(initial=nearest_km)
    if nearest_km == np.inf:
        cure = "Give --all to take flagged ones" if good_only else "See birra inspect for why"
        raise refuse(products.title, "no sounding has a good value" if good_only else "no fit converged", cure)
    if nearest_km > coincidence.distance_km:
        which = "good sounding" if good_only else "sounding"
        cause = f"no {which} is within {coincidence.distance_km:g} km of {station.name}"
        cause += f"; the nearest is {nearest_km:,.0f} km away"
        raise refuse(products.title, cause, "Give orbits that pass the station, or a larger --max-distance")
    return join(tables)


def _no_spectra(path: Path, positions: list[Position], overpass_s: Floats, coincidence: Coincidence) -> BirraError:
    """`positions` has, for each overpass, the position of the station that it came near."""
    gaps_s = [np.abs(at.time_s - moment).min() for at, moment in zip(positions, overpass_s, strict=True)]
    spectra_s = positions[np.argmin(gaps_s)].time_s
    nearest = moments(overpass_s[np.argmin(gaps_s)]).astype("datetime64[s]")
    cause = (
        f"no spectrum is within {coincidence.hours:g} h of an overpass: they are of {time_span(spectra_s)}, "
        f"and the nearest overpass, at {nearest}Z, is {min(gaps_s) / 3600:,.2f} h from one"
    )
    return refuse(path, cause, "Give orbits of those days, or a larger --max-hours")
