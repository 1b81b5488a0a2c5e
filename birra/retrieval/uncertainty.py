"""Standard errors that allow for residuals larger than the noise."""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats
from birra.varpro.batched import Posterior


class Estimate(NamedTuple):
    value: Floats
    error: Floats


def mean_square(cost: Floats, freedom: Floats) -> Floats:
    """NaN where there are no degrees of freedom."""
    return np.asarray(cost / np.where(freedom > 0, freedom, np.nan))


def residual_variance(cost: Floats, freedom: Floats, weighted: bool) -> Floats:
    """max(1, reduced chi-squared) if weighted, else sigma squared."""
    return np.maximum(mean_square(cost, freedom), float(weighted))


def standard_errors(posterior: Posterior, inflation: Floats) -> Floats:
    """(fit, p), when the residuals' variance is `inflation` times that assumed. It scales the noise part alone."""
    whole, noise = (np.einsum("fii->fi", covariance) for covariance in posterior)
    return np.asarray(np.sqrt(whole - noise + noise * inflation[:, None]))
