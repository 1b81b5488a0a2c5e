"""Matching a product, by sounding id, with a Lite file, another product or a simulation's truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from birra._support.arrays import Floats, Ints, locate
from birra._support.errors import refuse
from birra._support.files import is_hdf5
from birra._support.hdf5 import Hdf5File
from birra.analysis.reference_table import CURE, read_reference_table
from birra.instruments import registry
from birra.observation.ids import read_ids
from birra.observation.kinds import PRODUCT
from birra.observation.reference import Reference
from birra.observation.track import Track, named_in
from birra.product.reader import open_product, recorded
from birra.retrieval.flags import SoundingStatus


@dataclass(frozen=True)
class Comparison:
    """One entry for each fit with a match. Its reference is the mean over the matched soundings that it used."""

    product: Path
    reference: Path
    synthetic: bool
    soundings: int
    flagged: int  # matched fits that a quality flag kept out
    fit: Ints
    latitude_deg: Floats
    xco2_ppm: Floats
    uncertainty_ppm: Floats
    reference_ppm: Floats

    @property
    def difference_ppm(self) -> Floats:
        return self.xco2_ppm - self.reference_ppm

    @property
    def bias_ppm(self) -> float:
        return float(self.difference_ppm.mean())

    @property
    def scatter_ppm(self) -> float:
        """Standard deviation of the differences; NaN for a single one."""
        return float(self.difference_ppm.std(ddof=1)) if len(self.fit) > 1 else np.nan

    def describe(self) -> dict[str, str]:
        left_out = f"; {self.flagged:,} more are flagged (--all takes them too)" if self.flagged else ""
        return {
            "count": f"{len(self.fit):,} fits of {self.soundings:,} soundings{left_out}",
            "bias": f"{self.bias_ppm:+.3f} ppm (product minus reference)",
            "scatter": f"{self.scatter_ppm:.3f} ppm" if len(self.fit) > 1 else "undefined for one fit",
            "stated error": f"{np.sqrt(np.mean(self.uncertainty_ppm**2)):.3f} ppm (RMS)",
        }


def compare(product: Path, reference: Path, good_only: bool = True) -> Comparison:
    if not _is_product(product) and _is_product(reference):
        cause = f"this is no birra product, but {reference.name} is one, so the arguments seem to be swapped"
        raise refuse(product, cause, "Give the product first and then the reference")
    with open_product(product) as file:
        other = _read_reference(reference, _track(file))
        names = (other.key, "fit_index", "sounding_status", "xco2", "xco2_uncertainty", "xco2_quality_flag", "latitude")
        keys, fit, status, xco2, uncertainty, flag, latitude = (file.need(name)[()] for name in names)
        synthetic = file.attribute("spectroscopy") == "synthetic"
    order = np.argsort(other.keys, kind="stable")
    rank, found = locate(other.keys[order], keys)
    if not found.any():
        raise refuse(
            reference, f"it has no sounding in common with {product.name}", "Give a reference of the same orbit"
        )
    place = order[rank]
    matched = found & (status == SoundingStatus.USED) & np.isfinite(xco2[fit] + other.xco2_ppm[place])
    chosen = matched & (flag[fit] == 0) & other.good[place] if good_only else matched
    if not chosen.any():
        if matched.any():
            raise refuse(
                product,
                f"every match with {reference.name} is flagged in one of the two",
                "Give --all to compare them anyway",
            )
        raise refuse(product, f"no sounding has a value both here and in {reference.name}", "See birra inspect for why")
    fits, index, count = np.unique(fit[chosen], return_inverse=True, return_counts=True)
    mean = np.bincount(index, other.xco2_ppm[place[chosen]]) / count
    flagged = len(np.unique(fit[matched])) - len(fits)
    return Comparison(
        product,
        reference,
        synthetic,
        int(chosen.sum()),
        flagged,
        fits,
        latitude[fits],
        xco2[fits],
        uncertainty[fits],
        mean,
    )


def _is_product(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with Hdf5File(path) as file:
        return PRODUCT.fits(file)


def _track(product: Hdf5File) -> Track:
    """A product's own name says nothing of the instrument; that of its granule may."""
    granules = (granule["name"] for granule in recorded(product, "inputs").get("l1b", []))
    instruments = named_in(granules, [instrument.name for instrument in registry.INSTRUMENTS])
    ids = read_ids(product, product.need("sounding_id").shaped(None), registry.MOST_FOOTPRINTS)
    return Track.of(product, instruments, ids, "sounding_")


def _read_reference(path: Path, product: Track) -> Reference:
    if not is_hdf5(path):
        return read_reference_table(path)
    track, reference = _of_product(path) if _is_product(path) else _of_mission(path)
    if causes := track.conflicts(product):
        raise refuse(path, ", and ".join(causes), "Give a reference of the same instrument and orbit")
    return reference


def _of_product(path: Path) -> tuple[Track, Reference]:
    with open_product(path) as file:
        names = ("sounding_id", "fit_index", "sounding_status", "xco2", "xco2_quality_flag")
        ids, fit, status, xco2, flag = (file.need(name)[()] for name in names)
        used_xco2 = np.where(status == SoundingStatus.USED, xco2[fit], np.nan)
        return _track(file), Reference("sounding_id", ids, used_xco2, flag[fit] == 0)


def _of_mission(path: Path) -> tuple[Track, Reference]:
    with Hdf5File(path) as file:
        instrument, kind = registry.identify(file)
        if results := instrument and instrument.results(file):
            return results
    raise refuse(path, f"this is a {kind.title if kind else 'file'}, with no XCO2", CURE)
