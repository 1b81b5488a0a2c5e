"""The tuned path: series about each spectrum's own centre, reduced in compiled code and solved as a block."""

from collections.abc import Sequence

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, aligned_zeros, round_up
from birra._support.jit import kernel
from birra._support.simd import fma, load16, splat16, store
from birra._support.timing import stage
from birra.forward.tuned.kernels import ROWS, multiply
from birra.forward.tuned.model import TunedBand
from birra.forward.tuned.series import Series, term_weights, within_range
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem
from birra.varpro import batched
from birra.varpro.batched import Reductions, reduce


class TunedSolver:
    def __init__(self, problem: Problem, models: Sequence[TunedBand], full_jacobian: bool, max_iterations: int) -> None:
        self._problem, self._models = problem, models
        self._full_jacobian, self._max_iterations = full_jacobian, max_iterations
        count = len(problem)
        self._series = [model.storage(count) for model in models]
        self._centres = [np.full((count, len(band.columns)), np.nan) for band in problem.bands]
        self._work = [_work(model) for model in models]

    def solve(self, groups: Groups, members: Bools, start: Floats) -> batched.Outcome:
        problem = self._problem

        def evaluate(alpha: Floats, active: Bools) -> batched.Normal:
            chosen = members & active[groups.index]
            rows = np.flatnonzero(chosen)
            for index, band in enumerate(problem.bands):
                self._reduce(index, rows, alpha[groups.index[rows, None], band.columns])
            return batched.Normal(*(groups.sum(part, chosen) for part in problem.normal(self._full_jacobian)))

        active, freedom = groups.count(members) > 0, problem.freedom(groups, members)
        state, noise = problem.state, groups.mean(problem.noise_variance(), members)
        return batched.solve(
            evaluate, start, active, state.large_change, freedom, self._max_iterations, state.prior, noise
        )

    def _reduce(self, index: int, rows: Ints, alpha: Floats) -> None:
        band, model, centres = self._problem.bands[index], self._models[index], self._centres[index]
        spectra, valid = band.spectra, band.unknowns.in_range(alpha)
        band.reductions.cost[rows[~valid]] = np.nan
        rows, alpha = rows[valid], alpha[valid]
        # A spectrum that has left the range of its series, or has none yet, gets a new one where it now is.
        far = ~within_range(model.roles, alpha, centres[rows])
        if far.any():
            with stage("forward model"):
                model.expand(band.paths, band.geometry, rows[far], alpha[far], self._series[index])
            centres[rows[far]] = alpha[far]
        _reduce_series(
            rows, alpha - centres[rows], model.series, self._series[index], model.powers, band.geometry.footprint,
            spectra.measured, spectra.weight, self._full_jacobian, *self._work[index], band.reductions,
        )  # fmt: skip

    def response(self, band: int, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        problem, model = self._problem.bands[band], self._models[band]
        footprints, weight = problem.geometry.footprint, problem.spectra.weight
        order = np.argsort(footprints[rows], kind="stable")
        gain = model.gain_storage(len(rows))
        _gain(rows[order], mixture[order], problem.reductions, weight, model.powers, footprints, gain)
        return model.response(problem.paths, problem.geometry, rows[order], alpha[order], gain)[np.argsort(order)]


def _work(model: TunedBand) -> tuple[Floats, Floats]:
    """Room for one spectrum with its derivatives, and for its basis with theirs. numba would not align them."""
    rows, samples = 1 + model.unknowns.alpha_size, model.layout.samples
    return aligned_zeros(round_up(rows, ROWS), samples), aligned_zeros(rows, model.unknowns.beta_size, samples)


@kernel
def _reduce_series(
    rows: Ints, deltas: Floats, series: Series, convolved: Floats, powers: Floats, footprints: Ints,
    measured: Floats, weight: Floats, full_jacobian: bool, spectrum: Floats, columns: Floats, out: Reductions,
) -> None:  # fmt: skip
    """Sum each row's series at `deltas` from its centre, form the weighted basis and its derivatives, and reduce."""
    _, blocks, terms, _ = convolved.shape
    p, n, degrees, m = deltas.shape[1], out.beta.shape[1], powers.shape[1], measured.shape[1]
    height = len(spectrum)
    shares, zeros = np.zeros((height, terms), np.float32), np.zeros(blocks, np.int64)
    for index, s in enumerate(rows):
        term_weights(series, deltas[index], shares)
        for row in range(0, height, ROWS):
            multiply(
                spectrum, row * m, m, np.intp(16), shares, row * terms, terms, zeros,
                convolved[s], np.intp(0), terms, np.bool_(False),
            )  # fmt: skip
        for k in range(0, m, 16):
            store(out.projected, s * (1 + p) * m + k, load16(weight, s * m + k) * load16(measured, s * m + k))
        for row in range(1 + p):
            for j in range(degrees):
                source, power, target = row * m, (footprints[s] * degrees + j) * m, (row * n + j) * m
                for k in range(0, m, 16):
                    store(
                        columns,
                        target + k,
                        load16(weight, s * m + k) * load16(spectrum, source + k) * load16(powers, power + k),
                    )
        if n > degrees:  # The baseline.
            for k in range(0, m, 16):
                store(columns, degrees * m + k, load16(weight, s * m + k))
        reduce(columns[0], columns[1:], full_jacobian, out, s)


@kernel
def _gain(
    rows: Ints, mixture: Floats, reduced: Reductions, weight: Floats, powers: Floats, footprints: Ints, out: Floats
) -> None:
    """The change of the parameter per unit of each sample, times the reflectivity there."""
    p, degrees, m = mixture.shape[1], powers.shape[1], weight.shape[1]
    for index, s in enumerate(rows):
        for k in range(0, m, 16):
            gain = reflectivity = splat16(0.0)
            for j in range(p):
                gain = fma(splat16(mixture[index, j]), load16(reduced.projected, (s * (1 + p) + 1 + j) * m + k), gain)
            for j in range(degrees):
                reflectivity = fma(
                    splat16(reduced.beta[s, j]), load16(powers, (footprints[s] * degrees + j) * m + k), reflectivity
                )
            store(out, index * m + k, gain * reflectivity * load16(weight, s * m + k))
