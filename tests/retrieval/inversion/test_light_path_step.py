"""One Gauss-Newton step, on a made-up linear fit."""

from dataclasses import replace

import numpy as np
from linear_fit import EVERYONE, JACOBIANS, MATRICES, NOISE_ALONE, PROBLEM, SAMPLES, SOUNDINGS, STATE

from birra.retrieval.inversion.light_path_step import Iterate, gauss_newton_step
from birra.retrieval.problem.solution import Linearization
from birra.varpro.batched import NormalEquations


def test_the_inflation_that_a_trial_sounding_brings_along_does_not_split_its_fit():
    measured = JACOBIANS @ STATE.first_guess + 0.5 * np.random.default_rng(1).normal(size=(SOUNDINGS, SAMPLES))
    normal = NormalEquations((measured**2).sum(axis=1), np.einsum("smp,sm->sp", JACOBIANS, measured), MATRICES)
    linearization = Linearization(np.arange(SOUNDINGS), normal, np.full((SOUNDINGS, 1), 0.2))
    shared = np.tile(STATE.first_guess, (SOUNDINGS, 1))

    def step(inflation):
        start = Iterate(shared, np.zeros_like(shared), replace(NOISE_ALONE, inflation=np.array(inflation)))
        return gauss_newton_step(PROBLEM, linearization, start, EVERYONE, np.full(SOUNDINGS, 0.0025))

    after_trial = step([1.0, 5.0, 1.0, 1.0])
    assert (after_trial.errors.inflation == 1).all()
    np.testing.assert_allclose(after_trial.states, step([1.0] * 4).states, atol=1e-12)
