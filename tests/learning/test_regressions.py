"""The two regressions, on made-up numbers whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from support import rms

from birra.learning.bias_regression import learn_bias, make_folds
from birra.learning.pattern_regression import PatternEquations
from birra.learning.references import ReferencePairs
from birra.retrieval.results import Radiances

ORBIT_S = 6000.0
SCALES = np.array([1, 10, 1000, 5, 0.01, 0.02])  # The features' units must not matter.
SLOPES = np.array([0.5, -0.3, 0.6, 0, 0.2, -0.4]) / SCALES


def equations_of(truth, count, rng):
    """Noisy spectra of footprint 1 of two, in samples 3 to 202 of 210. The last is never in use."""
    terms = np.column_stack([np.ones(count), rng.normal(size=(count, 4))])
    modelled = rng.uniform(1, 2, (count, 200))
    noise = np.full_like(modelled, 0.004)
    measured = rng.normal(modelled * (1 + terms @ truth), noise)
    modelled[:, -1] = np.nan
    return PatternEquations.of(
        Radiances(measured, modelled, noise), terms, np.ones(count, int), np.arange(3, 203), (2, 210)
    )


def test_a_pattern_is_recovered_from_sums_of_several_granules():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 0.004, (5, 200))
    coefficients = (equations_of(truth, 150, rng) + equations_of(truth, 250, rng)).coefficients()
    expected_error = 0.004 / 1.5 / np.sqrt(400)
    assert rms(coefficients[1, :, 3:202] - truth[:, :-1]) == pytest.approx(expected_error, rel=0.15)
    assert np.count_nonzero(coefficients) == 5 * 199


def test_noise_is_not_taken_for_a_pattern():
    least_squares_error = 0.004 / 1.5 / np.sqrt(12 - 5)
    coefficients = equations_of(np.zeros((5, 200)), 12, np.random.default_rng(1)).coefficients()
    assert 0 < rms(coefficients[1, :, 3:202]) < least_squares_error / 5


def made_up_pairs(count, rng, scatter_ppm=1.0, per_overpass=1, overpass_ppm=0.0):
    """They state an error of 1 ppm. Those of one overpass have nearly the same features."""
    overpass = np.arange(count) // per_overpass
    features = SCALES * rng.normal(rng.normal(3, 1, (count, 6))[overpass], 0.01)
    shared_ppm = rng.normal(0, overpass_ppm, count)[overpass]
    difference_ppm = rng.normal(2 + (features - 3 * SCALES) @ SLOPES + shared_ppm, scatter_ppm)
    time_s = ORBIT_S * overpass + np.arange(count) % per_overpass
    yes = np.ones(count, bool)
    return ReferencePairs(time_s, 0 * overpass, difference_ppm, 1.0 * yes, features, features, features, yes, yes)


def test_the_slopes_are_those_of_ridge_regression():
    pairs = made_up_pairs(30, np.random.default_rng(0), scatter_ppm=0.8)
    model = learn_bias(pairs, pairs.features).model
    spread = pairs.features.std(axis=0)
    design = np.block([[np.ones((30, 1)), pairs.features / spread], [np.zeros((6, 1)), np.eye(6) / 0.4]])
    solution, *_ = np.linalg.lstsq(design, np.pad(pairs.difference_ppm, (0, 6)))
    np.testing.assert_allclose(model.bias_ppm(pairs.features), (design @ solution)[:30])
    np.testing.assert_allclose(
        model.slope_covariance * np.outer(spread, spread), np.linalg.inv(design.T @ design)[1:, 1:]
    )


@pytest.mark.parametrize(("scatter_ppm", "added_ppm"), [(0.8, 0), (3, np.sqrt(9 - 1 - 0.4**2))])
def test_the_error_gains_what_cross_validation_leaves(scatter_ppm, added_ppm):
    pairs = made_up_pairs(2000, np.random.default_rng(1), scatter_ppm)
    learnt = learn_bias(pairs, pairs.features)
    np.testing.assert_allclose(learnt.model.slopes * SCALES, SLOPES * SCALES, atol=0.07 * scatter_ppm)
    assert learnt.held_out_ppm.std() == pytest.approx(scatter_ppm, rel=0.05)
    assert learnt.model.added_error_ppm == pytest.approx(added_ppm, abs=0.15)


def test_an_error_that_an_overpass_shares_is_not_hidden_by_its_other_frames():
    """Seven coefficients fit seven overpasses exactly, so random folds would leave only the 0.1 ppm of noise."""
    pairs = made_up_pairs(700, np.random.default_rng(2), scatter_ppm=0.1, per_overpass=100, overpass_ppm=2)
    learnt = learn_bias(pairs, pairs.features)
    assert rms(pairs.difference_ppm - learnt.model.bias_ppm(pairs.features)) < 0.4
    assert 1.5 < learnt.model.added_error_ppm < 6


def test_folds_are_whole_overpasses_or_else_stretches_of_track():
    sizes = np.random.default_rng(3).integers(1, 30, 40)
    overpass = np.repeat(np.arange(40), sizes)[::-1]
    folds, are_overpasses = make_folds(ORBIT_S * overpass + np.arange(len(overpass)) % 7)
    assert (are_overpasses, folds.max(), len(set(zip(overpass, folds, strict=True)))) == (True, 9, 40)
    folds, are_overpasses = make_folds(np.arange(10.0))
    assert (are_overpasses, folds.tolist()) == (False, [0, 0, 1, 1, 2, 2, 3, 3, 4, 4])


@pytest.mark.parametrize("count", [1, 9])
def test_few_references_give_a_constant_with_the_error_of_the_slopes_that_are_left_out(count):
    rng = np.random.default_rng(4)
    pairs = replace(made_up_pairs(count, rng), difference_ppm=rng.normal(2, 0.1, count))
    scenes = made_up_pairs(500, rng).features
    learnt = learn_bias(pairs, scenes)
    assert not learnt.has_slopes
    np.testing.assert_allclose(learnt.model.bias_ppm(scenes), pairs.difference_ppm.mean())
    expected_ppm2 = 6 * 0.4**2 * (1 + 1 / count) + 1 / count
    assert learnt.model.variance_ppm2(scenes).mean() == pytest.approx(expected_ppm2, rel=0.35)


def test_the_soundings_of_one_frame_count_as_one_reference():
    pairs = made_up_pairs(72, np.random.default_rng(5))
    assert not learn_bias(replace(pairs, is_new_frame=np.arange(72) % 8 == 0), pairs.features).has_slopes


def test_references_of_one_kind_of_scene_leave_the_others_a_larger_error():
    rng = np.random.default_rng(6)
    pairs = made_up_pairs(200, rng, scatter_ppm=0.8)
    pairs.features[:, 0] = 3.0
    scenes = made_up_pairs(500, rng).features
    model = learn_bias(pairs, scenes).model
    unlike = 3 * SCALES[None] + [3, 0, 0, 0, 0, 0]
    assert model.is_outside(unlike)
    assert model.bias_ppm(unlike) == model.bias_ppm(3 * SCALES[None])
    assert np.sqrt(model.variance_ppm2(unlike)) == pytest.approx(3 * 0.4, rel=0.1)
