"""Reading a reference that is matched by sounding id: a product, an export, a mission's results or a table."""

from pathlib import Path

import numpy as np

from birra._support.errors import refuse
from birra._support.files import is_hdf5
from birra._support.hdf5 import Hdf5File
from birra.analysis.columns import AXES, XCO2, Target
from birra.analysis.products import Products
from birra.analysis.reference_table import read_reference_table, reference_cure, refuse_averages
from birra.analysis.soundings import Detail
from birra.instruments import registry
from birra.observation import kinds
from birra.observation.ids import read_ids
from birra.observation.reference import PRIOR_NAMES, Reference, known_prior
from birra.observation.track import Track, named_in
from birra.product.provenance import recorded
from birra.product.reader import open_product

_INSTRUMENT_NAMES = [instrument.name for instrument in registry.INSTRUMENTS]


def read_reference(path: Path, target: Target) -> tuple[Track | None, Reference]:
    """A table has no track."""
    if not is_hdf5(path):
        return None, read_reference_table(path, target)
    with Hdf5File(path) as file:
        instrument, kind = registry.identify(file)
        if kind in (kinds.GRID, kinds.AVERAGES):
            raise refuse_averages(path, target)
        if kind is kinds.EXPORT:
            return _of_export(file, target)
        if target == XCO2 and instrument and (results := instrument.results(file)):
            return results
    if kind is kinds.PRODUCT:
        return _of_product(path, target)
    raise refuse(path, f"this is a {kind.title if kind else 'file'}, with no {target.label}", reference_cure(target))


def track_of(product: Hdf5File) -> Track:
    """Format 1 does not state its instrument, but the name of its granule may."""
    granules = [granule["name"] for granule in recorded(product, "inputs").get("l1b", [])]
    claims = [stated] if (stated := product.attribute("instrument")) else granules
    ids = read_ids(product, product.need("sounding_id").shaped(None), registry.MOST_FOOTPRINTS)
    return Track.of(product, named_in(claims, _INSTRUMENT_NAMES), ids, "sounding_")


def _of_product(path: Path, target: Target) -> tuple[Track, Reference]:
    products = Products([path], good_only=False)
    if products.target != target:
        raise refuse(path, f"it has {products.target.label}, not {target.label}", reference_cure(target))
    ((source, table),) = products.read(Detail.PROFILES)
    profile = known_prior(*(table[name] for name in PRIOR_NAMES)) if source.has_kernel else None
    with open_product(path) as file:
        track = track_of(file)
    return track, Reference(
        "sounding_id", table["sounding_id"], table["xco2"], table["xco2_quality_flag"] == 0, profile
    )


def _of_export(file: Hdf5File, target: Target) -> tuple[Track, Reference]:
    if target.name("xco2") not in file:
        raise refuse(file.path, f"this is an export of another gas, with no {target.label}", reference_cure(target))
    ids = read_ids(file, file.need("sounding_id").shaped(None), registry.MOST_FOOTPRINTS)
    column = file.need(target.name("xco2")).shaped(len(ids)).unpacked().astype(float)
    good = file.need(target.name("xco2_quality_flag")).shaped(len(ids))[()] == 0
    prior = [array for name in PRIOR_NAMES if (array := file.find(target.name(name)))]
    profile = None
    if len(prior) == len(PRIOR_NAMES):
        profile = known_prior(*(array.shaped(len(ids), AXES["levels"]).unpacked() for array in prior))
    stated = file.find("instrument")  # A subset may lack it.
    instrument = stated.shaped(len(ids))[()] if stated else None
    names = {name for code, name in enumerate(_INSTRUMENT_NAMES) if instrument is not None and code in instrument}
    track = Track.of(file, names, ids, "")
    if len(names) > 1:  # They may share ids in different places, so the positions would tell nothing.
        track = Track(track.name, names, ids, *np.full((2, len(ids)), np.nan))
    return track, Reference("sounding_id", ids, column, good, profile, instrument)
