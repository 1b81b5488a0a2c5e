"""Each step of the node model against the reference model, for windows with one, two and three absorbers."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from birra._support.arrays import aligned_zeros
from birra._support.scratch import Scratch
from birra.forward.band import Band
from birra.forward.paths import COLUMN_UNIT, per_kelvin
from birra.forward.reference import View
from birra.forward.state import BandUnknowns, StateVector
from birra.forward.tuned.convolution import Convolution
from birra.forward.tuned.depths import pressure_last
from birra.forward.tuned.nodes import NodeModel
from birra.forward.tuned.training import trained
from birra.forward.unknowns import OPTIONAL
from birra.forward.unknowns.low_water import LowWater
from birra.forward.unknowns.temperature_offset import TemperatureOffset
from birra.instruments.oco.instrument import OCO_2
from birra.observation.block import Block
from birra.retrieval.engine import Engine
from birra.retrieval.setting_up import set_up, with_light_path
from birra.retrieval.settings import Settings
from birra.retrieval.tuned_band import PathScores
from birra.spectroscopy.gases import CO2, H2O
from birra.spectroscopy.sources import Spectroscopy

# A second helping of water's lines, spread evenly with height.
MIST = replace(H2O, name="mist", self_fraction=1e-3)
ROWS = np.arange(8)
OFFSETS_K = np.linspace(-12, 12, 8)


@pytest.fixture(scope="module")
def frame(granule):
    """The channel of a short window in the strong band, and a block of one frame."""
    window, frames = replace(OCO_2.windows[1], samples=(300, 500)), slice(2, 3)
    with closing(OCO_2.open(granule.l1b, [window])) as opened:
        opened.attach({"met": [granule.met]})
        channel, profiles = opened.channel(window), opened.profiles(frames)
        priors = {gas.name: np.full(profiles.pressure_pa.shape, gas.self_fraction) for gas in (CO2, MIST)}
        radiance = {channel.name: opened.radiance(channel, frames, np.ones(8, bool))}
        return channel, Block(opened.soundings(frames), profiles, priors, radiance)


def problem_of(frame, absorbers=(CO2, H2O), optional=()):
    channel, block = frame
    band = Band(channel, Spectroscopy([], None), absorbers)
    state = StateVector(CO2, [BandUnknowns(absorbers, optional=optional)])
    problem = set_up(block, ROWS, [band], state.free_part(), True, Scratch())[0]
    problem.bands[0].reductions.beta[:, 0] = 0.085  # About the frame's albedo, as a first fit would leave it.
    return with_light_path(problem, state, rayleigh=True) if state.has_light_path else problem


def from_panels(panels):
    return np.concatenate(list(np.moveaxis(panels, -3, 0)), axis=-1)


@pytest.mark.parametrize("gas", [0, 1])
def test_scores_give_the_optical_depths_at_the_nodes_and_their_derivatives(frame, gas):
    (band,) = problem_of(frame).bands
    nodes = NodeModel(band.band)
    paths = PathScores(band, nodes, Scratch())
    paths.update(ROWS, OFFSETS_K)
    weights, wider = (np.cumsum(part, axis=1) for part in band.paths.slab_weights(gas, ROWS, OFFSETS_K))
    table = band.band.tables[gas][:, trained(band.band).nodes] * COLUMN_UNIT
    kinds = weights, per_kelvin(weights), wider, per_kelvin(wider)
    for components, own, error in zip(from_panels(nodes.depths[gas]), kinds, (2e-5, 2e-6, 1e-3, 1e-4), strict=True):
        found = paths.scores.values[:, gas, :, :32] @ components[:32]
        assert_allclose(found / (1 + weights @ table), own @ table / (1 + weights @ table), atol=error, rtol=0)


def test_the_adjoint_of_the_weights_is_the_references(frame):
    (band,) = problem_of(frame).bands
    per_weight = np.random.default_rng(0).normal(size=(96, 8, 4))
    ground_first = pressure_last(per_weight).transpose(2, 1, 0)[::-1]
    padded = np.pad(ground_first, ((0, 0), (0, 0), (0, 16))).astype("f4", order="C")
    found = PathScores(band, NodeModel(band.band), Scratch()).per_column(ROWS, OFFSETS_K, padded)
    expected = band.paths.per_layer(0, ROWS, OFFSETS_K, per_weight.transpose(1, 2, 0), np.zeros(8))
    assert_allclose(found * band.paths.slant_column(0, of_dry_air=True), expected, atol=1e-5 * np.abs(expected).max())


def test_the_convolution_and_its_derivatives_are_the_references(frame):
    (band,) = problem_of(frame).bands
    view, step = View(band.band, band.paths, band.geometry, 5), band.band.grid.step
    reflectance = np.exp(-view.depth(CO2, view.weights(CO2)[0]).sum(axis=0))
    convolution = Convolution(band.band)
    sun = convolution.sunlight(band.geometry.solar_doppler[5:6] / step)
    spectra = np.tile(reflectance[convolution.points].astype("f4"), (3, 1))
    filtered = convolution.filtered(spectra, sun, np.zeros(3, int), np.full(3, view.doppler / step), np.arange(3))
    out = aligned_zeros(1, convolution.samples, 32)
    convolution.samples_into(out, filtered, view.footprint)
    channel = band.band.channel
    factors = 1, -1 / (channel.centre_cm1 * step), (channel.spread / step) ** 2
    for found, factor, matrix, error in zip(
        out[0].T, factors, view.line_shapes(0, 0), (2e-4, 1e-2, 5e-2), strict=False
    ):
        expected = matrix @ (reflectance * view.sun)
        assert_allclose(found[: channel.size] * factor, expected, atol=error * np.abs(expected).max())


@pytest.mark.parametrize(
    ("absorbers", "optional"),
    [
        ((CO2,), ()),
        ((CO2, H2O, MIST), (*OPTIONAL[:2], OPTIONAL[-1])),
        ((CO2, H2O), (LowWater(),)),
        ((CO2, H2O), OPTIONAL[:-1]),
    ],
    ids=["one gas", "three gases", "low water", "light path"],
)
def test_residuals_derivatives_and_adjoint_are_the_references(frame, absorbers, optional):
    """Each sounding is at a state of its own, well away from the prior."""
    rng, rows, results = np.random.default_rng(0), ROWS[:3], []
    state = problem_of(frame, absorbers, optional).state
    sizes = [0.02 if np.isinf(u.prior_sigma) else u.prior_sigma for u in state.nonlinear]
    alpha = state.start + sizes * rng.uniform(-1, 1, (3, len(state)))
    mixture = np.eye(len(state))[np.zeros(3, int)]
    for tuned in (True, False):
        problem = problem_of(frame, absorbers, optional)
        (band,) = problem.bands
        nodes = [NodeModel(band.band)] * tuned
        paths = [PathScores(band, own, problem.scratch) for own in nodes]
        solver = Engine(Settings(), state, nodes).solver(problem, paths)
        solver.evaluate(rows, alpha)
        weighted = band.spectra.measured[rows] * band.spectra.weight[rows]
        results.append((band.reductions.projected[rows], solver.response(0, rows, alpha, mixture)))
    (found, response), (expected, expected_response) = results
    errors, norms = (np.linalg.norm(values, axis=2) for values in (found - expected, expected))
    assert 0 < (errors[:, 0] / np.linalg.norm(weighted, axis=1)).max() < 3e-4
    assert (errors[:, 1:] / norms[:, 1:]).max() < 0.08
    assert (errors[:, 1] / norms[:, 1]).max() < 0.02
    assert_allclose(response[:, 15:], expected_response[:, 15:], rtol=0.03)


def test_odd_air_gets_more_scores_and_leaves_the_rest_of_its_batch_alone(frame):
    channel, block = frame
    temperature_k = block.profiles.temperature_k.copy()
    humidity = block.profiles.specific_humidity.copy()
    temperature_k[0] = np.where(np.arange(temperature_k.shape[1]) % 20 < 10, 330, 160)
    humidity[0] = 0.04
    block = replace(block, profiles=replace(block.profiles, temperature_k=temperature_k, specific_humidity=humidity))
    results = []
    for rows in (ROWS[1:2], ROWS[:2]):
        problem = problem_of((channel, block), optional=(TemperatureOffset(),))
        (band,) = problem.bands
        for name in ("footprint", "approach_m_s", "sun_recession_m_s"):  # So that they share a batch.
            getattr(band.geometry, name)[0] = getattr(band.geometry, name)[1]
        nodes = NodeModel(band.band)
        paths = PathScores(band, nodes, problem.scratch)
        solver = Engine(Settings(), problem.state, [nodes]).solver(problem, [paths])
        solver.evaluate(rows, np.tile(problem.state.start, (len(rows), 1)))
        results.append(band.reductions.projected[1])
    assert paths.scores.counts[:2].max(axis=1).tolist() == [96, 32]
    assert_array_equal(*results)
