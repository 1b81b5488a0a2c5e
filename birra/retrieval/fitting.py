"""The order of the Beer-Lambert fits in a block.

With clipping or screening, every sounding is first fitted alone: there a cloudy neighbour cannot spoil the evidence.
The soundings that pass are then fitted jointly, from the weighted mean of their own results.
"""

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.timing import stage
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem, Solver, summed
from birra.retrieval.screening import Evidence
from birra.retrieval.settings import Settings
from birra.retrieval.verdict import Verdict
from birra.varpro.batched import Normal, Outcome

_CLIPPING_PASSES = 3
# For `_first_guess`: the soundings that a fit must have, and how far the gauge's scale may be from 1.
FEWEST_TO_GUESS = 3
_FARTHEST_GUESS = 0.2


def fit(
    problem: Problem, solver: Solver, fits: Groups, usable: Bools, prior_ppm: Floats, settings: Settings
) -> tuple[Outcome, Verdict]:
    """How each fit ended, and which soundings are in it."""
    if not (settings.clip_sigma or settings.screening.enabled):
        outcome = solver.solve(fits, usable, _first_guess(problem, solver, fits, usable))
        each = Outcome(*(values[fits.index] for values in outcome))
        return outcome, judge(problem, each, fits, usable, prior_ppm, settings)
    alone = fit_alone(problem, solver, fits, usable, settings.clip_sigma)
    verdict = judge(problem, alone, fits, usable, prior_ppm, settings)
    members = verdict.used & alone.converged
    joint = summed(problem.normal().moved(-alone.alpha), fits, members)
    start = solution_of(joint, problem, fits.mean(problem.noise_variance(), members))
    outcome = solver.solve(fits, verdict.used, start)
    return counted_with(outcome, alone.iterations, fits, verdict.used), verdict


def judge(
    problem: Problem, each: Outcome, fits: Groups, usable: Bools, prior_ppm: Floats, settings: Settings
) -> Verdict:
    """`each` has a row for each sounding: where it was last evaluated."""
    with stage("screening"):
        evidence = Evidence.gather(problem, each.alpha, usable & each.converged)
        return Verdict.of(evidence, fits, usable, prior_ppm, settings)


def counted_with(outcome: Outcome, before: Ints, fits: Groups, members: Bools) -> Outcome:
    """With the mean of the members' earlier iterations added to each fit's own."""
    earlier = np.nan_to_num(fits.mean(before, members)).round().astype(np.int64)
    return outcome._replace(iterations=outcome.iterations + earlier)


def _first_guess(problem: Problem, solver: Solver, fits: Groups, usable: Bools) -> Floats:
    """Return where each fit's soundings start (fit, parameter): at the result of a typical one, fitted alone.

    Most of them then need one spectrum in place of two. A result that is far from the prior is not used.
    """
    start = np.tile(problem.state.start, (len(fits), 1))
    chosen = fits.middle(problem.bands[0].spectra.snr, usable) & (fits.count(usable) >= FEWEST_TO_GUESS)[fits.index]
    outcome = solver.solve(fits, chosen, start)
    plausible = np.abs(outcome.alpha[:, problem.state.gauge_place] - 1) < _FARTHEST_GUESS
    return np.where((outcome.converged & plausible)[:, None], outcome.alpha, start)


def fit_alone(problem: Problem, solver: Solver, fits: Groups, usable: Bools, clip_sigma: float | None) -> Outcome:
    """Fit each sounding by itself, clipping spikes."""
    alone, start = Groups(np.arange(len(usable))), problem.state.start
    outcome, pending = solver.solve(alone, usable, _first_guess(problem, solver, fits, usable)[fits.index]), usable
    if clip_sigma is None:
        return outcome
    for _ in range(_CLIPPING_PASSES):
        changed, noise = np.zeros_like(pending), problem.noise_variance()
        for band in problem.bands:
            normal = band.normal.with_prior(band.unknowns.prior, outcome.alpha[:, band.columns], noise)
            rows = np.flatnonzero(pending & np.isfinite(normal.cost))
            changed |= band.spectra.clip(band.reductions, np.nan_to_num(normal.step()), rows, clip_sigma)
        if not changed.any():
            break
        pending = changed
        again = solver.solve(alone, pending, np.where(outcome.converged[:, None], outcome.alpha, start))
        outcome.alpha[pending], outcome.converged[pending] = again.alpha[pending], again.converged[pending]
        outcome.iterations[:] += again.iterations
    return outcome


def solution_of(joint: Normal, problem: Problem, noise_variance: Floats) -> Floats:
    """That of each fit's linearized problem, or else the usual start.

    They are given about a state of zeros, so the step from there is the solution.
    """
    alpha = joint.with_prior(problem.state.prior, np.zeros_like(joint.gradient), noise_variance).step()
    return np.where(np.isfinite(alpha).all(axis=1, keepdims=True), alpha, problem.state.start)
