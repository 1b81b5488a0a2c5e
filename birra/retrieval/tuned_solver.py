"""The tuned path: series about each spectrum's own centre, reduced in compiled code and solved as a block."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, round_up
from birra._support.simd import LANES
from birra.forward.tuned.convolution import Gains
from birra.retrieval import alike
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Problem
from birra.retrieval.weighting import Data, fill_gain
from birra.varpro import batched

# How far the logarithms of albedo and surface pressure may be from the leader's, in the averaging kernel.
_ALIKE_ALBEDO, _ALIKE_PRESSURE = 0.4, 0.01
# A stale Jacobian errs in proportion to the residuals. Beyond this share of the first gas's slope, steps are shorter.
_LARGE_MISFIT = 0.1


class BandSeries(Protocol):
    """The series of a block's spectra in one band, by one of the tuned models. `alpha` has a row for each of `rows`."""

    data: Data
    linear_radius: Floats  # (parameter): the half-axes of the ellipsoid within which a reduction need only be moved

    def reduce(self, rows: Ints, alpha: Floats, full_jacobian: bool) -> None:
        """Fill the band's `reductions` afresh."""

    def response(self, rows: Ints, alpha: Floats, gains: Gains) -> Floats:
        """As `Solver.response`, for each of these leaders and its followers together."""


class _Reduced:
    """Keeps one band's `reductions` at the states asked for, by a linear step wherever that is short enough."""

    def __init__(self, band: BandProblem, series: BandSeries, full_jacobian: bool) -> None:
        self._band, self.series, self._full_jacobian = band, series, full_jacobian
        # For each spectrum: where it was last reduced afresh, with how many samples, and where it has moved since.
        self.origins, self._states = np.full((2, len(band.spectra.samples), len(band.columns)), np.nan)
        self._samples = band.spectra.samples.copy()

    def reaches(self, rows: Ints, alpha: Floats) -> Bools:
        reductions = self._band.reductions
        distance2 = (((alpha - self.origins[rows]) / self.series.linear_radius) ** 2).sum(axis=1)
        misfit2 = reductions.cost[rows] / reductions.information[rows, 0, 0]  # NaN if the model had no value
        unclipped = self._samples[rows] == self._band.spectra.samples[rows]
        return np.asarray(unclipped & (distance2 * np.maximum(misfit2 / _LARGE_MISFIT**2, 1) <= 1))

    def evaluate(self, rows: Ints, alpha: Floats) -> None:
        reductions, samples = self._band.reductions, self._band.spectra.samples
        valid = self._band.unknowns.in_range(alpha)
        reductions.cost[rows[~valid]] = np.nan
        near = self.reaches(rows, alpha)
        if near.any():
            batched.move(reductions, rows[near], alpha[near] - self._states[rows[near]])
        if (far := valid & ~near).any():
            self.series.reduce(rows[far], alpha[far], self._full_jacobian)
            self.origins[rows[far]], self._samples[rows[far]] = alpha[far], samples[rows[far]]
        self._states[rows] = alpha


class TunedSolver:
    def __init__(
        self, problem: Problem, fits: Groups, series: Sequence[BandSeries], full_jacobian: bool, limit: int
    ) -> None:
        self._problem, self._full_jacobian, self._limit = problem, full_jacobian, limit
        self._fit = fits.index
        self._bands = [_Reduced(*pair, full_jacobian) for pair in zip(problem.bands, series, strict=True)]

    def evaluate(self, rows: Ints, alpha: Floats) -> None:
        for band, reduced in zip(self._problem.bands, self._bands, strict=True):
            reduced.evaluate(rows, alpha[:, band.columns])

    def out_of_reach(self, alpha: Floats) -> Bools:
        rows, bands = np.arange(len(alpha)), zip(self._problem.bands, self._bands, strict=True)
        return np.asarray(~np.all([reduced.reaches(rows, alpha[:, band.columns]) for band, reduced in bands], axis=0))

    def solve(self, groups: Groups, members: Bools, start: Floats) -> batched.Outcome:
        problem = self._problem

        def evaluate(alpha: Floats, active: Bools) -> batched.Normal:
            chosen = members & active[groups.index]
            self.evaluate(np.flatnonzero(chosen), alpha[groups.index[chosen]] + problem.departures[chosen])
            return problem.joint_normal(groups, chosen, self._full_jacobian)

        active, freedom = groups.count(members) > 0, problem.freedom(groups, members)
        state, noise = problem.state, groups.mean(problem.noise_variance(), members)
        return batched.solve(evaluate, start, active, state.large_change, freedom, self._limit, state.prior, noise)

    def response(self, band: int, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        """It is taken where the Jacobians were, which is within a linear step of `alpha`."""
        problem, series = self._problem.bands[band], self._bands[band].series
        origins, footprints = self._bands[band].origins[rows], problem.geometry.footprint[rows]
        gain = self._problem.scratch.get("gain", len(rows), series.data.weight.shape[1])
        fill_gain(rows, np.ascontiguousarray(mixture), problem.reductions, series.data, gain)
        # With the light path, dR / d tau depends a little on the albedo.
        albedo = np.log(problem.reductions.beta[rows, 0]) / _ALIKE_ALBEDO * problem.unknowns.has_light_path
        pressure = np.log(problem.paths.layers.surface_pressure_pa[rows]) / _ALIKE_PRESSURE
        traits = np.column_stack([origins / (alike.RADII * series.linear_radius), albedo, pressure])
        leader = alike.leaders(problem, rows, self._fit, traits)
        leading, team = np.unique(leader, return_inverse=True)
        members = np.full((len(series.data.powers), round_up(len(leading), LANES)), -1)
        members[footprints, team] = np.arange(len(rows))
        result = np.zeros((len(rows), problem.paths.layers.dry_column.shape[1]))
        result[leading] = series.response(rows[leading], origins[leading], Gains(gain, members))
        return _anchored(result, problem, rows, mixture)


def _anchored(response: Floats, band: BandProblem, rows: Ints, mixture: Floats) -> Floats:
    """The Jacobians give the response to a scaled prior exactly. What the shortcuts miss of it is spread evenly."""
    layers = band.paths.layers
    dry, gas = layers.dry_column[rows], layers.columns[band.band.absorbers[0].name][rows]
    missed = np.einsum("sj,sj->s", mixture, band.reductions.information[rows, 0]) - (response * gas / dry).sum(axis=1)
    return np.asarray(response + dry * (missed / gas.sum(axis=1))[:, None])
