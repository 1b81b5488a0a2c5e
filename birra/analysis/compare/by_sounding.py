"""Matching products by sounding id, or by frame, with a Lite file, another product or a simulation's truth.

Each fit gives one pair: its XCO2, and the plain mean of the reference over the matched soundings that the fit used.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, locate, take
from birra._support.errors import BirraError, user_error
from birra._support.groups import group_by, group_means
from birra.analysis.compare.kernel import require_kernel, through_kernel
from birra.analysis.compare.pairs import Pairs
from birra.analysis.compare.references import read_reference
from birra.analysis.table.arrays import DataTable, join
from birra.analysis.table.products import Products
from birra.analysis.table.reading import ProductTables, read_products
from birra.analysis.table.soundings import Detail
from birra.analysis.table.source import SourceProduct
from birra.analysis.table.target import LITE_BAND_NAMES, Target
from birra.observation.reference import PRIOR_NAMES, Profile, Reference
from birra.observation.summary import counted
from birra.observation.track import Track
from birra.product.reader import open_product, track_of

# The columns of a matched sounding that the pairs need. The rest is dropped after each product, to save memory.
_KEPT_COLUMNS = (
    *("sounding_id", "fit_index", "fit_id", "orbit", "instrument", "source_index", "time", "latitude", "longitude"),
    *("xco2", "xco2_uncertainty", "footprint", "sounding_xco2", "airmass"),
    *(f"albedo_{band}" for band in LITE_BAND_NAMES.values()),
)


def compare(products: Products | Path, path: Path, kernel: bool = False) -> Pairs:
    """Return a pair for each fit that has a sounding in common with a reference.

    Args:
        products: The products, or one product of which the good fits count.
        path: The reference; `references.read_reference` lists the kinds of file.
        kernel: Whether to apply the averaging kernel to the reference.
    """
    if isinstance(products, Path):
        products = Products([products])
    track, reference = read_reference(path, products.target)
    if reference.key == "frame" and len(products.paths) > 1:
        cause = "it goes by frame, which every product counts anew"
        raise user_error(path, cause, "Give one product, or add sounding_id")
    if kernel and reference.profile is None:
        cause = f"it lacks {' or '.join(map(products.target.name, PRIOR_NAMES))}, which the kernel needs"
        raise user_error(path, cause, "Give a whole Lite file or export, or leave out --kernel")

    matcher = Matcher(products, path, reference, track, kernel)
    detail = Detail.PROFILES if kernel else Detail.SCENE
    (matched, flagged_fits), read = read_products(products, detail, matcher.match_all, matcher.check, flagged_too=True)
    if not len(matched["xco2"]):
        raise _no_match_error(products, path, matcher.has_common_sounding(), flagged_fits > 0)

    table = pair_for_each_fit(matched, products.target)
    count = f"{counted(len(table['xco2']), 'fit')} of {counted(len(matched['xco2']), 'sounding')}"
    if flagged_fits:
        count += f"; {flagged_fits:,} more are flagged (--all takes them too)"
    soundings = {"footprint": matched["footprint"], "difference": matched["sounding_xco2"] - matched["reference"]}
    return Pairs(read, path.name, table, kernel, "fit", {"count": count}, soundings)


class Matcher:
    """Looks the soundings of some products up in one reference."""

    def __init__(self, products: Products, path: Path, reference: Reference, track: Track | None, kernel: bool) -> None:
        self._products = products
        self._path = path
        self._reference = reference
        self._track = track
        self._kernel = kernel
        # By instrument, the rows of the reference that its soundings may match, and their keys in ascending order. An
        # id is only a time, so the rows of another instrument are no match.
        self._candidates: dict[int, tuple[Ints, Ints]] = {}
        by_key = np.argsort(reference.keys, kind="stable")
        for instrument in {source.instrument for source in products.sources}:
            rows = by_key if reference.instrument is None else by_key[reference.instrument[by_key] == instrument]
            self._candidates[instrument] = (rows, reference.keys[rows])

    def check(self, source: SourceProduct) -> None:
        """Refuse a product that cannot be compared with the reference."""
        self._require_same_track(source)
        if self._kernel:
            require_kernel(source)

    def _require_same_track(self, source: SourceProduct) -> None:
        causes = []
        if self._track:
            with open_product(source.path) as file:
                causes = self._track.conflicts(track_of(file))
        rows, _ = self._candidates[source.instrument]
        if not causes and self._reference.keys.size and not rows.size:
            causes = [f"it has no sounding of {source.settings['instrument']}, the instrument of {source.path.name}"]
        if causes:
            raise user_error(self._path, ", and ".join(causes), "Give a reference of the same instrument and orbit")

    def match_all(self, tables: ProductTables) -> tuple[DataTable, int]:
        """Return the matched soundings of all products, and the number of fits that were left out as flagged."""
        kept = []
        flagged_fits = 0
        for source, table in tables:
            matched, good = self.match(source, table)
            if self._products.good_only:
                flagged_fits += len(np.setdiff1d(matched["fit_id"], matched["fit_id"][good]))
                matched = take(matched, good)
            kept.append(matched)
        return join(kept), flagged_fits

    def match(self, source: SourceProduct, table: DataTable) -> tuple[DataTable, Bools]:
        """Return the soundings for which the reference has a value, and which of them are good in both files.

        They gain the columns `reference_raw`, and `reference`, which is that value after any kernel.
        """
        reference = self._reference
        candidate_rows, candidate_keys = self._candidates[source.instrument]
        rank, is_present = locate(candidate_keys, table[reference.key])
        table = take(table, is_present)
        rows = candidate_rows[rank[is_present]]
        raw = reference.column[rows]
        if self._kernel and reference.profile:
            smoothed = through_kernel(table, Profile(*(levels[rows] for levels in reference.profile)), raw)
        else:
            smoothed = raw
        matched = {name: table[name] for name in _KEPT_COLUMNS} | {"reference_raw": raw, "reference": smoothed}
        has_value = np.isfinite(smoothed)
        good = (table["xco2_quality_flag"] == 0) & reference.good[rows]
        return take(matched, has_value), good[has_value]

    def has_common_sounding(self) -> bool:
        """Tell whether any sounding is in both a product and the reference, with a value or without."""
        keys = np.sort(self._track.ids if self._track else self._reference.keys)
        for source in self._products.sources:
            with suppress(BirraError):  # The product was passed over.
                self._require_same_track(source)
                with open_product(source.path) as file:
                    _, is_present = locate(keys, file.need(self._reference.key).shaped(None)[()])
                if is_present.any():
                    return True
        return False


def pair_for_each_fit(matched: DataTable, target: Target) -> DataTable:
    """Reduce the matched soundings to a row for each fit."""
    fit, first_row = group_by(matched["source_index"], matched["fit_id"])
    pairs = {
        **{name: matched[name][first_row] for name in ("sounding_id", "fit_index", "orbit", "instrument")},
        "source_index": matched["source_index"][first_row],
        "time": group_means(fit, matched["time"]),
        "latitude": group_means(fit, matched["latitude"]),
        "longitude": _mean_longitude(matched["longitude"], fit, first_row),
        "xco2": matched["xco2"][first_row],
        "xco2_uncertainty": matched["xco2_uncertainty"][first_row],
        "n_soundings": np.bincount(fit),
    }
    albedos = [f"albedo_{band}" for band in target.bands]
    for name in ("airmass", *albedos, "reference_raw", "reference"):
        pairs[name] = group_means(fit, matched[name])
    return pairs


def _mean_longitude(longitude_deg: Floats, fit: Ints, first_row: Ints) -> Floats:
    """Return the mean longitude of each fit, by way of offsets from its first sounding: it may cross the date line."""
    first_deg = longitude_deg[first_row]
    offset_deg = (longitude_deg - first_deg[fit] + 180) % 360 - 180
    return np.asarray((first_deg + group_means(fit, offset_deg) + 180) % 360 - 180)


def _no_match_error(products: Products, path: Path, any_in_common: bool, any_flagged: bool) -> BirraError:
    if not any_in_common:
        cause = f"it has no sounding in common with {products.title}"
        return user_error(path, cause, "Give a reference of the same orbit")
    subject = products.paths[0] if len(products.paths) == 1 else products.title
    if any_flagged:
        cause = f"every match with {path.name} is flagged in one of the two"
        return user_error(subject, cause, "Give --all to compare them anyway")
    return user_error(subject, f"no sounding has a value both here and in {path.name}", "See birra inspect for why")
