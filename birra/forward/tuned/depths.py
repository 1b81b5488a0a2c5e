"""Optical depths at the nodes, from the layers of a sounding; and the adjoint, for the averaging kernel.

The weights of `forward.paths` for the air above a level are

    W[b, c, a] = sum over the layers above it of slant column * P_b(water) * P_c(temperature) * P_a(pressure).

A layer that a level cuts counts as two *pieces*, so that the sum just goes on from one level to the next. The fourth
level is the ground. Training has factorized each table as projection @ components, and W @ projection are the *scores*
of a path. Earth's air needs 32 of them; a sounding whose last ones are not negligible gets 96.
"""

from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_zeros, round_up
from birra._support.jit import Index, inlined, kernel, subroutine
from birra._support.matmul import PANEL, TILE_ROWS, four_zeros, multiply_into, plus_outer_product, store_four
from birra._support.simd import LANES, Vector, broadcast, fma, load, splat, store, total, transpose
from birra.forward.light_path import SLABS
from birra.forward.paths import SLAB_SHARES
from birra.spectroscopy.table import PRESSURE_PA, TEMPERATURE_K, WATER_FRACTION

MOST_SCORES = 3 * PANEL
# The RMS optical depth that the last 8 of the first 32 scores may add.
_NEGLIGIBLE = 2e-5

# The slab and the layer of each piece. Copied, as numba cannot cache a kernel that uses a strided array.
_SLABS, _LAYERS = np.array(np.nonzero(SLAB_SHARES))
_SHARES = SLAB_SHARES[_SLABS, _LAYERS].astype(np.float32)
_FIRST_PIECES = np.searchsorted(_SLABS, np.arange(SLABS + 1))
_PADDED_PIECES = round_up(len(_LAYERS), LANES)
_P_TERMS = PRESSURE_PA.terms
_T_TERMS = TEMPERATURE_K.terms
_W_TERMS = WATER_FRACTION.terms
_PER_KELVIN = 2 / (TEMPERATURE_K.high - TEMPERATURE_K.low)


def pressure_last(table: Floats) -> Floats:
    """Put the rows of an array (table row, ...) into the order of W."""
    return table.reshape(_P_TERMS, -1, *table.shape[1:]).swapaxes(0, 1).reshape(table.shape)


class Polynomials(NamedTuple):
    """Room for one sounding's, in float32."""

    variables: Floats  # (3, piece)
    values: Floats  # (3, term, piece): in pressure, temperature and water; zero beyond an axis's terms
    pressure: Floats  # (piece, term): the first of those, transposed
    weights: Floats  # (level, table row and 16 more): W of one gas

    @classmethod
    def empty(cls) -> Self:
        return cls(
            variables=aligned_zeros(3, _PADDED_PIECES),
            values=aligned_zeros(3, LANES, _PADDED_PIECES),
            pressure=aligned_zeros(_PADDED_PIECES, LANES),
            weights=aligned_zeros(SLABS, _W_TERMS * _T_TERMS * _P_TERMS + LANES),
        )


class Scores(NamedTuple):
    """Those of a block of soundings."""

    values: Floats  # (sounding, gas, level, 96), float32
    counts: Ints  # (sounding, gas): how many are in use


@inlined
def _chebyshev_into(out: Floats, x: Vector, terms: Index, piece: Index) -> None:
    """Fill out[:terms, piece : piece + 16] by the recurrence T_n+1 = 2 x T_n - T_n-1."""
    value = splat(1.0)
    previous = x
    for n in range(terms):
        store(out[n], piece, value)
        following = (x + x) * value - previous
        previous = value
        value = following


@subroutine
def _polynomials_into(out: Polynomials, variables: Floats, s: Index, offset_k: float) -> None:
    """For sounding `s` of `LayerSeries.variables` (3, sounding, layer), in air warmer by `offset_k`."""
    for axis in range(3):
        for piece in range(len(_LAYERS)):
            out.variables[axis, piece] = variables[axis, s, _LAYERS[piece]]
    for piece in range(0, _PADDED_PIECES, LANES):
        warmed = load(out.variables[1], piece) + splat(offset_k * _PER_KELVIN)
        _chebyshev_into(out.values[0], load(out.variables[0], piece), np.intp(_P_TERMS), piece)
        _chebyshev_into(out.values[1], warmed, np.intp(_T_TERMS), piece)
        _chebyshev_into(out.values[2], load(out.variables[2], piece), np.intp(_W_TERMS), piece)
        transpose(out.pressure, piece * LANES, LANES, out.values[0], piece, _PADDED_PIECES)


