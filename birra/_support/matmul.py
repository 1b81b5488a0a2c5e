"""Small float32 matrix products for kernels.

BLAS will not do here. A call costs more than these products, and it rounds a row differently according to its place,
so that a sounding's result would depend on which others share its block.

The right-hand matrix is stored in *panels* of 32 columns, (panel, row, 32), which the processor reads front to back.
A tile of 4 rows by one panel of the result stays in registers while it is summed. Without AVX-512 only half of it
fits, so the halves are summed one after the other, with the same result.
"""

from collections.abc import Iterable

import numpy as np

from birra._support.arrays import Floats, aligned_copy, aligned_empty, round_up
from birra._support.jit import Index, has_avx512, inlined, kernel, subroutine
from birra._support.simd import LANES, Vector, broadcast, fma, load, splat, store, total, transpose

TILE_ROWS = 4
PANEL = 2 * LANES
_WHOLE_TILES = has_avx512()

FourVectors = tuple[Vector, Vector, Vector, Vector]


def in_panels(matrix: Floats) -> Floats:
    """Lay out (..., row, column) as (..., panel, row, 32), with zeros beyond the last column."""
    columns = matrix.shape[-1]
    padding = [(0, 0)] * (matrix.ndim - 1) + [(0, round_up(columns, PANEL) - columns)]
    split = np.pad(matrix, padding).reshape(*matrix.shape[:-1], -1, PANEL)
    return aligned_copy(split.swapaxes(-2, -3))


@inlined
def four_zeros() -> FourVectors:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inlined
def plus_outer_product(sums: FourVectors, left: Floats, at: Index, stride: Index, vector: Vector) -> FourVectors:
    """Return sums[i] + left[at + i * stride] * vector, for flat positions in `left`."""
    return (
        fma(broadcast(left, at), vector, sums[0]),
        fma(broadcast(left, at + stride), vector, sums[1]),
        fma(broadcast(left, at + 2 * stride), vector, sums[2]),
        fma(broadcast(left, at + 3 * stride), vector, sums[3]),
    )


@inlined
def store_four(out: Floats, at: Index, stride: Index, vectors: FourVectors) -> None:
    """Put vectors[i] at the flat position at + i * stride, in ascending order."""
    for i in range(TILE_ROWS):
        store(out, at + i * stride, vectors[i])


@inlined
def tile_product(left: Floats, right: Floats, inner: Iterable[int]) -> tuple[FourVectors, FourVectors]:
    """Return left[:4, inner] @ right[inner] for one panel `right` (row, 32), as its first and last 16 columns."""
    low = four_zeros()
    high = four_zeros()
    for k in inner:
        low = plus_outer_product(low, left, k, left.shape[1], load(right, k * PANEL))
        if _WHOLE_TILES:
            high = plus_outer_product(high, left, k, left.shape[1], load(right, k * PANEL + LANES))
    if not _WHOLE_TILES:
        for k in inner:
            high = plus_outer_product(high, left, k, left.shape[1], load(right, k * PANEL + LANES))
    return low, high


@subroutine
def multiply_into(out: Floats, left: Floats, right: Floats, inner: Iterable[int]) -> None:
    """Set out = left[:, inner] @ right[inner].

    Args:
        out: (4, at least 32 for each panel).
        left: (4, index).
        right: (panel, index, 32).
        inner: The indices that are summed over, as a range or an array.
    """
    for panel in range(len(right)):
        low, high = tile_product(left, right[panel], inner)
        store_four(out, panel * PANEL, out.shape[1], low)
        store_four(out, panel * PANEL + LANES, out.shape[1], high)


@subroutine
def dots_into(out: Floats, a: Floats, b: Floats, symmetric: bool | np.bool_) -> None:
    """Set out = a @ b.T, for float32 `a` and `b` whose rows are a multiple of 16 long.

    If the result is known to be `symmetric`, only its lower triangle is sure to be set.
    """
    last = len(b) - 1
    for j in range(0, len(b), TILE_ROWS):
        # Past the end of b, its last row stands in.
        four = b[j], b[min(j + 1, last)], b[min(j + 2, last)], b[min(j + 3, last)]
        for i in range(j if symmetric else 0, len(a)):
            sums = four_zeros()
            for at in range(0, a.shape[1], LANES):
                of_a = load(a[i], at)
                sums = (
                    fma(of_a, load(four[0], at), sums[0]),
                    fma(of_a, load(four[1], at), sums[1]),
                    fma(of_a, load(four[2], at), sums[2]),
                    fma(of_a, load(four[3], at), sums[3]),
                )
            for column in range(min(TILE_ROWS, len(b) - j)):
                out[i, j + column] = total(sums[column])


def transposed(matrix: Floats) -> Floats:
    """Return the transpose of each of some matrices (matrix, panel, row, 32) whose rows are a multiple of 32 too."""
    count, panels, rows, _ = matrix.shape
    out = aligned_empty(count, rows // PANEL, panels * PANEL, PANEL)
    _transpose_into(out, matrix)
    return out


@kernel
def _transpose_into(out: Floats, matrix: Floats) -> None:
    """As `transposed`, by squares of 16 by 16."""
    for each in range(len(matrix)):
        for row in range(0, matrix.shape[2], LANES):
            for column in range(0, out.shape[2], LANES):
                source = matrix[each, column // PANEL, row]
                transpose(out[each, row // PANEL, column], row % PANEL, PANEL, source, column % PANEL, PANEL)
