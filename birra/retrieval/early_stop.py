"""Which fits of the light path are sure to be flagged, and not worth finishing.

Most of them are low or thin cloud that passed for haze in the first fit. They are also the slowest to converge.
"""

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.retrieval.diagnostics import deck_of, reflected_share
from birra.retrieval.problem import Problem
from birra.retrieval.verdict import Verdict
from birra.spectroscopy.gases import CO2
from birra.varpro.batched import covariance

# How far beyond a limit of `quality` a state must lie: in the gauge's scale, and as shares of the other limits.
_SCALE_MARGIN, _SHARE_MARGIN, _UNCERTAINTY_MARGIN = 0.01, 0.3, 1.0
# Cloud raises the ratio of the bands above this. A wrong prior does not, and should still get its flagged value.
_CLOUDY_RATIO = 1.015


def remnants_of_cloud(verdict: Verdict, prescreened: Ints | int) -> Bools:
    """The fits that have lost most of their soundings, and whose others look like cloud in the first fit too."""
    low = verdict.fits.mean(verdict.evidence.scale, verdict.used) < verdict.settings.quality.co2_scale[0]
    return verdict.mostly_screened(prescreened) & low & looks_cloudy(verdict)


def hopeless(problem: Problem, shared: Floats, verdict: Verdict, unsettled: Bools, caution: Floats | float) -> Bools:
    """Tell which fits a Gauss-Newton step has taken well beyond a limit of `quality`.

    Args:
        shared: (sounding, parameter), the state of its fit after the step.
        unsettled: The soundings of the fits that took it.
        caution: A factor on the margins, for each fit or for all.
    """
    fits = verdict.fits
    limits = verdict.settings.quality
    cloudy = looks_cloudy(verdict)
    members = verdict.used & unsettled & cloudy[fits.index]
    if not members.any():
        return np.zeros(len(fits), bool)
    alpha = fits.mean(shared + problem.departures, members)
    noise = fits.mean(problem.noise_variance(), members)
    # As if the footprints could not depart.
    uncertainty = covariance(problem.joint_normal(fits, members).matrix, problem.state.prior, noise)
    share = reflected_share(problem, alpha, fits, members).max(axis=1)
    deck = deck_of(problem, alpha, uncertainty, fits, members)
    error_ppm = np.sqrt(deck.variance) * fits.mean(verdict.prior_ppm, members)
    beyond = alpha[:, problem.state.gauge_place] < limits.co2_scale[0] - caution * _SCALE_MARGIN
    beyond |= share > (1 + caution * _SHARE_MARGIN) * limits.max_reflected_share
    beyond |= error_ppm > (1 + caution * _UNCERTAINTY_MARGIN) * limits.max_uncertainty_ppm
    return np.asarray(beyond)


def looks_cloudy(verdict: Verdict) -> Bools:
    """Tell which fits have the ratio of the bands that cloud or haze gives.

    Not those that are fitted despite the glint or dark ground: they are there for their flagged value.
    """
    ratio, passed = verdict.evidence.ratios.get(CO2.name), verdict.used & (verdict.suspicion == 0)
    return verdict.fits.mean(ratio.value, passed) > _CLOUDY_RATIO if ratio else np.zeros(len(verdict.fits), bool)
