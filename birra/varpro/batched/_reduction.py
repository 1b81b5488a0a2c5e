"""One dataset's share of the reduced problem, in compiled float32 code.

The symbols are those of `varpro._statistics`. With P the projector off the basis, Kaufman's Jacobian is -P A, so

    J^T J = S = (P A)^T P A        and        -J^T r = A^T r.

Sums run in float32 over residuals and projected slopes, never over the data's own square. All that is small is float64.
"""

from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import inlined, kernel, subroutine
from birra._support.matmul import dots_into
from birra._support.simd import LANES, broadcast, load, store

# Datasets are padded with zeros to a multiple of this length.
PADDING = 32
# Sums in float32 cannot show that parameters are independent if they inflate one another's variance by more.
_MOST_INFLATION = 1e6
_SIDE_BY_SIDE = 32


class Reductions(NamedTuple):
    """Arrays with one row per dataset, and room to work in."""

    beta: Floats  # (n)
    cost: Floats
    gradient: Floats  # (p)
    information: Floats  # (p, p): S
    absorbed: Floats  # (p, n): the coefficients of A in the basis, by which beta falls
    projected: Floats  # (1 + p, m) float32: the residual, then P A, both where the dataset was reduced
    moved: Floats  # (p): the step that `move` has taken from there
    inverse: Floats  # (n, n) in all: V
    products: Floats  # (1 + p, 1 + p + n) in all
    factors: Floats  # (n) in all, float32

    @classmethod
    def around(cls, projected: Floats, n: int) -> Self:
        count = len(projected)
        p = projected.shape[1] - 1
        return cls(
            beta=np.zeros((count, n)),
            cost=np.zeros(count),
            gradient=np.zeros((count, p)),
            information=np.zeros((count, p, p)),
            absorbed=np.zeros((count, p, n)),
            projected=projected,
            moved=np.zeros((count, p)),
            inverse=np.zeros((n, n)),
            products=np.zeros((1 + p, 1 + p + n)),
            factors=np.zeros(n, np.float32),
        )

    def residuals(self) -> Floats:
        """Those (dataset, m) at the end of the moves."""
        return np.asarray(self.projected[:, 0] - np.einsum("sp,spm->sm", self.moved, self.projected[:, 1:]))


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
    p = matrices.shape[1]
    result = np.empty(matrices.shape)
    _invert_each(result, np.ascontiguousarray(matrices), np.ones((p, p, _SIDE_BY_SIDE)), np.empty(_SIDE_BY_SIDE))
    return result


@kernel
def _invert_each(result: Floats, matrices: Floats, work: Floats, factors: Floats) -> None:
    """As `_invert`, with several matrices side by side in `work` (p, p, lane). `factors` (lane) is more room."""
    count, p, _ = result.shape
    for first in range(0, count, _SIDE_BY_SIDE):
        lanes = min(_SIDE_BY_SIDE, count - first)
        for i in range(p):
            for j in range(p):
                for lane in range(lanes):
                    work[i, j, lane] = matrices[first + lane, i, j]
        _invert_side_by_side(work, factors)
        for lane in range(lanes):
            sound = True
            for k in range(p):
                sound &= work[k, k, lane] * matrices[first + lane, k, k] < _MOST_INFLATION
            for i in range(p):
                for j in range(p):
                    result[first + lane, i, j] = work[i, j, lane] if sound else np.nan


@inlined
def _invert_side_by_side(work: Floats, factors: Floats) -> None:
    """A matrix that is not positive definite becomes NaN."""
    p, _, lanes = work.shape
    for k in range(p):
        for lane in range(lanes):
            factors[lane] = 1 / work[k, k, lane] if work[k, k, lane] > 0 else np.nan
            work[k, k, lane] = 1.0
        for j in range(p):
            for lane in range(lanes):
                work[k, j, lane] *= factors[lane]
        for i in range(p):
            if i != k:
                for lane in range(lanes):
                    factors[lane] = work[i, k, lane]
                    work[i, k, lane] = 0.0
                for j in range(p):
                    for lane in range(lanes):
                        work[i, j, lane] -= factors[lane] * work[k, j, lane]


@inlined
def _remove_basis(column: Floats, products: Floats, phi: Floats, out: Reductions) -> None:
    """Project `column` (m) in place, given its `products` (n) with the basis. Its coefficients go to `out.factors`."""
    for i in range(len(phi)):
        coefficient = 0.0
        for j in range(len(phi)):
            coefficient += out.inverse[i, j] * products[j]
        out.factors[i] = coefficient
    for k in range(0, len(column), PADDING):
        low = load(column, k)
        high = load(column, k + LANES)
        for j in range(len(phi)):
            low = low - broadcast(out.factors, j) * load(phi[j], k)
            high = high - broadcast(out.factors, j) * load(phi[j], k + LANES)
        store(column, k, low)
        store(column, k + LANES, high)


@inlined
def reduce_data(phi: Floats, out: Reductions, row: int) -> bool:
    """Work out beta and the residual, from the weighted basis `phi` (n, m) and the data in `out.projected[row, 0]`.

    False, with a cost of NaN, if the basis is singular.
    """
    n = len(phi)
    dots_into(out.inverse, phi, phi, np.False_)
    if not _invert(out.inverse):
        out.cost[row] = np.nan
        return False
    for j in range(n):
        out.beta[row, j] = 0.0
    for _ in range(1 if n <= 3 else 2):  # A long basis is ill-conditioned: a second pass mends the rounding.
        dots_into(out.products, out.projected[row, :1], phi, np.False_)
        _remove_basis(out.projected[row, 0], out.products[0], phi, out)
        for j in range(n):
            out.beta[row, j] += out.factors[j]
    return True


@inlined
def reduce_slopes(phi: Floats, out: Reductions, row: int) -> None:
    """Work out all else, once A is in `out.projected[row, 1:]`."""
    _, p, n = out.absorbed.shape
    projected = out.projected[row]
    dots_into(out.products, projected[1:], phi, np.False_)
    for k in range(p):
        _remove_basis(projected[1 + k], out.products[k], phi, out)
        for i in range(n):
            out.absorbed[row, k, i] = out.factors[i]
    dots_into(out.products, projected, projected, np.True_)
    out.cost[row] = out.products[0, 0]
    for k in range(p):
        out.moved[row, k] = 0.0
        out.gradient[row, k] = out.products[1 + k, 0]
        for other in range(k + 1):
            out.information[row, k, other] = out.information[row, other, k] = out.products[1 + k, 1 + other]


@kernel
def move(out: Reductions, rows: Ints, steps: Floats) -> None:
    """Take some rows a step (row, p) further in alpha, along the model as it was linearized in alpha and beta."""
    _, p, n = out.absorbed.shape
    for index, row in enumerate(rows):
        for k in range(p):
            step = steps[index, k]
            change = 0.0
            for other in range(p):
                change += out.information[row, k, other] * steps[index, other]
            out.cost[row] -= (2 * out.gradient[row, k] - change) * step
            out.gradient[row, k] -= change
            out.moved[row, k] += step
            for j in range(n):
                out.beta[row, j] -= step * out.absorbed[row, k, j]
