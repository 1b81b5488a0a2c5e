"""The normal equations of many fits, with a row for each.

A prior is weighed against residuals of `noise_variance`, one number or one for each fit. That is 1 if the weights are
one over the noise.
"""

import functools
from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats
from birra.varpro._prior import Prior, PriorRows, prior_rows
from birra.varpro.batched._reduction import inverses


def _rows(prior: Prior, p: int) -> PriorRows:
    """A block weighs one prior dozens of times, and factorizing it takes longer than most of them."""
    mean, covariance = (np.asarray(part, float) for part in prior)
    return _remembered(p, *((part.shape, part.tobytes()) for part in (mean, covariance)))


@functools.lru_cache(maxsize=16)
def _remembered(p: int, *parts: tuple[tuple[int, ...], bytes]) -> PriorRows:
    return prior_rows(Prior(*(np.frombuffer(data).reshape(shape) for shape, data in parts)), p)


class Normal(NamedTuple):
    """The reduced problem at one alpha. A cost of NaN says that the model has no value there."""

    cost: Floats  # r^T r
    gradient: Floats  # (p): -J^T r
    matrix: Floats  # (p, p): J^T J

    def with_prior(self, prior: Prior | None, alpha: Floats, noise_variance: Floats | float = 1.0) -> Self:
        """The same with the prior's rows appended; `alpha` (fit, p) is where each fit was evaluated."""
        if prior is None:
            return self
        rows, variance = _rows(prior, alpha.shape[1]), np.reshape(noise_variance, (-1, 1))
        residual = rows.residual(np.asarray(alpha, float))
        return type(self)(
            self.cost + (variance * residual**2).sum(axis=1),
            self.gradient + variance * residual @ rows.root,
            self.matrix + variance[:, :, None] * rows.precision,
        )

    def moved(self, step: Floats) -> Self:
        """The linearized problem about a point that is `step` (fit, p) further on."""
        gradient = self.gradient - np.einsum("fij,fj->fi", self.matrix, step)
        return type(self)(self.cost - ((self.gradient + gradient) * step).sum(axis=1), gradient, self.matrix)

    def step(self) -> Floats:
        """The Gauss-Newton step (fit, p); NaN where the matrix is singular."""
        return np.asarray(np.einsum("fij,fj->fi", inverses(self.matrix), self.gradient))


class Posterior(NamedTuple):
    """Covariances (fit, p, p) of alpha; NaN where it is not determined."""

    covariance: Floats
    noise_part: Floats


def posterior(information: Floats, prior: Prior | None = None, noise_variance: Floats | float = 1.0) -> Posterior:
    """From `Reductions.information`, summed over each fit's datasets."""
    whole = covariance(information, prior, noise_variance)
    if prior is None:
        return Posterior(whole, whole)
    return Posterior(whole, whole @ information @ whole / np.reshape(noise_variance, (-1, 1, 1)))


def covariance(information: Floats, prior: Prior | None, noise_variance: Floats | float) -> Floats:
    """The first part of the `posterior` alone."""
    variance = np.reshape(noise_variance, (-1, 1, 1))
    if prior is not None:
        information = information + variance * _rows(prior, information.shape[1]).precision
    return np.asarray(variance * inverses(information))
