"""Matching a product, by sounding id, with a Lite file, another product or a simulation's truth."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, locate
from birra._support.errors import refuse
from birra._support.files import is_hdf5
from birra._support.hdf5 import Hdf5File
from birra._support.text import table_rows
from birra.oco2 import kinds
from birra.oco2.lite import read_lite
from birra.product.reader import open_product
from birra.retrieval.flags import SoundingStatus

_MAX_TRUTH_BYTES = 1 << 31
_CURE = "Give a Lite file, a birra product, or a table with the columns sounding_id and xco2_ppm"


class _Reference(NamedTuple):
    key: str  # the product variable that `keys` are values of
    keys: Ints
    xco2_ppm: Floats
    good: Bools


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
    with open_product(product) as file:
        other = _read_reference(reference)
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


def _read_reference(path: Path) -> _Reference:
    if not is_hdf5(path):
        return _read_truth(path)
    with Hdf5File(path) as file:
        kind = kinds.kind_of(file)
        if kind is kinds.LITE:
            return _Reference("sounding_id", *read_lite(file))
    if kind is not kinds.PRODUCT:
        raise refuse(path, f"this is a {kind.title if kind else 'file'}, with no XCO2", _CURE)
    with open_product(path) as file:
        ids, fit, status, xco2, flag = (
            file.need(name)[()] for name in ("sounding_id", "fit_index", "sounding_status", "xco2", "xco2_quality_flag")
        )
    return _Reference("sounding_id", ids, np.where(status == SoundingStatus.USED, xco2[fit], np.nan), flag[fit] == 0)


def _read_truth(path: Path) -> _Reference:
    """A table with xco2_ppm, for each sounding_id or else for each frame."""
    rows = table_rows(path, max_bytes=_MAX_TRUTH_BYTES)
    header = next((names for _, fields in rows if "xco2_ppm" in (names := [field.lower() for field in fields])), [])
    key = next((name for name in ("sounding_id", "frame") if name in header), None)
    if key is None:
        raise refuse(path, "there is no row of column names with xco2_ppm and sounding_id or frame", _CURE)
    keys, values = [], []
    for line, fields in rows:
        try:
            row = dict(zip(header, fields, strict=True))
            keys.append(np.int64(row[key]))
            values.append(float(row["xco2_ppm"].replace(",", ".")))
        except (ValueError, OverflowError):
            cause = f"the row does not have {len(header)} values, with a whole {key} and a number for xco2_ppm"
            raise refuse(f"{path}, line {line}", cause, "Mend or remove it") from None
    return _Reference(key, np.array(keys, np.int64), np.array(values), np.ones(len(keys), bool))
