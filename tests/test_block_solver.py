"""The retrieval's compiled block solver and `birra.varpro.fit` are held to each other, on a problem with no spectra."""

import numpy as np
import pytest

from birra._support.jit import kernel
from birra.varpro import Dataset, _block, _golub_leveque, _kaufman, fit
from birra.varpro._arguments import bounds_around
from birra.varpro._compiled import Reductions, covariances, reduce
from birra.varpro._problem import Problem

START = np.array([1.2, 5.5])


@kernel
def compiled(phi, dphi, full_jacobian, out):
    reduce(phi, dphi, full_jacobian, out, np.intp(0))


def ragged(seed):
    """Damped oscillations of unequal lengths and numbers of terms."""
    rng, datasets = np.random.default_rng(seed), []
    for _ in range(rng.integers(1, 5)):
        t, n = np.linspace(0, 2, rng.integers(40, 97)), rng.integers(1, 5)

        def model(alpha, t=t[:, None], n=n):
            envelope = np.exp(-alpha[0] * t) * (t - 1) ** np.arange(n)
            phi = envelope * np.cos(alpha[1] * t)
            return phi, np.array([-t * phi, -t * envelope * np.sin(alpha[1] * t)])

        weights = rng.uniform(20, 60, len(t))
        y = model([1.0, 6.0])[0] @ [3, *rng.normal(size=n - 1)] + rng.normal(size=len(t)) / weights
        datasets.append(Dataset(y, model, weights))
    return datasets


def reductions(datasets, alpha, full_jacobian):
    for dataset in datasets:

        def padded(array, weights=dataset.weights):
            out = np.zeros((*array.shape[:-1], 96), np.float32)
            out[..., : len(weights)] = array * weights
            return out

        phi, dphi = dataset.model(alpha)
        out = Reductions.around(padded(np.tile(dataset.y, (1, 3, 1))), phi.shape[1])
        compiled(padded(phi.T), padded(dphi.swapaxes(1, 2)), full_jacobian, out)
        yield out


def normal(datasets, alpha, full_jacobian):
    parts = [(r.cost, r.gradient, r.information + r.curvature) for r in reductions(datasets, alpha, full_jacobian)]
    return _block.Normal(*map(sum, zip(*parts, strict=True)))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", [_golub_leveque, _kaufman], ids=["golub-leveque", "kaufman"])
def test_both_take_the_same_step(seed, method):
    datasets = ragged(seed)
    problem = Problem(datasets, bounds_around(START, None))
    evaluation = method.evaluate(problem.start(START))
    residual, jacobian = evaluation.residual * problem.unit, evaluation.jacobian() * problem.unit
    cost, gradient, matrix = normal(datasets, START, method is _golub_leveque)
    np.testing.assert_allclose(cost[0], residual @ residual, rtol=1e-4)
    np.testing.assert_allclose(gradient[0], -jacobian.T @ residual, atol=1e-4 * np.abs(gradient).max())
    np.testing.assert_allclose(matrix[0], jacobian.T @ jacobian, atol=1e-4 * matrix.max())


@pytest.mark.parametrize("seed", range(6))
def test_both_reach_the_same_solution_and_covariance(seed):
    datasets = ragged(seed)
    expected = fit(datasets, START)
    freedom = np.array([expected.degrees_of_freedom])
    outcome = _block.solve(
        lambda alpha, _: normal(datasets, alpha[0], True), START[None], np.ones(1, bool), np.ones(2), freedom, 30
    )
    assert outcome.converged.all()
    assert (np.abs(outcome.alpha[0] - expected.alpha) < 0.05 * expected.standard_errors[:2]).all()
    cost, _, information = normal(datasets, expected.alpha, False)
    covariance = covariances(information)[0] * cost / freedom
    np.testing.assert_allclose(covariance, expected.alpha_covariance, atol=1e-3 * covariance.max())
    for reduced, beta in zip(reductions(datasets, expected.alpha, False), expected.betas, strict=True):
        np.testing.assert_allclose(reduced.beta[0], beta, atol=2e-3)
