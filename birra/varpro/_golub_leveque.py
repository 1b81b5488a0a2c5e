"""Golub and LeVeque's variable projection, with the full Jacobian.

At a given alpha the best betas of a dataset are beta = Phi^+ y. They leave the residual r = P y, where
P = I - Phi Phi^+ projects off the basis. Stacking the datasets' residuals gives a problem in alpha alone. While the
rank of Phi is constant (Golub and Pereyra, 1973),

    dP = -(P dPhi Phi^+) - (P dPhi Phi^+)^T,    so    dr = -P (dPhi beta) - Phi^+T (dPhi^T r).

With Phi^+ = W U^T from a singular value decomposition, A = dPhi beta and B = dPhi^T r, this is

    dr = U (U^T A - W^T B) - A.

No m by m matrix is formed and each dataset is treated on its own, so the cost is linear in their number.
"""

import numpy as np

from birra.varpro._linear import Factors, factorize
from birra.varpro._problem import Evaluation, Point
from birra.varpro._statistics import Array


def residual_derivative(factors: Factors, slopes: Array, overlaps: Array) -> Array:
    """dr (p, m * s), from A (p, m, s) and B (p, n, s)."""
    derivative: Array = factors.u @ (factors.u.T @ slopes - factors.w.T @ overlaps) - slopes
    return derivative.reshape(len(slopes), -1)


def evaluate(point: Point) -> Evaluation:
    solved = []
    for block in point.blocks:
        factors = factorize(block.phi, block.precision)
        solved.append((block, factors, *factors.solve(block.y)))

    def jacobian() -> Array:
        parts = [residual_derivative(f, block.slopes(beta), block.overlaps(r)) for block, f, beta, r in solved]
        return np.hstack(parts).T

    return Evaluation(np.concatenate([residual.ravel() for *_, residual in solved]), jacobian)
