"""Cloud screening from the CO2 bands alone.

Light that a cloud sends back early misses the air below. The strong band, whose signal comes from the wings of black
lines, loses more of its absorption than the weak one, and water, which lies low, loses most. So the two bands
disagree, the residuals grow, and the sounding falls out of line with its neighbours.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.retrieval.flags import Suspicion
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem
from birra.retrieval.settings import Screening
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

    scale: Floats  # of the target gas
    variance: Floats
    ratios: dict[str, Estimate]  # for each gas that all bands have: first band over second; NaN with one band
    misfit: Floats  # the worse band's RMS residual beyond the noise, over its RMS signal

    @classmethod
    def gather(cls, problem: Problem, alpha: Floats, members: Bools) -> Self:
        """`alpha` (sounding, parameter) is where the members were last evaluated; other rows come out NaN."""
        state, noise = problem.state, problem.noise_variance()
        alpha = np.where(members[:, None], alpha, np.nan)
        scales, misfits, costs, freedoms = [], [], [], []
        for band in problem.bands:
            unknowns, own = band.unknowns, alpha[:, band.columns]
            sums = band.spectra.sums(band.reductions.projected, np.flatnonzero(members))
            normal = band.normal.with_prior(unknowns.prior, own, noise)
            step = normal.step()
            costs.append(normal.cost - (step * normal.gradient).sum(axis=1))
            freedoms.append(sums.samples - unknowns.beta_size - unknowns.alpha_size)
            inflation = residual_variance(costs[-1], freedoms[-1], problem.weighted) / noise
            errors = standard_errors(posterior(band.normal.matrix, unknowns.prior, noise), inflation)
            scales.append(
                {gas: Estimate(own[:, k] + step[:, k], errors[:, k]) for gas, k in unknowns.scale_columns.items()}
            )
            beyond_noise = costs[-1] - sums.noise * (1 + 5 * np.sqrt(2 / sums.samples))
            misfits.append(np.sqrt(np.maximum(beyond_noise, 0) / sums.signal))

        normal, target = problem.normal(), state.target_place
        step = normal.with_prior(state.prior, alpha, noise).step()
        inflation = residual_variance(np.sum(costs, axis=0), np.sum(freedoms, axis=0), problem.weighted) / noise
        errors = standard_errors(posterior(normal.matrix, state.prior, noise), inflation)
        ratios = {gas.name: _ratio([band[gas] for band in scales]) for gas in state.common_gases}
        return cls(alpha[:, target] + step[:, target], errors[:, target] ** 2, ratios, np.max(misfits, axis=0))


def _ratio(by_band: list[Estimate]) -> Estimate:
    if len(by_band) < 2:
        return Estimate(*np.full((2, len(by_band[0].value)), np.nan))
    first, second = by_band[:2]
    ratio = first.value / second.value
    return Estimate(ratio, np.hypot(first.error, ratio * second.error) / np.abs(second.value))


def judge(evidence: Evidence, fits: Groups, members: Bools, prior_ppm: Floats, limits: Screening) -> Ints:
    """The `Suspicion` bits of each sounding."""
    failed = {Suspicion.NO_FIT: ~np.isfinite(evidence.scale + evidence.variance)}
    for gas, test, (low, high) in (
        (CO2, Suspicion.CO2_RATIO, limits.co2_ratio),
        (H2O, Suspicion.H2O_RATIO, limits.h2o_ratio),
    ):
        if gas.name in evidence.ratios:
            ratio, error = evidence.ratios[gas.name]
            failed[test] = (ratio < low - _RATIO_SIGMAS * error) | (ratio > high + _RATIO_SIGMAS * error)
    failed[Suspicion.RESIDUAL] = evidence.misfit > limits.max_residual

    voters = members & ~np.any(list(failed.values()), axis=0)
    count = fits.count(voters)[fits.index]
    distance = np.abs(evidence.scale - fits.median(evidence.scale, voters)[fits.index])
    # The median has its own error: pi / 2 times the variance of a mean.
    variance = evidence.variance + np.pi / 2 * fits.median(evidence.variance, voters)[fits.index] / count
    limit = np.maximum(limits.outlier_sigma * np.sqrt(variance), limits.outlier_floor_ppm / prior_ppm)
    failed[Suspicion.OUTLIER] = voters & (count >= _FEWEST_TO_VOTE) & (distance > limit)
    return np.asarray(np.sum([bit * (members & mask) for bit, mask in failed.items()], axis=0))


def cloud_like(evidence: Evidence, fits: Groups, members: Bools) -> Bools:
    """Which soundings have less of the target than their fit's members, and clearly a higher CO2 ratio of the bands."""
    if CO2.name not in evidence.ratios:
        return np.zeros_like(members)
    ratio, error = evidence.ratios[CO2.name]
    low = evidence.scale < fits.median(evidence.scale, members)[fits.index]
    return np.asarray(low & (ratio - fits.median(ratio, members)[fits.index] > _RATIO_SIGMAS * error))


def disagreement(evidence: Evidence, fits: Groups, members: Bools, floor: Floats) -> tuple[Floats, Floats]:
    """Reduced chi-squared of the members' own scales about their mean, and the chance of one so large from noise.

    `floor` is the least standard error that a sounding is credited with.
    """
    weight = 1 / np.maximum(evidence.variance, floor**2)
    mean = fits.sum(weight * evidence.scale, members) / fits.sum(weight, members)
    freedom = fits.count(members) - 1.0
    freedom[freedom < 1] = np.nan
    reduced = fits.sum(weight * (evidence.scale - mean[fits.index]) ** 2, members) / freedom
    # Wilson and Hilferty's normal approximation spares the import of scipy.
    normal = (np.cbrt(reduced) - 1 + 2 / (9 * freedom)) * np.sqrt(4.5 * freedom)
    return reduced, np.array([math.erfc(z / math.sqrt(2)) / 2 for z in normal.tolist()])
