"""The bias of XCO2 as a linear function of the scene, and the error that is left when it has been subtracted.

For a fit with the features x, and with x' for the same held within the range that the references covered,

    bias = a + b . (x' - x_0),
    variance = e^2 + min((b . d)^2 + d^T C d, u^2),        d = x - x'.

Here x_0 is the references' mean, C the covariance of the slopes b, and e the error that the correction leaves within
the range. The terms in d are the mean square of the bias that stays because the slopes are not extrapolated. u is the
error that is assumed with no reference at all. `learning.bias_regression` finds the numbers.

The form is that of NASA's bias correction (O'Dell et al., Atmos. Meas. Tech. 11, 6539, 2018), with other features.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from birra._support.arrays import Bools, Floats
from birra.calibration.feature import Feature

# u. Removing the pattern halves the posterior error, but hardly lowers the bias, which leaves no residual. This is a
# round figure for that bias: the RMS error is 2.4 ppm over eight simulations, each with its own errors of spectroscopy
# and instrument, and as much in seven measured soundings of GOSAT.
UNCORRECTED_ERROR_PPM = 2.5

# The features were chosen on the same eight simulations. `retrieval.diagnostics.bias_correction` works them out. "The
# last band" is the strong one, unless the weak one is fitted alone.
# A feature must not respond to the CO2 itself. lorentz_width would lower the RMS error by a sixth, but CO2 near the
# ground widens the lines, so its slope would take up to half of a plume for a bias.
BIAS_FEATURES = (
    Feature("ln_albedo", "logarithm of the last band's albedo"),
    Feature("inverse_albedo", "one over the last band's albedo"),
    Feature("slant_pressure", "air mass times surface pressure", "hPa"),
    Feature("water_column", "fitted column of water", "kg m-2"),
    Feature("reflected_share", "path_reflected_share of the last band"),
    Feature("middle_reflection", "mean over the bands of path_reflection_middle"),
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
    slopes: Floats  # b, in ppm for each unit of the feature
    slope_covariance: Floats  # (feature, feature): C
    centre: Floats  # x_0
    lowest: Floats
    highest: Floats
    added_error_ppm: float  # e

    def bias_ppm(self, features: Floats) -> Floats:
        held = np.clip(features, self.lowest, self.highest)
        return self.constant_ppm + np.nan_to_num(held - self.centre) @ self.slopes

    def variance_ppm2(self, features: Floats) -> Floats:
        """Return the variance (fit) to add to that of a corrected XCO2."""
        beyond = np.nan_to_num(features - np.clip(features, self.lowest, self.highest))
        not_extrapolated = (beyond @ self.slopes) ** 2 + self.variance_from_slopes(beyond)
        return np.asarray(self.added_error_ppm**2 + np.minimum(not_extrapolated, UNCORRECTED_ERROR_PPM**2))

    def variance_from_slopes(self, change: Floats) -> Floats:
        """Return the variance (fit), in ppm^2, of what a `change` (fit, feature) of the features does to the bias."""
        return np.asarray(np.einsum("fi,ij,fj->f", change, self.slope_covariance, change))

    def is_outside(self, features: Floats) -> Bools:
        """Tell which fits have a feature beyond the range that the references covered."""
        return np.asarray(((features < self.lowest) | (features > self.highest)).any(axis=1))
