"""Every unknown's derivative against finite differences, with all the others in play."""

from contextlib import closing

import numpy as np
import pytest

from birra.atmosphere.layers import make_layers
from birra.forward.band import Band
from birra.forward.light_path import Scattering
from birra.forward.paths import LayerSeries, Paths
from birra.forward.reference import View
from birra.forward.separable import SeparableModel
from birra.forward.state import BandUnknowns
from birra.forward.unknowns import OPTIONAL
from birra.forward.unknowns.unknown import Nonlinear, Scope
from birra.instruments.oco.instrument import OCO_2
from birra.spectroscopy.gases import CO2, H2O
from birra.spectroscopy.sources import Spectroscopy


class Ripple(Nonlinear):
    """It stands for unknowns that use `extra_depth`, which no listed one does."""

    name, scope = "ripple", Scope.FIT

    def apply(self, value, conditions):
        conditions.extra_depth += value * np.sin(9 * conditions.view.grid_x)

    def derivative(self, value, spectrum):
        return spectrum.of_depth(np.sin(9 * spectrum.view.grid_x))


UNKNOWNS = BandUnknowns((CO2, H2O), 3, [*OPTIONAL, Ripple()])
NAMES = [unknown.name for unknown in UNKNOWNS.nonlinear]
LARGE = np.array([unknown.large_change for unknown in UNKNOWNS.nonlinear])
ALPHA = np.array([unknown.prior for unknown in UNKNOWNS.nonlinear]) + LARGE * np.linspace(0.03, 0.01, len(LARGE))


@pytest.fixture(scope="module", params=OCO_2.windows, ids=lambda window: window.name)
def model(request, granule):
    window, frame = request.param, slice(0, 1)
    with closing(OCO_2.open(granule.l1b, [window])) as opened:
        opened.attach({"met": [granule.met], "co2_prior": [granule.co2_prior]})
        soundings, channel = opened.soundings(frame), opened.channel(window)
        air = opened.profiles(frame), {CO2.name: opened.mole_fraction(CO2, frame, None)}
    series = LayerSeries(make_layers(*air, soundings.latitude_deg, soundings.altitude_m))
    band, geometry = Band(channel, Spectroscopy([], None), window.absorbers), soundings.geometry[window.name]
    scattering = Scattering.of(geometry, series.layers, channel.centre_cm1, np.full(8, 0.3), np.zeros(8, bool))
    return SeparableModel(View(band, Paths.direct(band, series, geometry), geometry, 3, scattering), UNKNOWNS)


@pytest.mark.parametrize("name", NAMES)
def test_the_derivative_meets_finite_differences(model, name):
    """The step is short because tabulated line shapes have corners."""
    step = 1e-8 * LARGE * (np.array(NAMES) == name)
    difference = (model(ALPHA + step)[0] - model(ALPHA - step)[0]) / (2 * step.sum())
    derivative = model(ALPHA)[1][NAMES.index(name)]
    assert derivative.any()
    # Column by column: the light that never reached the ground is a small part of the whole.
    assert (np.abs(derivative - difference).max(axis=0) <= 1e-3 * np.abs(derivative).max(axis=0) + 1e-7).all()


@pytest.mark.parametrize(("name", "value"), [("shift", -0.31), ("temperature_offset", 41), ("co2_scale", np.inf)])
def test_beyond_an_unknowns_limits_the_model_has_no_value(model, name, value):
    basis, derivatives = model(np.where(np.array(NAMES) == name, value, ALPHA))
    assert (basis.shape, derivatives.shape) == tuple(array.shape for array in model(ALPHA))
    assert np.isnan(basis).all()
