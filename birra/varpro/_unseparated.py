"""The unseparated problem, for scipy's trust region reflective and Levenberg-Marquardt methods.

The unknowns are alpha and every beta. With G = diag(Phi_1, ..., Phi_s) and the stacked slopes A = dG beta,

    r = y - G(alpha) beta,        dr / d(alpha, beta) = -[A, G].

This Jacobian is dense to the solver, so a step takes time cubic in the number of datasets. The betas start from the
linear fit at the starting alpha, so that every method starts from the same residual.
"""

import numpy as np

from birra.varpro._linear import factorize
from birra.varpro._problem import Evaluation, Point
from birra.varpro._stacking import block_diagonal, stack, unstack
from birra.varpro._statistics import Array


def starting_betas(point: Point) -> Array:
    return stack([factorize(block.phi, block.precision).solve(block.y)[0] for block in point.blocks])


def evaluate(point: Point, betas: Array) -> Evaluation:
    shapes = [(block.phi.shape[1], block.y.shape[1]) for block in point.blocks]
    pairs = list(zip(point.blocks, unstack(betas, shapes), strict=True))

    def jacobian() -> Array:
        slopes = stack([block.slopes(beta) for block, beta in pairs])
        return -np.hstack([slopes.T, block_diagonal([block.phi for block in point.blocks for _ in block.y.T])])

    return Evaluation(stack([block.y - block.phi @ beta for block, beta in pairs]), jacobian)
