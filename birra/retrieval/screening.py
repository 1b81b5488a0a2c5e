"""Screening from the CO2 bands alone.

Light that a cloud sends back early misses the air below. The strong band, whose signal comes from the wings of black
lines, loses more of its absorption than the weak one, and water, which lies low, loses most. So the two bands
disagree, the residuals grow, and the sounding falls out of line with its neighbours.

Over dark ground, and over water away from the glint, much of the light comes from haze near the surface. It misses too
little air to show in those tests, yet lowers XCO2 by many ppm.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.retrieval import agreement, proxy
from birra.retrieval.flags import Suspicion
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem
from birra.retrieval.settings import Settings
from birra.retrieval.uncertainty import Estimate, residual_variance, standard_errors
from birra.spectroscopy.gases import CO2, H2O
from birra.varpro.batched import posterior

# A ratio fails when it lies outside its range by more than this many of its standard errors.
_RATIO_SIGMAS = 3.0
# Two soundings that disagree cannot say which of them is wrong.
_FEWEST_TO_VOTE = 3


@dataclass(frozen=True)
class Evidence:
    """What each sounding says by itself, from one linear step at its last evaluation."""

    scale: Floats  # of `StateVector.gauge`
    variance: Floats
    ratios: dict[str, Estimate]  # for each gas that all bands have: first band over second; NaN with one band
    misfit: Floats  # the worse band's RMS residual beyond the noise, over its RMS signal
    albedo: Floats  # in the brightest band
    glint_angle_deg: Floats  # over water; 0 elsewhere
    hopeless: Bools  # whether its fit of the light path was given up
    proxy_ratio: Estimate | None = None  # if the target has a proxy

    @classmethod
    def gather(cls, problem: Problem, alpha: Floats, members: Bools) -> Self:
        """`alpha` (sounding, parameter) is where the members were last evaluated; other rows come out NaN."""
        state, noise = problem.state, problem.noise_variance()
        alpha = np.where(members[:, None], alpha, np.nan)
        scales, misfits, costs, freedoms = [], [], [], []
        for band in problem.bands:
            unknowns, own = band.unknowns, alpha[:, band.columns]
            spectra = band.spectra
            normal = band.normal.with_prior(unknowns.prior, own, noise)
            step = normal.step()
            costs.append(normal.cost - (step * normal.gradient).sum(axis=1))
            freedoms.append(np.where(members, spectra.samples - unknowns.beta_size - unknowns.alpha_size, np.nan))
            inflation = residual_variance(costs[-1], freedoms[-1], problem.weighted) / noise
            errors = standard_errors(posterior(band.normal.matrix, unknowns.prior, noise), inflation)
            scales.append(
                {gas: Estimate(own[:, k] + step[:, k], errors[:, k]) for gas, k in unknowns.scale_columns.items()}
            )
            beyond_noise = costs[-1] - spectra.noise_cost * (1 + 5 * np.sqrt(2 / spectra.samples))
            misfits.append(np.sqrt(np.maximum(beyond_noise, 0) / spectra.signal_cost))

        normal, gauge = problem.normal(), state.gauge_place
        result = alpha + normal.with_prior(state.prior, alpha, noise).step()
        inflation = residual_variance(np.sum(costs, axis=0), np.sum(freedoms, axis=0), problem.weighted) / noise
        covariances = posterior(normal.matrix, state.prior, noise)
        scale, variance = result[:, gauge], standard_errors(covariances, inflation)[:, gauge] ** 2
        proxy_ratio = proxy.ratio(state, result, covariances, inflation) if state.target.proxy else None
        ratios = {gas.name: _ratio([band[gas] for band in scales]) for gas in state.common_gases}
        albedo = np.where(members, np.max([band.reductions.beta[:, 0] for band in problem.bands], axis=0), np.nan)
        glint_angle_deg = np.where(problem.over_water, problem.bands[0].geometry.glint_angle_deg, 0)
        misfit = np.where(members, np.max(misfits, axis=0), np.nan)
        return cls(scale, variance, ratios, misfit, albedo, glint_angle_deg, np.zeros_like(members), proxy_ratio)


def _ratio(by_band: list[Estimate]) -> Estimate:
    if len(by_band) < 2:
        return Estimate(*np.full((2, len(by_band[0].value)), np.nan))
    first, second = by_band[:2]
    ratio = first.value / second.value
    return Estimate(ratio, np.hypot(first.error, ratio * second.error) / np.abs(second.value))


def judge(evidence: Evidence, fits: Groups, members: Bools, prior_ppm: Floats, settings: Settings) -> Ints:
    """The `Suspicion` bits of each sounding."""
    limits = settings.screening
    failed = {Suspicion.NO_FIT: ~np.isfinite(evidence.scale + evidence.variance)}
    for gas, test, (low, high) in (
        (CO2, Suspicion.CO2_RATIO, limits.co2_ratio),
        (H2O, Suspicion.H2O_RATIO, limits.h2o_ratio),
    ):
        if gas.name in evidence.ratios:
            ratio, error = evidence.ratios[gas.name]
            failed[test] = (ratio < low - _RATIO_SIGMAS * error) | (ratio > high + _RATIO_SIGMAS * error)
    failed[Suspicion.RESIDUAL] = evidence.misfit > limits.max_residual
    failed[Suspicion.OFF_GLINT] = evidence.glint_angle_deg > limits.max_glint_angle
    failed[Suspicion.DARK_GROUND] = np.maximum(evidence.albedo, 0) < limits.min_albedo
    failed[Suspicion.HOPELESS] = evidence.hopeless

    voters = members & ~np.any(list(failed.values()), axis=0)
    scatter, floor = settings.footprint_scatter_ppm / prior_ppm, limits.outlier_floor_ppm / prior_ppm
    far = agreement.outliers(evidence.scale, evidence.variance, scatter, fits, voters, limits.outlier_sigma, floor)
    failed[Suspicion.OUTLIER] = voters & (fits.count(voters)[fits.index] >= _FEWEST_TO_VOTE) & far
    return np.asarray(np.sum([bit * (members & mask) for bit, mask in failed.items()], axis=0))


def cloud_like(evidence: Evidence, fits: Groups, members: Bools) -> Bools:
    """Which soundings have less of the gauge than their fit's members, and clearly a higher CO2 ratio of the bands."""
    if CO2.name not in evidence.ratios:
        return np.zeros_like(members)
    ratio, error = evidence.ratios[CO2.name]
    low = evidence.scale < fits.median(evidence.scale, members)[fits.index]
    return np.asarray(low & (ratio - fits.median(ratio, members)[fits.index] > _RATIO_SIGMAS * error))
