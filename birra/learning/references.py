"""Finding the reference files, and pairing a product's good fits with them by the code of `birra compare`.

A TCCON file gives a pair for each overpass, and any other reference a pair for each fit. The averaging kernel is
applied to every reference that states a profile.
"""

import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, joined, take
from birra._support.errors import BirraError, log_passed_over, user_error
from birra._support.files import identity, is_hdf5
from birra._support.hdf5 import Hdf5File
from birra._support.patterns import is_pattern, matches
from birra._support.progress import progress
from birra.analysis.compare.by_sounding import Matcher, pair_for_each_fit
from birra.analysis.compare.collocation import near_station, pair_overpasses
from birra.analysis.compare.options import StationOptions
from birra.analysis.compare.references import read_reference
from birra.analysis.compare.tccon import Position, Station, is_tccon
from birra.analysis.table.arrays import DataTable
from birra.analysis.table.products import Products
from birra.analysis.table.target import XCO2
from birra.instruments import registry
from birra.observation import kinds
from birra.observation.block import Soundings
from birra.observation.reference import Reference
from birra.observation.track import Track, distance_km

_log = logging.getLogger(__name__)

# What is taken from a folder. A .txt is left out, as TCCON's downloads come with their terms in one.
_SUFFIXES_IN_A_FOLDER = (*kinds.SUFFIXES, ".csv", ".tsv")


class Matching(NamedTuple):
    """The user's choices of how to match."""

    station: StationOptions
    kernel: bool  # whether to apply the averaging kernel, where a reference states a profile


@dataclass(frozen=True)
class ReferenceFile:
    """Enough of a reference to tell, without reading it again, which granules it may have a value for."""

    path: Path
    options: StationOptions
    has_profile: bool  # whether the averaging kernel can be applied to it
    positions: Sequence[Position] = ()  # of a station
    id_range: tuple[int, int] | None = None  # of a reference that goes by sounding id

    @property
    def goes_by_frame(self) -> bool:
        return not self.positions and self.id_range is None

    def may_match(self, soundings: Soundings) -> bool:
        if self.id_range:
            return bool(((soundings.id >= self.id_range[0]) & (soundings.id <= self.id_range[1])).any())
        return self.goes_by_frame or any(self._is_near(position, soundings) for position in self.positions)

    def _is_near(self, position: Position, soundings: Soundings) -> bool:
        criteria = self.options.criteria()
        reach_s = 3600 * criteria.hours
        time_s = soundings.unix_time_s[np.isfinite(soundings.unix_time_s)]
        if not (time_s.size and position.spectra_between(time_s.min() - reach_s, time_s.max() + reach_s).size):
            return False
        km = distance_km(soundings.latitude_deg, soundings.longitude_deg, position.latitude_deg, position.longitude_deg)
        return bool((km <= criteria.distance_km).any())


def find_references(arguments: Sequence[Path], options: StationOptions) -> tuple[list[ReferenceFile], list[Path]]:
    """Read each reference once. Refuse an unfit one that is named outright, and pass over one in a folder.

    Returns:
        The references, and the files that were passed over.
    """
    paths: dict[Path, Path] = {}
    for argument in arguments:
        found = matches(argument, "--reference")
        if is_pattern(argument):
            found = [path for path in found if _may_be_reference(path)]
        if not found:
            raise user_error(argument, "no reference is here", "Give TCCON or Lite files, or tables that end in .csv")
        paths = {path.resolve(): path for path in found} | paths

    references = []
    passed_over = []
    with progress("Reading references", len(paths)) as advance:
        for path in sorted(paths.values()):
            try:
                references.append(_indexed(path, options))
            except BirraError as error:
                if path in arguments or len(paths) == 1:
                    raise
                log_passed_over(path, error)
                passed_over.append(path)
            advance(1)
    if options.given_flags and not any(reference.positions for reference in references):
        raise user_error("--reference", "no TCCON file is given", f"Leave out {options.given_flags}")
    return references, passed_over


def _may_be_reference(path: Path) -> bool:
    """Tell whether a file in a folder is meant. One that cannot be read counts, so that its fault is reported."""
    if path.suffix.lower() not in _SUFFIXES_IN_A_FOLDER:
        return False
    try:
        if not is_hdf5(path):
            return True
        with Hdf5File(path) as file:
            instrument, kind = registry.identify(file)
            if instrument:
                return kind is None or kind.holds_results
    except BirraError:
        return True
    return kind not in (kinds.CALIBRATION, kinds.GRID)


def _read_by_sounding(path: Path) -> tuple[Track | None, Reference]:
    """Read a reference that is no station. The last one is kept, as it often serves the next granule too."""
    return _read_unless_kept(path, tuple(identity(path).values()))


@functools.lru_cache(maxsize=1)
def _read_unless_kept(path: Path, content: tuple[object, ...]) -> tuple[Track | None, Reference]:
    return read_reference(path, XCO2)


