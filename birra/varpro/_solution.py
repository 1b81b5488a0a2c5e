"""The betas and statistics at a given alpha, the same whichever method found it. See `_statistics` for the symbols."""

from typing import NamedTuple

import numpy as np

from birra.varpro._linear import column_sizes, factorize
from birra.varpro._model import EPSILON
from birra.varpro._problem import Block, Group, Point, Problem
from birra.varpro._statistics import Array, alpha_covariance

_ROUNDING_MARGIN = 10
_SMALLEST_SHARE = 1e-10  # of a beta in the null space, or of a point in the residual, that is more than rounding


class Share(NamedTuple):
    """One dataset's part of the solution. Variances are for weighted residuals of unit variance.

    K and V are for betas in units of `scale`, so that squaring them cannot overflow.
    """

    beta: Array
    scale: Array
    rank: int
    coupling: Array  # K, NaN in the rows of betas that are not unique
    basis_covariance: Array  # V
    residual: Array  # unweighted, NaN where excluded
    studentized: Array  # weighted residuals over the root of their variance


class Solution(NamedTuple):
    alpha: Array
    covariance: Array  # C
    information: Array  # the sum of S
    shares: list[Share]
    sigma: float  # of the weighted residuals, in the problem's `unit`
    unit: float
    degrees_of_freedom: int
    r_score: float

    @property
    def determined(self) -> bool:
        return bool(np.isfinite(self.covariance).all())

    @property
    def full_rank(self) -> bool:
        return all(share.rank == len(share.beta) for share in self.shares)


class _Reduced:
    """A block with its betas eliminated."""

    def __init__(self, block: Block) -> None:
        self.factors = factorize(block.phi, block.precision)
        self.beta, self.residual = self.factors.solve(block.y)
        slopes = block.slopes(self.beta)
        coupling, self.projected = self.factors.solve(slopes)
        self.scale = 1 / column_sizes(block.phi)
        self.coupling = coupling / self.scale[:, None]
        flat = self.projected.reshape(len(slopes), -1)
        self.information = flat @ flat.T
        self._block, self._slopes = block, slopes

    def noise(self, derivative_error: float) -> Array:
        """The squared error (p) of P A = dPhi beta - Phi K, from the errors of dPhi, beta and Phi.

        The first counts where the betas can mimic a parameter, the second where a term's beta is zero, and the third
        where the basis is ill-conditioned.
        """
        block = self._block
        from_dphi = derivative_error**2 * np.square(self._slopes).sum(axis=(1, 2))
        _, spread = self.factors.solve(block.dphi @ self.factors.w)
        data_error = max(_ROUNDING_MARGIN * EPSILON, block.precision) * np.linalg.norm(block.y)
        from_beta = data_error**2 * np.square(spread).sum(axis=(1, 2))
        columns = np.square(block.phi * self.scale).sum(axis=0)
        from_phi = block.precision**2 * (columns @ np.square(self.coupling)).sum(axis=1)
        total: Array = from_dphi + from_beta + from_phi
        return total

    def shares(self, group: Group, covariance: Array) -> dict[int, Share]:
        u, w, vt = self.factors
        unique = np.square(vt).sum(axis=0) > 1 - _SMALLEST_SHARE
        coupling = np.where(unique[:, None], self.coupling, np.nan)
        # The hat matrix of the full model is U U^T + (P A) C (P A)^T.
        leverage = (np.tensordot(covariance, self.projected, 1) * self.projected).sum(axis=0)
        variance = 1 - leverage - np.square(u).sum(axis=1, keepdims=True)
        residual, studentized = np.full((2, len(group.members), len(group.used)), np.nan)
        residual[:, group.used] = (self.residual / group.weights).T
        studentized[:, group.used] = (self.residual / np.sqrt(np.where(variance > _SMALLEST_SHARE, variance, np.nan))).T
        root = w / self.scale[:, None]
        basis_covariance = root @ root.T
        return {
            member: Share(
                self.beta[:, k], self.scale, len(vt), coupling[..., k].T, basis_covariance, residual[k], studentized[k]
            )
            for k, member in enumerate(group.members)
        }


def solve(problem: Problem, point: Point) -> Solution:
    blocks = [_Reduced(block) for block in point.blocks]
    information = np.sum([block.information for block in blocks], axis=0)
    covariance = _covariance(information + problem.prior.precision, blocks, problem, point)
    by_index: dict[int, Share] = {}
    for group, block in zip(problem.groups, blocks, strict=True):
        by_index |= block.shares(group, covariance)
    shares = [by_index[index] for index in range(len(by_index))]
    freedom = problem.points - len(point.alpha) - sum(share.rank for share in shares)
    residuals = [*(block.residual for block in blocks), problem.prior.residual(point.alpha)]
    sigma = float(np.sqrt(sum(np.square(part).sum() for part in residuals) / freedom)) if freedom > 0 else np.nan
    r_score = _r_score(np.concatenate(problem.data), np.concatenate([share.residual for share in shares]))
    return Solution(point.alpha, covariance, information, shares, sigma, problem.unit, freedom, r_score)


def _covariance(information: Array, blocks: list[_Reduced], problem: Problem, point: Point) -> Array:
    """C, or NaN if some combination of alpha has no more effect than the error of the derivatives."""
    covariance = alpha_covariance(information)
    # Noise that survives the projection looks like information until it is set against its expected size.
    errors = [basis.differences.accuracy for basis in point.bases if basis.given is None]
    derivative_error = max([_ROUNDING_MARGIN * problem.precision, *errors])
    noise = np.sum([block.noise(derivative_error) for block in blocks], axis=0)
    determined = (covariance.diagonal() * noise < 1).all()
    return covariance if determined else np.full_like(covariance, np.nan)


def _r_score(y: Array, residual: Array) -> float:
    """The fitted model's sum of squares about the mean of the data, over the data's own."""
    used = ~np.isnan(residual)
    centred = y[used] - y[used].mean()
    size = np.abs(centred).max()
    return float(np.square((centred - residual[used]) / size).sum() / np.square(centred / size).sum())
