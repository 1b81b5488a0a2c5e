"""The spectra that a simulated instrument records of a scene."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from birra._support.arrays import Floats, aligned_zeros, take
from birra._support.matmul import PANEL
from birra.atmosphere.layers import Layers, make_layers
from birra.forward.band import Band
from birra.forward.paths import COLUMN_UNIT, LayerSeries, Paths
from birra.forward.tuned.convolution import Convolution
from birra.instruments.oco.bands import DETECTORS, FOOTPRINTS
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

    def __init__(self, name: str, header: Header, spectroscopy: Spectroscopy, scenario: Scenario) -> None:
        """`header` is the instrument as its files state it."""
        self._name, self._header, self._scenario = name, header, scenario
        errors = np.random.default_rng([scenario.seed, 3, DETECTORS[name].index]).normal(size=(2, FOOTPRINTS, 1))
        widths, self._offsets = 1 + scenario.width_error * errors[0], scenario.offset_error * errors[1]
        true = replace(header, ils_offset_um=header.ils_offset_um * widths[..., None].astype(np.float32))
        self._band = Band(true.channel(WINDOWS[name]), spectroscopy, ABSORBERS)
        self._convolution = Convolution(self._band)
        points = self._convolution.points
        self._table = np.vstack([-COLUMN_UNIT * table[:, points] for table in self._band.tables], dtype=np.float32)
        wavenumber = 1e4 / self._band.channel.wavelength_um
        first, last = WINDOWS[name].samples or (1, None)
        window = wavenumber[:, first - 1 : last]
        self._x = (2 * wavenumber - window.min() - window.max()) / np.ptp(window)

    def _through(self, scene: Scene, layers: Layers) -> Callable[[Floats], Floats]:
        """The spectra over a white ground, as a function of how often the light crosses each layer.

        They are worked out at every grid point, so that they share no error with the retrieval's node model.
        """
        geometry = scene.soundings.geometry[self._name]
        series = LayerSeries(layers)
        air_mass = layers.air_mass(geometry.solar_zenith_deg, geometry.view_zenith_deg)
        scales = np.column_stack([np.ones(len(scene.scales)), scene.scales[:, 1:]])
        step = self._band.grid.step
        by_footprint = {own: np.flatnonzero(geometry.footprint == own) for own in set(geometry.footprint.tolist())}
        suns = {
            own: self._convolution.sunlight(geometry.solar_doppler[rows] / step) for own, rows in by_footprint.items()
        }

        def through(times: Floats) -> Floats:
            paths = Paths(self._band, series, air_mass * times)
            weights = np.hstack(
                [scales[:, [gas]] * paths.weights(gas) for gas in range(len(ABSORBERS))], dtype=np.float32
            )
            exponents = weights @ self._table
            spectra = np.empty((len(weights), self._band.channel.size), np.float32)
            for footprint, rows in by_footprint.items():
                exponent = exponents[rows]
                # The limit keeps subnormal numbers, which are slow, out of the convolution.
                transmittance = np.exp(np.maximum(exponent, -50, out=exponent), out=exponent)
                own = np.arange(len(rows))
                shift = geometry.doppler[rows] / step
                filtered = self._convolution.filtered(transmittance, suns[footprint], own, shift, np.zeros_like(own))
                panels = aligned_zeros(len(filtered.cells), self._convolution.samples, PANEL)
                self._convolution.samples_into(panels, filtered, footprint)
                spectra[rows] = np.hstack(list(panels)).T[: len(rows), : spectra.shape[1]]
            return spectra

        return through

    def radiance(self, scene: Scene) -> Floats:
        """Free of noise. A cloud is a reflecting layer aloft that hides its share of the ground."""
        footprint, geometry, layers = (
            scene.soundings.footprint,
            scene.soundings.geometry[self._name],
            true_layers(scene),
        )
        polynomial, through, once = scene.albedo[self._name], self._through(scene, layers), np.ones(1)
        albedo = np.polynomial.polynomial.polyval(self._x[footprint], polynomial.T[..., None], tensor=False)
        direct = through(once)
        light = albedo * direct
        if self._scenario.aerosol:
            centre_cm1 = self._band.channel.centre_cm1
            over_water = scene.soundings.over_water
            light += scene.haze.added_light(direct, through, albedo, geometry, layers, centre_cm1, over_water)
        light *= 1 - scene.cloud_cover[:, None]
        if (cloudy := scene.cloud_cover > 0).any():
            clouds = take(scene, cloudy)
            reflected = _CLOUD_ALBEDO[self._name] * (clouds.cloud_brightness * clouds.cloud_cover)[:, None]
            light[cloudy] += reflected * self._through(clouds, true_layers(clouds, clouds.cloud_top_pa))(once)
        light += self._offsets[footprint] * polynomial[:, :1]
        return np.asarray(light * self._band.illumination(geometry)[:, None])

    def record(self, scene: Scene, rng: np.random.Generator) -> Floats:
        """With noise and spikes if the scenario has them, and garbage in the bad samples."""
        channel, footprint, radiance = self._band.channel, scene.soundings.footprint, self.radiance(scene)
        sigma = np.sqrt(channel.noise_gain[footprint] * np.maximum(radiance, 0) + channel.noise_floor[footprint])
        # Every draw is made whatever the scenario, so that turning one thing on leaves the rest as it was.
        radiance += self._scenario.noise * sigma * rng.standard_normal(radiance.shape, np.float32)
        count = len(radiance)
        place = np.arange(count), rng.integers(0, channel.size, count)
        radiance[place] += (
            (rng.random(count) < self._scenario.spikes) * rng.uniform(*_SPIKE_SIGMAS, count) * sigma[place]
        )
        bad = self._header.bad_samples[footprint] != 0
        radiance[bad] *= rng.uniform(0, 3, bad.sum())
        return radiance
