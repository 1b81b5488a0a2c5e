"""One dataset's share of the reduced problem, in compiled float32 code.

The symbols are those of `varpro._statistics`. With P the projector off the basis, Golub and LeVeque's Jacobian is
-(P A + Phi^+T B), where B holds the products dPhi^T r. The two terms are orthogonal, so

    J^T J = S + B^T V B        and        -J^T r = A^T r.

Kaufman's Jacobian is the first term alone. Sums run in float32 over residuals and projected slopes, never over the
data's own square, and everything small is float64.
"""

from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import Index, inlined, kernel, subroutine
from birra._support.simd import LANES, broadcast, fma, load, splat, store, total

# Datasets are padded with zeros to a multiple of this length.
PADDING = 32
# Sums in float32 cannot show that parameters are independent if they inflate one another's variance by more.
_MOST_INFLATION = 1e6


class Reductions(NamedTuple):
    """Arrays with one row per dataset, and room to work in."""

    beta: Floats  # (n)
    cost: Floats
    gradient: Floats  # (p)
    information: Floats  # (p, p): S
    curvature: Floats  # (p, p): B^T V B
    absorbed: Floats  # (p, n): the coefficients of A in the basis, by which beta falls
    projected: Floats  # (1 + p, m) float32: the residual, then P A
    b: Floats  # (p, n) in all: B
    small: Floats  # (n + 1, n) in all
    factors: Floats  # (n) in all, float32
    products: Floats  # (1 + p) in all

    @classmethod
    def around(cls, projected: Floats, n: int) -> Self:
        count, p = len(projected), projected.shape[1] - 1
        shapes = ((n,), (), (p,), (p, p), (p, p), (p, n))
        beta, cost, gradient, information, curvature, absorbed = (np.zeros((count, *shape)) for shape in shapes)
        room = np.zeros((p, n)), np.zeros((n + 1, n)), np.zeros(n, np.float32), np.zeros(1 + p)
        return cls(beta, cost, gradient, information, curvature, absorbed, projected, *room)


@inlined
def dots(out: Floats, a: Floats, i: Index, b: Floats, j: Index, m: Index) -> None:
    """Fill `out` with the products of m values of `a` with as many rows of `b`, from the flat positions i and j on."""
    last = len(out) - 1
    for row in range(0, len(out), 4):  # Four rows share each load of `a`. Past the end, the last row stands in.
        r1, r2, r3 = min(row + 1, last), min(row + 2, last), min(row + 3, last)
        s0 = s1 = s2 = s3 = splat(0.0)
        for k in range(0, m, LANES):
            x = load(a, i + k)
            s0, s1 = fma(x, load(b, j + row * m + k), s0), fma(x, load(b, j + r1 * m + k), s1)
            s2, s3 = fma(x, load(b, j + r2 * m + k), s2), fma(x, load(b, j + r3 * m + k), s3)
        out[row], out[r1], out[r2], out[r3] = total(s0), total(s1), total(s2), total(s3)


@inlined
def _square(a: Floats, i: Index, m: Index) -> float:
    s0 = s1 = splat(0.0)
    for k in range(i, i + m, PADDING):
        s0, s1 = fma(load(a, k), load(a, k), s0), fma(load(a, k + LANES), load(a, k + LANES), s1)
    return float(total(s0 + s1))


@inlined
def _add_columns(target: Floats, at: Index, columns: Floats, first: Index, factors: Floats, m: Index) -> None:
    """Add the sum of factors[j] times the columns from `first` on."""
    for k in range(0, m, PADDING):
        s0, s1 = load(target, at + k), load(target, at + k + LANES)
        for j in range(len(factors)):
            factor = broadcast(factors, j)
            s0 = fma(factor, load(columns, first + j * m + k), s0)
            s1 = fma(factor, load(columns, first + j * m + k + LANES), s1)
        store(target, at + k, s0)
        store(target, at + k + LANES, s1)


@subroutine
def _invert(matrix: Floats) -> bool:
    """Gauss-Jordan in place, for a positive definite matrix; False if it is not one."""
    n = len(matrix)
    for k in range(n):
        if not matrix[k, k] > 0:
            return False
        pivot = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(n):
            matrix[k, j] *= pivot
        for i in range(n):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(n):
                    matrix[i, j] -= factor * matrix[k, j]
    return True


