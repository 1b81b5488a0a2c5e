"""The spectra that a simulated instrument records of a scene.

    L = gain illumination [(1 - f) (r S_ground + haze) + f r_cloud S_cloud + offset r at the window's middle] + noise

Here f is the cloud cover, r the albedo, and S the convolved product of the sunlight and the two-way transmittance down
to the ground or to the cloud's top. The spectra are worked out at every grid point, so they share no error with the
retrieval's nodes. They do share its tables, layers and convolution, which are tested against separate calculations.
"""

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
from birra.simulation.instrument import WINDOW_OF_BAND
from birra.simulation.scene import ABSORBERS, Scenario, Scene
from birra.simulation.world import TrueInstrument
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.sources import Spectroscopy

_CLOUD_ALBEDO = {"weak_co2": 0.5, "strong_co2": 0.35}  # of the usual cloud
_SCALE_HEIGHT_M = 7500.0  # It gives the height of a cloud, which matters only to gravity and the air mass.
_SPIKE_RANGE = (10.0, 100.0)  # in standard deviations of the noise
# The limit keeps subnormal numbers, which are slow, out of the convolution.
_LOWEST_EXPONENT = -50


def true_layers(scene: Scene, bottom_pa: Floats | None = None) -> Layers:
    """Return the air above the ground, or above the pressure `bottom_pa` (sounding), with the true CO2.

    Water is left at its prior.
    """
    profiles = scene.profiles
    altitude_m = scene.soundings.altitude_m
    if bottom_pa is not None:
        altitude_m = altitude_m + _SCALE_HEIGHT_M * np.log(profiles.surface_pressure_pa / bottom_pa)
        profiles = replace(profiles, surface_pressure_pa=bottom_pa)
    co2 = scene.scales[:, :1] * scene.co2_prior + scene.co2_excess
    return make_layers(profiles, {CO2.name: co2}, scene.soundings.latitude_deg, altitude_m)


