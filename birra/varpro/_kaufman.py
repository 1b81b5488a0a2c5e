"""Kaufman's variable projection: a QR decomposition and a simplified Jacobian.

With Phi = Q1 R and Q2 completing Q1 to an orthogonal matrix, Kaufman (1975) minimizes |Q2^T y| using

    d(Q2^T y) ~ -Q2^T dPhi beta,        beta = R^-1 Q1^T y.

Multiplying both by Q2 changes no norm or inner product, hence no step, and Q2 Q2^T = I - Q1 Q1^T. So Q2 is never
needed:

    r = y - Q1 Q1^T y,        dr ~ Q1 Q1^T A - A,        A = dPhi beta.

The term dropped from Golub and LeVeque's Jacobian lies in the span of Phi, orthogonal to r. The gradient is therefore
exact and the minimum the same. Column pivoting finds the rank; the columns beyond it get a beta of zero.
"""

import numpy as np

from birra.varpro._linear import column_sizes, rank_tolerance
from birra.varpro._problem import Block, Evaluation, Point
from birra.varpro._statistics import Array


def _solve(block: Block) -> tuple[Array, Array, Array]:
    """Q1, beta and the residual."""
    from scipy.linalg import qr

    beta = np.zeros((block.phi.shape[1], block.y.shape[1]))
    if not beta.size:
        return block.phi, beta, block.y
    size = column_sizes(block.phi)
    q, r, order = qr(block.phi / size, mode="economic", pivoting=True, check_finite=False)
    pivots = np.abs(r.diagonal())
    rank = np.count_nonzero(pivots > rank_tolerance(len(q), block.precision) * max(pivots[0], 1.0))
    q = q[:, :rank]
    coordinates = q.T @ block.y
    beta[order[:rank]] = np.linalg.solve(r[:rank, :rank], coordinates)
    return q, beta / size[:, None], block.y - q @ coordinates


def evaluate(point: Point) -> Evaluation:
    solved = [(block, *_solve(block)) for block in point.blocks]

    def jacobian() -> Array:
        parts = []
        for block, q, beta, _ in solved:
            slopes = block.slopes(beta)
            parts.append((q @ (q.T @ slopes) - slopes).reshape(len(slopes), -1))
        return np.hstack(parts).T

    return Evaluation(np.concatenate([residual.ravel() for *_, residual in solved]), jacobian)
