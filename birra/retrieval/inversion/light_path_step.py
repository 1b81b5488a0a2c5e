"""One Gauss-Newton step of a fit of the light path, and all else that a linearization gives without a new spectrum.

A step solves the mixed model of `random_effects` for the shared state and each sounding's effects. The chi-squared
that it predicts gives the inflation of the noise variance (see `problem.error_model`), with which it is solved again.
Chi-squared hardly depends on the inflation, so once is enough.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from birra._support.arrays import Bools, Floats
from birra._support.groups import Groups
from birra.retrieval.inversion.beer_lambert_fit import linear_solution
from birra.retrieval.inversion.random_effects import MixedModel
from birra.retrieval.problem.definition import Problem
from birra.retrieval.problem.error_model import ErrorModel, noise_inflation, residual_variance
from birra.retrieval.problem.solution import Linearization
from birra.retrieval.screening.metrics import ScreeningMetrics
from birra.varpro import Prior
from birra.varpro.batched import NormalEquations, posterior_covariance


@dataclass(frozen=True)
class Iterate:
    """Where the iteration stands."""

    shared: Floats  # (sounding, parameter): the state of the sounding's fit
    random_effects: Floats  # (sounding, parameter)
    errors: ErrorModel

    @classmethod
    def initial(cls, problem: Problem) -> Self:
        shared = np.tile(problem.state.first_guess, (len(problem), 1))
        return cls(shared, np.zeros_like(shared), ErrorModel.of_noise(problem))

    @property
    def states(self) -> Floats:
        """Each sounding's own state (sounding, parameter)."""
        return self.shared + self.random_effects


def gauss_newton_step(
    problem: Problem, linearization: Linearization, iterate: Iterate, used: Bools, footprint_scatter: Floats
) -> Iterate:
    """Return the next iterate. Only the soundings of the linearization change.

    Args:
        problem: With the light path.
        linearization: Of all active soundings of some fits.
        iterate: The last one.
        used: (sounding), those that count in their fits. The others get random effects all the same.
        footprint_scatter: (sounding), the standard deviation of the random effect on the reference gas's scale.
    """
    fits = problem.fits
    rows = linearization.rows
    members = np.zeros(len(problem), bool)
    members[rows] = used[rows] & np.isfinite(linearization.normal.cost)
    count = fits.count(members)

    row_sigma = np.tile(problem.state.footprint_sigma, (len(rows), 1))
    row_sigma[:, problem.state.reference_gas_index] = footprint_scatter[rows]
    has_neighbours = count[fits.index[rows], None] > 1  # A single sounding has nothing to differ from.
    sigma = iterate.errors.random_effect_sigma.copy()
    sigma[rows] = row_sigma * has_neighbours
    errors = replace(iterate.errors, random_effect_sigma=sigma)
    iterate = _solved(problem, linearization, members, replace(iterate, errors=errors))

    cost = np.zeros(len(problem))
    cost[rows] = linearization.normal.moved(iterate.states[rows]).cost
    reduced_chi2 = fits.sum(cost / errors.noise_variance, members) / errors.degrees_of_freedom(fits, members)
    inflation = errors.inflation.copy()
    inflation[rows] = noise_inflation(reduced_chi2, count)[fits.index[rows]]
    # Whole fits are solved again: a trial sounding may be the only one of its fit whose inflation changes.
    changed = fits.any_in_group(inflation != errors.inflation)
    if not changed.any():
        return iterate
    inflated = replace(iterate, errors=replace(errors, inflation=inflation))
    return _solved(problem, linearization.part(changed), members, inflated)


def _solved(problem: Problem, linearization: Linearization, members: Bools, iterate: Iterate) -> Iterate:
    """Return the iterate with the mixed model solved for the soundings of a linearization, under its `errors`."""
    rows = linearization.rows
    fits = Groups(problem.fits.index[rows])
    noise_variance = iterate.errors.inflated_variance[rows]
    model = MixedModel.of(linearization.normal, iterate.errors.random_effect_sigma[rows], noise_variance)
    equations = model.shared_equations(fits, members[rows])
    shared = iterate.shared.copy()
    shared[rows] = linear_solution(equations, problem.state, fits.mean(noise_variance, members[rows]))[fits.index]
    random_effects = iterate.random_effects.copy()
    random_effects[rows] = np.nan_to_num(model.effects(linearization.normal.moved(shared[rows]).rhs))
    return Iterate(shared, random_effects, iterate.errors)


def with_scales_under_light_path(
    metrics: ScreeningMetrics, problem: Problem, linearization: Linearization, iterate: Iterate
) -> ScreeningMetrics:
    """Return the metrics with new scales of the reference gas, and their variances, for a linearization's soundings.

    Each is the scale that the sounding asks for under its fit's light path. The shared state is held, and the random
    effects are fitted again with no prior on the reference gas's effect.
    """
    state = problem.state
    rows = linearization.rows
    sigma = state.footprint_sigma.copy()
    sigma[state.reference_gas_index] = np.inf
    indices = np.flatnonzero(sigma)  # The elements that have a random effect.
    gas = int(np.searchsorted(indices, state.reference_gas_index))

    cost, rhs, matrix = linearization.normal.moved(iterate.shared[rows])
    normal = NormalEquations(cost, rhs[:, indices], matrix[:, indices[:, None], indices])
    noise_variance = iterate.errors.noise_variance[rows]
    covariance = posterior_covariance(normal.matrix, Prior(0, sigma[indices] ** 2), noise_variance)
    effects = np.einsum("sij,sj->si", covariance, normal.rhs) / noise_variance[:, None]
    degrees_of_freedom = iterate.errors.spare_samples[rows] - len(state)
    variance_ratio = (
        residual_variance(normal.moved(effects).cost, degrees_of_freedom, problem.weighted) / noise_variance
    )

    scale = metrics.scale.copy()
    new_scale = iterate.shared[rows, state.reference_gas_index] + effects[:, gas]
    scale[rows] = np.where(np.isfinite(scale[rows]), new_scale, np.nan)  # A failed first fit stays failed.
    variance = metrics.scale_variance.copy()
    variance[rows] = covariance[:, gas, gas] * variance_ratio
    return replace(metrics, scale=scale, scale_variance=variance)
