"""The comparison with one TCCON file or with a network of them: the pairs, their summary, or why there are none."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import take
from birra._support.errors import BirraError, log_passed_over, user_error
from birra._support.progress import progress
from birra.analysis.compare.collocation import Collocated, collocate
from birra.analysis.compare.kernel import require_kernel
from birra.analysis.compare.network import gather_sites
from birra.analysis.compare.options import CollocationCriteria
from birra.analysis.compare.pairs import Pairs
from birra.analysis.compare.tccon import Station
from birra.analysis.table.arrays import DataTable, as_datetime
from birra.analysis.table.means import group_by_overpass
from birra.analysis.table.products import Products
from birra.analysis.table.reading import ProductsRead, in_order_of_id, read_products
from birra.analysis.table.soundings import Detail
from birra.observation.summary import abridged, counted, time_range_text

_log = logging.getLogger(__name__)

_MOST_NAMES = 10  # in a line of the summary


def compare_with_station(
    products: Products, path: Path, criteria: CollocationCriteria, scale: str, kernel: bool
) -> Pairs:
    """Return a pair for each overpass of a station during which it took spectra, in the order of time.

    A station that moved, or a file of several stations, has several positions. Each position is matched separately,
    with the spectra that were taken there.

    Args:
        products: The products.
        path: The station's TCCON file.
        criteria: The limits of a coincidence.
        scale: The WMO scale of the station's XCO2, x2007 or x2019.
        kernel: Whether to apply the averaging kernel to the station's value.
    """
    station = _read_station(path, products, criteria, scale)
    collocated, read = _collocate(products, [station], criteria, kernel)
    if collocated.errors:
        raise collocated.errors[station]
    pairs = _pairs_by_station(products, collocated, criteria)[station]
    doi = f"doi:{station.doi}" if station.doi else ""
    lines = {
        "station": ", ".join(part for part in (station.name, station.scale, doi) if part),
        "coincidence": str(criteria),
        "count": _count(pairs, collocated, criteria),
    }
    return Pairs(read, station.name, _as_written(pairs, [station]), kernel, "overpass", lines)


def compare_with_network(
    products: Products, paths: Sequence[Path], criteria: CollocationCriteria, scale: str, kernel: bool
) -> Pairs:
    """Return the pairs of many stations, as `compare_with_station` does of one. A bad file is passed over."""
    stations = []
    errors = {}
    with progress("Reading stations", len(paths)) as advance:
        for path in paths:
            try:
                stations.append(_read_station(path, products, criteria, scale))
            except BirraError as error:
                errors[path] = error
            advance(1)
    _pass_over(errors, len(paths))
    collocated, read = _collocate(products, stations, criteria, kernel)
    later_errors = {station.path: error for station, error in collocated.errors.items()}
    _pass_over(later_errors, len(stations))
    passed_over = [*errors, *later_errors]

    usable = [station for station in stations if station not in collocated.errors]
    sites, pairs, without_pairs = gather_sites(usable, _pairs_by_station(products, collocated, criteria))
    lines = {"sites": ", ".join(part for part in (f"{len(sites):,} with pairs", usable[0].scale) if part)}
    if without_pairs:
        lines["no pairs"] = abridged(without_pairs, _MOST_NAMES)
    if passed_over:
        lines["passed over"] = abridged([path.name for path in passed_over], _MOST_NAMES)
    lines["coincidence"] = str(criteria)
    lines["count"] = _count(pairs, collocated, criteria)
    name = counted(len(sites), "TCCON site")
    return Pairs(
        read, name, _as_written(pairs, usable), kernel, "overpass", lines, sites=sites, passed_over=passed_over
    )


def _read_station(path: Path, products: Products, criteria: CollocationCriteria, scale: str) -> Station:
    station = Station(path, products.target, scale, needs_altitude=bool(criteria.altitude_m))
    if len(station.positions) > 1:
        message = "%s: its spectra were taken at %d positions. Each is matched by itself; the pairs say which."
        _log.warning(message, path, len(station.positions))
    return station


def _pass_over(errors: Mapping[Path, BirraError], file_count: int) -> None:
    """Log the errors of some of the files. Refuse the network if all `file_count` have one."""
    if file_count == 1 and errors:
        raise next(iter(errors.values()))
    for path, error in errors.items():
        log_passed_over(path, error)
    if len(errors) == file_count:
        raise user_error(f"{file_count:,} TCCON files", "none can be used", "See above for why")


def _collocate(
    products: Products, stations: Sequence[Station], criteria: CollocationCriteria, kernel: bool
) -> tuple[Collocated, ProductsRead]:
    return read_products(
        products,
        Detail.PROFILES if kernel else Detail.SCENE,
        lambda tables: collocate(in_order_of_id(tables), stations, criteria, kernel),
        require_kernel if kernel else None,
    )


def _pairs_by_station(
    products: Products, collocated: Collocated, criteria: CollocationCriteria
) -> dict[Station, DataTable]:
    """Return the overpasses that meet all the criteria, for each station that has any. Refuse if none has."""
    pairs = {}
    for station, overpasses in collocated.overpasses.items():
        if overpasses["is_pair"].any():
            pairs[station] = take(overpasses, overpasses["is_pair"])
    if pairs:
        return pairs
    if not collocated.overpasses:
        raise _no_overpass_error(products, collocated, criteria)
    most = max(table["n_soundings"][table["n_spectra"] > 0].max(initial=0) for table in collocated.overpasses.values())
    if most:
        cause = f"no overpass with spectra has {criteria.least_soundings:,} soundings; the most is {most:,}"
        raise user_error(products.title, cause, "Give a smaller --min-soundings, or a larger --max-distance")
    raise _no_spectra_error(collocated, criteria)


def _no_overpass_error(products: Products, collocated: Collocated, criteria: CollocationCriteria) -> BirraError:
    if collocated.errors:
        return user_error(products.title, "the orbits pass only stations that cannot be used", "See above for why")
    in_subset = " in the subset" if products.subset.flags else ""
    station = collocated.nearest_station
    if station is None:
        if products.good_only:
            cause = f"no sounding{in_subset} has a good value"
            return user_error(products.title, cause, "Give --all to take flagged ones")
        return user_error(products.title, f"no fit{in_subset} converged", "See birra inspect for why")
    no_sounding = f"no {'good ' if products.good_only else ''}sounding{in_subset}"
    if criteria.altitude_m and collocated.nearest_km <= criteria.distance_km:
        cause = f"{no_sounding} near {station.name} is within {criteria.altitude_m:g} m of its altitude"
        return user_error(products.title, cause, "Give a larger --max-altitude-difference")
    cause = f"{no_sounding} is within {criteria.distance_km:g} km of a station"
    cause += f"; the nearest is {collocated.nearest_km:,.0f} km from {station.name}"
    return user_error(products.title, cause, "Give orbits that pass a station, or a larger --max-distance")


def _no_spectra_error(collocated: Collocated, criteria: CollocationCriteria) -> BirraError:
    """Say how far off the nearest spectrum is."""
    candidates = []
    for station, overpasses in collocated.overpasses.items():
        for index, overpass_s in zip(overpasses["position"], overpasses["time"], strict=True):
            spectra_s = station.positions[index].time_s
            candidates.append((np.abs(spectra_s - overpass_s).min(), overpass_s, spectra_s, station.path))
    gap_s, overpass_s, spectra_s, path = min(candidates, key=lambda candidate: candidate[0])
    overpass_time = as_datetime(overpass_s).astype("datetime64[s]")
    cause = (
        f"no spectrum is within {criteria.hours:g} h of an overpass: they are of {time_range_text(spectra_s)}, "
        f"and the nearest overpass, at {overpass_time}Z, is {gap_s / 3600:,.2f} h from one"
    )
    return user_error(path, cause, "Give orbits of those days, or a larger --max-hours")


def _count(pairs: DataTable, collocated: Collocated, criteria: CollocationCriteria) -> str:
    """Say what went into the pairs, and how many overpasses gave none."""
    without_spectra = 0
    too_few = 0
    for table in collocated.overpasses.values():
        # An overpass near two positions has two rows. It is missed only if neither gave a pair.
        overpass, _ = group_by_overpass(table["time"], table["instrument"])
        has_spectra = np.bincount(overpass, table["n_spectra"]) > 0
        has_pair = np.bincount(overpass, table["is_pair"]) > 0
        without_spectra += int(np.count_nonzero(~has_spectra))
        too_few += int(np.count_nonzero(has_spectra & ~has_pair))
    overpasses = counted(len(pairs["time"]), "overpass", "overpasses")
    soundings = counted(pairs["n_soundings"].sum(), "sounding")
    spectra = counted(pairs["n_spectra"].sum(), "spectrum", "spectra")
    count = f"{overpasses} of {soundings}, with {spectra}"
    if without_spectra:
        count += f"; {without_spectra:,} more with no spectrum in time"
    if too_few:
        count += f"; {too_few:,} more with fewer than {criteria.least_soundings:,} soundings"
    return count


def _as_written(pairs: DataTable, stations: Sequence[Station]) -> DataTable:
    """Return the pairs in the order of time, with the columns of their file."""
    left_out = {"position", "is_pair"}
    if all(len(station.positions) == 1 for station in stations):
        left_out |= {"station_latitude", "station_longitude"}
    order = np.argsort(pairs["time"], kind="stable")
    return {name: values[order] for name, values in pairs.items() if name not in left_out}
