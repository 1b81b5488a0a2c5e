"""The bias of XCO2 as a linear function of the scene, and the error that is left when it has been subtracted.

For a fit with the features x, and with x' for the same held within the range that the references covered,

    bias = a + b . (x' - x_0),
    variance = e^2 + min(s^2 + (x - x_0)^T C (x - x_0) + (b . (x - x'))^2, u^2).

Here x_0 is the references' mean, s^2 the variance of the constant a, C the covariance of the slopes b, and e what
cross-validation leaves unexplained. The term in x - x' is the part of the bias that is not extrapolated to. u is the
error that is assumed with no reference at all. `learning.bias_regression` finds the numbers.

The form is that of NASA's bias correction (O'Dell et al., Atmos. Meas. Tech. 11, 6539, 2018), with other features.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from birra._support.arrays import Bools, Floats
from birra.calibration.feature import Feature

# u. Removing the pattern halves the posterior error, but hardly lowers the bias, which leaves no residual. This is the
# RMS of what the posterior then misses, over eight simulated sets of errors of spectroscopy and instrument.
UNCORRECTED_ERROR_PPM = 2.2

# They were chosen on those eight sets. `retrieval.diagnostics.bias_correction` works them out. "The last band" is the
# strong one, unless the weak one is fitted alone.
BIAS_FEATURES = (
    Feature("ln_albedo", "logarithm of the last band's albedo"),
    Feature("inverse_albedo", "one over the last band's albedo"),
    Feature("slant_pressure", "air mass times surface pressure", "hPa"),
    Feature("water", "fitted column of water", "kg m-2"),
    Feature("reflected_share", "path_reflected_share of the last band"),
    Feature("middle_reflection", "mean over the bands of path_reflection_middle"),
    Feature("lorentz_width", "lorentz_width of the last band"),
)


class Surface(IntEnum):
    """Each has a `BiasModel` of its own. A fit is over water if most of its soundings are."""

    LAND = 0
    WATER = 1


@dataclass(frozen=True)
class BiasModel:
    """The bias over one surface. Arrays are (feature), in the order and the units of `BIAS_FEATURES`.

    The methods take the `features` (fit, feature). One that the preset does not fit is NaN, and has no effect.
    """

    constant_ppm: float  # a
    constant_error_ppm: float  # s
    slopes: Floats  # b, in ppm for each unit of the feature
    slope_covariance: Floats  # (feature, feature): C
    centre: Floats  # x_0
    lowest: Floats
    highest: Floats
    unexplained_ppm: float  # e

    def bias_ppm(self, features: Floats) -> Floats:
        held = np.clip(features, self.lowest, self.highest)
        return self.constant_ppm + np.nan_to_num(held - self.centre) @ self.slopes

    def variance_ppm2(self, features: Floats) -> Floats:
        """Return the variance (fit) to add to that of a corrected XCO2."""
        offsets = np.nan_to_num(features - self.centre)
        beyond = np.nan_to_num(features - np.clip(features, self.lowest, self.highest))
        from_slopes = np.einsum("fi,ij,fj->f", offsets, self.slope_covariance, offsets)
        of_model = self.constant_error_ppm**2 + from_slopes + (beyond @ self.slopes) ** 2
        return np.asarray(self.unexplained_ppm**2 + np.minimum(of_model, UNCORRECTED_ERROR_PPM**2))

    def is_outside(self, features: Floats) -> Bools:
        """Tell which features (fit, feature) lie beyond the range that the references covered."""
        return np.asarray((features < self.lowest) | (features > self.highest))
