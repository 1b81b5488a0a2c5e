"""Gathering the diagnostics and the quality flags of a block's finished fits into its `Results`."""

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.timing import stage
from birra.calibration.model import Calibration
from birra.forward.unknowns.lorentz_width import LorentzWidth
from birra.retrieval.diagnostics.averaging_kernel import averaging_kernel
from birra.retrieval.diagnostics.bias_correction import bias_correction, corrected
from birra.retrieval.diagnostics.goodness_of_fit import goodness_of_fit, radiances
from birra.retrieval.diagnostics.posterior import FitPosterior
from birra.retrieval.diagnostics.proxy import target_gradient
from birra.retrieval.diagnostics.uncertainty import fit_columns, sounding_columns
from birra.retrieval.engines.solver import Solver
from birra.retrieval.flags import FitStatus
from birra.retrieval.problem.definition import Problem
from birra.retrieval.problem.solution import Solution
from birra.retrieval.results import FitResults, LightPathResults, Results, SoundingResults
from birra.retrieval.screening import consistency, low_cloud, scattering
from birra.retrieval.screening.cloud_deck import find_cloud_deck
from birra.retrieval.screening.decision import ScreeningDecision
from birra.retrieval.screening.quality import quality_flags


@stage("diagnostics")
def diagnose(
    problem: Problem,
    solver: Solver,
    solution: Solution,
    decision: ScreeningDecision,
    status: Ints,
    clipped: Ints,
    calibration: Calibration | None,
    outside_pattern: Bools,
) -> Results:
    """Return all that is reported of a block.

    Args:
        problem: The one that was fitted last.
        solver: The one that made the solution, and has done nothing since.
        solution: Of the joint fits.
        decision: The final screening, with the settings.
        status: (sounding), its `SoundingStatus` before screening.
        clipped: (sounding, band), how many samples were clipped.
        calibration: The one whose pattern was removed from the spectra, if any.
        outside_pattern: (sounding), those that lie outside what that pattern was learnt from.
    """
    state = problem.state
    settings = decision.settings
    posterior = FitPosterior.of(problem, solution, decision.used)
    gain = posterior.gain(target_gradient(state, solution.alpha))
    goodness = goodness_of_fit(solution, posterior)
    light_path = _light_path_results(solution, posterior, goodness.reduced_chi2) if state.has_light_path else None
    columns = fit_columns(posterior, gain, decision, goodness.reduced_chi2, light_path)

    clear_sky_scales = decision.clear_sky_scales()
    p_value = consistency.p_value(clear_sky_scales, decision.footprint_scatter)
    footprint_chi2 = consistency.reduced_chi2(clear_sky_scales)
    scale = posterior.element(state.reference_gas_index).value
    correction = bias_correction(calibration, solution, posterior, outside_pattern) if calibration else None
    if correction:  # A bias that is known must not count as a distance from the prior.
        scale = scale - correction.bias_ppm / columns.prior_ppm
    node_error = _node_error(problem, solver, posterior.members)
    quality = quality_flags(decision, p_value, footprint_chi2, scale, columns.error_to_flag_ppm, node_error, light_path)

    fit_ppm = columns.column_ppm
    sounding_ppm = sounding_columns(problem, decision, columns)
    if correction:
        fit_ppm = corrected(fit_ppm, correction, slice(None))
        sounding_ppm = corrected(sounding_ppm, correction, problem.fits.index)

    soundings_used = problem.fits.count(decision.used)
    of_fits = FitResults(
        labels=problem.fits.labels,
        status=_fit_status(solution, columns.column_ppm.value, soundings_used),
        quality=quality,
        soundings_used=soundings_used,
        iterations=solution.iterations,
        column_ppm=fit_ppm,
        raw_ppm=columns.column_ppm.value,
        noise_ppm=columns.noise_ppm,
        apriori_ppm=columns.prior_ppm,
        reference_gas_apriori_ppm=columns.reference_gas_prior_ppm,
        nonlinear={name: posterior.element(index) for name, index in state.indices.items()},
        footprint_chi2=footprint_chi2,
        light_path=light_path,
        correction=correction,
    )
    of_soundings = SoundingResults(
        rows=problem.rows,
        status=decision.sounding_status(status),
        screening_flags=decision.flags,
        column_ppm=sounding_ppm,
        ratios=decision.metrics.band_ratios,
        linear=_linear_unknowns(problem, solution, posterior.members),
        snr=np.column_stack([band.spectra.snr for band in problem.bands]),
        samples_used=problem.samples() * decision.used[:, None],
        samples_clipped=clipped,
        surface_pressure_pa=problem.surface_pressure_pa,
        band_surface_pressure_pa=np.column_stack([band.paths.layers.surface_pressure_pa for band in problem.bands]),
    )
    kernel = (
        averaging_kernel(solver, solution, posterior, gain, columns.prior_ppm) if settings.averaging_kernel else None
    )
    spectra = radiances(problem, solution, posterior.members) if settings.save_spectra else {}
    return Results(of_fits, of_soundings, goodness, kernel, spectra)


def _fit_status(solution: Solution, column_ppm: Floats, soundings_used: Ints) -> Ints:
    """Return each `FitStatus`. A fit that has converged, but whose covariance is singular, is UNDETERMINED."""
    return np.select(
        [np.isfinite(column_ppm), soundings_used == 0, solution.singular | solution.converged],
        [FitStatus.CONVERGED, FitStatus.NO_SOUNDINGS, FitStatus.UNDETERMINED],
        FitStatus.NOT_CONVERGED,
    )


def _light_path_results(solution: Solution, posterior: FitPosterior, reduced_chi2: Floats) -> LightPathResults:
    """Measure what the tests for strong scattering, a cloud deck and low cloud look at."""
    problem = posterior.problem
    state = problem.state
    members = posterior.members
    covariance = posterior.estimate.posterior.covariance
    alpha = np.where(np.isfinite(covariance[:, 0]), solution.alpha, np.nan)
    if LorentzWidth.name in state.indices:
        beyond_prior = (alpha - state.first_guess)[:, state.indices[LorentzWidth.name]]
        narrowing = low_cloud.narrowing(beyond_prior, reduced_chi2)
    else:
        narrowing = np.full(len(alpha), np.nan)
    return LightPathResults(
        reflected_share=scattering.reflected_share(problem, alpha, solution.albedo, members),
        prior_cost=scattering.prior_cost(state, alpha),
        noise_inflation=problem.fits.mean(solution.errors.inflation, members),
        deck=find_cloud_deck(problem, alpha, covariance, solution.errors, members),
        narrowing=narrowing,
    )


def _node_error(problem: Problem, solver: Solver, members: Bools) -> Floats:
    """Return the mean (fit) of `Solver.node_error` over the `members`."""
    errors = np.zeros(len(problem))
    errors[members] = solver.node_error(np.flatnonzero(members))
    return problem.fits.mean(errors, members)


def _linear_unknowns(problem: Problem, solution: Solution, members: Bools) -> dict[str, Floats]:
    """Return the coefficients (sounding, band, coefficient) by name. A band with fewer than another gets zeros."""
    by_name: dict[str, Floats] = {}
    for unknown in problem.state.linear:
        values = np.zeros((len(problem), len(problem.bands), unknown.size))
        for index, band in enumerate(problem.bands):
            beta = solution.equations[index].beta[:, band.unknowns.beta_columns[unknown.name]]
            values[:, index, : beta.shape[1]] = unknown.in_product(beta, band.spectra.illumination)
        values[~members] = np.nan
        by_name[unknown.name] = values
    return by_name
