"""Gauss-Newton on alpha, halving any step that raises the cost. Each fit follows its own path."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.varpro._prior import Prior
from birra.varpro.batched._normal import Normal

# Gauss-Newton converges fast enough here that what remains after a step this small is far smaller again.
_SETTLED_SIGMAS = 0.05
_SETTLED_SCALES = 2e-6
# Rounding can hide what a step this short gains, and it cannot overshoot.
_SAFE_SCALES = 1e-3


class Outcome(NamedTuple):
    alpha: Floats
    converged: Bools
    singular: Bools
    iterations: Ints


def solve(
    evaluate: Callable[[Floats, Bools], Normal],
    start: Floats,
    active: Bools,
    scale: Floats,
    freedom: Floats,
    limit: int,
    prior: Prior | None = None,
    noise_variance: Floats | float = 1.0,
) -> Outcome:
    """Minimize the active fits, each from its row of `start` (fit, p), in at most `limit` evaluations.

    `evaluate(alpha, active)` returns arrays over all fits, of which only the active rows are read. `scale` (p) is a
    large change of each parameter, and `freedom` (fit) the degrees of freedom. The prior is weighed as in
    `Normal.with_prior`. A converged fit was last evaluated a negligible step from its result.
    """
    alpha, active = start.copy(), active.copy()
    step = np.zeros_like(alpha)
    best = np.full(len(alpha), np.inf)
    converged, singular = np.zeros_like(active), np.zeros_like(active)
    iterations = np.zeros(len(alpha), np.int64)
    for _ in range(limit):
        if not active.any():
            break
        trial = alpha + step
        cost, gradient, matrix = evaluate(trial, active).with_prior(prior, trial, noise_variance)
        iterations += active
        short = (np.abs(step) <= _SAFE_SCALES * scale).all(axis=1)
        accept = active & np.isfinite(cost) & (short | (cost <= best * (1 + 1e-4)))
        step[active & ~accept] /= 2
        active &= accept | ~short

        fits = np.flatnonzero(accept)
        alpha[fits] += step[fits]
        best[fits] = cost[fits]
        newton = Normal(cost[fits], gradient[fits], matrix[fits]).step()
        singular[fits] = ~np.isfinite(newton).all(axis=1)
        gain = (newton * gradient[fits]).sum(axis=1)
        converged[fits] = gain * freedom[fits] <= _SETTLED_SIGMAS**2 * cost[fits]
        converged[fits] |= (np.abs(newton) <= _SETTLED_SCALES * scale).all(axis=1)
        step[fits] = np.nan_to_num(newton)
        active &= ~(converged | singular)
    return Outcome(alpha + step * converged[:, None], converged, singular, iterations)
