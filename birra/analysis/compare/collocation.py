"""Collocation with a ground station: one pair of means for each overpass.

The satellite's value is the weighted mean (`table.means`) of the overpass's soundings within some distance of the
station. The station's value is the plain mean of its spectra within some hours of the mean time of those soundings.
With the averaging kernel, the station's profile goes through the kernel of each sounding (`kernel`), and the results
are averaged as the soundings are.
"""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, take
from birra._support.errors import BirraError, user_error
from birra._support.hdf5 import Hdf5File
from birra.analysis.compare.kernel import require_kernel, through_kernel
from birra.analysis.compare.options import CollocationCriteria
from birra.analysis.compare.pairs import Pairs
from birra.analysis.compare.tccon import Position, Station
from birra.analysis.table.arrays import DataTable, as_datetime, join
from birra.analysis.table.means import WeightedMeans, group_by_overpass
from birra.analysis.table.products import Products
from birra.analysis.table.reading import ProductsRead, ProductTables, read_products
from birra.analysis.table.soundings import Detail
from birra.observation.reference import Profile
from birra.observation.summary import counted, time_range_text
from birra.observation.track import distance_km

_log = logging.getLogger(__name__)


def compare_with_station(
    products: Products, path: Path, criteria: CollocationCriteria, scale: str, kernel: bool
) -> Pairs:
    """Return a pair for each overpass of a station during which it took spectra, in the order of time.

    A station that moved, or a file of several stations, has several positions. Each position is matched separately,
    with the spectra that were taken there.

    Args:
        products: The products.
        path: The station's TCCON file.
        criteria: The greatest distance and difference in time.
        scale: The WMO scale of the station's XCO2, x2007 or x2019.
        kernel: Whether to apply the averaging kernel to the station's value.
    """
    with Hdf5File(path) as file:
        station = Station(file, products.target, scale)
        if len(station.positions) > 1:
            message = "%s: its spectra were taken at %d positions. Each is matched by itself; the pairs say which."
            _log.warning(message, path, len(station.positions))

        soundings, read = _soundings_near(products, station, criteria, kernel)
        table, matched, positions, _, _ = pair_overpasses(soundings, station, criteria, kernel)

    if not matched.any():
        raise _no_spectra_error(path, positions, table["time"], criteria)
    if len(station.positions) > 1:
        table["station_latitude"] = np.array([position.latitude_deg for position in positions])
        table["station_longitude"] = np.array([position.longitude_deg for position in positions])
    lines = _summary(station, criteria, table, matched)
    in_time_order = np.flatnonzero(matched)[np.argsort(table["time"][matched])]
    return Pairs(read, path, take(table, in_time_order), kernel, "overpass", lines)


def near_station(soundings: DataTable, station: Station, criteria: CollocationCriteria) -> tuple[DataTable, float]:
    """Return the soundings that are near a position of the station, and the least distance of any in km.

    The table gains the columns `position`, an index of `station.positions`, and `distance_km` from that position. A
    sounding that is near two positions has two rows.
    """
    near = []
    nearest_km = np.inf
    for index, position in enumerate(station.positions):
        km = distance_km(soundings["latitude"], soundings["longitude"], position.latitude_deg, position.longitude_deg)
        with_distance = soundings | {"distance_km": km, "position": np.full(len(km), index)}
        near.append(take(with_distance, km <= criteria.distance_km))
        nearest_km = km.min(initial=nearest_km)
    return join(near), nearest_km


class Overpasses(NamedTuple):
    """The overpasses of a station, whether or not it took spectra during them."""

    table: DataTable  # the columns of the pairs, with a row for each overpass
    matched: Bools  # (overpass): whether it has spectra
    positions: list[Position]  # the station's, for each overpass
    of_sounding: Ints  # (sounding): its overpass
    means: WeightedMeans  # of the soundings of each overpass


def pair_overpasses(soundings: DataTable, station: Station, criteria: CollocationCriteria, kernel: bool) -> Overpasses:
    """Average the soundings that `near_station` has found, at least one, and the station's spectra, by overpass."""
    overpass, first_row = group_by_overpass(soundings["time"], soundings["instrument"], soundings["position"])
    means = WeightedMeans(soundings, overpass)
    table = _satellite_columns(soundings, means, first_row)

    positions = [station.positions[index] for index in soundings["position"][first_row]]
    reach_s = 3600 * criteria.hours
    spectra = [
        position.spectra_between(time_s - reach_s, time_s + reach_s)
        for position, time_s in zip(positions, table["time"], strict=True)
    ]
    table |= _station_columns(station, spectra)
    if kernel:
        table["reference"] = means.of(_station_through_kernel(station, spectra, soundings, overpass))
    else:
        table["reference"] = table["reference_raw"]
    return Overpasses(table, np.array([rows.size > 0 for rows in spectra]), positions, overpass, means)


