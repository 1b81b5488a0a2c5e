"""The variables that only a calibrated product has, in the form of those in `variables`."""

from collections.abc import Callable

import numpy as np

from birra._support.arrays import AnyArray
from birra.calibration.bias import BIAS_FEATURES, Surface
from birra.calibration.feature import Feature
from birra.product.variable import PER_FIT, Variable
from birra.product.variables import RetrievedVariable
from birra.retrieval.flags import CalibrationFlag
from birra.retrieval.results import BiasCorrection

CALIBRATION_FLAG = Variable(
    "calibration_flag",
    PER_FIT,
    "where a calibration falls short; it does not bear on the quality flag",
    dtype="i1",
    flags=CalibrationFlag,
    blank=CalibrationFlag.NO_BIAS_CORRECTION,
)
BIAS_SURFACE = Variable("bias_surface", PER_FIT, "the surface whose bias terms apply", dtype="i1", flags=Surface)


def feature_name(feature: Feature) -> str:
    """Return the name of the variable that holds one of the `BIAS_FEATURES`."""
    return f"feature_{feature.name}"


def calibration_variables() -> list[RetrievedVariable]:
    """List the variables that a calibration adds to a product. Only CO2 can be calibrated."""

    def from_correction(variable: Variable, values: Callable[[BiasCorrection], AnyArray]) -> RetrievedVariable:
        return variable, lambda results: np.nan if results.fits.correction is None else values(results.fits.correction)

    def of_feature(index: int) -> RetrievedVariable:
        feature = BIAS_FEATURES[index]
        variable = Variable(feature_name(feature), PER_FIT, f"feature of the bias: {feature.long_name}", feature.units)
        return from_correction(variable, lambda correction: correction.features[:, index])

    raw = Variable("xco2_raw", PER_FIT, "xco2 before the bias correction", "ppm", "f8")
    return [
        (raw, lambda results: results.fits.raw_ppm),
        from_correction(CALIBRATION_FLAG, lambda correction: correction.flags),
        from_correction(BIAS_SURFACE, lambda correction: correction.surface),
        *map(of_feature, range(len(BIAS_FEATURES))),
    ]
