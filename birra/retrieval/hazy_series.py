"""The series of `forward.tuned.hazy` for one band of a block, and their reduction.

They are of first order, so each is reduced once, at its centre, and need not be kept. The solver then follows a
model that is linear in alpha and beta, for which Kaufman's Jacobian is the full one.
"""

from typing import NamedTuple

from birra._support.arrays import Floats, Ints, aligned_zeros
from birra._support.jit import kernel
from birra._support.simd import LANES, load, splat, store
from birra._support.timing import stage
from birra.forward.tuned.convolution import Gains
from birra.forward.tuned.hazy import NO_TERM, HazyBand, Sight
from birra.forward.tuned.hazy_kernels import Term
from birra.retrieval import alike
from birra.retrieval.problem import BandProblem
from birra.retrieval.weighting import Data, reflectivity, weigh_basis
from birra.varpro.batched import Reductions, reduce_data, reduce_slopes


class _Expansions(NamedTuple):
    """Of some soundings."""

    terms: Ints  # (parameter): see `HazyBand.terms`
    convolved: Floats  # (sounding, block, term, 16)
    zero_offsets: Floats  # (sounding)


class HazySeries:
    def __init__(self, band: BandProblem, model: HazyBand, fit: Ints) -> None:
        """`fit` numbers the fit of each sounding."""
        self._band, self._model, self.data = band, model, Data.of(band, model.powers)
        self._sight = Sight(band.paths, band.geometry, band.scattering)
        self._fit, self.linear_radius = fit, model.radius
        self._basis = aligned_zeros(band.unknowns.beta_size, model.powers.shape[2])

    def reduce(self, rows: Ints, alpha: Floats, full_jacobian: bool) -> None:
        model, reductions = self._model, self._band.reductions
        zero_offsets = model.by_term(alpha)[:, NO_TERM]
        with stage("forward model"):
            leaders = alike.leaders(self._band, rows, self._fit, alpha / (alike.RADII * model.radius))
            for part, convolved in model.expand(self._sight, rows, alpha, reductions.beta[rows, 0], leaders):
                expansions = _Expansions(model.terms, convolved, zero_offsets[part])
                with stage("fit"):
                    _reduce(rows[part], expansions, self.data, self._basis, reductions)

    def response(self, rows: Ints, alpha: Floats, gains: Gains) -> Floats:
        band, values = self._band, self._model.by_term(alpha)
        per_weight = self._model.response(self._sight, rows, alpha, band.reductions.beta[rows, 0], gains)
        return band.paths.per_layer(0, rows, values[:, Term.TEMPERATURE], per_weight, values[:, Term.BROADENING])


@kernel
def _reduce(rows: Ints, expansions: _Expansions, data: Data, basis: Floats, out: Reductions) -> None:
    """`basis` (n, m) is room for one spectrum's."""
    convolved, p, m = expansions.convolved, len(expansions.terms), basis.shape[1]
    terms = convolved.shape[2]
    for index, s in enumerate(rows):
        # Samples k to k + 15 of a term start at own + k terms + 16 term.
        own, first, zero_level = index * m * terms, s * (1 + p) * m, splat(expansions.zero_offsets[index])
        for k in range(0, m, LANES):
            fixed = load(convolved, own + k * terms + LANES * Term.EARLY)
            store(out.projected, first + k, load(data.weight, s * m + k) * (load(data.measured, s * m + k) - fixed))
            weigh_basis(data, s, k, load(convolved, own + k * terms + LANES * Term.GROUND), zero_level, basis)
        if not reduce_data(basis, out, s):
            continue
        for k in range(0, m, LANES):
            weight = load(data.weight, s * m + k)
            grounded = weight * reflectivity(data, out, s, k)
            for column, term in enumerate(expansions.terms):
                if term == NO_TERM:
                    slope = weight * splat(out.beta[s, 0])
                else:
                    factor = weight if Term.REFLECTION <= term < Term.LENGTHENING else grounded
                    slope = factor * load(convolved, own + k * terms + LANES * term)
                store(out.projected, first + (1 + column) * m + k, slope)
        reduce_slopes(basis, out, s)
