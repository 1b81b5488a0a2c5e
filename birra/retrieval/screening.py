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
from birra.spectroscopy.gases import GASES
from birra.varpro.batched import posterior

# A ratio fails when it lies outside its range by more than this many of its standard errors.
_RATIO_SIGMAS = 3.0
# Two soundings that disagree cannot say which of them is wrong.
_FEWEST_TO_VOTE = 3


def linear_step(gradient: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The Gauss-Newton step of each row, and its covariance for residuals of unit variance."""
    covariance = posterior(information).covariance
    return np.einsum("sij,sj->si", covariance, gradient), covariance


def variance_factor(cost: Floats, freedom: Floats, weighted: bool) -> Floats:
    """What scales a covariance: max(1, reduced chi-squared) if weighted, else sigma squared."""
    reduced = cost / np.where(freedom > 0, freedom, np.nan)
    return np.maximum(reduced, float(weighted))


@dataclass(frozen=True)
class Evidence:
    """What each sounding says by itself, from one linear step at its last evaluation."""

    scale: Floats  # of the first gas
    variance: Floats
    ratios: Floats  # (sounding, gas): first band over second; NaN with one band
    ratio_errors: Floats
    misfit: Floats  # the worse band's RMS residual beyond the noise, over its RMS signal

    @classmethod
    def gather(cls, problem: Problem, alpha: Floats, members: Bools, weighted: bool) -> Self:
        """`alpha` (sounding, parameter) is where the members were last evaluated; other rows come out NaN."""
        gases, scales, variances, misfits, noise = len(GASES), [], [], [], []
        alpha = np.where(members[:, None], alpha, np.nan)
        for band in problem.bands:
            reduced, terms = band.reductions, band.band.terms
            sums = band.spectra.sums(reduced.projected, np.flatnonzero(members))
            step, covariance = linear_step(reduced.gradient, reduced.information)
            cost = reduced.cost - (step * reduced.gradient).sum(axis=1)
            noise.append((cost, sums.samples - terms.linear - terms.nonlinear))
            scales.append(alpha[:, :gases] + step[:, :gases])
            variances.append(
                np.einsum("sii->si", covariance)[:, :gases] * variance_factor(*noise[-1], weighted)[:, None]
            )
            beyond_noise = cost - sums.noise * (1 + 5 * np.sqrt(2 / sums.samples))
            misfits.append(np.sqrt(np.maximum(beyond_noise, 0) / sums.signal))

        ratios = errors = np.full((len(alpha), gases), np.nan)
        if len(scales) == 2:
            ratios = scales[0] / scales[1]
            errors = np.sqrt(variances[0] + ratios**2 * variances[1]) / np.abs(scales[1])
        step, covariance = linear_step(*problem.linearization()[1:])
        cost, freedom = np.sum(noise, axis=0)
        variance = covariance[:, 0, 0] * variance_factor(cost, freedom, weighted)
        return cls(alpha[:, 0] + step[:, 0], variance, ratios, errors, np.max(misfits, axis=0))


def judge(evidence: Evidence, fits: Groups, members: Bools, prior_ppm: Floats, limits: Screening) -> Ints:
    """The `Suspicion` bits of each sounding."""
    failed = {Suspicion.NO_FIT: ~np.isfinite(evidence.scale + evidence.variance)}
    for gas, (test, (low, high)) in enumerate(
        ((Suspicion.CO2_RATIO, limits.co2_ratio), (Suspicion.H2O_RATIO, limits.h2o_ratio))
    ):
        allowance = _RATIO_SIGMAS * evidence.ratio_errors[:, gas]
        failed[test] = (evidence.ratios[:, gas] < low - allowance) | (evidence.ratios[:, gas] > high + allowance)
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
    """Which soundings have less CO2 than their fit's members, and clearly a higher ratio of the bands."""
    low = evidence.scale < fits.median(evidence.scale, members)[fits.index]
    excess = evidence.ratios[:, 0] - fits.median(evidence.ratios[:, 0], members)[fits.index]
    return np.asarray(low & (excess > _RATIO_SIGMAS * evidence.ratio_errors[:, 0]))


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
