"""What a simulated orbit looks at: geometry, weather, ground, clouds and the true gases."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from birra._support.arrays import Bools, Floats
from birra._support.constants import PA_PER_HPA
from birra.atmosphere.profiles import Profiles, standard_atmosphere
from birra.instruments.oco.bands import DETECTORS, FOOTPRINTS, FRAME_S
from birra.instruments.oco.ids import ids_from_unix
from birra.observation import sun
from birra.observation.block import Soundings
from birra.observation.geometry import Geometry
from birra.observation.modes import OperationMode
from birra.simulation.clouds import Clouds, in_stretches
from birra.simulation.haze import Haze
from birra.spectroscopy.gases import CO2, H2O

# The columns of `Scene.scales`.
ABSORBERS = (CO2, H2O)

_FIRST_ORBIT = datetime(2020, 5, 25, 4, 10, tzinfo=UTC)
_ORBIT_S = 5933  # OCO-2's period
_WESTWARD_DEG_PER_ORBIT = 24.7  # the Earth's turn in that time
_PRIOR_PPM = 412.0
_BOUNDARY_LAYER_SIGMA = 0.85  # The plume lies below this fraction of the surface pressure.
# The distances from its centre at which the plume falls to 1 / e.
_PLUME_FRAMES = 4.0
_PLUME_FOOTPRINTS = 1.5

# What varies along the pass as a sine wave, and its cycles per pass. The waves get their random phases in this order.
_WAVE_CYCLES = {
    "view": 1.5,
    "land": 3.3,
    "highland": 5.1,
    "pressure": 7.7,
    "warmth": 9.4,
    "ripple": 11.2,
    "albedo": 6.3,
    "colour": 4.4,
    "co2 prior": 2.6,
    "co2": 2.2,
    "water": 13.0,
}


@dataclass(frozen=True)
class Scenario:
    """The options of `birra simulate`."""

    frames: int = 64
    seed: int = 0
    orbit: int = 1
    noise: bool = True
    clouds: float = 0.0  # the fraction of the footprints that have cloud, in small fields
    spikes: float = 0.0  # the fraction of the spectra that have a spike
    plume_ppm: float = 0.0  # what a plume adds to XCO2 at its centre
    compact: bool = False  # whether samples share line shapes, for a small file
    aerosol: float = 0.0  # the mean optical depth of the haze at 760 nm
    # The standard deviations of what the files get wrong.
    pressure_error_hpa: float = 0.0  # of each sounding's surface pressure
    width_error: float = 0.0  # of the line shapes' width in each footprint and band, relative to that width
    offset_error: float = 0.0  # of the zero level in each footprint and band, relative to the continuum
    cloud_stretches: float = 0.0  # the fraction of the footprints in long stretches of cloud, which hide `clouds`
    world: int | None = None  # the seed of the lasting errors in `world`; None for none

    @property
    def instrument_seed(self) -> int:
        """The seed of the instrument. Granules of one world have the same, whatever the `seed` of their scenes."""
        return self.seed if self.world is None else self.world

    @property
    def start_s(self) -> float:
        """The Unix time of the first frame."""
        return _FIRST_ORBIT.timestamp() + (self.orbit - 1) * _ORBIT_S


@dataclass(frozen=True)
class Scene:
    """The truth of some soundings. The true gases are `scales` times the priors, plus `co2_excess`."""

    soundings: Soundings
    profiles: Profiles  # the true meteorology, whose humidity is the prior of water
    co2_prior: Floats  # (sounding, level), mol/mol
    co2_excess: Floats  # (sounding, level), mol/mol: the plume
    scales: Floats  # (sounding, gas of `ABSORBERS`)
    albedo: dict[str, Floats]  # by band, (sounding, power): a polynomial across NASA's window, mapped to [-1, 1]
    # These three are (sounding), as in `Clouds`.
    cloud_cover: Floats
    cloud_top_pa: Floats
    cloud_brightness: Floats
    haze: Haze
    pressure_error_pa: Floats  # (sounding): the surface pressure that the meteorology states, less the true one


class _Track:
    """Where some frames lie in the pass. Every array is (sounding).

    Attributes:
        along: From 0 at the start of the pass to 1 at its end.
        across: From -0.5 in the first footprint to 0.5 in the last.
        waves: Smooth variations in -1 to 1 by name, which are the same whichever frames are asked for.
    """

    def __init__(self, scenario: Scenario, frames: range) -> None:
        self.frame_count = len(frames)
        self.frame = np.repeat(np.array(frames), FOOTPRINTS)
        self.count = len(self.frame)
        self.footprint = np.arange(self.count) % FOOTPRINTS
        self.along = (self.frame + 0.5) / scenario.frames
        self.across = self.footprint / (FOOTPRINTS - 1) - 0.5
        phases = np.random.default_rng(scenario.seed).uniform(0, 2 * np.pi, len(_WAVE_CYCLES))
        self.waves: dict[str, Floats] = {}
        for (name, cycles), phase in zip(_WAVE_CYCLES.items(), phases, strict=True):
            self.waves[name] = np.sin(2 * np.pi * cycles * self.along + phase)

    def frame_noise(self, standard_deviation: float, rng: np.random.Generator) -> Floats:
        """Draw Gaussian noise (sounding) that the footprints of a frame share."""
        return np.repeat(rng.normal(0, standard_deviation, self.frame_count), FOOTPRINTS)


def make_scene(scenario: Scenario, frames: range, rng: np.random.Generator) -> Scene:
    """Draw some frames of a pass from 60 S to 72 N. However short the granule, it covers the whole pass."""
    track = _Track(scenario, frames)
    land = track.waves["land"] > -0.45
    soundings = _soundings(scenario, track, land, rng)

    standard = standard_atmosphere(soundings.altitude_m)
    sigma = standard.pressure_pa / standard.surface_pressure_pa[:, None]
    profiles = _weather(track, standard, sigma, soundings.latitude_deg, rng)

    brightness = np.where(land, 0.27 + 0.13 * track.waves["albedo"], 0.16) * rng.uniform(0.8, 1.2, track.count)
    cloudy = _in_cloud_fields(scenario.clouds, track, rng)
    co2_scale = 1 + 0.008 * track.waves["co2"] + track.frame_noise(0.001, rng)
    water_scale = np.exp(0.1 * track.waves["water"] + track.frame_noise(0.06, rng))
    albedo = _albedo_polynomials(track, brightness, rng)
    clouds = _clouds(scenario, frames, cloudy, rng)

    # A generator of their own leaves the noise of the spectra, which is drawn later, independent of these two.
    (spawned_rng,) = rng.spawn(1)
    haze = Haze.drawn(scenario.aerosol, len(frames), FOOTPRINTS, spawned_rng)
    pressure_error_pa = spawned_rng.normal(0, PA_PER_HPA * scenario.pressure_error_hpa, track.count)
    return Scene(
        soundings=soundings,
        profiles=profiles,
        co2_prior=_co2_prior(track, sigma, soundings.latitude_deg),
        co2_excess=_plume(scenario, track, sigma),
        scales=np.column_stack([co2_scale, water_scale]),
        albedo=albedo,
        cloud_cover=clouds.cover,
        cloud_top_pa=profiles.surface_pressure_pa * clouds.top_sigma,
        cloud_brightness=clouds.brightness,
        haze=haze,
        pressure_error_pa=pressure_error_pa,
    )


def _soundings(scenario: Scenario, track: _Track, land: Bools, rng: np.random.Generator) -> Soundings:
    """Return the times, positions and angles. The view is always in the plane of the Sun, and towards the glint."""
    along = track.along
    across = track.across
    count = track.count
    time_s = scenario.start_s + track.frame * FRAME_S
    latitude_deg = -60 + 132 * along + 0.01 * across
    longitude_deg = 150 - _WESTWARD_DEG_PER_ORBIT * (scenario.orbit - 1) - 45 * along + 0.1 * across
    solar_zenith_deg = 17 + 58 * np.abs(2 * along - 1) ** 1.3 + 0.1 * across
    solar_azimuth_deg = 330 - 130 * along
    # Water is seen near the glint, and land anywhere between there and the nadir.
    land_view_deg = 0.78 * solar_zenith_deg * (0.55 + 0.45 * track.waves["view"]) + 0.3 * across + 0.2
    water_view_deg = 0.78 * solar_zenith_deg + 0.3 * across
    view_zenith_deg = np.where(land, land_view_deg, water_view_deg)
    highland = np.clip(track.waves["highland"], 0, 1) ** 4
    land_altitude_m = 30 + 4500 * highland + (80 + 500 * highland) * rng.random(count)
    geometry = Geometry(
        footprint=track.footprint,
        solar_zenith_deg=solar_zenith_deg,
        view_zenith_deg=view_zenith_deg,
        stokes=np.full(count, 0.5),
        sun_distance_au=sun.distance_au(time_s),
        approach_m_s=6450 * np.cos(np.pi * along) + 20 * across,
        sun_recession_m_s=sun.recession_m_s(time_s, latitude_deg, solar_zenith_deg, solar_azimuth_deg),
        relative_azimuth_deg=np.full(count, -180.0),
        height_m=np.zeros(count),
    )
    return Soundings(
        id=ids_from_unix(time_s, track.footprint),
        footprint=track.footprint,
        flagged=np.zeros(count, bool),
        operation_mode=np.full(count, OperationMode.GLINT),
        unix_time_s=time_s,
        latitude_deg=latitude_deg,
        longitude_deg=(longitude_deg + 180) % 360 - 180,
        altitude_m=np.where(land, land_altitude_m, 0.0),
        solar_zenith_deg=solar_zenith_deg,
        view_zenith_deg=view_zenith_deg,
        solar_azimuth_deg=solar_azimuth_deg,
        view_azimuth_deg=solar_azimuth_deg - 180,
        land_percent=np.where(land, 100.0, 0.0),
        corner_latitude_deg=np.empty((count, 0)),
        corner_longitude_deg=np.empty((count, 0)),
        geometry=dict.fromkeys(DETECTORS, geometry),
    )


def _weather(
    track: _Track, standard: Profiles, sigma: Floats, latitude_deg: Floats, rng: np.random.Generator
) -> Profiles:
    """Return the `standard` atmosphere with highs and lows, a climate by latitude, and a ripple in the vertical.

    `sigma` (sounding, level) is the pressure over the surface pressure.
    """
    pressure_factor = 1.008 + 0.022 * track.waves["pressure"] + track.frame_noise(5e-4, rng)
    climate = 1.9 * np.cos(np.radians(latitude_deg - 10)) ** 2 - 1
    warmth = (climate + 0.2 * track.waves["warmth"] + track.frame_noise(0.02, rng))[:, None]
    ripple = np.sin(9 * sigma + 3 * track.waves["ripple"][:, None])
    return Profiles(
        pressure_pa=standard.pressure_pa * pressure_factor[:, None],
        temperature_k=standard.temperature_k + warmth * (26 * sigma**0.6 - 11) + 2 * ripple,
        specific_humidity=standard.specific_humidity * np.exp(warmth + 0.3 * ripple),
        surface_pressure_pa=standard.surface_pressure_pa * pressure_factor,
    )


def _co2_prior(track: _Track, sigma: Floats, latitude_deg: Floats) -> Floats:
    """Return the prior (sounding, level) in mol/mol: higher in the north, lower aloft, and varying near the ground."""
    troposphere_ppm = _PRIOR_PPM + 2.5 * np.sin(np.radians(latitude_deg))
    stratosphere_deficit_ppm = 9 * np.exp(-sigma / 0.1)
    near_ground_ppm = 3 * track.waves["co2 prior"][:, None] * sigma**4
    return np.asarray(1e-6 * (troposphere_ppm[:, None] - stratosphere_deficit_ppm + near_ground_ppm))


def _plume(scenario: Scenario, track: _Track, sigma: Floats) -> Floats:
    """Return the excess of CO2 (sounding, level) in mol/mol, of a Gaussian plume in the granule's middle frame."""
    along = (track.frame - scenario.frames // 2) / _PLUME_FRAMES
    across = (track.footprint - 5) / _PLUME_FOOTPRINTS
    column_ppm = scenario.plume_ppm * np.exp(-(along**2) - across**2)
    in_boundary_layer = sigma > _BOUNDARY_LAYER_SIGMA
    return np.asarray(1e-6 * column_ppm[:, None] * in_boundary_layer / (1 - _BOUNDARY_LAYER_SIGMA))


def _albedo_polynomials(track: _Track, brightness: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Return `Scene.albedo`, for ground with the albedo `brightness` (sounding) in the weak band."""
    at_middle = {"weak_co2": brightness, "strong_co2": brightness * (0.7 + 0.2 * track.waves["colour"])}
    polynomials = {}
    for band, albedo in at_middle.items():
        slope = rng.normal(0, 0.03, track.count)
        curvature = rng.normal(0, 0.008, track.count)
        polynomials[band] = albedo[:, None] * np.column_stack([np.ones(track.count), slope, curvature])
    return polynomials


def _in_cloud_fields(fraction: float, track: _Track, rng: np.random.Generator) -> Bools:
    """Draw which soundings have cloud. It comes in fields: some frames are clear, some broken and some overcast."""
    of_frame = np.repeat(rng.random(track.frame_count), FOOTPRINTS)
    of_footprint = 0.35 * (rng.random(track.count) - 0.5)
    return np.asarray((of_frame + of_footprint) % 1 < fraction)


def _clouds(scenario: Scenario, frames: range, cloudy: Bools, rng: np.random.Generator) -> Clouds:
    """Draw the clouds of the soundings that are `cloudy`, from 2 % cover to opaque, and lay any stretches over them."""
    count = len(cloudy)
    cover = np.where(cloudy, np.minimum(10 ** rng.uniform(-1.7, 0.3, count), 1), 0.0)
    fields = Clouds(cover, top_sigma=rng.uniform(0.3, 0.85, count), brightness=np.ones(count))
    if not scenario.cloud_stretches:
        return fields
    seed = [scenario.seed, 4, scenario.orbit]
    stretches = in_stretches(scenario.cloud_stretches, scenario.frames, frames, FOOTPRINTS, seed)
    return Clouds(*np.where(stretches.cover > 0, stretches, fields))
