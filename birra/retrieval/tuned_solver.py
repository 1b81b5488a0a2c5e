"""The tuned path: series about each spectrum's own centre, reduced in compiled code and solved as a block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, aligned_zeros, round_up
from birra._support.jit import kernel
from birra._support.simd import fma, load16, splat16, store
from birra._support.timing import stage
from birra.forward.tuned.kernels import ROWS, Strided, multiply
from birra.forward.tuned.model import TunedBand
from birra.forward.tuned.series import Series, term_weights, within_range
from birra.forward.tuned.spline_ils import Banded
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem, summed
from birra.varpro import batched
from birra.varpro.batched import Reductions, reduce


class _Data(NamedTuple):
    """One band of a block. Rows of m padded samples are what the kernels step through, 16 at a time."""

    measured: Floats  # (sounding, m)
    weight: Floats  # (sounding, m)
    footprints: Ints  # (sounding)
    powers: Floats  # (footprint, power, m), of the reflectivity polynomial


class _Expansions(NamedTuple):
    series: Series
    convolved: Floats  # (sounding, block, term, 16)


class _Work(NamedTuple):
    """Room for one spectrum at a time."""

    spectrum: Floats  # (1 + p, m), padded to a multiple of `ROWS` rows: over a white ground, then its derivatives
    columns: Floats  # (1 + p, n, m): the weighted basis, then its derivatives
    shares: Floats  # (rows of `spectrum`, term): see `term_weights`
    zeros: Ints  # (block)


class TunedSolver:
    def __init__(self, problem: Problem, models: Sequence[TunedBand], full_jacobian: bool, max_iterations: int) -> None:
        self._problem, self._models = problem, models
        self._full_jacobian, self._max_iterations = full_jacobian, max_iterations
        count = len(problem)
        self._expansions = [_Expansions(model.series, model.storage(count)) for model in models]
        self._data = [
            _Data(band.spectra.measured, band.spectra.weight, band.geometry.footprint, model.powers)
            for band, model in zip(problem.bands, models, strict=True)
        ]
        self._centres = [np.full((count, len(band.columns)), np.nan) for band in problem.bands]
        self._work = [_work(model) for model in models]

    def solve(self, groups: Groups, members: Bools, start: Floats) -> batched.Outcome:
        problem = self._problem

        def evaluate(alpha: Floats, active: Bools) -> batched.Normal:
            chosen = members & active[groups.index]
            rows = np.flatnonzero(chosen)
            for index, band in enumerate(problem.bands):
                self._reduce(index, rows, alpha[groups.index[rows, None], band.columns])
            return summed(problem.normal(self._full_jacobian), groups, chosen)

        active, freedom = groups.count(members) > 0, problem.freedom(groups, members)
        state, noise = problem.state, groups.mean(problem.noise_variance(), members)
        return batched.solve(
            evaluate, start, active, state.large_change, freedom, self._max_iterations, state.prior, noise
        )

    def _reduce(self, index: int, rows: Ints, alpha: Floats) -> None:
        band, model, centres = self._problem.bands[index], self._models[index], self._centres[index]
        expansions, valid = self._expansions[index], band.unknowns.in_range(alpha)
        band.reductions.cost[rows[~valid]] = np.nan
        rows, alpha = rows[valid], alpha[valid]
        # A spectrum that has left the range of its series, or has none yet, gets a new one where it now is.
        far = ~within_range(model.roles, alpha, centres[rows])
        if far.any():
            with stage("forward model"):
                model.expand(band.paths, band.geometry, rows[far], alpha[far], expansions.convolved)
            centres[rows[far]] = alpha[far]
        deltas, data, work = alpha - centres[rows], self._data[index], self._work[index]
        _reduce_series(rows, deltas, expansions, data, self._full_jacobian, work, band.reductions)

    def response(self, band: int, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        problem, model = self._problem.bands[band], self._models[band]
        order = np.argsort(problem.geometry.footprint[rows], kind="stable")
        gain = model.gain_storage(len(rows))
        _gain(rows[order], mixture[order], problem.reductions, self._data[band], gain)
        per_weight = model.response(problem.paths, problem.geometry, rows[order], alpha[order], gain)[np.argsort(order)]
        return problem.paths.per_layer(0, rows, model.roles.offset_k(alpha), per_weight)


def _work(model: TunedBand) -> _Work:
    rows, m = 1 + model.unknowns.alpha_size, model.layout.samples
    return _Work(
        spectrum=aligned_zeros(round_up(rows, ROWS), m),
        columns=aligned_zeros(rows, model.unknowns.beta_size, m),
        shares=aligned_zeros(round_up(rows, ROWS), len(model.series.powers)),
        zeros=np.zeros(m // 16, np.int64),
    )


@kernel
def _reduce_series(
    rows: Ints, deltas: Floats, expansions: _Expansions, data: _Data, full_jacobian: bool, work: _Work, out: Reductions
) -> None:
    """Sum each row's series at `deltas` from its centre, form the weighted basis and its derivatives, and reduce."""
    (measured, weight, footprints, powers), (spectrum, columns, shares, zeros) = data, work
    terms = shares.shape[1]
    p, n, degrees, m = deltas.shape[1], out.beta.shape[1], powers.shape[1], measured.shape[1]
    for index, s in enumerate(rows):
        term_weights(expansions.series, deltas[index], shares)
        series, own = Banded(expansions.convolved[s], zeros), s * m
        for row in range(0, len(spectrum), ROWS):
            summed, factors = (
                Strided(spectrum, row * m, m, np.intp(16)),
                Strided(shares, row * terms, terms, np.intp(0)),
            )
            multiply(summed, factors, series, np.intp(0), terms, np.bool_(False))
        for k in range(0, m, 16):  # Where `reduce` wants the weighted data.
            store(out.projected, own * (1 + p) + k, load16(weight, own + k) * load16(measured, own + k))
        for row in range(1 + p):
            for j in range(degrees):
                source, power, target = row * m, (footprints[s] * degrees + j) * m, (row * n + j) * m
                for k in range(0, m, 16):
                    weighted = load16(weight, own + k) * load16(spectrum, source + k)
                    store(columns, target + k, weighted * load16(powers, power + k))
        if n > degrees:  # The baseline, whose derivatives stay zero.
            for k in range(0, m, 16):
                store(columns, degrees * m + k, load16(weight, own + k))
        reduce(columns[0], columns[1:], full_jacobian, out, s)


@kernel
def _gain(rows: Ints, mixture: Floats, reduced: Reductions, data: _Data, out: Floats) -> None:
    """The change of the parameter per unit of each sample, times the reflectivity there."""
    p, degrees, m = mixture.shape[1], data.powers.shape[1], data.weight.shape[1]
    for index, s in enumerate(rows):
        slopes, powers = (s * (1 + p) + 1) * m, data.footprints[s] * degrees * m  # where the first of each starts
        for k in range(0, m, 16):
            gain = reflectivity = splat16(0.0)
            for j in range(p):
                gain = fma(splat16(mixture[index, j]), load16(reduced.projected, slopes + j * m + k), gain)
            for j in range(degrees):
                reflectivity = fma(splat16(reduced.beta[s, j]), load16(data.powers, powers + j * m + k), reflectivity)
            store(out, index * m + k, gain * reflectivity * load16(data.weight, s * m + k))
