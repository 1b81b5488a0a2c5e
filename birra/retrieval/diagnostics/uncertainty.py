"""The column average of the target gas, and its error budget.

The column average is the retrieved scale times the prior's. The variance of a fit's scale is the sum of

    the posterior variance      noise, and what the priors leave open           `posterior`, `problem.error_model`
                                less the random effect's variance over n, as the result is these n soundings' mean
    the scatter                 of its soundings, beyond their noise            `screening.consistency`
    the surface pressure        (scale * error of the pressure / pressure)^2    the setting `surface_pressure_error_hpa`
    thin cloud                  what a level deck could hide                    `screening.cloud_deck`

Only a fit of the light path has random effects and the term for thin cloud. `clear-sky` and `paper` also set the error
of the pressure to zero.

A gas with a proxy has the budget of `proxy.total_error` instead. An error of the spectroscopy or of the instrument
that leaves no residual is in neither budget; with a calibration, `bias_correction` adds a variance for that.

The flag `large_uncertainty` goes by a smaller error: with the light path it leaves out the inflation of the noise, and
with a proxy the allowances. It never has a calibration's variance. So a good fit can state more than
`quality.max_uncertainty_ppm`.
"""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats
from birra._support.constants import PA_PER_HPA
from birra.retrieval.diagnostics import proxy
from birra.retrieval.diagnostics.posterior import FitPosterior
from birra.retrieval.problem.definition import Problem
from birra.retrieval.results import Estimate, LightPathResults
from birra.retrieval.screening import consistency
from birra.retrieval.screening.decision import ScreeningDecision

# A fit of the light path is not flagged for the error that its residuals add, up to this reduced chi-squared. Bright,
# clear scenes reach such values through errors of the spectroscopy alone, and the screening leaves room for the same.
_LARGEST_SYSTEMATIC_CHI2 = 40.0


class FitColumns(NamedTuple):
    """Column averages of the target gas, with a row for each fit."""

    column_ppm: Estimate  # with the total error
    noise_ppm: Floats  # the error if all residuals were noise
    prior_ppm: Floats  # the mean over the soundings used
    reference_gas_prior_ppm: Floats  # likewise
    error_to_flag_ppm: Floats  # the part of the error that is held against the limit, in ppm of the reference gas


def fit_columns(
    posterior: FitPosterior,
    gain: Floats,
    decision: ScreeningDecision,
    reduced_chi2: Floats,
    light_path: LightPathResults | None,
) -> FitColumns:
    """Return each fit's column average and its errors.

    Args:
        posterior: Of the joint fits.
        gain: (sounding, parameter), the retrieved scale's gain, from `FitPosterior.gain`.
        decision: The final screening, with the settings.
        reduced_chi2: (fit), of its spectra.
        light_path: None if it is not fitted.
    """
    problem = posterior.problem
    state = problem.state
    settings = decision.settings
    prior_ppm = problem.fits.mean(problem.target_prior_ppm, decision.used)
    reference_gas_ppm = problem.fits.mean(problem.reference_gas_prior_ppm, decision.used)
    reference_scale = posterior.element(state.reference_gas_index)
    noise = posterior.noise_error(gain)

    if state.target.proxy:
        scale = proxy.scale_ratio(posterior.estimate)
        error = proxy.total_error(scale, reference_scale.value, settings.proxy_prior_error_ppm / reference_gas_ppm)
        noise = noise / posterior.estimate.alpha[:, state.reference_gas_index]
        # Neither allowance flags a fit: the light path has its own limits, and the prior's error is alike for all.
        error_to_flag = scale.error
    else:
        scale = reference_scale
        allowances = _allowances(problem, decision, scale.value, light_path)
        error = np.sqrt(scale.error**2 + allowances)
        error_to_flag = error
        # Without the inflation the error is smaller, so it is worked out only if some fit is beyond the limit.
        if light_path is not None and (error * reference_gas_ppm >= settings.quality.max_uncertainty_ppm).any():
            uninflated = posterior.without_inflation().element(state.reference_gas_index).error
            within_limit = reduced_chi2 <= _LARGEST_SYSTEMATIC_CHI2
            error_to_flag = np.where(within_limit, np.sqrt(uninflated**2 + allowances), error)

    return FitColumns(
        column_ppm=Estimate(scale.value * prior_ppm, error * prior_ppm),
        noise_ppm=noise * prior_ppm,
        prior_ppm=prior_ppm,
        reference_gas_prior_ppm=reference_gas_ppm,
        error_to_flag_ppm=error_to_flag * reference_gas_ppm,
    )


def _allowances(
    problem: Problem, decision: ScreeningDecision, scale: Floats, light_path: LightPathResults | None
) -> Floats:
    """Return the variance (fit) of the `scale` from scatter, the surface pressure and thin cloud."""
    scatter_variance = consistency.added_variance(decision.used_scales())
    # An error in the surface pressure that all soundings share changes the column of air by as much.
    surface_pa = problem.fits.mean(problem.surface_pressure_pa, decision.used)
    pressure_error = scale * PA_PER_HPA * decision.settings.surface_pressure_error_hpa / surface_pa
    deck_variance = 0.0 if light_path is None else light_path.deck.variance
    return np.asarray(scatter_variance + pressure_error**2 + deck_variance)


def sounding_columns(problem: Problem, decision: ScreeningDecision, of_fits: FitColumns) -> Estimate:
    """Return each sounding's own column average in ppm, whether it was used or not.

    With the light path, an active sounding has its fit's value plus its own deviation from the fit's other soundings,
    or NaN if that fit has failed. Its error is the fit's, with the rest of its own noise. Any other sounding has the
    scale of its last screening metrics, which as a rule is that of its first fit.
    """
    metrics = decision.metrics
    prior_ppm = problem.target_prior_ppm
    if problem.state.target.proxy:
        ratio = proxy.scale_ratio(metrics.first_estimate)
        error = proxy.total_error(ratio, metrics.scale, decision.settings.proxy_prior_error_ppm / metrics.prior_ppm)
        return Estimate(ratio.value * prior_ppm, error * prior_ppm)

    scale = metrics.scale
    variance = metrics.scale_variance
    if problem.state.has_light_path:
        fits = problem.fits
        used_scales = decision.used_scales()
        fit_scale = (of_fits.column_ppm.value / of_fits.prior_ppm)[fits.index]
        fit_error = (of_fits.column_ppm.error / of_fits.prior_ppm)[fits.index]
        variance_of_mean = (1 / fits.sum(1 / variance, used_scales.members))[fits.index]
        scale = np.where(decision.active, fit_scale + consistency.deviations(used_scales), scale)
        variance = np.where(decision.active, fit_error**2 + np.maximum(variance - variance_of_mean, 0), variance)
    return Estimate(scale * prior_ppm, np.sqrt(variance) * prior_ppm)
