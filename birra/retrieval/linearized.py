"""The light path's linearized problems of some soundings, and what follows from them without the forward model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.retrieval.departures import Departures
from birra.retrieval.fitting import solution_of
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem
from birra.retrieval.screening import Evidence
from birra.retrieval.uncertainty import inflation, residual_variance
from birra.retrieval.verdict import Verdict
from birra.varpro import Prior
from birra.varpro.batched import Normal, covariance


@dataclass(frozen=True)
class Linearized:
    """Arguments and results have a row for each sounding of the block."""

    problem: Problem
    rows: Ints  # all that are pursued, of some fits
    normal: Normal  # for each of those, about a state of zeros

    @classmethod
    def at(cls, problem: Problem, wanted: Bools, states: Floats) -> Self:
        """The wanted soundings were last evaluated at these states."""
        rows = np.flatnonzero(wanted)
        return cls(problem, rows, problem.normal(rows).moved(-states[rows]))

    def part(self, wanted: Bools) -> Self:
        kept = wanted[self.rows]
        if kept.all():
            return self
        return replace(self, rows=self.rows[kept], normal=Normal(*(part[kept] for part in self.normal)))

    def fit(self, verdict: Verdict, shared: Floats) -> None:
        """Put each fit's solution into `shared`, and its departures and inflation into the problem.

        Chi-squared hardly depends on the inflation, so one turn renews that.
        """
        problem, rows, fits = self.problem, self.rows, verdict.fits
        members, cost = np.zeros(len(problem), bool), np.zeros(len(problem))
        members[rows] = verdict.used[rows] & np.isfinite(self.normal.cost)
        count, sigma = fits.count(members), np.tile(problem.state.footprint_sigma, (len(rows), 1))
        sigma[:, problem.state.gauge_place] = verdict.scatter[rows]
        problem.departure_sigma[rows] = sigma * (count[fits.index[rows], None] > 1)

        self._solve(fits, members, shared)
        cost[rows] = self.normal.moved(shared[rows] + problem.departures[rows]).cost
        chi2 = fits.sum(cost / problem.noise_variance(inflated=False), members) / problem.freedom(fits, members)
        before = problem.inflation.copy()
        problem.inflation[rows] = inflation(chi2, count)[fits.index[rows]]
        if (changed := problem.inflation != before).any():
            self.part(changed)._solve(fits, members, shared)

    def _solve(self, all_fits: Groups, members: Bools, shared: Floats) -> None:
        problem, rows = self.problem, self.rows
        fits, members, noise = Groups(all_fits.index[rows]), members[rows], problem.noise_variance()[rows]
        departures = Departures.of(self.normal, problem.departure_sigma[rows], noise)
        shared[rows] = solution_of(departures.eliminated(fits, members), problem, fits.mean(noise, members))[fits.index]
        problem.departures[rows] = np.nan_to_num(departures.following(self.normal.moved(shared[rows]).gradient))

    def own_scales(self, evidence: Evidence, shared: Floats) -> Evidence:
        """With each sounding's own scale of the gauge: its departure from `shared` when that is left free."""
        problem, rows, state = self.problem, self.rows, self.problem.state
        sigma = np.where(np.arange(len(state)) == state.gauge_place, np.inf, state.footprint_sigma)
        own, noise = np.flatnonzero(sigma), problem.noise_variance(inflated=False)[rows]
        cost, gradient, matrix = self.normal.moved(shared[rows])
        part, prior = Normal(cost, gradient[:, own], matrix[:, own[:, None], own]), Prior(0, sigma[own] ** 2)
        posterior = covariance(part.matrix, prior, noise)
        step = np.einsum("sij,sj->si", posterior, part.gradient) / noise[:, None]
        freedom = problem.freedom(Groups(np.arange(len(problem))), np.ones(len(problem), bool))[rows]
        share = residual_variance(part.moved(step).cost, freedom, problem.weighted) / noise
        gauge = int(np.searchsorted(own, state.gauge_place))
        scale, variance = evidence.scale.copy(), evidence.variance.copy()
        scale[rows] = np.where(np.isfinite(scale[rows]), shared[rows, state.gauge_place] + step[:, gauge], np.nan)
        variance[rows] = posterior[:, gauge, gauge] * share
        return replace(evidence, scale=scale, variance=variance)
