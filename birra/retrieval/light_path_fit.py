"""The order of the fits when the light path is among the unknowns.

Each sounding has been fitted alone by Beer-Lambert's law, and `scouting` forecasts the result from there. The full
model is linearized at that forecast. Those linear problems give each fit's light path, and show which soundings are out
of line with it. The rest are linearized again at that result, which settles their `departures`, and the solver finishes
the fit of what they share. The tuned path takes a short step without a new spectrum, so most soundings need only one.
"""

import numpy as np

from birra._support.arrays import Bools
from birra._support.timing import stage
from birra.retrieval.early_stop import hopeless
from birra.retrieval.fitting import counted_with
from birra.retrieval.groups import Groups
from birra.retrieval.linearized import Linearized
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.scouting import Scouts
from birra.retrieval.verdict import Verdict
from birra.varpro.batched import Outcome

# One for each step of the scouts. The second makes up for the curvature of the model, so it is trusted more.
_CAUTIONS = (2.0, 1.0)
# The second round is free of the outliers that the first found.
_SCREENING_ROUNDS = 2


def fit_with_light_path(
    problem: Problem, solver: Solver, plain: Problem, alone: Outcome, verdict: Verdict
) -> tuple[Outcome, Verdict]:
    """`plain` is the Beer-Lambert problem, `alone` its results as states of `problem`, and `verdict` that on them."""
    fits = verdict.fits
    scouts = Scouts(problem, plain, alone.alpha, fits, verdict.used & alone.converged)
    for caution in _CAUTIONS:
        forecast = scouts.step(solver, verdict.pursued)
        if verdict.settings.screening.stops_early:
            verdict = verdict.without(hopeless(problem, forecast, verdict, caution))
    solver.evaluate(np.flatnonzero(verdict.pursued), forecast.states[verdict.pursued])

    # Each step is taken only by the fits that are `unsettled`. For the others it would give the same again.
    shared, unsettled = np.tile(problem.state.start, (len(problem), 1)), verdict.pursued
    with stage("screening"):
        linearized = Linearized.at(problem, unsettled, forecast.states)
        for _ in range(_SCREENING_ROUNDS):
            if unsettled.any():
                linearized.fit(verdict, shared)
                before, verdict = verdict.used, verdict.revised(linearized.own_scales(verdict.evidence, shared))
                unsettled = _whole_fits(fits, verdict.used != before)
                linearized = linearized.part(unsettled)

    used, states = verdict.used, shared + problem.departures
    unsettled = used & (unsettled | _whole_fits(fits, used & solver.out_of_reach(states)))
    if unsettled.any():
        solver.evaluate(np.flatnonzero(unsettled), states[unsettled])
        Linearized.at(problem, unsettled, states).fit(verdict, shared)
    start = np.nan_to_num(fits.mean(shared, used))
    return counted_with(solver.solve(fits, used, start), alone.iterations + 2, fits, used), verdict


def _whole_fits(fits: Groups, some: Bools) -> Bools:
    """All soundings of the fits that have some of these."""
    return np.asarray(fits.count(some)[fits.index] > 0)