def _indexed(path: Path, options: StationOptions) -> ReferenceFile:
    if is_tccon(path):
        criteria = options.criteria()  # It refuses bad limits.
        station = Station(path, XCO2, options.wmo_scale(), needs_altitude=bool(criteria.altitude_m))
        return ReferenceFile(path, options, has_profile=True, positions=station.positions)
    _, reference = _read_by_sounding(path)
    has_profile = reference.profile is not None
    if reference.key == "frame":
        return ReferenceFile(path, options, has_profile)
    if not reference.keys.size:
        raise user_error(path, "it has no sounding", "Give another reference")
    return ReferenceFile(path, options, has_profile, id_range=(int(reference.keys.min()), int(reference.keys.max())))


@dataclass(frozen=True)
class ReferencePairs:
    """Retrieved values beside references. Arrays have a row for each pair."""

    time_s: Floats
    surface: Ints  # `Surface`
    difference_ppm: Floats  # XCO2 with the pattern removed, less the reference
    error_ppm: Floats  # the stated error of that XCO2, without any allowance for a bias
    features: Floats  # (feature of the bias); of an overpass, their mean with the weights of XCO2
    lowest: Floats  # (feature), among the pair's fits
    highest: Floats  # likewise
    is_new_frame: Bools  # false if an earlier pair is of the same frame, as when each sounding is a fit
    through_kernel: Bools  # whether the averaging kernel was applied

    def __len__(self) -> int:
        return len(self.time_s)


def pairs_of_product(
    products: Products, soundings: DataTable, references: Sequence[Path], matching: Matching
) -> dict[Path, ReferencePairs]:
    """Return the pairs of each reference that has any. A reference that does not suit the product draws a warning.

    Args:
        products: One product.
        soundings: Those of its good fits, with the columns of `Detail.PROFILES`, `features` and `surface`.
        references: The files to try. A fit that several have by its soundings' ids is paired with the first.
        matching: How to match.
    """
    pairs_by_reference = {}
    unpaired = soundings
    for path in references:
        try:
            if is_tccon(path):
                parts = _pairs_with_station(soundings, path, matching)
            else:
                parts, fit_indices = _pairs_by_sounding(products, unpaired, path, matching)
                unpaired = take(unpaired, ~np.isin(unpaired["fit_index"], fit_indices))
        except BirraError as error:
            _log.warning("%s", error)
            continue
        if sum(map(len, parts)):
            pairs_by_reference[path] = joined(parts)
    return pairs_by_reference


def _pairs_by_sounding(
    products: Products, soundings: DataTable, path: Path, matching: Matching
) -> tuple[list[ReferencePairs], Ints]:
    """Return the pairs, and the rows in the product of their fits."""
    track, reference = _read_by_sounding(path)
    kernel = matching.kernel and reference.profile is not None
    (source,) = products.sources
    matcher = Matcher(products, path, reference, track, kernel)
    matcher.check(source)
    matched, good = matcher.match(source, soundings)
    if not good.any():
        return [], np.zeros(0, np.int64)
    table = pair_for_each_fit(take(matched, good), XCO2)
    first = take(soundings, np.searchsorted(soundings["sounding_id"], table["sounding_id"]))
    pairs = ReferencePairs(
        time_s=table["time"],
        surface=first["surface"],
        difference_ppm=table["xco2"] - table["reference"],
        error_ppm=table["xco2_uncertainty"],
        features=first["features"],
        lowest=first["features"],
        highest=first["features"],
        is_new_frame=np.diff(first["frame"], prepend=-1) != 0,
        through_kernel=np.full(len(table["time"]), kernel),
    )
    return [pairs], table["fit_index"]


def _pairs_with_station(soundings: DataTable, path: Path, matching: Matching) -> list[ReferencePairs]:
    """Return the pairs of each surface. An overpass of a coast gives one for its land and one for its water."""
    criteria = matching.station.criteria()
    parts = []
    station = Station(path, XCO2, matching.station.wmo_scale())
    for surface in np.unique(soundings["surface"]):
        near = near_station(take(soundings, soundings["surface"] == surface), station, criteria)
        if not len(near["time"]):
            continue
        overpasses = pair_overpasses(near, station, criteria, matching.kernel)
        table = overpasses.table
        count = len(table["time"])
        features_of_each = [near["features"][overpasses.of_sounding == overpass] for overpass in range(count)]
        pairs = ReferencePairs(
            time_s=table["time"],
            surface=np.full(count, surface),
            difference_ppm=table["xco2"] - table["reference"],
            error_ppm=table["xco2_uncertainty"],
            features=overpasses.means.of(near["features"]),
            lowest=np.array([features.min(axis=0) for features in features_of_each]),
            highest=np.array([features.max(axis=0) for features in features_of_each]),
            is_new_frame=np.ones(count, bool),
            through_kernel=np.full(count, matching.kernel),
        )
        parts.append(take(pairs, table["is_pair"]))
    return parts
