"""The made-up skies that the node model is trained on. They are the same in every run."""

from dataclasses import replace

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.atmosphere.layers import make_layers
from birra.atmosphere.profiles import Profiles, standard_atmosphere
from birra.forward.band import Band
from birra.forward.light_path import SLABS
from birra.forward.paths import COLUMN_UNIT, LayerSeries, Paths, per_kelvin
from birra.forward.reference import PASSES
from birra.spectroscopy.gases import H2O

SKIES = 1200
# So many of them have ragged profiles, or as little gas as there is above a cloud. Their errors count for less.
_ODD_SKIES = 400
_ODD_IMPORTANCE = 0.1
# The standard deviation of the factor on each transmittance of scattered light.
_SCATTERED = 0.02
# How much the errors of the derivatives count, beside those of the reflectance.
_SCATTERING_SLOPE_IMPORTANCE = 0.1
_DEPTH_SLOPE_IMPORTANCE = 0.03
_UNIX_TIME_S = 1.6e9  # of the gases' priors: 2020


class Skies:
    """Polar to tropical air, from below sea level to 5.4 km, with the Sun down to 85 degrees, under random haze.

    Attributes:
        weights: For each absorber, (sky, slab, table row), as `Paths.slab_weights` has them.
        importance: (sky), the weight of its errors in the training.
    """

    def __init__(self, band: Band) -> None:
        rng = np.random.default_rng(0)
        odd = np.arange(SKIES) < _ODD_SKIES
        paths = _random_paths(replace(band, cross_section_scale={}), rng, odd)
        self.importance = np.where(odd, _ODD_IMPORTANCE, 1.0)
        self.weights = []
        stacked = []
        for index, gas in enumerate(band.absorbers):
            prior, per_broadening = paths.slab_weights(index, np.arange(SKIES), np.zeros(SKIES))
            if gas is H2O:
                ln_scale = rng.normal(-0.5 * odd, 0.45 + 0.45 * odd)[:, None] + rng.normal(0, 0.15, (SKIES, SLABS))
                scale = np.exp(ln_scale)[..., None]
            else:
                scale = rng.uniform(np.where(odd, 0.3, 0.85), np.where(odd, 1.4, 1.15))[:, None, None]
            weights = scale * (prior + rng.normal(0, 0.015, (SKIES, 1, 1)) * per_broadening)
            slopes = np.array([weights, scale * per_broadening, 30 * per_kelvin(weights)])
            change = np.einsum("ksj,ksjr->sr", rng.normal(size=slopes.shape[:3]), slopes)
            self.weights.append(weights)
            stacked.append(np.concatenate([weights, change[:, None]], axis=1))
        self._tables = band.tables
        # (sky, the slabs and then a random change of them all, row of every table)
        self._stacked = np.concatenate(stacked, axis=2).astype(np.float32)
        haze = rng.normal(0, _SCATTERED, (SKIES, len(PASSES) - 1))
        hazy = np.column_stack([1 - haze.sum(axis=1), haze])
        one_scattered = np.eye(len(PASSES))[rng.integers(1, len(PASSES), SKIES)] * _SCATTERING_SLOPE_IMPORTANCE
        direct = np.eye(len(PASSES))[np.zeros(SKIES, int)] * _DEPTH_SLOPE_IMPORTANCE
        mixtures = np.stack([hazy, one_scattered, direct], axis=1) * self.importance[:, None, None]
        self._mixtures = (mixtures / np.linalg.norm(self.importance)).astype(np.float32)

    def spectra(self, points: Ints) -> Floats:
        """Return three spectra of each sky at some grid points, as (3 * sky, point), scaled by their importance.

        They are its reflectance, one transmittance of scattered light, and a derivative of the direct light.
        A sum of squares over the first axis is a weighted mean over the skies.
        """
        table = np.vstack([table[:, points] * COLUMN_UNIT for table in self._tables], dtype=np.float32)
        depths = (self._stacked.reshape(-1, len(table)) @ table).reshape(SKIES, SLABS + 1, -1)
        exponents = -PASSES.astype(np.float32) @ depths[:, :SLABS]
        # The lower limit keeps subnormal numbers, which are slow, out of the products.
        spectra = self._mixtures @ np.exp(np.clip(exponents, -30, 1, out=exponents), out=exponents)
        spectra[:, 2] *= depths[:, SLABS]
        return np.asarray(spectra.reshape(-1, len(points)))


def _random_paths(band: Band, rng: np.random.Generator, odd: Bools) -> Paths:
    """The surface pressure is drawn apart from the temperatures, since a plateau can be as warm as the sea."""
    altitude_m = np.where(odd, 8500, 6000) * rng.random(SKIES) ** 2 - 600
    ground = standard_atmosphere(altitude_m)
    sigma = ground.pressure_pa / ground.surface_pressure_pa[:, None]
    air = standard_atmosphere(np.maximum(altitude_m, 0) * rng.random(SKIES) ** 2)
    roughness = np.where(odd, 3.0, 1.0)[:, None]

    def structure() -> Floats:
        """Random waves in the vertical (sky, level), of about 1 RMS in an ordinary sky."""
        waves = [rng.normal(size=(SKIES, 1)) * np.cos(k * np.pi * sigma**0.7) / max(k, 1) for k in range(13)]
        return np.asarray(roughness * np.sum(waves, axis=0))

    warmth = rng.uniform(-2.4, 1.3, (SKIES, 1))
    temperature_k = np.clip(air.temperature_k + warmth * (30 * sigma**0.7 - 10) + 4 * structure(), 150, 340)
    humidity = np.minimum(air.specific_humidity * np.exp(warmth + 0.3 * structure()), 0.04)
    profiles = Profiles(ground.pressure_pa, temperature_k, humidity, ground.surface_pressure_pa)
    latitude_deg = rng.uniform(-80, 80, SKIES)
    place = np.full(SKIES, _UNIX_TIME_S), latitude_deg, ground.pressure_pa
    fractions = {
        gas.name: (gas.prior(*place) if gas.prior else gas.self_fraction) * (1 + 0.01 * structure())
        for gas in band.absorbers
        if gas.self_fraction
    }
    layers = make_layers(profiles, fractions, latitude_deg, altitude_m)
    air_mass = layers.air_mass(85 * rng.random(SKIES) ** 0.7, 70 * rng.random(SKIES) ** 2)
    return Paths(band, LayerSeries(layers), air_mass)
