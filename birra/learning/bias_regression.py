"""Learning the bias of `calibration.bias` over one surface, by Bayesian linear regression, and cross-validating it.

Each pair has the difference d = XCO2 - reference, the stated error sigma of that XCO2, and the features x:

    d = a + b . z + error,        z = (x - x_0) / s,        variance of the error = sigma^2 + tau^2.

Here s is each feature's standard deviation over all good fits, whether they have a reference or not, and x_0 the pairs'
weighted mean. The constant a is free, and each slope has a Gaussian prior of 0.4 ppm about 0. So a slope that the
references cannot tell keeps its prior's variance, which widens the error of the scenes that are unlike them. tau stands
for the error of the reference. It is chosen by restricted maximum likelihood (Patterson and Thompson, Biometrika 58,
545, 1971). With the weights W = 1 / (sigma^2 + tau^2),

    a = sum of W d / sum of W,        C = (Z^T W Z + I / 0.4^2)^-1,        b = C Z^T W (d - a).

Cross-validation predicts each fold from the other folds. What its mean square has beyond the variance that would have
been stated is added to every error. Neighbouring frames share their haze and their weather, so a fold is several whole
overpasses, or else a stretch of the track.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra.analysis.table.means import group_by_overpass
from birra.calibration.bias import BiasModel
from birra.learning.references import ReferencePairs

# With fewer frames or overpasses, only the constant is fitted. It is a round figure above the eight coefficients.
FEWEST_PAIRS_FOR_SLOPES = 10
# The size of the slopes in eight simulated sets of errors of spectroscopy and instrument.
_SLOPE_SIGMA_PPM = 0.4
# The values of tau to try. The first is about the error of TCCON, and is kept where there are too few pairs to tell.
_REFERENCE_ERRORS_PPM = 0.4 * np.sqrt(2) ** np.arange(11)
_MOST_FOLDS = 10
_STRETCHES = 5
# Folds are whole overpasses unless one overpass has more than this fraction of the pairs.
_LARGEST_FOLD = 2 / 3


class LearntBias(NamedTuple):
    model: BiasModel
    pairs: ReferencePairs
    has_slopes: bool
    folds: Ints  # (pair), from 0
    folds_are_overpasses: bool  # or else stretches of track
    held_out_ppm: Floats  # (pair): its difference less the bias that the other folds give; NaN if there are none


def learn_bias(pairs: ReferencePairs, features_of_all_fits: Floats) -> LearntBias:
    """Fit and cross-validate the bias of one surface, given the features (fit, feature) of all its good fits."""
    spread = features_of_all_fits.std(axis=0, dtype=float)
    # A feature that is not fitted, or never varies, gets no slope.
    per_spread = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    has_slopes = int(pairs.is_new_frame.sum()) >= FEWEST_PAIRS_FOR_SLOPES
    model = _fitted(pairs, per_spread, has_slopes)

    folds, folds_are_overpasses = make_folds(pairs.time_s)
    held_out_ppm = np.full(len(pairs), np.nan)
    if not folds.any():
        return LearntBias(model, pairs, has_slopes, folds, folds_are_overpasses, held_out_ppm)
    stated_variance = pairs.error_ppm.astype(float) ** 2
    for fold in np.unique(folds):
        held_out = folds == fold
        from_others = _fitted(take(pairs, ~held_out), per_spread, has_slopes)
        held_out_ppm[held_out] = pairs.difference_ppm[held_out] - from_others.bias_ppm(pairs.features[held_out])
    stated_variance += model.variance_ppm2(pairs.features)
    unexplained_ppm = np.sqrt(max(np.mean(held_out_ppm**2 - stated_variance), 0))
    model = replace(model, unexplained_ppm=float(unexplained_ppm))
    return LearntBias(model, pairs, has_slopes, folds, folds_are_overpasses, held_out_ppm)


def make_folds(time_s: Floats) -> tuple[Ints, bool]:
    """Return the fold (pair) of each pair, and whether the folds are whole overpasses. A fold is a span of time."""
    overpass, _ = group_by_overpass(time_s)
    pairs_in_overpass = np.bincount(overpass)
    are_overpasses = bool(pairs_in_overpass.max() <= _LARGEST_FOLD * len(time_s))
    if are_overpasses:
        pairs_before = (np.cumsum(pairs_in_overpass) - pairs_in_overpass)[overpass]
    else:
        pairs_before = np.searchsorted(np.sort(time_s), time_s)
    folds = pairs_before * (_MOST_FOLDS if are_overpasses else _STRETCHES) // len(time_s)
    return np.unique(folds, return_inverse=True)[1], are_overpasses


def _fitted(pairs: ReferencePairs, per_spread: Floats, has_slopes: bool) -> BiasModel:
    """Return the model for the likeliest tau, with nothing unexplained. `per_spread` (feature) is 1 / s."""
    reference_errors_ppm = _REFERENCE_ERRORS_PPM if has_slopes else _REFERENCE_ERRORS_PPM[:1]
    fits = [_regression(pairs, per_spread, has_slopes, tau_ppm) for tau_ppm in reference_errors_ppm]
    model, _ = min(fits, key=lambda fit: fit[1])
    return model


def _regression(pairs: ReferencePairs, per_spread: Floats, has_slopes: bool, tau_ppm: float) -> tuple[BiasModel, float]:
    """Return the model for one tau, and minus twice the logarithm of its restricted likelihood, up to a constant."""
    weight = 1 / (pairs.error_ppm.astype(float) ** 2 + tau_ppm**2)
    centre = np.average(pairs.features, axis=0, weights=weight)
    constant_ppm = np.average(pairs.difference_ppm, weights=weight)
    departure_ppm = pairs.difference_ppm - constant_ppm
    z = np.nan_to_num(pairs.features - centre) * per_spread * has_slopes
    precision = (z.T * weight) @ z + np.eye(z.shape[1]) / _SLOPE_SIGMA_PPM**2
    covariance = np.linalg.inv(precision)
    rhs = (z.T * weight) @ departure_ppm
    slopes = covariance @ rhs

    misfit = weight @ departure_ppm**2 - slopes @ rhs
    cost = misfit - np.log(weight).sum() + np.log(weight.sum()) + np.linalg.slogdet(precision)[1]
    model = BiasModel(
        constant_ppm=float(constant_ppm),
        constant_error_ppm=float(weight.sum() ** -0.5),
        slopes=slopes * per_spread,
        slope_covariance=covariance * np.outer(per_spread, per_spread),
        centre=centre,
        lowest=pairs.lowest.min(axis=0).astype(float),
        highest=pairs.highest.max(axis=0).astype(float),
        unexplained_ppm=0.0,
    )
    return model, float(cost)
