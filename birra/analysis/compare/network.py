"""A network of TCCON stations: finding their files, and telling which files are of one site."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from birra._support.arrays import take
from birra._support.errors import BirraError, user_error
from birra._support.files import is_hdf5
from birra._support.hdf5 import Hdf5File
from birra._support.patterns import expand_with_subfolders, is_pattern
from birra.analysis.compare.sites import Site
from birra.analysis.compare.tccon import Station, is_tccon
from birra.analysis.table.arrays import DataTable, join
from birra.analysis.table.means import group_by_overpass
from birra.analysis.table.products import NETCDF_SUFFIXES
from birra.observation.kinds import TCCON
from birra.observation.summary import counted

_log = logging.getLogger(__name__)


def split_off_network(arguments: list[Path], reference: Path) -> tuple[list[Path], list[Path]]:
    """Return the arguments that stand for products, and the files of a network; no files for a single reference.

    A shell turns tccon/*.nc into many arguments, so the TCCON files that come just before the reference count too,
    with any damaged files among them.
    """
    if is_pattern(reference):
        return arguments, _find_stations(reference)
    files = [*arguments, reference]
    first_station = len(arguments)
    for index in range(len(arguments), 0, -1):
        if not (files[index].is_file() and _may_be_station(files[index])):
            break
        with suppress(BirraError):  # The file is reported when it is read.
            if is_tccon(files[index]):
                first_station = index
    if first_station == len(arguments):
        return arguments, []
    return files[:first_station], list(dict.fromkeys(files[first_station:]))


def _find_stations(pattern: Path) -> list[Path]:
    """Return the TCCON files of a pattern, or of a folder with its subfolders, each once."""
    found = expand_with_subfolders(pattern)
    by_real_path = {os.path.realpath(path): path for path in reversed(found) if _may_be_station(path)}
    if not by_real_path:
        hint = "Give the products first, and then a folder of TCCON files, or one file of any other reference"
        raise user_error(pattern, "no TCCON file is here", hint)
    return sorted(by_real_path.values())


def _may_be_station(path: Path) -> bool:
    """Tell whether a file is TCCON's, or an unreadable .nc, which must be reported rather than left out."""
    with suppress(BirraError):
        if is_hdf5(path):
            with Hdf5File(path) as file:
                return TCCON.fits(file) or is_tccon(path)
    return path.suffix.lower() in NETCDF_SUFFIXES


def gather_sites(
    stations: Sequence[Station], pairs_by_station: Mapping[Station, DataTable]
) -> tuple[list[Site], DataTable, list[str]]:
    """Join the pairs of all files.

    Args:
        stations: The files, with pairs or without.
        pairs_by_station: The pairs of those that have any.

    Returns:
        The sites that have pairs, from north to south; their pairs, with the index of the site in the column `site`;
        and the names of the other sites.
    """
    files_by_site = _by_site(stations)
    namesakes = Counter(files[0].site_name for files in files_by_site)
    sites: list[Site] = []
    tables = []
    without_pairs = []
    for files in files_by_site:
        name = files[0].site_name
        if namesakes[name] > 1:
            name += f", {files[0].path.name}"
        with_pairs = [station for station in files if station in pairs_by_station]
        if not with_pairs:
            without_pairs.append(name)
            continue
        table = _each_overpass_once(with_pairs, pairs_by_station)
        tables.append(table | {"site": np.full(len(table["time"]), len(sites))})
        position = files[0].positions[0]
        dois = " ".join(dict.fromkeys(station.doi for station in with_pairs if station.doi))
        paths = [station.path for station in with_pairs]
        sites.append(Site(name, paths, dois, position.latitude_deg, position.longitude_deg))
    return sites, join(tables), without_pairs


def _by_site(stations: Sequence[Station]) -> list[list[Station]]:
    """Group the files by site, from north to south. Of a site's files, the one that ends last comes first."""
    sites: list[list[Station]] = []
    for station in sorted(stations, key=lambda station: -max(position.time_s[-1] for position in station.positions)):
        site = next((files for files in sites if files[0].is_same_site(station)), None)
        if site:
            site.append(station)
        else:
            sites.append([station])
    return sorted(sites, key=lambda files: -files[0].positions[0].latitude_deg)


def _each_overpass_once(files: Sequence[Station], pairs_by_station: Mapping[Station, DataTable]) -> DataTable:
    """Join the pairs of one site's files, such as two downloads. An overpass is taken from the first that has it."""
    tables = [pairs_by_station[station] for station in files]
    pairs = join(tables)
    file = np.repeat(np.arange(len(tables)), [len(table["time"]) for table in tables])
    overpass, _ = group_by_overpass(pairs["time"], pairs["instrument"])
    first_file = np.full(overpass.max() + 1, len(files))
    np.minimum.at(first_file, overpass, file)
    repeated = file != first_file[overpass]
    for index in np.unique(file[repeated]):
        in_file = repeated & (file == index)
        count = counted(int(in_file.sum()), "overpass", "overpasses")
        other = files[first_file[overpass[in_file][0]]]
        _log.warning(
            "%s: it is of the same site as %s, so it is not used for %s.", files[index].path, other.path, count
        )
    return take(pairs, ~repeated)
