"""A test of a model's derivatives against finite differences."""

import numpy as np
from numpy.typing import ArrayLike

from birra.varpro._arguments import bounds_around, parameters
from birra.varpro._dataset import Model
from birra.varpro._differences import Differences
from birra.varpro._model import CheckedModel
from birra.varpro._statistics import Array


def check_derivatives(model: Model, alpha: ArrayLike, *, bounds: tuple[ArrayLike, ArrayLike] | None = None) -> Array:
    """Compare the `dphi` that `model` returns at `alpha` with finite differences taken within `bounds`.

    Returns:
        The error (p, n) of each parameter's derivative of each column, relative to that derivative's largest
        element. Correct float64 derivatives give about 1e-6 or less; a wrong sign gives 2, a missing term up to 1.

    Raises:
        ValueError: The model returns no derivatives, the wrong shapes, or values that are not finite.
    """
    point = parameters(alpha, "alpha")
    checked = CheckedModel(model, "check_derivatives")
    differences = Differences(checked, bounds_around(point, bounds))
    phi, dphi = checked(point)
    if dphi is None:
        raise ValueError("the model returns no derivatives to check")
    with np.errstate(all="ignore"):
        numerical = differences(point, phi)
    if not (np.isfinite(dphi).all() and np.isfinite(numerical).all()):
        raise ValueError(f"the model is not finite at or around alpha = {point}")
    size = np.maximum(np.abs(dphi), np.abs(numerical)).max(axis=1)
    errors: Array = np.abs(dphi - numerical).max(axis=1) / np.where(size > 0, size, 1)
    return errors
