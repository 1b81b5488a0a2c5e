"""The second pass over a granule: retrieve it with the pattern, and pair its good fits with the references.

The product is a real one, made and read by the code that users run, and is deleted as soon as it has been read.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra.analysis.table.products import Products
from birra.analysis.table.reading import read_products
from birra.analysis.table.soundings import Detail
from birra.batch.task import TaskResult
from birra.calibration.bias import BIAS_FEATURES, UNCORRECTED_ERROR_PPM
from birra.learning.granules import PassTask
from birra.learning.references import Matching, ReferencePairs, pairs_of_product
from birra.pipeline.granule import run_granule
from birra.product.calibration_variables import BIAS_SURFACE, feature_name
from birra.product.reader import open_product


@dataclass(frozen=True)
class Fits:
    """Fits with the pattern removed. Arrays have a row for each."""

    features: Floats  # (feature of the bias)
    surface: Ints  # `Surface`
    reduced_chi2: Floats


class Retrieved(NamedTuple):
    good_fits: Fits
    pairs_by_reference: dict[Path, ReferencePairs]


@dataclass(frozen=True, kw_only=True)
class SecondPass(PassTask):
    """Its `config` names a calibration that has the pattern and no bias. Its `findings` are `Retrieved`."""

    references: Sequence[Path]  # those that may have a value for the granule
    matching: Matching
    folder: Path  # for the product

    def run(self) -> TaskResult:
        needs_kernel = self.matching.kernel and bool(self.references)
        config = self.config.model_copy(update={"save_spectra": False, "averaging_kernel": needs_kernel})
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            product = Path(folder) / f"{self.l1b.stem}.nc"  # Messages about the product then name the granule.
            run_granule(self.l1b, product, config, in_job=True, may_fork=self.may_fork)
            with open_product(product) as file:
                features = np.column_stack([file.need(feature_name(feature))[()] for feature in BIAS_FEATURES])
                fits = Fits(features, file.need(BIAS_SURFACE.name)[()], file.need("reduced_chi2")[()])
                good = file.need("xco2_quality_flag")[()] == 0
            pairs = self._pairs(product, fits) if self.references and good.any() else {}
        return TaskResult(findings=Retrieved(take(fits, good), pairs))

    def _pairs(self, product: Path, fits: Fits) -> dict[Path, ReferencePairs]:
        """Match the good soundings. `fits` are all those of the product."""
        products = Products([product])
        ((_, soundings),), _ = read_products(products, Detail.PROFILES, list)
        # The product's errors have the allowance for a bias that is not corrected.
        variance = soundings["xco2_uncertainty"].astype(float) ** 2 - UNCORRECTED_ERROR_PPM**2
        soundings |= {
            "xco2_uncertainty": np.sqrt(np.maximum(variance, soundings["xco2_noise"] ** 2)),
            "features": fits.features[soundings["fit_index"]],
            "surface": fits.surface[soundings["fit_index"]],
        }
        return pairs_of_product(products, soundings, self.references, self.matching)
