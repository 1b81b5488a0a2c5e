"""Trying freshly compiled code against numpy, once for each processor, compiler and version of the kernels.

A made-up frame of two soundings is retrieved by the reference path with every kernel run as plain Python, and again
with the machine code. It is the same frame every time, so the verdict does not depend on the user's data.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from birra._support import cache
from birra._support.arrays import Floats, take
from birra._support.errors import BirraError, refuse
from birra._support.jit import interpreted, machine_key, processor
from birra._support.run_warnings import warn
from birra.atmosphere.layers import make_layers
from birra.atmosphere.profiles import standard_atmosphere
from birra.forward.band import Band
from birra.forward.paths import LayerSeries, Paths
from birra.forward.reference import View
from birra.forward.separable import SeparableModel
from birra.forward.state import BandUnknowns, StateVector
from birra.forward.tuned.spectrum import KNOWN_UNKNOWNS
from birra.forward.unknowns import OPTIONAL
from birra.forward.unknowns.shift import Shift
from birra.forward.unknowns.unknown import Nonlinear
from birra.observation.block import Block, Soundings
from birra.observation.channel import Channel
from birra.observation.geometry import Geometry
from birra.observation.modes import OperationMode
from birra.retrieval.results import Results
from birra.retrieval.retriever import Retriever
from birra.retrieval.settings import Settings
from birra.spectroscopy import synthetic
from birra.spectroscopy.gases import CO2, H2O
from birra.spectroscopy.sources import Spectroscopy
from birra.spectroscopy.voigt import cross_section_cm2

_one_at_a_time = threading.Lock()

# The largest difference allowed, relative to a variable's largest value. Sound code stays within half of these.
_TOLERANCES: list[tuple[Callable[[Results], Any], float]] = [
    (lambda r: r.fits.column_ppm.value, 2e-4),
    (lambda r: r.soundings.column_ppm.value, 2e-4),
    (lambda r: r.fits.column_ppm.error, 1e-2),
    (lambda r: r.fits.nonlinear["h2o_scale"].value, 2e-3),
    (lambda r: r.kernel and r.kernel.averaging_kernel, 3e-3),
    (lambda r: r.soundings.linear["reflectivity"], 1e-3),
    (lambda r: r.goodness.band_chi2, 1e-2),
    (lambda r: r.goodness.residual_rms, 1e-2),
    (lambda r: r.goodness.r_score, 1e-3),
    (lambda r: r.soundings.snr, 1e-4),
    (lambda r: r.soundings.samples_clipped, 0.0),
]
_LIGHT_PATH_SLACK = 4  # Its fit is that much more sensitive.
_CROSS_SECTION_TOLERANCE = 1e-9
_CURE = "Try with NUMBA_CPU_NAME=generic in the environment, and please report the processor"


def trusted(settings: Settings, state: StateVector) -> Settings:
    """The settings, with the reference engine if the tuned one computes wrongly here; refused if both do."""

    def is_sound(engine: str) -> bool:
        return _is_sound(engine) and (not state.has_light_path or _is_sound(f"hazy-{engine}"))

    if settings.wants_tuned_path and is_sound("tuned"):
        return settings
    if not is_sound("reference"):
        raise _miscompiled()
    if settings.wants_tuned_path:
        cause = f"The tuned code disagrees with numpy on this processor ({processor()})"
        warn(f"{cause}, so the slow reference path is used. {_CURE}.")
    return settings.model_copy(update={"engine": "reference"})


def require_tuned_path() -> None:
    """For the simulator, which has no other."""
    if not _is_sound("tuned"):
        raise _miscompiled()


def _miscompiled() -> BirraError:
    return refuse(f"processor {processor()}", "the code that was compiled for it disagrees with numpy", _CURE)


def _is_sound(code: str) -> bool:
    with _one_at_a_time:
        return _verdict(code)


@functools.cache
def _verdict(code: str) -> bool:
    """Only a pass is kept in the cache."""
    entry = f"compiled/checked-{code}-{machine_key(__name__)}"
    if cache.load(entry):
        return True
    with cache.arrays_bypassed():  # What untried code makes must not be kept.
        sound = _cross_sections_agree() and _retrievals_agree(code)
    if sound:
        cache.store(entry, b"passed")
    return sound


def _close(found: Floats, expected: Floats, tolerance: float) -> bool:
    return bool(np.abs(found - expected).max() <= tolerance * np.abs(expected).max())


def _cross_sections_agree() -> bool:
    arguments = take(synthetic.lines(), slice(60, 63)), np.linspace(6235.0, 6250.0, 500), 5e4, 250.0
    mixing = np.full(3, 0.01)
    with interpreted():
        expected = cross_section_cm2(*arguments, mixing_per_atm=mixing)
    return _close(cross_section_cm2(*arguments, mixing_per_atm=mixing), expected, _CROSS_SECTION_TOLERANCE)


def _retrievals_agree(code: str) -> bool:
    """`code` is an engine, after "hazy-" if it is to fit the light path."""
    band = _made_up_band()
    hazy, engine = code.startswith("hazy"), code.removeprefix("hazy-")
    optional = [u for u in OPTIONAL if type(u) in KNOWN_UNKNOWNS and isinstance(u, Nonlinear)] if hazy else [Shift()]
    unknowns = BandUnknowns(band.absorbers, optional=optional)
    _ = band.tables  # Far too slow to interpret; `_cross_sections_agree` vouches for them.

    def retrieve(engine: str) -> Results:
        settings = Settings.model_validate({"engine": engine})
        return Retriever(settings, [band], StateVector(CO2, [unknowns])).retrieve(
            block, np.arange(2), np.zeros(2, np.int64)
        )

    with interpreted():
        block = _made_up_frame(band)
        expected = retrieve("reference")
    found, slack = retrieve(engine), _LIGHT_PATH_SLACK if unknowns.has_light_path else 1
    return all(_close(value(found), value(expected), slack * tolerance) for value, tolerance in _TOLERANCES)


def _made_up_band() -> Band:
    """Two footprints of 64 samples over a few CO2 lines near 4840 cm-1, with Gaussian line shapes."""
    wavelength_um = 2.0655 + 4e-5 * (np.arange(64) + np.array([[0], [0.4]]))
    one = np.ones_like(wavelength_um)
    offset_um = one[..., None] * np.linspace(-2e-4, 2e-4, 101)
    response = np.exp(-0.5 * (offset_um / 4.5e-5) ** 2)
    channel = Channel(
        "made_up", slice(0, 64), wavelength_um, offset_um, response, 2e-4, one > 0, 1e13 * one, 1e31 * one
    )
    return Band(channel, Spectroscopy([], None), (CO2, H2O))


def _made_up_frame(band: Band) -> Block:
    """With more CO2 and less water than the prior, a shift, a ripple in place of noise, and a spike."""
    one, footprint = np.ones(2), np.arange(2)
    geometry = Geometry(footprint, 40 * one, 10 * one, 0.5 * one, one, 3000 * one, 200 * one, 120 * one, 0 * one)
    soundings = Soundings(
        id=footprint,
        footprint=footprint,
        flagged=one < 0,
        operation_mode=np.full(2, OperationMode.NADIR),
        unix_time_s=one,
        latitude_deg=45 * one,
        longitude_deg=one,
        altitude_m=np.array([300.0, 330.0]),
        solar_zenith_deg=geometry.solar_zenith_deg,
        view_zenith_deg=geometry.view_zenith_deg,
        solar_azimuth_deg=one,
        view_azimuth_deg=one,
        land_percent=100 * one,
        corner_latitude_deg=np.empty((2, 0)),
        corner_longitude_deg=np.empty((2, 0)),
        geometry={band.channel.name: geometry},
    )
    profiles = standard_atmosphere(soundings.altitude_m)
    prior = {CO2.name: np.full_like(profiles.pressure_pa, 4e-4)}
    layers = make_layers(profiles, prior, soundings.latitude_deg, soundings.altitude_m)
    unknowns = BandUnknowns(band.absorbers, optional=[Shift()])
    paths = Paths.direct(band, LayerSeries(layers), geometry)
    bases = [SeparableModel(View(band, paths, geometry, s), unknowns)(np.array([1.02, 0.9, 0.003]))[0] for s in (0, 1)]
    radiance = band.illumination(geometry)[:, None] * (np.array(bases) @ [0.2, 0.01, 0.0, 1.0])
    radiance += 0.003 * radiance.max() * np.sin(np.arange(radiance.size) ** 2).reshape(radiance.shape)
    radiance[:, 20] += 0.05 * radiance.max()
    return Block(soundings, profiles, prior, {band.channel.name: radiance.astype(np.float32)})
