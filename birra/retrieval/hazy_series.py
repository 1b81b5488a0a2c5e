"""The series of `forward.tuned.hazy` for one band of a block, and their reduction.

They are of first order, so each is reduced once, at its centre, and need not be kept.
"""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_zeros
from birra._support.jit import Index, inlined, kernel
from birra._support.simd import LANES, load, splat, store
from birra._support.timing import stage
from birra.forward.tuned.convolution import Gains
from birra.forward.tuned.hazy import NO_TERM, HazyBand, Sight
from birra.forward.tuned.hazy_kernels import Term
from birra.retrieval import alike
from birra.retrieval.problem import BandProblem
from birra.retrieval.tuned_solver import Data, weigh_basis, weigh_reflectivity
from birra.varpro.batched import Reductions, dots, reduce_data, reduce_slopes


class _Expansions(NamedTuple):
    """Of some soundings."""

    terms: Ints  # (parameter): see `HazyBand.terms`
    convolved: Floats  # (sounding, block, term, 16)
    zero_offsets: Floats  # (sounding)


class _Work(NamedTuple):
    """Room for one spectrum at a time."""

    basis: Floats  # (n, m), weighted
    reflectivity: Floats  # (m), weighted
    residuals: Floats  # (power, m): the weighted residual times each weighted power
    slope: Floats  # (m)


class HazySeries:
    def __init__(self, band: BandProblem, model: HazyBand, fit: Ints) -> None:
        """`fit` numbers the fit of each sounding."""
        self._band, self._model, self.data = band, model, Data.of(band, model.powers)
        self._sight = Sight(band.paths, band.geometry, band.scattering)
        self._fit, self.linear_radius = fit, model.radius
        _, degrees, m = model.powers.shape
        self._work = _Work(aligned_zeros(band.unknowns.beta_size, m), *(aligned_zeros(n, m) for n in (1, degrees, 1)))

    def reduce(self, rows: Ints, alpha: Floats, full_jacobian: bool) -> None:
        model, reductions = self._model, self._band.reductions
        zero_offsets = model.by_term(alpha)[:, NO_TERM]
        with stage("forward model"):
            leaders = alike.leaders(self._band, rows, self._fit, alpha / (alike.RADII * model.radius))
            for part, convolved in model.expand(self._sight, rows, alpha, reductions.beta[rows, 0], leaders):
                expansions = _Expansions(model.terms, convolved, zero_offsets[part])
                with stage("fit"):
                    _reduce(rows[part], expansions, self.data, full_jacobian, self._work, reductions)

    def response(self, rows: Ints, alpha: Floats, gains: Gains) -> Floats:
        band, values = self._band, self._model.by_term(alpha)
        per_weight = self._model.response(self._sight, rows, alpha, band.reductions.beta[rows, 0], gains)
        return band.paths.per_layer(0, rows, values[:, Term.TEMPERATURE], per_weight, values[:, Term.BROADENING])


@inlined
def _never_grounded(term: Index) -> bool:
    return bool(Term.REFLECTION <= term < Term.LENGTHENING)


@kernel
def _reduce(rows: Ints, expansions: _Expansions, data: Data, full_jacobian: bool, work: _Work, out: Reductions) -> None:
    convolved, p, (_, degrees, m) = expansions.convolved, len(expansions.terms), data.powers.shape
    terms = convolved.shape[2]
    for index, s in enumerate(rows):
        # Samples k to k + 15 of a term start at own + k terms + 16 term.
        own, first, zero_level = index * m * terms, s * (1 + p) * m, splat(expansions.zero_offsets[index])
        for k in range(0, m, LANES):
            ground = load(convolved, own + k * terms + LANES * Term.GROUND)
            fixed = load(convolved, own + k * terms + LANES * Term.EARLY)
            store(out.projected, first + k, load(data.weight, s * m + k) * (load(data.measured, s * m + k) - fixed))
            weigh_basis(data, s, k, ground, zero_level, work.basis)
        if not reduce_data(work.basis, out, s):
            continue
        weigh_reflectivity(data, s, out, work.reflectivity, work.residuals)
        for column, term in enumerate(expansions.terms):
            early, albedo = _never_grounded(term), splat(out.beta[s, 0])
            for k in range(0, m, LANES):
                weight = load(data.weight, s * m + k)
                slope = splat(1.0) if term == NO_TERM else load(convolved, own + k * terms + LANES * term)
                factor = weight * albedo if term == NO_TERM else weight if early else load(work.reflectivity, k)
                store(work.slope, k, slope)
                store(out.projected, first + (1 + column) * m + k, slope * factor)
            powers = 0 if early or not full_jacobian else 1 if term == NO_TERM else degrees
            dots(out.b[column, :powers], work.slope, np.intp(0), work.residuals, np.intp(0), m)
        reduce_slopes(work.basis, out, s)
