"""Layers against what hydrostatics and geometry give in closed form."""

import numpy as np
import pytest

from birra.atmosphere.layers import make_layers
from birra.atmosphere.profiles import Profiles

PRESSURE_PA = np.linspace(10, 1e5, 30)[None]


def dry_layers(mole_fraction):
    profiles = Profiles(PRESSURE_PA, np.full((1, 30), 250.0), np.zeros((1, 30)), np.array([1e5]))
    return make_layers(profiles, {"co2": mole_fraction}, np.array([45.0]), np.zeros(1))


def test_the_column_of_air_is_its_weight():
    """Gravity falls by 0.23 % over the scale height of 7.3 km, which is the air's mean height."""
    at_surface_gravity = 1e5 / 9.8062 / 28.9644e-3 * 6.02214e19
    column = dry_layers(np.full((1, 30), 4e-4)).dry_column.sum()
    assert column / at_surface_gravity == pytest.approx(1 + 2 * 7.32 / 6371, abs=5e-5)


def test_a_profile_that_is_linear_in_pressure_averages_to_its_middle():
    assert dry_layers(390e-6 + 20e-6 * PRESSURE_PA / 1e5).column_average_ppm("co2") == pytest.approx(400, abs=0.02)


def test_the_air_mass_is_the_secants_at_the_ground_and_less_aloft():
    air_mass = dry_layers(np.full((1, 30), 4e-4)).air_mass(np.array([60.0]), np.zeros(1))[0]
    assert air_mass[-1] == pytest.approx(3, abs=2e-4)
    assert (np.diff(air_mass) > 0).all()
