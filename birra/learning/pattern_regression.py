"""Learning the residual pattern of `calibration.pattern`, by a linear regression for each sample of each footprint.

Over the spectra of the good fits, with the terms t and the relative residual rho = measured / modelled - 1,

    H = sum of w t t^T,        b = sum of w t rho,        w = 1 / ((noise / modelled)^2 + 0.001^2),
    c = (H + S^-1)^-1 b.

H and b add up over granules, so no spectrum need be kept. The floor of 0.001 in w keeps the brightest scenes, which
have the least noise, from outweighing all others.

S is the prior covariance of a sample's coefficients. It is the same for all samples of a band, and there are thousands
of them, so it can be estimated as well (empirical Bayes). Expectation-maximization (Dempster, Laird and Rubin, J. R.
Stat. Soc. B 39, 1, 1977) repeats

    S = mean over the samples of (c c^T + (H + S^-1)^-1).

So where the model is right, S shrinks, and the noise of a few frames is not taken for a pattern.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from birra._support.arrays import Floats, Ints
from birra.calibration.pattern import TERMS
from birra.retrieval.results import Radiances

_RESIDUAL_FLOOR = 0.001
# S starts from this standard deviation of each coefficient, which is about the size of measured spectra's residuals.
_FIRST_PRIOR_SIGMA = 0.005
_ITERATIONS = 20
# S is estimated from at most about this many samples of a band, to save time.
_SAMPLES_FOR_PRIOR = 2000


@dataclass(frozen=True)
class PatternEquations:
    """The normal equations of one band."""

    matrix: Floats  # (footprint, sample of the detector, term, term): H
    rhs: Floats  # (footprint, sample of the detector, term): b

    @classmethod
    def of(cls, spectra: Radiances, terms: Floats, footprints: Ints, samples: Ints, detector: tuple[int, int]) -> Self:
        """Sum over some spectra.

        Args:
            spectra: (spectrum, sample of the window).
            terms: (spectrum, term), t.
            footprints: (spectrum), from 0.
            samples: (sample of the window), its index among the detector's.
            detector: Its numbers of footprints and of samples.
        """
        matrix = np.zeros((*detector, TERMS, TERMS))
        rhs = np.zeros((*detector, TERMS))
        for footprint in np.unique(footprints):
            chosen = footprints == footprint
            measured, modelled, noise = (array[chosen] for array in spectra)
            in_use = modelled > 0  # A sample that was not fitted is NaN.
            with np.errstate(all="ignore"):
                weight = np.where(in_use, 1 / ((noise / modelled) ** 2 + _RESIDUAL_FLOOR**2), 0)
                weighted_residual = np.where(in_use, weight * (measured / modelled - 1), 0)
            t = terms[chosen]
            products = (t[:, :, None] * t[:, None, :]).reshape(len(t), -1)
            matrix[footprint, samples] = (weight.T @ products).reshape(-1, TERMS, TERMS)
            rhs[footprint, samples] = weighted_residual.T @ t
        return cls(matrix, rhs)

    def __add__(self, other: "PatternEquations") -> "PatternEquations":
        return PatternEquations(self.matrix + other.matrix, self.rhs + other.rhs)

    def coefficients(self) -> Floats:
        """Return c (footprint, term, sample of the detector). A sample that was never in use gets zeros."""
        precision = np.linalg.inv(self._prior_covariance())
        coefficients = np.linalg.solve(self.matrix + precision, self.rhs[..., None])[..., 0]
        return np.ascontiguousarray(coefficients.swapaxes(1, 2), np.float32)

    def _prior_covariance(self) -> Floats:
        """Estimate S (term, term)."""
        in_use = self.matrix[..., 0, 0] > 0
        stride = 1 + np.count_nonzero(in_use) // _SAMPLES_FOR_PRIOR
        matrix = self.matrix[in_use][::stride]
        rhs = self.rhs[in_use][::stride]
        prior = _FIRST_PRIOR_SIGMA**2 * np.eye(TERMS)
        for _ in range(_ITERATIONS):
            posterior = np.linalg.inv(matrix + np.linalg.inv(prior))
            coefficients = np.einsum("sij,sj->si", posterior, rhs)
            prior = coefficients.T @ coefficients / len(rhs) + posterior.mean(axis=0)
        return prior
