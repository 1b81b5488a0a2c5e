"""Matching products, by sounding id, with a Lite file, another product or a simulation's truth."""

import functools
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from birra._support.arrays import Bools, Ints, locate, take
from birra._support.errors import BirraError, refuse
from birra._support.files import NETCDF_3, refuse_other_format, require_file
from birra.analysis.columns import BANDS
from birra.analysis.kernel import require_kernel, through_kernel
from birra.analysis.means import groups_of
from birra.analysis.pairs import Pairs
from birra.analysis.products import Products, is_product
from birra.analysis.references import read_reference, track_of
from birra.analysis.soundings import Detail, Source, Table, join
from birra.analysis.tccon import is_tccon
from birra.observation.reference import PRIOR_NAMES, Profile, Reference
from birra.observation.summary import counted
from birra.product.reader import open_product

_OF_FIT = ("sounding_id", "fit_index", "orbit", "instrument", "file_index", "time", "latitude", "longitude")
_MEANS = ("airmass", *(f"albedo_{band}" for band in BANDS.values()), "reference_raw", "reference")


def refuse_swapped(products: Sequence[Path], reference: Path) -> None:
    """Among many products, a first one that is damaged is only to be passed over."""
    if len(products) > 1:
        with suppress(BirraError):
            products = [products[0]] if is_tccon(products[0]) else products
    if len(products) == 1 and not is_product(products[0]) and is_product(reference):
        cause = f"this is no birra product, but {reference.name} is one, so the arguments seem to be swapped"
        raise refuse(products[0], cause, "Give the product first and then the reference")


def refuse_netcdf_3(reference: Path) -> None:
    """Refuse a reference in NetCDF-3 by its format. Call this before asking whether it is a TCCON file.

    `is_tccon` cannot read that format, so the message would otherwise blame options such as --max-distance.
    """
    require_file(reference)
    with reference.open("rb") as stream:
        start = stream.read(4)
    if NETCDF_3.match(start):
        refuse_other_format(reference, start, "NetCDF-4")


def compare(products: Products | Path, path: Path, kernel: bool = False) -> Pairs:
    """A pair for each fit with a match. Its reference is the mean over the matched soundings that it used."""
    products = Products([products]) if isinstance(products, Path) else products
    track, reference = read_reference(path, products.target)
    if reference.key == "frame" and len(products.paths) > 1:
        raise refuse(path, "it goes by frame, which every product counts anew", "Give one product, or add sounding_id")
    if kernel and reference.profile is None:
        cause = f"it lacks {' or '.join(map(products.target.name, PRIOR_NAMES))}, which the kernel needs"
        raise refuse(path, cause, "Give a whole Lite file or export, or leave out --kernel")
    order = np.argsort(reference.keys, kind="stable")
    tables, flagged, common = [], 0, list[bool]()
    known = np.sort(track.ids) if track else reference.keys[order]  # with a value or without

    @functools.cache
    def rows_for(instrument: int) -> tuple[Ints, Ints]:
        """The reference's rows that an instrument's soundings may match, and their keys, in ascending order.

        An id is only a time, so the rows of another instrument are no match.
        """
        rows = order if reference.instrument is None else order[reference.instrument[order] == instrument]
        return rows, reference.keys[rows]

    def check(source: Source) -> None:
        rows, _ = rows_for(source.instrument)
        with open_product(source.path) as file:
            causes = track.conflicts(track_of(file)) if track else []
            if order.size and not rows.size and not causes:
                instrument = source.settings["instrument"]
                causes = [f"it has no sounding of {instrument}, the instrument of {source.path.name}"]
            if causes:
                raise refuse(path, ", and ".join(causes), "Give a reference of the same instrument and orbit")
            common.append(bool(locate(known, file.need(reference.key).shaped(None)[()])[1].any()))
        if kernel:
            require_kernel(source)

    for source, table in products.read(Detail.PROFILES if kernel else Detail.SCENE, check, flagged_too=True):
        rows, keys = rows_for(source.instrument)
        rank, found = locate(keys, table[reference.key])
        table, good = _matched(take(table, found), reference, rows[rank[found]], kernel)
        chosen = good | (not products.good_only)
        flagged += len(np.setdiff1d(table["fit_id"], table["fit_id"][chosen]))
        tables.append(take(table, chosen))
    matched = join(tables)
    if not len(matched["xco2"]):
        raise _no_match(products, path, any(common), flagged > 0)
    fit, first = groups_of(matched["file_index"], matched["fit_id"])
    count = np.bincount(fit)
    pairs = {name: matched[name][first] for name in (*_OF_FIT, "xco2", "xco2_uncertainty")} | {"n_soundings": count}
    albedos = (f"albedo_{band}" for band in products.target.bands)
    means = ("time", "latitude", "airmass", *albedos, "reference_raw", "reference")
    pairs |= {name: np.bincount(fit, matched[name]) / count for name in means}
    east = (matched["longitude"] - pairs["longitude"][fit] + 180) % 360 - 180  # A fit may straddle the date line.
    pairs["longitude"] = (pairs["longitude"] + np.bincount(fit, east) / count + 180) % 360 - 180
    left_out = f"; {flagged:,} more are flagged (--all takes them too)" if flagged else ""
    lines = {"count": f"{counted(len(first), 'fit')} of {counted(len(fit), 'sounding')}{left_out}"}
    own = {"footprint": matched["footprint"], "difference": matched["sounding_xco2"] - matched["reference"]}
    return Pairs(products, path, pairs, kernel, "fit", lines, own)


def _matched(table: Table, reference: Reference, place: Ints, kernel: bool) -> tuple[Table, Bools]:
    """The rows for which the reference, at `place`, has a value; and which of them are good in both."""
    seen = raw = reference.column[place]
    if kernel and reference.profile:
        seen = through_kernel(table, Profile(*(levels[place] for levels in reference.profile)), raw)
    table = table | {"reference_raw": raw, "reference": seen}
    kept = (*_OF_FIT, *_MEANS, "xco2", "xco2_uncertainty", "fit_id", "footprint", "sounding_xco2")
    known, good = np.isfinite(seen), (table["xco2_quality_flag"] == 0) & reference.good[place]
    return {name: table[name][known] for name in kept}, good[known]


def _no_match(products: Products, path: Path, common: bool, flagged: bool) -> BirraError:
    if not common:
        return refuse(path, f"it has no sounding in common with {products.title}", "Give a reference of the same orbit")
    subject = products.paths[0] if len(products.paths) == 1 else products.title
    if flagged:
        cause = f"every match with {path.name} is flagged in one of the two"
        return refuse(subject, cause, "Give --all to compare them anyway")
    return refuse(subject, f"no sounding has a value both here and in {path.name}", "See birra inspect for why")
