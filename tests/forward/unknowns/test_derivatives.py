"""Every unknown's derivative against finite differences, with all the others in play."""

from contextlib import closing

import numpy as np
import pytest

from birra.atmosphere.layers import make_layers
from birra.forward.band import Band
from birra.forward.paths import LayerSeries, Paths
from birra.forward.reference import View
from birra.forward.separable import SeparableModel
from birra.forward.state import BandUnknowns
from birra.forward.unknowns import OPTIONAL
from birra.forward.unknowns.unknown import Nonlinear, Scope
from birra.instruments.oco.instrument import OCO_2
from birra.spectroscopy.gases import CO2, H2O
from birra.spectroscopy.sources import Spectroscopy


class ZeroLevel(Nonlinear):
    name, scope = "zero_level", Scope.BAND

    def apply(self, value, conditions):
        conditions.zero_level += value

    def derivative(self, value, spectrum):
        return spectrum.of_zero_level(1.0)


class MoreWater(Nonlinear):
    name, scope = "more_water", Scope.FIT

    def apply(self, value, conditions):
        conditions.extra_depth += value * conditions.view.depth(H2O)

    def derivative(self, value, spectrum):
        return spectrum.of_depth(spectrum.view.depth(H2O))


# The last two stand for unknowns that use the conditions which no listed one does.
UNKNOWNS = BandUnknowns((CO2, H2O), 3, [*OPTIONAL, ZeroLevel(), MoreWater()])
NAMES = [unknown.name for unknown in UNKNOWNS.nonlinear]
LARGE = np.array([unknown.large_change for unknown in UNKNOWNS.nonlinear])
ALPHA = np.array([unknown.prior for unknown in UNKNOWNS.nonlinear]) + LARGE * np.linspace(0.03, 0.01, len(LARGE))


@pytest.fixture(scope="module", params=OCO_2.windows, ids=lambda window: window.name)
def model(request, granule):
    window, frame = request.param, slice(0, 1)
    with closing(OCO_2.open(granule.l1b, [window])) as opened:
        opened.attach({"met": [granule.met], "co2_prior": [granule.co2_prior]})
        soundings, channel = opened.soundings(frame), opened.channel(window)
        air = opened.profiles(frame), {CO2.name: opened.mole_fraction(CO2, frame)}
    series = LayerSeries.of(make_layers(*air, soundings.latitude_deg, soundings.altitude_m))
    band, geometry = Band(channel, Spectroscopy([], None), window.absorbers), soundings.geometry[window.name]
    return SeparableModel(View(band, Paths(band, series, geometry), geometry, 3), UNKNOWNS)


@pytest.mark.parametrize("name", NAMES)
def test_the_derivative_meets_finite_differences(model, name):
    """The step is short because tabulated line shapes have corners."""
    step = 1e-8 * LARGE * (np.array(NAMES) == name)
    difference = (model(ALPHA + step)[0] - model(ALPHA - step)[0]) / (2 * step.sum())
    derivative = model(ALPHA)[1][NAMES.index(name)]
    assert np.abs(derivative - difference).max() < 1e-3 * np.abs(derivative).max()


@pytest.mark.parametrize(("name", "value"), [("shift", -0.31), ("temperature_offset", 41), ("co2_scale", np.inf)])
def test_beyond_an_unknowns_limits_the_model_has_no_value(model, name, value):
    basis, derivatives = model(np.where(np.array(NAMES) == name, value, ALPHA))
    assert (basis.shape, derivatives.shape) == tuple(array.shape for array in model(ALPHA))
    assert np.isnan(basis).all()
