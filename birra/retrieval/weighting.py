"""The measured side of the tuned path in compiled code: weights, the reflectivity polynomial and the gain."""

from typing import NamedTuple, Self

from birra._support.arrays import Floats, Ints
from birra._support.jit import Index, inlined, kernel
from birra._support.simd import LANES, Vector, fma, load, splat, store
from birra.retrieval.problem import BandProblem
from birra.varpro.batched import Reductions


class Data(NamedTuple):
    """One band of a block. Rows of m padded samples are what the kernels step through, 16 at a time."""

    measured: Floats  # (sounding, m)
    weight: Floats  # (sounding, m)
    footprints: Ints  # (sounding)
    powers: Floats  # (footprint, power, m), of the reflectivity polynomial

    @classmethod
    def of(cls, band: BandProblem, powers: Floats) -> Self:
        return cls(band.spectra.measured, band.spectra.weight, band.geometry.footprint, powers)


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
def reflectivity(data: Data, reduced: Reductions, s: Index, k: Index) -> Vector:
    """At sixteen samples."""
    (_, degrees, m), value = data.powers.shape, splat(0.0)
    for j in range(degrees):
        value = fma(splat(reduced.beta[s, j]), load(data.powers, (data.footprints[s] * degrees + j) * m + k), value)
    return value


@kernel
def fill_gain(rows: Ints, mixture: Floats, reduced: Reductions, data: Data, out: Floats) -> None:
    """The change of the parameter per unit of each sample, times the reflectivity there."""
    p, m = mixture.shape[1], data.weight.shape[1]
    for index, s in enumerate(rows):
        for k in range(0, m, LANES):
            gain = splat(0.0)
            for j in range(p):
                gain = fma(splat(mixture[index, j]), load(reduced.projected, (s * (1 + p) + 1 + j) * m + k), gain)
            store(out, index * m + k, gain * reflectivity(data, reduced, s, k) * load(data.weight, s * m + k))
