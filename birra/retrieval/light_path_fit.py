"""The order of the fits when the light path is among the unknowns.

Each sounding has been fitted alone by Beer-Lambert's law, and `scouting` forecasts the result from there. The full
model is linearized at that forecast. Those linear problems give each fit's light path, and show which soundings are out
of line with it. The rest are linearized again at that result, which settles their `departures`, and the solver finishes
the fit of what they share. The tuned path takes a short step without a new spectrum, so most soundings need only one.
"""

from dataclasses import replace

import numpy as np

from birra._support.arrays import Floats
from birra._support.timing import stage
from birra.retrieval.departures import Departures
from birra.retrieval.early_stop import hopeless
from birra.retrieval.fitting import counted_with
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.scouting import Scouts
from birra.retrieval.screening import Evidence
from birra.retrieval.uncertainty import inflation, residual_variance
from birra.retrieval.verdict import Verdict
from birra.varpro import Prior
from birra.varpro.batched import Normal, Outcome, posterior

# The second round is free of the outliers that the first found.
_SCREENING_ROUNDS = 2
# One for each step of the scouts. The second makes up for the curvature of the model, so it is trusted more.
_CAUTIONS = (2.0, 1.0)


def fit_with_light_path(
    problem: Problem, solver: Solver, plain: Problem, alone: Outcome, first: Verdict
) -> tuple[Outcome, Verdict]:
    """`plain` is the Beer-Lambert problem, `alone` its results as states of `problem`, and `first` their verdict."""
    fits = first.fits
    scouts = Scouts(problem, plain, alone.alpha, fits, first.used & alone.converged)
    for caution in _CAUTIONS:
        forecast = scouts.step(solver, first.pursued)
        if first.settings.screening.stops_early:
            first = first.without(hopeless(problem, forecast, first, caution))
    rows, states, verdict = np.flatnonzero(first.pursued), forecast.states, first
    solver.evaluate(rows, states[rows])
    normal = problem.normal().moved(-states)
    with stage("screening"):
        for _ in range(_SCREENING_ROUNDS):
            shared = _linear_fit(problem, normal, verdict)[fits.index]
            verdict = first.revised(_with_light_path(first.evidence, problem, normal, shared))
            _inflate(problem, normal.moved(shared + problem.departures).cost, verdict)

    used, states = verdict.used, shared + problem.departures
    solver.evaluate(np.flatnonzero(used), states[used])
    normal = problem.normal().moved(-states)
    _inflate(
        problem, normal.moved(_linear_fit(problem, normal, verdict)[fits.index] + problem.departures).cost, verdict
    )
    start = _linear_fit(problem, normal, verdict)
    return counted_with(solver.solve(fits, used, start), alone.iterations + 2, fits, used), verdict


def _linear_fit(problem: Problem, normal: Normal, verdict: Verdict) -> Floats:
    """Each fit's solution of its soundings' linearized problems, which are given about a state of zeros.

    It leaves their departures in `problem`.
    """
    state, fits, members = problem.state, verdict.fits, verdict.used & np.isfinite(normal.cost)
    problem.departure_sigma[:] = state.footprint_sigma
    problem.departure_sigma[:, state.target_place] = verdict.scatter
    problem.departure_sigma[fits.count(members)[fits.index] < 2] = 0
    departures = Departures.of(normal, problem.departure_sigma, problem.noise_variance())
    joint, noise = departures.eliminated(fits, members), fits.mean(problem.noise_variance(), members)
    alpha = joint.with_prior(problem.state.prior, np.zeros_like(joint.gradient), noise).step()
    alpha = np.where(np.isfinite(alpha).all(axis=1, keepdims=True), alpha, problem.state.start)
    problem.departures[:] = np.nan_to_num(departures.following(normal.moved(alpha[fits.index]).gradient))
    return alpha


def _inflate(problem: Problem, cost: Floats, verdict: Verdict) -> None:
    """Renew the inflation from each sounding's cost, which hardly depends on it."""
    fits, members = verdict.fits, verdict.used & np.isfinite(cost)
    chi2 = fits.sum(cost / problem.noise_variance(inflated=False), members) / problem.freedom(fits, members)
    problem.inflation[:] = inflation(chi2, fits.count(members))[fits.index]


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