class Spectrometer:
    """The simulated instrument in one band, over the whole detector."""

    def __init__(self, name: str, header: Header, spectroscopy: Spectroscopy, scenario: Scenario) -> None:
        """`header` is the instrument as its files state it. The true one differs by the errors of the `scenario`."""
        self._name = name
        self._header = header
        self._scenario = scenario
        window = WINDOW_OF_BAND[name]

        rng = np.random.default_rng([scenario.instrument_seed, 3, DETECTORS[name].index])
        width_draws, offset_draws = rng.normal(size=(2, FOOTPRINTS, 1))
        width_factors = 1 + scenario.width_error * width_draws
        instrument = TrueInstrument.of(name, header, scenario.world)
        self._gain = instrument.gain
        self._zero_offsets = instrument.zero_level + scenario.offset_error * offset_draws
        ils_offset_um = instrument.header.ils_offset_um * width_factors[..., None].astype(np.float32)
        true_header = replace(instrument.header, ils_offset_um=ils_offset_um)
        self._band = Band(true_header.channel(window), spectroscopy, ABSORBERS)
        self._convolution = Convolution(self._band)

        # (row of every table, point): the weights of a path times this are minus its optical depth.
        points = self._convolution.points
        self._table = np.vstack([-COLUMN_UNIT * table[:, points] for table in self._band.tables], dtype=np.float32)

        # (footprint, sample): the variable of the albedo polynomial, which runs from -1 to 1 across NASA's window.
        wavenumber = 1e4 / self._band.channel.wavelength_um
        first_sample, last_sample = window.samples or (1, None)
        in_window = wavenumber[:, first_sample - 1 : last_sample]
        self._sample_x = (2 * wavenumber - in_window.min() - in_window.max()) / np.ptp(in_window)

    def radiance(self, scene: Scene) -> Floats:
        """Return the spectra (sounding, sample) without noise, in photons s-1 m-2 sr-1 um-1.

        A cloud is a reflecting layer aloft that hides its fraction of the ground.
        """
        footprint = scene.soundings.footprint
        geometry = scene.soundings.geometry[self._name]
        layers = true_layers(scene)
        polynomial = scene.albedo[self._name]
        albedo = np.polynomial.polynomial.polyval(self._sample_x[footprint], polynomial.T[..., None], tensor=False)
        direct_path = np.ones(1)

        spectra_for = self._white_ground(scene, layers)
        direct = spectra_for(direct_path)
        light = albedo * direct
        if self._scenario.aerosol:
            centre_cm1 = self._band.channel.centre_cm1
            over_water = scene.soundings.over_water
            light += scene.haze.added_light(direct, spectra_for, albedo, geometry, layers, centre_cm1, over_water)

        light *= 1 - scene.cloud_cover[:, None]
        cloudy = scene.cloud_cover > 0
        if cloudy.any():
            clouds = take(scene, cloudy)
            reflectance = _CLOUD_ALBEDO[self._name] * (clouds.cloud_brightness * clouds.cloud_cover)[:, None]
            above_clouds = self._white_ground(clouds, true_layers(clouds, clouds.cloud_top_pa))
            light[cloudy] += reflectance * above_clouds(direct_path)

        light += self._zero_offsets[footprint] * polynomial[:, :1]
        return np.asarray(light * self._gain[footprint] * self._band.illumination(geometry)[:, None])

    def record(self, scene: Scene, rng: np.random.Generator) -> Floats:
        """Return the spectra as recorded: with the scenario's noise and spikes, and garbage in the bad samples."""
        channel = self._band.channel
        footprint = scene.soundings.footprint
        radiance = self.radiance(scene)
        sigma = np.sqrt(channel.noise_gain[footprint] * np.maximum(radiance, 0) + channel.noise_floor[footprint])

        # Every draw is made whatever the scenario, so that turning one thing on leaves the rest as it was.
        noise = rng.standard_normal(radiance.shape, np.float32)
        if self._scenario.noise:
            radiance += sigma * noise

        count = len(radiance)
        soundings = np.arange(count)
        spike_samples = rng.integers(0, channel.size, count)
        has_spike = rng.random(count) < self._scenario.spikes
        spike_sizes = np.where(has_spike, rng.uniform(*_SPIKE_RANGE, count), 0.0)
        radiance[soundings, spike_samples] += spike_sizes * sigma[soundings, spike_samples]

        bad = self._header.bad_samples[footprint] != 0
        radiance[bad] *= rng.uniform(0, 3, bad.sum())
        return radiance

    def _white_ground(self, scene: Scene, layers: Layers) -> Callable[[Floats], Floats]:
        """Return a function that gives the spectra (sounding, sample) of a white ground at the bottom of `layers`.

        Its argument is the path length in each layer over the direct light's, and broadcasts to (sounding, layer).
        """
        geometry = scene.soundings.geometry[self._name]
        series = LayerSeries(layers)
        air_mass = layers.air_mass(geometry.solar_zenith_deg, geometry.view_zenith_deg)
        # The layers have the true CO2 already, and only the prior of water.
        scales = np.column_stack([np.ones(len(scene.scales)), scene.scales[:, 1:]])
        step = self._band.grid.step
        rows_of_footprint = {}
        sunlight_of_footprint = {}
        for footprint in np.unique(geometry.footprint).tolist():
            rows = np.flatnonzero(geometry.footprint == footprint)
            rows_of_footprint[footprint] = rows
            sunlight_of_footprint[footprint] = self._convolution.sunlight(geometry.solar_doppler[rows] / step)

        def spectra_for(relative_length: Floats) -> Floats:
            paths = Paths(self._band, series, air_mass * relative_length)
            weights = [scales[:, [gas]] * paths.weights(gas) for gas in range(len(ABSORBERS))]
            exponents = np.hstack(weights, dtype=np.float32) @ self._table
            spectra = np.empty((len(exponents), self._band.channel.size), np.float32)
            for footprint, rows in rows_of_footprint.items():
                buffer = exponents[rows]
                np.maximum(buffer, _LOWEST_EXPONENT, out=buffer)
                transmittance = np.exp(buffer, out=buffer)
                shift = geometry.doppler[rows] / step
                spectra[rows] = self._convolved(transmittance, sunlight_of_footprint[footprint], shift, footprint)
            return spectra

        return spectra_for

    def _convolved(self, transmittance: Floats, sunlight: Floats, shift: Floats, footprint: int) -> Floats:
        """Return the spectra (sounding, sample) of some soundings of one footprint.

        `transmittance` and `sunlight` are (sounding, point), and `shift` (sounding) is the Doppler shift in grid steps.
        """
        count = len(transmittance)
        suns = np.arange(count)
        filtered = self._convolution.filtered(transmittance, sunlight, suns, shift, derivative=np.zeros_like(suns))
        panels = aligned_zeros(len(filtered.cells), self._convolution.samples, PANEL)
        self._convolution.samples_into(panels, filtered, footprint)
        return np.hstack(list(panels)).T[:count, : self._band.channel.size]
