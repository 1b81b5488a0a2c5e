"""A score test for a thin, level deck of cloud, and the error that such a deck may hide in a fit of the light path.

Haze both reflects light and lengthens its path, and the prior ties the two terms together. Opaque cloud over a few
percent of every footprint only reflects. The fit then follows it only in part, and comes out several ppm low. So at
each level this asks what one more unknown c would do: a reflection that is the same in all bands, and all but free.

c acts as a step along the vector e that is 1 at that level's reflections p and 0 elsewhere, but outside their prior.
Let H and b be the fit's normal matrix and right-hand side over the noise variance, L = S_a^-1 the precision of its
prior about alpha_a, and C = (H + L)^-1 its posterior covariance. At the solution, b = L (alpha - alpha_a). So no new
spectrum is needed:

    score          U = e^T b = e^T L (alpha - alpha_a)
    information    I = e^T (H - H C H) e + 1 / s^2 = e^T L e - e^T L C L e + 1 / s^2

where s is the standard deviation of c's own prior. Fitting c too would give c = U / I, which is U / sqrt(I) standard
errors, and would change the scale of the reference gas by that element of C L e, times c.

An error of the spectroscopy can look much the same, and so can the rougher model of the sea. So with the systematic
fraction f of the noise variance, and the fraction w of the soundings that are over water, the test reports

    z = U / sqrt(I (1 + (4^2 - 1) f + (1.5^2 - 1) w))        error of the scale = (C L e) c (1 - 1 / max(z, 1)^2) / 0.7.

A calibration removes the residuals of such an error, but not its effect on the state. So f is at least 1 - 1 / chi^2,
for the reduced chi-squared that was usual without the calibration.

`CloudDeck.score`, which `quality.max_deck_score` limits, is the standardized score z at the level where it is largest.
"""

import numpy as np

from birra._support.arrays import Bools, Floats
from birra.forward.state import StateVector
from birra.forward.unknowns.scatterers import REFLECTIONS
from birra.retrieval.problem.definition import Problem
from birra.retrieval.problem.error_model import ErrorModel, noise_inflation
from birra.retrieval.results import CloudDeck

# s: about 5 % of cloud, which is more than the other tests let through. It matters where the spectra can tell little.
_DECK_PRIOR_SIGMA = 0.5
# In simulations the change makes up about this much of the error: the levels are not the deck's, nor is its colour.
_FRACTION_OF_ERROR_FOUND = 0.7
# Systematic residuals resemble the shapes of lines, so they give scores this many times larger than noise of the same
# size would. Empirical.
_SYSTEMATIC_SCORE_FACTOR = 4.0
# The light path is modelled more roughly over water, where simulated haze alone gives scores twice as large as over
# land. Scores there are divided by this smaller factor, because cloud does most harm over the dark sea.
_WATER_SCORE_FACTOR = 1.5


def find_cloud_deck(
    problem: Problem, alpha: Floats, covariance: Floats, errors: ErrorModel, members: Bools
) -> CloudDeck:
    """Test the fits of the `members` (sounding). `score_test` describes `alpha` and `covariance`."""
    fits = problem.fits
    # The inflation that noise alone could cause: a reduced chi-squared two standard deviations above 1.
    noise_chi2 = 1 + 2 * np.sqrt(2 / errors.degrees_of_freedom(fits, members))
    inflation_by_noise = noise_inflation(noise_chi2, fits.count(members))
    systematic_fraction = np.maximum(1 - inflation_by_noise / fits.mean(errors.inflation, members), 0)
    systematic_fraction = np.maximum(systematic_fraction, 1 - 1 / max(problem.uncalibrated_chi2, 1))
    return score_test(problem.state, alpha, covariance, systematic_fraction, fits.mean(problem.over_water, members))


def score_test(
    state: StateVector, alpha: Floats, covariance: Floats, systematic_fraction: Floats, water_fraction: Floats
) -> CloudDeck:
    """Test each fit for a deck at each level, and return the largest z and the largest error.

    Args:
        state: The unknowns and their prior.
        alpha: (fit, parameter), the solution.
        covariance: (fit, parameter, parameter), C.
        systematic_fraction: (fit), the part of the inflated noise variance that noise cannot explain.
        water_fraction: (fit), the fraction of its soundings that are over water.
    """
    e = np.array([np.eye(len(state))[state.indices[unknown.name]].sum(axis=0) for unknown in REFLECTIONS])
    precision_e = e @ state.precision  # (level, parameter): L e
    state_per_deck = covariance @ precision_e.T  # (fit, parameter, level): C L e
    score = (alpha - state.first_guess) @ precision_e.T  # (fit, level): U
    absorbed_by_fit = np.einsum("li,fil->fl", precision_e, state_per_deck)
    information = (e * precision_e).sum(axis=1) - absorbed_by_fit + _DECK_PRIOR_SIGMA**-2

    # The variance of U / sqrt(I) where there is no deck.
    null_variance = 1 + (_SYSTEMATIC_SCORE_FACTOR**2 - 1) * systematic_fraction
    null_variance = null_variance + (_WATER_SCORE_FACTOR**2 - 1) * water_fraction
    z = score / np.sqrt(information * null_variance[:, None])
    scale_error = state_per_deck[:, state.reference_gas_index] * score / information / _FRACTION_OF_ERROR_FOUND
    scale_error *= 1 - np.maximum(z, 1) ** -2  # None of it is believed where noise could as well give it.
    return CloudDeck(z.max(axis=1), (scale_error**2).max(axis=1))
