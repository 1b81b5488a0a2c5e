"""How the nodes are chosen, and how often."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from birra._support import cache, progress
from birra.forward.tuned import training
from birra.retrieval.self_check import _made_up_band


@pytest.fixture(scope="module")
def band():
    made_up = _made_up_band()
    assert made_up.tables
    return made_up


def afresh(band):
    with cache.arrays_bypassed():
        return training.trained(band)


def test_forward_selection_takes_the_best_column_at_each_step():
    rng = np.random.default_rng(0)
    predictors = rng.normal(size=(200, 70))
    targets = predictors @ rng.normal(size=(70, 5)) + rng.normal(size=(200, 5))

    def residual(columns):
        return np.linalg.lstsq(predictors[:, columns], targets)[1].sum()

    expected = []
    for _ in range(32):
        expected.append(min(set(range(70)) - set(expected), key=lambda column: residual([*expected, column])))
    left = np.sqrt(residual(expected) / 5)
    assert training.forward_selection(predictors, targets, 1.001 * left).tolist() == expected
    assert len(training.forward_selection(predictors, targets, 0.999 * left)) == 64


def test_training_is_seeded(band):
    for first, second in zip(afresh(band), afresh(band), strict=True):
        np.testing.assert_array_equal(first, second)


def test_a_tighter_tolerance_takes_more_nodes_and_components(band, monkeypatch):
    usual = afresh(band)
    monkeypatch.setattr(training, "TOLERANCE", training.TOLERANCE / 20)
    tight = afresh(band)
    assert 32 <= len(usual.nodes) < len(tight.nodes) <= 512
    assert 4 < (usual.sizes > 1).sum() < (tight.sizes > 1).sum()


def test_it_shows_its_progress_once_and_then_serves_like_granules(band, monkeypatch, tmp_path):
    monkeypatch.setenv("BIRRA_CACHE_DIR", str(tmp_path))
    bars = {}

    @contextmanager
    def display(description, total):
        steps = []
        yield steps.append
        bars.setdefault(description, []).append(sum(steps) / total)

    wider = replace(band, channel=replace(band.channel, ils_offset_um=1.002 * band.channel.ils_offset_um))
    token = progress.display.set(display)
    try:
        first, second = training.trained(band), training.trained(wider)
    finally:
        progress.display.reset(token)
    assert bars["Training made_up"] == [1.0]
    np.testing.assert_array_equal(first.nodes, second.nodes)
