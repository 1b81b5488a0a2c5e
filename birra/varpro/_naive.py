"""The naive variable projection: many datasets treated as one.

Stack the data into one vector and put the bases on the diagonal of one matrix,

    G = diag(Phi_1, ..., Phi_s).

Then |y - G beta| is a separable problem with a single dataset, and Golub and Pereyra's formula applies as it stands:

    r = (I - G G^+) y,        dr = -(I - G G^+) dG beta - G^+T dG^T r.

The iterates are Golub and LeVeque's, but G is factorized as a dense matrix, in time cubic in the number of datasets.
Only the products with dG use its blocks.
"""

from birra.varpro._golub_leveque import residual_derivative
from birra.varpro._linear import factorize
from birra.varpro._problem import Evaluation, Point
from birra.varpro._stacking import block_diagonal, stack, unstack
from birra.varpro._statistics import Array


def evaluate(point: Point) -> Evaluation:
    blocks = point.blocks
    matrix = block_diagonal([block.phi for block in blocks for _ in block.y.T])
    factors = factorize(matrix, max(block.precision for block in blocks))
    beta, residual = (column[:, 0] for column in factors.solve(stack([block.y for block in blocks])[:, None]))

    def jacobian() -> Array:
        betas = unstack(beta, [(block.phi.shape[1], block.y.shape[1]) for block in blocks])
        residuals = unstack(residual, [(len(block.y), block.y.shape[1]) for block in blocks])
        slopes = stack([block.slopes(part) for block, part in zip(blocks, betas, strict=True)])
        overlaps = stack([block.overlaps(part) for block, part in zip(blocks, residuals, strict=True)])
        return residual_derivative(factors, slopes[..., None], overlaps[..., None]).T

    return Evaluation(residual, jacobian)
