"""Learning the bias of `calibration.bias` over one surface, by Bayesian linear regression, and cross-validating it.

Each of the n pairs has the difference y = XCO2 - reference, and the features x:

    y = a + b . z + error of variance tau^2,        z = (x - x_0) / s.

Here x_0 is the pairs' mean, and s each feature's standard deviation over all good fits, with a reference or without.
The constant a is free, and each slope has a Gaussian prior of 0.4 ppm about 0. So a slope that the references cannot
tell keeps its prior's variance, which widens the error of the scenes that are unlike them. The solution is

    a = mean of y,        C = (Z^T Z / tau^2 + I / 0.4^2)^-1,        b = C Z^T (y - a) / tau^2.

tau is 1 ppm, unless a larger one has a larger restricted likelihood (Patterson and Thompson, Biometrika 58, 545, 1971).

Cross-validation predicts each fold from the other folds. Neighbouring frames share their haze and their weather, so a
fold is whole overpasses, or else a stretch of the track. The variance to add to every error is the larger of

    1. the mean square of the cross-validated errors, less the stated variance of XCO2 and the variance of the reference
    2. the mean of z^T C z over all good fits, less its mean over the pairs

The second variance matters where the pairs are means of overpasses. Their features vary less than those of single fits,
so cross-validation misses part of what the slopes' errors cost. With too few pairs for slopes, b is 0, C is the prior's
covariance, and the second variance is the whole mean over the good fits, plus tau^2 / n.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra.analysis.table.means import group_by_overpass
from birra.calibration.bias import BiasModel
from birra.learning.references import ReferencePairs

# With fewer frames or overpasses, only the constant is fitted. It is a round figure above the seven coefficients.
FEWEST_PAIRS_FOR_SLOPES = 10
# The size of the slopes in eight simulations with errors of spectroscopy and instrument.
_SLOPE_SIGMA_PPM = 0.4
_SCATTERS_PPM = np.sqrt(2) ** np.arange(8)  # the values of tau to try
# About the error of TCCON. What a reference has beyond it is taken for birra's error.
_REFERENCE_ERROR_PPM = 0.4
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
    left_ppm2 = 0.0
    if folds.any():
        for fold in np.unique(folds):
            held_out = folds == fold
            from_others = _fitted(take(pairs, ~held_out), per_spread, has_slopes)
            held_out_ppm[held_out] = pairs.difference_ppm[held_out] - from_others.bias_ppm(pairs.features[held_out])
        left_ppm2 = float(np.mean(held_out_ppm**2 - pairs.error_ppm**2)) - _REFERENCE_ERROR_PPM**2

    unseen_ppm2 = _mean_variance_from_slopes(model, features_of_all_fits)
    if has_slopes:
        unseen_ppm2 -= _mean_variance_from_slopes(model, pairs.features)
    else:
        unseen_ppm2 += _SCATTERS_PPM[0] ** 2 / pairs.is_new_frame.sum()
    model = replace(model, added_error_ppm=max(left_ppm2, unseen_ppm2, 0) ** 0.5)
    return LearntBias(model, pairs, has_slopes, folds, folds_are_overpasses, held_out_ppm)


def _mean_variance_from_slopes(model: BiasModel, features: Floats) -> float:
    """Return the mean of z^T C z, for `features` (fit, feature) held within the model's range."""
    change = np.nan_to_num(np.clip(features, model.lowest, model.highest) - model.centre)
    return float(model.variance_from_slopes(change).mean())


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
    """Return the model, with no added error yet. `per_spread` (feature) is 1 / s."""
    centre = pairs.features.mean(axis=0, dtype=float)
    constant_ppm = pairs.difference_ppm.mean()
    z = np.nan_to_num(pairs.features - centre) * per_spread * has_slopes
    solutions = [_solve(z, pairs.difference_ppm - constant_ppm, scatter_ppm) for scatter_ppm in _SCATTERS_PPM]
    slopes, covariance, _ = min(solutions, key=lambda solution: solution[2])
    return BiasModel(
        constant_ppm=float(constant_ppm),
        slopes=slopes * per_spread,
        slope_covariance=covariance * np.outer(per_spread, per_spread),
        centre=centre,
        lowest=pairs.lowest.min(axis=0).astype(float),
        highest=pairs.highest.max(axis=0).astype(float),
        added_error_ppm=0.0,
    )


def _solve(z: Floats, departure_ppm: Floats, scatter_ppm: float) -> tuple[Floats, Floats, float]:
    """Return b, C, and -2 ln(restricted likelihood) up to a constant, for z (pair, feature), y - a (pair) and tau."""
    precision = z.T @ z / scatter_ppm**2 + np.eye(z.shape[1]) / _SLOPE_SIGMA_PPM**2
    covariance = np.linalg.inv(precision)
    rhs = z.T @ departure_ppm / scatter_ppm**2
    slopes = covariance @ rhs
    misfit = departure_ppm @ departure_ppm / scatter_ppm**2 - slopes @ rhs
    cost = misfit + 2 * (len(z) - 1) * np.log(scatter_ppm) + np.linalg.slogdet(precision)[1]
    return slopes, covariance, float(cost)
