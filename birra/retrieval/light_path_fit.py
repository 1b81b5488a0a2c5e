"""The order of the fits when the light path is among the unknowns.

Each sounding has been fitted alone by Beer-Lambert's law, and Gauss-Newton starts from there. In each round, the
linearized problems give each fit's light path and its soundings' `departures`. The first rounds also show which fits
are hopeless, and which soundings are out of line with their fit. A fit leaves the rounds when its result is within a
linear step of its last spectra, as most are after one. The solver then finishes the fit of what the soundings share.
"""

import numpy as np

from birra._support.arrays import Bools, Floats
from birra._support.timing import stage
from birra.retrieval.early_stop import hopeless, looks_cloudy
from birra.retrieval.fitting import FEWEST_TO_GUESS, counted_with
from birra.retrieval.groups import Groups
from birra.retrieval.linearized import Linearized
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.verdict import Verdict
from birra.varpro.batched import Outcome

_ROUNDS = 4
_SCREENING_ROUNDS = 2
# Factors on the margins of `hopeless`: after the step of one sounding, after a first step of all, and after a later
# one, which has allowed for the curvature of the model.
_CAUTION_OF_ONE_SOUNDING = 4.0
_CAUTION_OF_FIRST_STEP = 2.0
_CAUTION = 1.0
# The second pass is free of the outliers that the first found.
_SCREENING_PASSES = 2


def fit_with_light_path(problem: Problem, solver: Solver, alone: Outcome, verdict: Verdict) -> tuple[Outcome, Verdict]:
    """`alone` has the Beer-Lambert results as states of `problem`, and `verdict` is that on them."""
    fits = verdict.fits
    shared = np.tile(problem.state.start, (len(problem), 1))
    states, verdict = _first_guess(problem, solver, alone, verdict)
    unsettled = verdict.pursued
    caution = np.where(fits.count((states != alone.alpha).any(axis=1)) > 0, _CAUTION, _CAUTION_OF_FIRST_STEP)
    rounds = np.zeros(len(problem), np.int64)
    for number in range(_ROUNDS):
        if not unsettled.any():
            break
        solver.evaluate(np.flatnonzero(unsettled), states[unsettled])
        rounds += unsettled
        with stage("screening"):
            linearized = Linearized.at(problem, unsettled, states)
            linearized.fit(verdict, shared)
            if number < _SCREENING_ROUNDS:
                verdict = _screened(linearized, verdict, shared, unsettled, _CAUTION if number else caution)
        states = shared + problem.departures
        unsettled = verdict.pursued & _whole_fits(fits, verdict.used & solver.out_of_reach(states))
    start = np.nan_to_num(fits.mean(shared, verdict.used))
    outcome = solver.solve(fits, verdict.used, start)
    return counted_with(outcome, alone.iterations + rounds, fits, verdict.used), verdict


def _first_guess(problem: Problem, solver: Solver, alone: Outcome, verdict: Verdict) -> tuple[Floats, Verdict]:
    """Return the states (sounding, parameter) for the first round, and the verdict without fits that are hopeless.

    Under haze or cloud the first step is long, and nearly the same for all soundings of a fit. So one of them takes it
    for all. It has their median scale, so that it is no outlier.
    """
    fits = verdict.fits
    candidates = verdict.used & alone.converged
    worth_it = looks_cloudy(verdict) & (fits.count(candidates) >= FEWEST_TO_GUESS)
    chosen = fits.middle(verdict.evidence.scale, candidates) & worth_it[fits.index]
    if not chosen.any():
        return alone.alpha, verdict
    solver.evaluate(np.flatnonzero(chosen), alone.alpha[chosen])
    stepped = alone.alpha.copy()
    with stage("screening"):
        Linearized.at(problem, chosen, alone.alpha).fit(verdict, stepped)
        if verdict.settings.screening.stops_early:
            verdict = verdict.without(hopeless(problem, stepped, verdict, chosen, _CAUTION_OF_ONE_SOUNDING))
    return alone.alpha + fits.sum(stepped - alone.alpha, chosen)[fits.index], verdict


def _screened(
    linearized: Linearized, verdict: Verdict, shared: Floats, unsettled: Bools, caution: Floats | float
) -> Verdict:
    """Give up hopeless fits and drop outliers. Fits whose soundings change are solved again, into `shared`."""
    fits = verdict.fits
    if verdict.settings.screening.stops_early:
        verdict = verdict.without(hopeless(linearized.problem, shared, verdict, unsettled, caution))
        unsettled = unsettled & verdict.pursued
    for _ in range(_SCREENING_PASSES):
        if not unsettled.any():
            break
        before = verdict.used
        verdict = verdict.revised(linearized.part(unsettled).own_scales(verdict.evidence, shared))
        unsettled = unsettled & _whole_fits(fits, verdict.used != before)
        if unsettled.any():
            linearized.part(unsettled).fit(verdict, shared)
    return verdict


def _whole_fits(fits: Groups, some: Bools) -> Bools:
    """All soundings of the fits that have some of these."""
    return np.asarray(fits.count(some)[fits.index] > 0)