@subroutine
def _weights_into(work: Polynomials, slant: Floats, water_terms: Index) -> None:
    """Fill `work.weights` for a gas with the slant column `slant` (layer)."""
    temperature = work.values[1]
    stride = np.intp(_PADDED_PIECES)
    for b in range(water_terms):
        low = four_zeros()  # the first four temperature terms, with a lane for each pressure term
        high = four_zeros()
        for level in range(SLABS):
            for piece in range(_FIRST_PIECES[level], _FIRST_PIECES[level + 1]):
                column = slant[_LAYERS[piece]] * _SHARES[piece] * work.values[2, b, piece]
                pressure = splat(column) * load(work.pressure, piece * LANES)
                low = plus_outer_product(low, temperature, piece, stride, pressure)
                high = plus_outer_product(high, temperature, piece + TILE_ROWS * stride, stride, pressure)
            # A vector's unused lanes spill into the next, which is written after it.
            store_four(work.weights[level], b * _T_TERMS * _P_TERMS, np.intp(_P_TERMS), low)
            store_four(work.weights[level], (b * _T_TERMS + TILE_ROWS) * _P_TERMS, np.intp(_P_TERMS), high)


@kernel
def scores_into(
    out: Scores,
    rows: Ints,
    offset_k: Floats,
    variables: Floats,
    slants: Floats,
    projections: Floats,
    water_terms: Ints,
    work: Polynomials,
) -> None:
    """Work out the scores of some soundings.

    Args:
        rows: (row), their places in `out`, `variables` and `slants`.
        offset_k: (row), added to their temperatures.
        variables: (3, sounding, layer), from `LayerSeries`.
        slants: (gas, sounding, layer), float32: see `Paths.slant_column`.
        projections: (gas, panel, table row, 32), with the rows in the order of W.
        water_terms: (gas), of its table.
    """
    for index, s in enumerate(rows):
        _polynomials_into(work, variables, s, offset_k[index])
        for gas in range(len(slants)):
            _weights_into(work, slants[gas, s], water_terms[gas])
            scores = out.values[s, gas]
            table_rows = range(water_terms[gas] * _T_TERMS * _P_TERMS)
            multiply_into(scores, work.weights, projections[gas, :1], table_rows)
            last = 0.0
            for k in range(PANEL - 8, PANEL):
                last += scores[SLABS - 1, k] ** 2
            out.counts[s, gas] = PANEL
            if last > _NEGLIGIBLE**2:
                multiply_into(scores, work.weights, projections[gas], table_rows)
                out.counts[s, gas] = MOST_SCORES


@kernel
def per_column_into(
    out: Floats, rows: Ints, offset_k: Floats, variables: Floats, per_weight: Floats, work: Polynomials
) -> None:
    """Turn derivatives with respect to each slab's weights into ones with respect to each layer's slant column.

    Args:
        out: (row, layer), zeros to which they are added.
        rows, offset_k, variables: As for `scores_into`.
        per_weight: (slab, at least row, table row and 16 zeros), float32, with the table rows in the order of W. The
            slabs go from the ground up, and any that it lacks are like its last.
    """
    water_terms = (per_weight.shape[2] - LANES) // (_T_TERMS * _P_TERMS)
    for index, s in enumerate(rows):
        _polynomials_into(work, variables, s, offset_k[index])
        for piece in range(len(_LAYERS)):
            own = per_weight[min(SLABS - 1 - _SLABS[piece], len(per_weight) - 1), index]
            by_pressure = splat(0.0)
            for b in range(water_terms):
                by_water = splat(0.0)
                for c in range(_T_TERMS):
                    temperature = broadcast(work.values[1, c], piece)
                    by_water = fma(temperature, load(own, (b * _T_TERMS + c) * _P_TERMS), by_water)
                by_pressure = fma(broadcast(work.values[2, b], piece), by_water, by_pressure)
            out[index, _LAYERS[piece]] += _SHARES[piece] * total(by_pressure * load(work.pressure, piece * LANES))
