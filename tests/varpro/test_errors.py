"""Bad arguments are refused with the dataset's index and the conflicting sizes."""

import re

import numpy as np
import pytest

from birra.varpro import Dataset, Prior, fit

T = np.linspace(0, 1, 10)
Y = np.exp(-T)


def basis(alpha):
    return np.stack([np.exp(-alpha[0] * T), T], axis=1)


def other(alpha):
    return basis(alpha)


GOOD = Dataset(Y, basis)


@pytest.mark.parametrize(
    ("dataset", "error", "text"),
    [
        ((Y, other), TypeError, " must be a Dataset, not tuple"),
        (Dataset(Y, "basis"), TypeError, ": the model must be callable, not str"),
        (Dataset(Y + 0j, other), TypeError, ": y must hold real numbers, not complex128"),
        (Dataset([[1], [1, 2]], other), ValueError, ": y is not a rectangular array"),
        (Dataset(Y[:, None], other), ValueError, ": y must be a vector, but has shape (10, 1)"),
        (Dataset(np.where(T == 1, np.inf, Y), other), ValueError, ": y[9] is inf"),
        (Dataset(np.ma.array(Y, mask=T == 1), other), ValueError, ": y[9] is nan"),
        (Dataset(Y, other, T[:9]), ValueError, ": weights has shape (9,), but y has shape (10,)"),
        (Dataset(Y, other, T - 1), ValueError, ": weights must be finite and not negative, but weights[0] is -1.0"),
        (Dataset(Y, other, 0 * T), ValueError, ": none of its 10 points has a positive weight"),
        (Dataset(Y, other, T == 1), ValueError, ": 1 points cannot determine 2 linear parameters"),
        (Dataset(Y[:9], other), ValueError, ": phi has 10 rows, but y has 9 points"),
        (Dataset(Y[:9], basis), ValueError, " has 9 points, but shares its model with dataset 0, which has 10"),
        (Dataset(Y, lambda a: T), ValueError, ": phi must be a matrix (m, n) with n > 0, but has shape (10,)"),
        (Dataset(0 * Y, lambda a: basis(a) * 1e300, 1e20 * Y), ValueError, ": the weighted problem overflows"),
        (Dataset(Y, lambda a: None), TypeError, ": phi must hold real numbers"),
        (Dataset(Y, lambda a: (T, T, T)), TypeError, ": the model must return phi or (phi, dphi), not a tuple of 3"),
        (Dataset(Y, lambda a: (basis(a),) * 2), ValueError, ": dphi has shape (10, 2), but (p, m, n) is (1, 10, 2)"),
        (Dataset(Y, lambda a: basis(a)[:, : 1 + (a[0] == 2)]), ValueError, ": phi changed shape from (10, 2) to"),
        (Dataset(Y, lambda a: basis(a) * np.nan), ValueError, ": phi is not finite at alpha0 = [2.]"),
        (Dataset(Y, lambda a: (basis(a), np.full((1, 10, 2), np.nan))), ValueError, ": the derivatives of phi are not"),
    ],
)
def test_a_bad_dataset_is_refused_by_its_index(dataset, error, text):
    with pytest.raises(error, match=re.escape("dataset 1" + text)):
        fit([GOOD, dataset], [2.0])


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"datasets": GOOD}, TypeError, "must be a list of Dataset"),
        ({"datasets": []}, ValueError, "no datasets"),
        ({"datasets": [Dataset(Y, basis, T > 0.8)]}, ValueError, "2 points cannot determine 3 parameters"),
        ({"alpha0": []}, ValueError, "has shape (0,)"),
        ({"alpha0": [[1.0]]}, ValueError, "has shape (1, 1)"),
        ({"alpha0": [np.nan]}, ValueError, "alpha0 must be finite"),
        ({"method": "newton"}, ValueError, "golub-leveque, kaufman, naive, trf, lm, not 'newton'"),
        ({"method": "lm", "bounds": (0, 5)}, ValueError, "'lm' takes no bounds"),
        ({"bounds": [(0, 5)]}, TypeError, "a pair (lower, upper)"),
        ({"bounds": ([0, 0], 5)}, ValueError, "lower bound has shape (2,), but alpha has shape (1,)"),
        ({"bounds": (2, 2)}, ValueError, "2.0, is not below its upper bound, 2.0"),
        ({"bounds": (0, 1)}, ValueError, "alpha[0] starts at 2.0, outside its bounds [0.0, 1.0]"),
        ({"max_iterations": 0}, ValueError, "at least 1"),
        ({"max_iterations": 2.5}, TypeError, "must be an integer"),
    ],
)
def test_a_bad_argument_is_refused_by_its_name(arguments, error, text):
    with pytest.raises(error, match=re.escape(text)):
        fit(**{"datasets": [GOOD], "alpha0": [2.0], **arguments})


@pytest.mark.parametrize(
    ("prior", "error", "text"),
    [
        (1.0, TypeError, "must be a Prior(mean, covariance)"),
        (Prior("one", 1), TypeError, "mean must hold real numbers"),
        (Prior([1, 2, 3], 1), ValueError, "mean has shape (3,), but alpha has shape (2,)"),
        (Prior(1, np.eye(3)), ValueError, "covariance has shape (3, 3), but alpha has shape (2,)"),
        (Prior([1, np.nan], 1), ValueError, "mean must be finite"),
        (Prior(1, [1, 0]), ValueError, "variance of alpha[1] is 0.0"),
        (Prior(1, [np.nan, 1]), ValueError, "variance of alpha[0] is nan"),
        (Prior(1, [[1, 0.5], [0, 1]]), ValueError, "must be symmetric"),
        (Prior(1, [[1, np.inf], [np.inf, 1]]), ValueError, "finite among"),
        (Prior(1, [[1, 2], [2, 1]]), ValueError, "not positive definite"),
    ],
)
def test_a_bad_prior_is_refused_with_its_fault(prior, error, text):
    with pytest.raises(error, match=re.escape(text)):
        fit([GOOD], [2.0, 1.0], prior=prior)
