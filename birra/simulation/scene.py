"""What a simulated orbit looks at: geometry, weather, ground, clouds and the true gases."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from birra._support.arrays import Floats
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
_ORBIT_S = 5933
_PRIOR_PPM = 412.0
_BOUNDARY_LAYER = 0.85  # of the surface pressure
_PLUME_FRAMES = 4.0


@dataclass(frozen=True)
class Scenario:
    frames: int = 64
    seed: int = 0
    orbit: int = 1
    noise: bool = True
    clouds: float = 0.0  # share of the footprints
    spikes: float = 0.0  # share of the spectra
    plume_ppm: float = 0.0  # in XCO2, at its centre
    compact: bool = False
    aerosol: float = 0.0  # mean optical depth at 760 nm
    # Standard deviations of what the files get wrong: each sounding's surface pressure; and for each footprint and
    # band, the line shapes' width and the zero level, as shares of that width and of the continuum.
    pressure_error_hpa: float = 0.0
    width_error: float = 0.0
    offset_error: float = 0.0
    cloud_stretches: float = 0.0  # share of the footprints; this cloud hides that of `clouds`

    @property
    def start_s(self) -> float:
        return _FIRST_ORBIT.timestamp() + (self.orbit - 1) * _ORBIT_S


@dataclass(frozen=True)
class Scene:
    """Arrays have a row per sounding. The true gases are `scales` times the priors, plus `co2_excess`."""

    soundings: Soundings
    profiles: Profiles
    co2_prior: Floats  # (level), mol/mol
    co2_excess: Floats  # (level), mol/mol
    scales: Floats  # (gas)
    albedo: dict[str, Floats]  # by band: polynomial over NASA's window, mapped to [-1, 1]
    cloud_cover: Floats  # share of the footprint
    cloud_top_pa: Floats
    cloud_brightness: Floats  # over that of the usual cloud
    haze: Haze
    pressure_error_pa: Floats  # of the surface pressure that the meteorology states


def make_scene(scenario: Scenario, frames: range, rng: np.random.Generator) -> Scene:
    """Some frames of a pass from 60 S to 72 N. However short the granule, it spans the whole pass."""
    frame = np.repeat(np.array(frames), FOOTPRINTS)
    footprint, count = np.arange(len(frame)) % FOOTPRINTS, len(frame)
    along, across = (frame + 0.5) / scenario.frames, footprint / (FOOTPRINTS - 1) - 0.5
    phases = iter(np.random.default_rng(scenario.seed).uniform(0, 2 * np.pi, 16))

    def wave(cycles: float) -> Floats:
        """A smooth course along the orbit, the same whichever frames are asked for."""
        return np.asarray(np.sin(2 * np.pi * cycles * along + next(phases)))

    def by_frame(spread: float) -> Floats:
        return np.repeat(rng.normal(0, spread, len(frames)), FOOTPRINTS)

    time = scenario.start_s + frame * FRAME_S
    latitude = -60 + 132 * along + 0.01 * across
    solar_zenith = 17 + 58 * np.abs(2 * along - 1) ** 1.3 + 0.1 * across
    view_zenith = 0.78 * solar_zenith * (0.55 + 0.45 * wave(1.5)) + 0.3 * across + 0.2
    solar_azimuth = 330 - 130 * along
    land = wave(3.3) > -0.45
    view_zenith = np.where(land, view_zenith, 0.78 * solar_zenith + 0.3 * across)  # Water is seen near the glint.
    highland = np.clip(wave(5.1), 0, 1) ** 4
    altitude = land * (30 + 4500 * highland + (80 + 500 * highland) * rng.random(count))
    geometry = Geometry(
        footprint=footprint,
        solar_zenith_deg=solar_zenith,
        view_zenith_deg=view_zenith,
        stokes=np.full(count, 0.5),
        sun_distance_au=sun.distance_au(time),
        approach_m_s=6450 * np.cos(np.pi * along) + 20 * across,
        sun_recession_m_s=sun.recession_m_s(time, latitude, solar_zenith, solar_azimuth),
        relative_azimuth_deg=np.full(count, -180.0),
        height_m=np.zeros(count),
    )
    soundings = Soundings(
        id=ids_from_unix(time, footprint),
        footprint=footprint,
        flagged=np.zeros(count, bool),
        operation_mode=np.full(count, OperationMode.GLINT),
        unix_time_s=time,
        latitude_deg=latitude,
        longitude_deg=(150 - 24.7 * (scenario.orbit - 1) - 45 * along + 0.1 * across + 180) % 360 - 180,
        altitude_m=altitude,
        solar_zenith_deg=solar_zenith,
        view_zenith_deg=view_zenith,
        solar_azimuth_deg=solar_azimuth,
        view_azimuth_deg=solar_azimuth - 180,
        land_percent=100.0 * land,
        corner_latitude_deg=np.empty((count, 0)),
        corner_longitude_deg=np.empty((count, 0)),
        geometry=dict.fromkeys(DETECTORS, geometry),
    )

    standard = standard_atmosphere(altitude)
    weather = 1.008 + 0.022 * wave(7.7) + by_frame(5e-4)
    sigma = standard.pressure_pa / standard.surface_pressure_pa[:, None]
    warmth = (1.9 * np.cos(np.radians(latitude - 10)) ** 2 - 1 + 0.2 * wave(9.4) + by_frame(0.02))[:, None]
    ripple = np.sin(9 * sigma + 3 * wave(11.2)[:, None])
    profiles = Profiles(
        pressure_pa=standard.pressure_pa * weather[:, None],
        temperature_k=standard.temperature_k + warmth * (26 * sigma**0.6 - 11) + 2 * ripple,
        specific_humidity=standard.specific_humidity * np.exp(warmth + 0.3 * ripple),
        surface_pressure_pa=standard.surface_pressure_pa * weather,
    )
    prior_ppm = (_PRIOR_PPM + 2.5 * np.sin(np.radians(latitude)))[:, None] - 9 * np.exp(-sigma / 0.1)
    plume_ppm = scenario.plume_ppm * np.exp(
        -(((frame - scenario.frames // 2) / _PLUME_FRAMES) ** 2) - ((footprint - 5) / 1.5) ** 2
    )

    brightness = np.where(land, 0.27 + 0.13 * wave(6.3), 0.16) * rng.uniform(0.8, 1.2, count)
    colour: dict[str, Floats | float] = {"weak_co2": 1.0, "strong_co2": 0.7 + 0.2 * wave(4.4)}
    shapes = (
        np.column_stack([np.ones(count), rng.normal(0, 0.03, count), rng.normal(0, 0.008, count)]) for _ in colour
    )
    # Clouds come in fields: some frames are clear, some broken and some overcast.
    field = np.repeat(rng.random(len(frames)), FOOTPRINTS)
    cloudy = (field + 0.35 * (rng.random(count) - 0.5)) % 1 < scenario.clouds
    (apart,) = rng.spawn(1)
    co2_prior = 1e-6 * (prior_ppm + 3 * wave(2.6)[:, None] * sigma**4)
    scales = np.column_stack([1 + 0.008 * wave(2.2) + by_frame(0.001), np.exp(0.1 * wave(13.0) + by_frame(0.06))])
    albedo = {band: (brightness * colour[band])[:, None] * shape for band, shape in zip(colour, shapes, strict=True)}
    cover = np.where(cloudy, np.minimum(10 ** rng.uniform(-1.7, 0.3, count), 1), 0.0)
    clouds = Clouds(cover, rng.uniform(0.3, 0.85, count), np.ones(count))
    if scenario.cloud_stretches:
        seed = [scenario.seed, 4, scenario.orbit]
        stretches = in_stretches(scenario.cloud_stretches, scenario.frames, frames, FOOTPRINTS, seed)
        clouds = Clouds(*np.where(stretches.cover > 0, stretches, clouds))
    return Scene(
        soundings=soundings,
        profiles=profiles,
        co2_prior=co2_prior,
        co2_excess=1e-6 * plume_ppm[:, None] * (sigma > _BOUNDARY_LAYER) / (1 - _BOUNDARY_LAYER),
        scales=scales,
        albedo=albedo,
        cloud_cover=clouds.cover,
        cloud_top_pa=profiles.surface_pressure_pa * clouds.top_sigma,
        cloud_brightness=clouds.brightness,
        haze=Haze.drawn(scenario.aerosol, len(frames), FOOTPRINTS, apart),
        pressure_error_pa=apart.normal(0, 100 * scenario.pressure_error_hpa, count),
    )