def inverses(matrices: Floats) -> Floats:
    """Of many small normal matrices (fit, p, p), without LAPACK's overhead on each; NaN for a singular one."""
    result = matrices.copy()
    _invert_each(result, matrices)
    return result


@kernel
def _invert_each(result: Floats, matrices: Floats) -> None:
    count, p, _ = result.shape
    for fit in range(count):
        sound = _invert(result[fit])
        for k in range(p):
            sound = sound and result[fit, k, k] * matrices[fit, k, k] < _MOST_INFLATION
        if not sound:
            result[fit] = np.nan


@subroutine
def _project(target: Floats, at: int, phi: Floats, inverse: Floats, products: Floats, factors: Floats) -> None:
    """Remove the basis from a column, leaving the negated coefficients in `factors`."""
    n, m = phi.shape
    dots(products, target, at, phi, np.intp(0), m)
    for i in range(n):
        coefficient = 0.0
        for j in range(n):
            coefficient += inverse[i, j] * products[j]
        factors[i] = -coefficient
    _add_columns(target, at, phi, np.intp(0), factors, m)


@subroutine
def reduce_data(phi: Floats, out: Reductions, row: int) -> bool:
    """Beta, the residual and the cost, from the weighted basis (n, m) and the data in `out.projected[row, 0]`.

    False, with a cost of NaN, if the basis is singular.
    """
    n, m = phi.shape
    # Vector loads take flat positions. The residual starts at `first`, and slope k comes (1 + k) m after it.
    work, first = out.projected, row * out.projected.shape[1] * m
    inverse, products, factors = out.small[:n], out.small[n], out.factors
    for i in range(n):
        dots(inverse[i, : i + 1], phi, i * m, phi, np.intp(0), m)
        for j in range(i):
            inverse[j, i] = inverse[i, j]
    if not _invert(inverse):
        out.cost[row] = np.nan
        return False

    for j in range(n):
        out.beta[row, j] = 0.0
    for _ in range(1 if n <= 3 else 2):  # A long basis is ill-conditioned: a second pass mends the rounding.
        _project(work, first, phi, inverse, products, factors)
        for j in range(n):
            out.beta[row, j] -= factors[j]
    out.cost[row] = _square(work, first, m)
    return True


@subroutine
def reduce_slopes(phi: Floats, out: Reductions, row: int) -> None:
    """All else, once A is in `out.projected[row, 1:]` and B, or zeros for Kaufman's Jacobian, in `out.b`."""
    (n, m), p = phi.shape, len(out.b)
    work, first, inverse, b, small = out.projected, row * (1 + p) * m, out.small[:n], out.b, out.small[n]
    for k in range(p):
        slope = first + (1 + k) * m
        _project(work, slope, phi, inverse, small, out.factors)
        dots(out.products[: 2 + k], work, slope, work, first, m)
        out.gradient[row, k] = out.products[0]
        for i in range(n):
            out.absorbed[row, k, i], small[i] = -out.factors[i], 0.0
            for j in range(n):
                small[i] += inverse[i, j] * b[k, j]
        for other in range(k + 1):
            curvature = 0.0
            for i in range(n):
                curvature += small[i] * b[other, i]
            out.information[row, k, other] = out.information[row, other, k] = out.products[1 + other]
            out.curvature[row, k, other] = out.curvature[row, other, k] = curvature


def move(out: Reductions, rows: Ints, steps: Floats) -> None:
    """Take some rows a step (row, p) further in alpha, along the model as it was linearized in alpha and beta."""
    _move(out, rows, -steps.astype(np.float32))


@kernel
def _move(out: Reductions, rows: Ints, backwards: Floats) -> None:
    (_, p, n), m = out.absorbed.shape, out.projected.shape[2]
    for index, row in enumerate(rows):
        first, back = row * (1 + p) * m, backwards[index]
        _add_columns(out.projected, first, out.projected, first + m, back, m)
        out.cost[row] = _square(out.projected, first, m)
        for k in range(p):
            for j in range(n):
                out.beta[row, j] += back[k] * out.absorbed[row, k, j]
            for other in range(p):
                out.gradient[row, other] += back[k] * out.information[row, k, other]
