"""Collocation with ground stations: one pair of means for each overpass.

The satellite's value is the weighted mean (`table.means`) of the overpass's soundings within some distance of the
station. The station's value is the plain mean of its spectra within some hours of the mean time of those soundings.
With the averaging kernel, the station's profile goes through the kernel of each sounding (`kernel`), and the results
are averaged as the soundings are.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra._support.constants import EARTH_RADIUS_M
from birra._support.errors import BirraError
from birra.analysis.compare.kernel import through_kernel
from birra.analysis.compare.options import CollocationCriteria
from birra.analysis.compare.sites import standard_deviation
from birra.analysis.compare.tccon import Station
from birra.analysis.table.arrays import DataTable, join
from birra.analysis.table.means import OVERPASS_GAP_S, WeightedMeans, group_by_overpass
from birra.observation.reference import Profile
from birra.observation.track import distance_km


class Collocated(NamedTuple):
    """What one pass through the products found."""

    overpasses: dict[Station, DataTable]  # the `Overpasses.table` of each station that was passed
    errors: dict[Station, BirraError]  # of the stations that could not be used; they have no overpasses
    # If no station was passed, the one that a sounding came nearest to, and how near; None if there is no sounding.
    nearest_station: Station | None
    nearest_km: float


def collocate(
    tables: Iterable[DataTable], stations: Sequence[Station], criteria: CollocationCriteria, kernel: bool
) -> Collocated:
    """Find and average the overpasses of all stations. Soundings are kept only until their overpass is over.

    Args:
        tables: Soundings in the order of time, one instrument after another. No table is empty.
        stations: The stations.
        criteria: The limits of a coincidence.
        kernel: Whether to apply the averaging kernel to the stations' values.
    """
    waiting: dict[Station, list[DataTable]] = {}  # the soundings of overpasses that the next table may add to
    finished: dict[Station, list[DataTable]] = {}
    errors: dict[Station, BirraError] = {}
    nearest_station = None
    nearest_km = np.inf

    def finish(station: Station) -> None:
        try:
            overpasses = pair_overpasses(join(waiting.pop(station)), station, criteria, kernel)
            finished.setdefault(station, []).append(overpasses.table)
        except BirraError as error:
            errors[station] = error

    for table in tables:
        for station in stations:
            if station in waiting and _is_another_overpass(waiting[station][-1], table):
                finish(station)
            if station in errors:
                continue
            near = near_station(table, station, criteria)
            if len(near["time"]):
                waiting.setdefault(station, []).append(near)
            elif not (waiting or finished):
                km = _least_distance_km(table, station)
                if km < nearest_km:
                    nearest_station = station
                    nearest_km = km
    for station in list(waiting):
        finish(station)
    overpasses = {station: join(parts) for station, parts in finished.items() if station not in errors}
    return Collocated(overpasses, errors, nearest_station, nearest_km)


def _is_another_overpass(earlier: DataTable, later: DataTable) -> bool:
    if earlier["instrument"][0] != later["instrument"][0]:
        return True
    return bool(later["time"].min() - earlier["time"].max() > OVERPASS_GAP_S)


def _least_distance_km(soundings: DataTable, station: Station) -> float:
    latitude = soundings["latitude"]
    longitude = soundings["longitude"]
    km = [distance_km(latitude, longitude, place.latitude_deg, place.longitude_deg) for place in station.positions]
    return float(np.min(km))


def near_station(soundings: DataTable, station: Station, criteria: CollocationCriteria) -> DataTable:
    """Return the soundings that are near a position of the station, and near its altitude if that is limited.

    The table gains the columns `position`, an index of `station.positions`, and `distance_km` from that position. A
    sounding that is near two positions has two rows.
    """
    # Distances take long, so they are worked out only within this difference in latitude. 1 % is spared for rounding.
    reach_deg = 1.01 * np.degrees(1000 * criteria.distance_km / EARTH_RADIUS_M)
    near = []
    for index, position in enumerate(station.positions):
        rows = np.flatnonzero(np.abs(soundings["latitude"] - position.latitude_deg) <= reach_deg)
        latitude = soundings["latitude"][rows]
        longitude = soundings["longitude"][rows]
        km = distance_km(latitude, longitude, position.latitude_deg, position.longitude_deg)
        is_near = km <= criteria.distance_km
        if criteria.altitude_m:
            is_near &= np.abs(soundings["altitude"][rows] - position.altitude_m) <= criteria.altitude_m
        added = {"distance_km": km[is_near], "position": np.full(is_near.sum(), index)}
        near.append(take(soundings, rows[is_near]) | added)
    return join(near)


class Overpasses(NamedTuple):
    """The overpasses of a station, whether or not they give a pair."""

    # A row for each overpass, with the columns of the pairs. Besides them, `position` is an index of the station's
    # positions, and `is_pair` says whether there are spectra and enough soundings.
    table: DataTable
    of_sounding: Ints  # (sounding): its overpass
    means: WeightedMeans  # of the soundings of each overpass


def pair_overpasses(soundings: DataTable, station: Station, criteria: CollocationCriteria, kernel: bool) -> Overpasses:
    """Average the soundings that `near_station` has found, at least one, and the station's spectra, by overpass."""
    overpass, first_row = group_by_overpass(soundings["time"], soundings["instrument"], soundings["position"])
    means = WeightedMeans(soundings, overpass)
    table = _satellite_columns(soundings, means, first_row)

    positions = [station.positions[index] for index in table["position"]]
    reach_s = 3600 * criteria.hours
    spectra = [
        position.spectra_between(time_s - reach_s, time_s + reach_s)
        for position, time_s in zip(positions, table["time"], strict=True)
    ]
    table |= _station_columns(station, spectra)
    table["is_pair"] = (table["n_spectra"] > 0) & (table["n_soundings"] >= criteria.least_soundings)
    if kernel:
        spectra_of_pairs = {int(index): spectra[index] for index in np.flatnonzero(table["is_pair"])}
        table["reference"] = means.of(_station_through_kernel(station, spectra_of_pairs, soundings, overpass))
    else:
        table["reference"] = table["reference_raw"]
    table["station_latitude"] = np.array([position.latitude_deg for position in positions])
    table["station_longitude"] = np.array([position.longitude_deg for position in positions])
    return Overpasses(table, overpass, means)


def _satellite_columns(soundings: DataTable, means: WeightedMeans, first_row: Ints) -> DataTable:
    """Return the satellite's side of each pair, given the means and the first sounding of each overpass."""
    of_first_sounding = ("sounding_id", "orbit", "instrument", "source_index", "position")
    return {
        **{name: soundings[name][first_row] for name in of_first_sounding},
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
        "reference_spread": np.array([standard_deviation(columns) for columns in values]),
    }


def _station_through_kernel(
    station: Station, spectra: Mapping[int, Ints], soundings: DataTable, overpass: Ints
) -> Floats:
    """Return what each sounding would retrieve of the station's mean profile; 0 in an overpass that gives no pair.

    Args:
        station: The station.
        spectra: By the overpass of each pair, the station's spectra that are close in time.
        soundings: The soundings near the station, with their kernels.
        overpass: The overpass (sounding) of each sounding.
    """
    smoothed = np.zeros(len(overpass))
    for index, rows in spectra.items():
        members = overpass == index
        mean_profile = station.profile(rows)
        profiles = Profile(*(levels.repeat(members.sum(), axis=0) for levels in mean_profile))
        smoothed[members] = through_kernel(take(soundings, members), profiles, station.column(rows).mean())
    return smoothed
