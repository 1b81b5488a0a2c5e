"""The series of `forward.tuned.clear` for one band of a block, and their reduction."""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_zeros, round_up
from birra._support.jit import kernel
from birra._support.simd import LANES, load, splat, store
from birra._support.timing import stage
from birra.forward.tuned.clear import ClearBand
from birra.forward.tuned.convolution import Gains
from birra.forward.tuned.kernels import ROWS, four_products, four_zeros, store_four
from birra.forward.tuned.series import Series, linear_radius, term_weights, within_range
from birra.retrieval.problem import BandProblem
from birra.retrieval.weighting import Data, reflectivity, weigh_basis
from birra.varpro.batched import Reductions, dots, reduce_data, reduce_slopes


class _Expansions(NamedTuple):
    series: Series
    convolved: Floats  # (sounding, block, term, 16)


class _Work(NamedTuple):
    """Room for one spectrum at a time."""

    spectrum: Floats  # (1 + p, m), padded to a multiple of `ROWS` rows: over a white ground, then its derivatives
    shares: Floats  # (rows of `spectrum`, term): see `term_weights`
    basis: Floats  # (n, m), weighted
    residuals: Floats  # (power, m): the weighted residual times each weighted power


class ClearSeries:
    def __init__(self, band: BandProblem, model: ClearBand) -> None:
        self._band, self._model, self.data = band, model, Data.of(band, model.powers)
        count, (_, degrees, m) = len(band.spectra.samples), model.powers.shape
        self._expansions = _Expansions(model.series, model.storage(count))
        self.linear_radius = linear_radius(model.roles)
        self._centres = np.full((count, model.unknowns.alpha_size), np.nan)
        rows = round_up(1 + model.unknowns.alpha_size, ROWS)
        sums = aligned_zeros(rows, m), aligned_zeros(rows, len(model.series.powers))
        self._work = _Work(*sums, *(aligned_zeros(n, m) for n in (model.unknowns.beta_size, degrees)))

    def reduce(self, rows: Ints, alpha: Floats, full_jacobian: bool) -> None:
        band, far = self._band, ~within_range(self._model.roles, alpha, self._centres[rows], self._model.rough)
        if far.any():
            with stage("forward model"):
                self._model.expand(band.paths, band.geometry, rows[far], alpha[far], self._expansions.convolved)
            self._centres[rows[far]] = alpha[far]
        deltas = alpha - self._centres[rows]
        _reduce_series(rows, deltas, self._expansions, self.data, full_jacobian, self._work, band.reductions)

    def response(self, rows: Ints, alpha: Floats, gains: Gains) -> Floats:
        band = self._band
        per_weight = self._model.response(band.paths, band.geometry, rows, alpha, gains)
        return band.paths.per_layer(0, rows, self._model.roles.offset_k(alpha), per_weight)


@kernel
def _reduce_series(
    rows: Ints, deltas: Floats, expansions: _Expansions, data: Data, full_jacobian: bool, work: _Work, out: Reductions
) -> None:
    """Sum each row's series at `deltas` from its centre, form the weighted basis and its derivatives, and reduce."""
    spectrum, shares, terms = work.spectrum, work.shares, work.shares.shape[1]
    p, (_, degrees, m) = deltas.shape[1], data.powers.shape
    for index, s in enumerate(rows):
        term_weights(expansions.series, deltas[index], shares)
        own, first = s * m, s * (1 + p) * m
        for row in range(0, len(spectrum), ROWS):
            for k in range(0, m, LANES):
                start = (own + k) * terms
                sums = four_products(four_zeros(), shares, row * terms, terms, expansions.convolved, start, terms)
                store_four(spectrum, row * m + k, m, sums)
        for k in range(0, m, LANES):
            store(out.projected, first + k, load(data.weight, own + k) * load(data.measured, own + k))
            weigh_basis(data, s, k, load(spectrum, k), splat(0.0), work.basis)
        if not reduce_data(work.basis, out, s):
            continue
        for k in range(0, m, LANES):
            weight = load(data.weight, own + k)
            grounded, residual = weight * reflectivity(data, out, s, k), weight * load(out.projected, first + k)
            for slope in range(m, (1 + p) * m, m):
                store(out.projected, first + slope + k, grounded * load(spectrum, slope + k))
            for j in range(degrees):
                store(
                    work.residuals, j * m + k, residual * load(data.powers, (data.footprints[s] * degrees + j) * m + k)
                )
        for column in range(p if full_jacobian else 0):
            dots(out.b[column, :degrees], spectrum, (1 + column) * m, work.residuals, np.intp(0), m)
        reduce_slopes(work.basis, out, s)
