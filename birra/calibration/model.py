"""What a retrieval takes from a calibration."""

from dataclasses import dataclass

from birra._support.arrays import Floats
from birra.calibration.bias import BiasModel, Surface
from birra.calibration.pattern import Pattern
from birra.calibration.validity import Validity


@dataclass(frozen=True)
class Calibration:
    validity: Validity
    pattern: Pattern
    # The mean of each unknown that has a prior, by name: one value, or one for each band. The priors are centred on it.
    prior_means: dict[str, Floats]
    uncalibrated_chi2: float  # the median reduced chi-squared of the good fits before the pattern was removed
    bias: dict[Surface, BiasModel]  # only for the surfaces that had references