def _soundings_near(
    products: Products, station: Station, criteria: CollocationCriteria, kernel: bool
) -> tuple[DataTable, ProductsRead]:
    """Read the soundings that are `near_station`. Refuse the products if there are none."""

    def select(tables: ProductTables) -> tuple[DataTable, float]:
        near, nearest_km = zip(*(near_station(table, station, criteria) for _, table in tables), strict=True)
        return join(near), min(nearest_km)

    detail = Detail.PROFILES if kernel else Detail.SCENE
    (soundings, nearest_km), read = read_products(products, detail, select, require_kernel if kernel else None)
    if nearest_km == np.inf:
        if products.good_only:
            raise user_error(products.title, "no sounding has a good value", "Give --all to take flagged ones")
        raise user_error(products.title, "no fit converged", "See birra inspect for why")
    if nearest_km > criteria.distance_km:
        which = "good sounding" if products.good_only else "sounding"
        cause = f"no {which} is within {criteria.distance_km:g} km of {station.name}"
        cause += f"; the nearest is {nearest_km:,.0f} km away"
        raise user_error(products.title, cause, "Give orbits that pass the station, or a larger --max-distance")
    return soundings, read


def _satellite_columns(soundings: DataTable, means: WeightedMeans, first_row: Ints) -> DataTable:
    """Return the satellite's side of each pair, given the means and the first sounding of each overpass."""
    return {
        **{name: soundings[name][first_row] for name in ("sounding_id", "orbit", "instrument", "source_index")},
        "time": means.of(soundings["time"]),
        "latitude": means.of(soundings["latitude"]),
        "longitude": means.of_direction(soundings["longitude"], lowest_deg=-180),
        "distance_km": means.of(soundings["distance_km"]),
        "n_soundings": means.sounding_count,
        "n_fits": means.fit_count,
        "xco2": means.of(soundings["xco2"]),
        "xco2_uncertainty": means.uncertainty,
    }


def _station_columns(station: Station, spectra: list[Ints]) -> DataTable:
    """Return the number, mean and standard deviation of the station's `spectra` of each overpass; NaN if too few."""
    values = [station.column(rows) for rows in spectra]
    return {
        "n_spectra": np.array([len(rows) for rows in spectra]),
        "reference_raw": np.array([columns.mean() if len(columns) else np.nan for columns in values]),
        "reference_spread": np.array([columns.std(ddof=1) if len(columns) > 1 else np.nan for columns in values]),
    }


def _station_through_kernel(station: Station, spectra: list[Ints], soundings: DataTable, overpass: Ints) -> Floats:
    """Return what each sounding would retrieve of the station's mean profile; 0 in an overpass with no spectra.

    Args:
        station: The station.
        spectra: For each overpass, the station's spectra that are close in time.
        soundings: The soundings near the station, with their kernels.
        overpass: The overpass (sounding) of each sounding.
    """
    smoothed = np.zeros(len(overpass))
    for index, rows in enumerate(spectra):
        if rows.size:
            members = overpass == index
            mean_profile = station.profile(rows)
            profiles = Profile(*(levels.repeat(members.sum(), axis=0) for levels in mean_profile))
            smoothed[members] = through_kernel(take(soundings, members), profiles, station.column(rows).mean())
    return smoothed


def _summary(station: Station, criteria: CollocationCriteria, table: DataTable, matched: Bools) -> dict[str, str]:
    """Return the lines that say how the pairs were found. `table` has the overpasses with no spectra too."""
    overpasses = counted(int(matched.sum()), "overpass", "overpasses")
    soundings = counted(table["n_soundings"][matched].sum(), "sounding")
    spectra = counted(table["n_spectra"][matched].sum(), "spectrum", "spectra")
    count = f"{overpasses} of {soundings}, with {spectra}"
    # An overpass near two positions has two rows. It is missed only if the station was at neither position.
    same_overpass, _ = group_by_overpass(table["time"], table["instrument"])
    missed = np.count_nonzero(np.bincount(same_overpass, matched) == 0)
    if missed:
        count += f"; {missed:,} more with no spectrum in time"
    doi = f"doi:{station.doi}" if station.doi else ""
    return {
        "station": ", ".join(part for part in (station.name, station.scale, doi) if part),
        "coincidence": f"within {criteria.distance_km:g} km and {criteria.hours:g} h",
        "count": count,
    }


def _no_spectra_error(
    path: Path, positions: list[Position], overpass_s: Floats, criteria: CollocationCriteria
) -> BirraError:
    """Say how far off the nearest spectrum is. `positions` has the station's position for each overpass."""
    gaps_s = [np.abs(position.time_s - time_s).min() for position, time_s in zip(positions, overpass_s, strict=True)]
    nearest = int(np.argmin(gaps_s))
    overpass_time = as_datetime(overpass_s[nearest]).astype("datetime64[s]")
    cause = (
        f"no spectrum is within {criteria.hours:g} h of an overpass: "
        f"they are of {time_range_text(positions[nearest].time_s)}, "
        f"and the nearest overpass, at {overpass_time}Z, is {gaps_s[nearest] / 3600:,.2f} h from one"
    )
    return user_error(path, cause, "Give orbits of those days, or a larger --max-hours")
