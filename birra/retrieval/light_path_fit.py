"""The order of the fits when the light path is among the unknowns.

Each sounding has been fitted alone by Beer-Lambert's law. The full model is linearized there, once. Those linear
problems give each fit's light path, and show which soundings are out of line with it. The rest are linearized again at
that result, which settles their `departures`, and the solver finishes the fit of what they share.
"""

from dataclasses import replace

import numpy as np

from birra._support.arrays import Floats
from birra._support.timing import stage
from birra.retrieval.departures import Departures
from birra.retrieval.fitting import counted_with, pooled
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.screening import Evidence
from birra.retrieval.uncertainty import inflation, residual_variance
from birra.retrieval.verdict import Verdict
from birra.varpro import Prior
from birra.varpro.batched import Normal, Outcome, posterior

# The second round is free of the outliers that the first found.
_SCREENING_ROUNDS = 2


def fit_with_light_path(
    problem: Problem, solver: Solver, fits: Groups, alone: Outcome, first: Verdict
) -> tuple[Outcome, Verdict]:
    """`alone` has each sounding's own result as a state of `problem`, and `first` the verdict on those results."""
    rows = np.flatnonzero(first.pursued)
    solver.evaluate(rows, alone.alpha[rows])
    normal, verdict = problem.normal().moved(-alone.alpha), first
    with stage("screening"):
        for _ in range(_SCREENING_ROUNDS):
            problem.inflation[:] = 1
            shared = _linear_fit(problem, normal, verdict)[fits.index]
            verdict = first.revised(_with_light_path(first.evidence, problem, normal, shared))

    used, states = verdict.used, shared + problem.departures
    solver.evaluate(np.flatnonzero(used), states[used])
    start = _linear_fit(problem, problem.normal().moved(-states), verdict)
    return counted_with(solver.solve(fits, used, start), alone.iterations + 2, fits, used), verdict


def _linear_fit(problem: Problem, normal: Normal, verdict: Verdict) -> Floats:
    """Each fit's solution of its soundings' linearized problems, which are given about a state of zeros.

    It leaves their departures and inflation in `problem`. Chi-squared hardly depends on the inflation, so one turn
    renews that.
    """
    state, fits, members = problem.state, verdict.fits, verdict.used & np.isfinite(normal.cost)
    count = fits.count(members)
    problem.departure_sigma[:] = state.footprint_sigma
    problem.departure_sigma[:, state.target_place] = verdict.scatter
    problem.departure_sigma[count[fits.index] < 2] = 0

    def solved() -> Floats:
        departures = Departures.of(normal, problem.departure_sigma, problem.noise_variance())
        alpha = pooled(problem, departures.eliminated(), fits, members)
        problem.departures[:] = np.nan_to_num(departures.following(normal.moved(alpha[fits.index]).gradient))
        return alpha

    cost = normal.moved(solved()[fits.index] + problem.departures).cost / problem.noise_variance(inflated=False)
    problem.inflation[:] = inflation(fits.sum(cost, members) / problem.freedom(fits, members), count)[fits.index]
    return solved()


def _with_light_path(evidence: Evidence, problem: Problem, normal: Normal, shared: Floats) -> Evidence:
    """With each sounding's own scale of the target: its departure from `shared` when that is left free."""
    state, noise, everyone = problem.state, problem.noise_variance(inflated=False), np.ones(len(shared), bool)
    sigma = np.where(np.arange(len(state)) == state.target_place, np.inf, state.footprint_sigma)
    own = np.flatnonzero(sigma)
    cost, gradient, matrix = normal.moved(shared)
    part, prior = Normal(cost, gradient[:, own], matrix[:, own[:, None], own]), Prior(0, sigma[own] ** 2)
    step = part.with_prior(prior, np.zeros_like(part.gradient), noise).step()
    freedom = problem.freedom(Groups(np.arange(len(shared))), everyone)
    share = residual_variance(part.moved(step).cost, freedom, problem.weighted) / noise
    target = int(np.searchsorted(own, state.target_place))
    scale = np.where(np.isfinite(evidence.scale), shared[:, state.target_place] + step[:, target], np.nan)
    variance = posterior(part.matrix, prior, noise).covariance[:, target, target] * share
    return replace(evidence, scale=scale, variance=variance)
