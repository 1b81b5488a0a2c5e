"""The spectra that a simulated instrument records of a scene."""

from dataclasses import replace

import numpy as np

from birra._support.arrays import Floats, take
from birra.atmosphere.layers import Layers, make_layers
from birra.forward.band import Band
from birra.forward.paths import LayerSeries, Paths
from birra.forward.state import BandUnknowns
from birra.forward.tuned.model import TunedBand
from birra.instruments.oco.writer import Header
from birra.simulation.instrument import WINDOWS
from birra.simulation.scene import ABSORBERS, Scenario, Scene
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.sources import Spectroscopy

_CLOUD_ALBEDO = {"weak_co2": 0.5, "strong_co2": 0.35}
_SCALE_HEIGHT_M = 7500.0
_SPIKE_SIGMAS = (10.0, 100.0)


def true_layers(scene: Scene, bottom_pa: Floats | None = None) -> Layers:
    """The air above the ground, or above a cloud, with the true CO2. Water is left at its prior."""
    profiles, altitude_m = scene.profiles, scene.soundings.altitude_m
    if bottom_pa is not None:
        altitude_m = altitude_m + _SCALE_HEIGHT_M * np.log(profiles.surface_pressure_pa / bottom_pa)
        profiles = replace(profiles, surface_pressure_pa=bottom_pa)
    co2 = scene.scales[:, :1] * scene.co2_prior + scene.co2_excess
    return make_layers(profiles, {CO2.name: co2}, scene.soundings.latitude_deg, altitude_m)


class Spectrometer:
    """One band, over the whole detector."""

    def __init__(self, name: str, header: Header, spectroscopy: Spectroscopy) -> None:
        self._name, self._header = name, header
        self._band = Band(header.channel(WINDOWS[name]), spectroscopy, ABSORBERS)
        self._model = TunedBand(self._band, BandUnknowns(ABSORBERS), order=0)
        wavenumber = 1e4 / self._band.channel.wavelength_um
        first, last = WINDOWS[name].samples or (1, None)
        window = wavenumber[:, first - 1 : last]
        self._x = (2 * wavenumber - window.min() - window.max()) / np.ptp(window)

    def _over_white(self, scene: Scene, bottom_pa: Floats | None = None) -> Floats:
        geometry = scene.soundings.geometry[self._name]
        paths = Paths(self._band, LayerSeries.of(true_layers(scene, bottom_pa), np.float32), geometry)
        scales = np.column_stack([np.ones(len(scene.scales)), scene.scales[:, 1:]])
        return self._model.spectrum(paths, geometry, scales) * self._band.illumination(geometry)[:, None]

    def radiance(self, scene: Scene) -> Floats:
        """Free of noise. A cloud is a reflecting layer aloft that hides its share of the ground."""
        x = self._x[scene.soundings.footprint]
        albedo = np.polynomial.polynomial.polyval(x, scene.albedo[self._name].T[..., None], tensor=False)
        radiance: Floats = albedo * self._over_white(scene) * (1 - scene.cloud_cover[:, None])
        if (cloudy := scene.cloud_cover > 0).any():
            clouds = take(scene, cloudy)
            reflected = _CLOUD_ALBEDO[self._name] * clouds.cloud_cover[:, None]
            radiance[cloudy] += reflected * self._over_white(clouds, clouds.cloud_top_pa)
        return radiance

    def record(self, scene: Scene, scenario: Scenario, rng: np.random.Generator) -> Floats:
        """With noise and spikes if the scenario has them, and garbage in the bad samples."""
        channel, footprint, radiance = self._band.channel, scene.soundings.footprint, self.radiance(scene)
        sigma = np.sqrt(channel.noise_gain[footprint] * np.maximum(radiance, 0) + channel.noise_floor[footprint])
        # Every draw is made whatever the scenario, so that turning one thing on leaves the rest as it was.
        radiance += scenario.noise * sigma * rng.standard_normal(radiance.shape, np.float32)
        count = len(radiance)
        place = np.arange(count), rng.integers(0, channel.size, count)
        radiance[place] += (rng.random(count) < scenario.spikes) * rng.uniform(*_SPIKE_SIGMAS, count) * sigma[place]
        bad = self._header.bad_samples[footprint] != 0
        radiance[bad] *= rng.uniform(0, 3, bad.sum())
        return radiance
