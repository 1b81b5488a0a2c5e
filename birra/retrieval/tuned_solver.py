"""The tuned path: series about each spectrum's own centre, reduced in compiled code and solved as a block."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, round_up
from birra._support.jit import Index, inlined, kernel
from birra._support.simd import LANES, Vector, fma, load, splat, store
from birra.forward.tuned.convolution import Gains
from birra.retrieval import alike
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Problem
from birra.varpro import batched

# How far the logarithms of albedo and surface pressure may be from the leader's, in the averaging kernel.
_ALIKE_ALBEDO, _ALIKE_PRESSURE = 0.4, 0.01


class Data(NamedTuple):
    """One band of a block. Rows of m padded samples are what the kernels step through, 16 at a time."""

    measured: Floats  # (sounding, m)
    weight: Floats  # (sounding, m)
    footprints: Ints  # (sounding)
    powers: Floats  # (footprint, power, m), of the reflectivity polynomial

    @classmethod
    def of(cls, band: BandProblem, powers: Floats) -> Self:
        return cls(band.spectra.measured, band.spectra.weight, band.geometry.footprint, powers)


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
        near = (((alpha - self.origins[rows]) / self.series.linear_radius) ** 2).sum(axis=1) <= 1
        unclipped = self._samples[rows] == self._band.spectra.samples[rows]
        return np.asarray(near & unclipped & np.isfinite(self._band.reductions.cost[rows]))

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
        _gain(rows, np.ascontiguousarray(mixture), problem.reductions, series.data, gain)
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
        return result


@inlined
def weigh_basis(data: Data, s: Index, k: Index, ground: Vector, zero_level: Vector, basis: Floats) -> None:
    """Sixteen samples of the weighted basis (n, m), from the spectrum over a white ground."""
    (_, degrees, m), weight = data.powers.shape, load(data.weight, s * data.weight.shape[1] + k)
    powers = data.footprints[s] * degrees * m + k
    store(basis, k, weight * fma(ground, load(data.powers, powers), zero_level))
    for j in range(1, degrees):
        store(basis, j * m + k, weight * ground * load(data.powers, powers + j * m))
    if len(basis) > degrees:  # The baseline.
        store(basis, degrees * m + k, weight)


@inlined
def reflectivity(data: Data, reduced: batched.Reductions, s: Index, k: Index) -> Vector:
    """At sixteen samples."""
    (_, degrees, m), value = data.powers.shape, splat(0.0)
    for j in range(degrees):
        value = fma(splat(reduced.beta[s, j]), load(data.powers, (data.footprints[s] * degrees + j) * m + k), value)
    return value


@kernel
def _gain(rows: Ints, mixture: Floats, reduced: batched.Reductions, data: Data, out: Floats) -> None:
    """The change of the parameter per unit of each sample, times the reflectivity there."""
    p, m = mixture.shape[1], data.weight.shape[1]
    for index, s in enumerate(rows):
        for k in range(0, m, LANES):
            gain = splat(0.0)
            for j in range(p):
                gain = fma(splat(mixture[index, j]), load(reduced.projected, (s * (1 + p) + 1 + j) * m + k), gain)
            store(out, index * m + k, gain * reflectivity(data, reduced, s, k) * load(data.weight, s * m + k))
