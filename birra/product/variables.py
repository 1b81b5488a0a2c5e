"""The variables of the product, each with where its values come from. docs/product.md is checked against these."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from birra._support.arrays import AnyArray, Bools, Floats, Ints
from birra._support.cf_time import TIME_UNITS
from birra.forward.state import StateVector
from birra.forward.unknowns.unknown import Linear, Nonlinear, Scope
from birra.observation.block import Soundings
from birra.observation.channel import RADIANCE_UNITS
from birra.observation.modes import OperationMode
from birra.product.variable import COORDINATES, Variable
from birra.retrieval.flags import FitStatus, Quality, SoundingStatus, Suspicion
from birra.retrieval.groups import Groups
from birra.retrieval.results import Kernel, Results
from birra.retrieval.settings import Settings
from birra.retrieval.uncertainty import Estimate
from birra.spectroscopy.gases import PER_PPM, Gas

# Raise this when a variable is renamed, removed or changes meaning, and teach `reader` the old form.
FORMAT_VERSION = 2
PROXY_APRIORI = "proxy_apriori"

_FIT, _SOUNDING, _BAND, _LEVELS = ("fit",), ("sounding",), ("sounding", "band"), ("fit", "levels")


class Roster(NamedTuple):
    """Every sounding of some frames, retrieved or not."""

    soundings: Soundings
    frame: Ints
    fit_index: Ints
    status: Ints

    def fit_mean(self, values: Floats) -> Floats:
        """Over the soundings that each fit used, or over all of them if it used none."""
        fits, used = Groups(self.fit_index), self.status == SoundingStatus.USED
        members: Bools = used | (fits.count(used) == 0)[fits.index]
        return fits.mean(values, members & np.isfinite(values))


Given = tuple[Variable, Callable[[Roster], AnyArray]]
Retrieved = tuple[Variable, Callable[[Results], Any]]


class _Verdict(IntEnum):
    GOOD = 0
    BAD = 1


def column_name(gas: str) -> str:
    """The variable of a target gas's column average, with whose name those of its companions start."""
    return f"x{gas}"


def given(corners: bool) -> list[Given]:
    """The variables that every row has, whatever became of it."""

    def angle(name: str) -> Variable:
        return Variable(name, _SOUNDING, name.replace("_", " "), "degree", standard_name=name)

    def mean_longitude(roster: Roster) -> Floats:
        east = np.radians(roster.soundings.longitude_deg)  # A frame may straddle the date line.
        return np.asarray(np.degrees(np.arctan2(roster.fit_mean(np.sin(east)), roster.fit_mean(np.cos(east)))))

    time, latitude, longitude = _position(_FIT, "of the fit: the mean over its soundings")
    own_time, own_latitude, own_longitude = _position(_SOUNDING, "of the sounding")
    status = Variable("sounding_status", _SOUNDING, "0 if used, or else why not", dtype="i1", flags=SoundingStatus)
    altitude = Variable("surface_altitude", _SOUNDING, "surface height", "m", standard_name="surface_altitude")
    land = Variable("land_fraction", _SOUNDING, "share of land", "percent", standard_name="land_area_fraction")
    mode = Variable("operation_mode", _SOUNDING, "mode of observing", dtype="i1", flags=OperationMode)
    return [
        (time, lambda r: r.fit_mean(r.soundings.unix_time_s)),
        (latitude, lambda r: r.fit_mean(r.soundings.latitude_deg)),
        (longitude, mean_longitude),
        (Variable("sounding_id", _SOUNDING, "sounding id, as in the granule", "", "i8"), lambda r: r.soundings.id),
        (Variable("fit_index", _SOUNDING, "row of the sounding's fit, from 0", dtype="i4"), lambda r: r.fit_index),
        (Variable("frame", _SOUNDING, "frame in the granule, from 0", dtype="i4"), lambda r: r.frame),
        (Variable("footprint", _SOUNDING, "footprint, from 1", dtype="i1"), lambda r: r.soundings.footprint + 1),
        (status, lambda r: r.status),
        (mode, lambda r: r.soundings.operation_mode),
        (own_time, lambda r: r.soundings.unix_time_s),
        (own_latitude, lambda r: r.soundings.latitude_deg),
        (own_longitude, lambda r: r.soundings.longitude_deg),
        (angle("solar_zenith_angle"), lambda r: r.soundings.solar_zenith_deg),
        (angle("solar_azimuth_angle"), lambda r: r.soundings.solar_azimuth_deg),
        (angle("sensor_zenith_angle"), lambda r: r.soundings.view_zenith_deg),
        (angle("sensor_azimuth_angle"), lambda r: r.soundings.view_azimuth_deg),
        (altitude, lambda r: r.soundings.altitude_m),
        (land, lambda r: r.soundings.land_percent),
        *(_corners() if corners else ()),
    ]


def retrieved(settings: Settings, state: StateVector, bands: Sequence[str]) -> list[Retrieved]:
    """The variables that the fits fill in."""
    return [
        *_of_target(state.target, state.has_light_path),
        *(entry for unknown in state.nonlinear for entry in _of_nonlinear(unknown, state.has_light_path)),
        *map(_of_linear, state.linear),
        *_of_fits(state.gauge, settings.weighted),
        *(_of_light_path() if state.has_light_path else ()),
        *_of_soundings(),
        *map(_ratio, state.common_gases),
        *(_of_kernel(state.target) if settings.averaging_kernel else ()),
        *(entry for band in bands if settings.save_spectra for entry in _radiances(band)),
    ]


def _position(dimensions: tuple[str, ...], what: str) -> list[Variable]:
    time, latitude, longitude = COORDINATES[dimensions[0]]
    return [
        Variable(time, dimensions, f"UTC time {what}", TIME_UNITS, "f8", "time"),
        Variable(latitude, dimensions, f"latitude {what}", "degrees_north", standard_name="latitude"),
        Variable(longitude, dimensions, f"longitude {what}", "degrees_east", standard_name="longitude"),
    ]


def _corners() -> Iterator[Given]:
    """Named as in NASA's Lite files."""

    def variable(name: str, units: str) -> Variable:
        return Variable(f"vertex_{name}", ("sounding", "vertices"), f"{name} of the footprint's corners", units)

    yield variable("latitude", "degrees_north"), lambda r: r.soundings.corner_latitude_deg
    yield variable("longitude", "degrees_east"), lambda r: r.soundings.corner_longitude_deg


def _with_error(
    variable: Variable, estimate: Callable[[Results], Estimate], source: str = "noise alone"
) -> Iterator[Retrieved]:
    long_name = f"standard error of {variable.name}, from {source}"
    error = Variable(f"{variable.name}_uncertainty", variable.dimensions, long_name, variable.units)
    yield variable, lambda r: estimate(r).value
    yield error, lambda r: estimate(r).error


def _of_target(gas: Gas, light_path: bool) -> Iterator[Retrieved]:
    x, formula, units, per_ppm = column_name(gas.name), gas.name.upper(), gas.units, PER_PPM[gas.units]

    def in_units(ppm: Estimate) -> Estimate:
        return Estimate(per_ppm * ppm.value, per_ppm * ppm.error)

    method = f", by its ratio to {gas.proxy.name.upper()}" if gas.proxy else ""
    column = Variable(x, _FIT, f"column-averaged dry-air mole fraction of {formula}{method}", units, "f8")
    noise = Variable(f"{x}_noise", _FIT, f"standard error of {x}, from noise alone", units)
    apriori = Variable(f"{x}_apriori", _FIT, f"X{formula} of the prior: the mean over the soundings used", units, "f8")
    flag = Variable(f"{x}_quality_flag", _FIT, f"0 if {x}_qf_bitflag is 0", dtype="i1", flags=_Verdict, blank=1)
    bits = Variable(
        f"{x}_qf_bitflag", _FIT, "why a fit is not good", dtype="i4", flags=Quality, blank=Quality.NOT_RETRIEVED
    )
    shares_path = light_path and not gas.proxy
    how = "with its fit's light path" if shares_path else "by itself"
    alone = Variable(f"sounding_{x}", _SOUNDING, f"X{formula} of the sounding {how}, whether it was used or not", units)
    whole = "the fit's posterior, the scatter of its soundings, and any allowance for surface pressure and thin cloud"
    own = "noise and its fit's error" if shares_path else "noise alone"
    if gas.proxy:
        whole = f"the fit's posterior, and allowances for the light path and for {PROXY_APRIORI}"
        own = f"noise, and allowances for the light path and for {PROXY_APRIORI}"
        long_name = f"X{gas.proxy.name.upper()} of the prior, to which {x} is proportional"
        yield Variable(PROXY_APRIORI, _FIT, long_name, "ppm", "f8"), lambda r: r.fits.gauge_apriori_ppm
    yield from _with_error(column, lambda r: in_units(r.fits.column_ppm), whole)
    yield noise, lambda r: per_ppm * r.fits.noise_ppm
    yield apriori, lambda r: per_ppm * r.fits.apriori_ppm
    yield flag, lambda r: r.fits.quality != 0
    yield bits, lambda r: r.fits.quality
    yield from _with_error(alone, lambda r: in_units(r.soundings.column_ppm), own)


def _of_nonlinear(unknown: Nonlinear, light_path: bool) -> Iterator[Retrieved]:
    dimensions = ("fit", "band") if unknown.scope is Scope.BAND else _FIT
    variable = Variable(unknown.name, dimensions, unknown.long_name, unknown.units, unknown.dtype)
    source = "noise and its prior" if np.isfinite(unknown.prior_sigma) else "noise alone"
    return _with_error(
        variable, lambda r: r.fits.nonlinear[unknown.name], "the fit's posterior" if light_path else source
    )


def _of_linear(unknown: Linear) -> Retrieved:
    dimensions, part = ((*_BAND, unknown.dimension), slice(None)) if unknown.dimension else (_BAND, 0)
    variable = Variable(unknown.name, dimensions, unknown.long_name, unknown.units, unknown.dtype)
    return variable, lambda r: r.soundings.linear[unknown.name][..., part]


def _of_fits(gauge: Gas, weighted: bool) -> Iterator[Retrieved]:
    status = Variable(
        "status", _FIT, "what became of the fit", dtype="i1", flags=FitStatus, blank=FitStatus.NO_SOUNDINGS
    )
    sigma = Variable("sigma", _FIT, "sigma of regression", "1" if weighted else RADIANCE_UNITS)
    iterations = "iterations, those of the soundings' own fits included"
    r_score = "variance of the modelled over that of the measured radiance"
    chi2 = "chi-squared over the degrees of freedom, with the L1B noise"
    scatter = f"reduced chi-squared of the soundings' own {gauge.name.upper()} scales about their mean"
    yield status, lambda r: r.fits.status
    yield Variable("n_soundings", _FIT, "soundings used", dtype="i2"), lambda r: r.fits.soundings_used
    yield Variable("iterations", _FIT, iterations, dtype="i2"), lambda r: r.fits.iterations
    yield sigma, lambda r: r.goodness.sigma
    yield Variable("r_score", _FIT, r_score), lambda r: r.goodness.r_score
    yield Variable("reduced_chi2", _FIT, chi2), lambda r: r.goodness.reduced_chi2
    yield Variable("footprint_chi2", _FIT, scatter), lambda r: r.fits.footprint_chi2


def _of_light_path() -> Iterator[Retrieved]:
    share = "light that the light-path terms send back early, over that from the ground"
    cost = Variable("path_cost", _FIT, "cost of the light-path terms under their prior")
    inflation = Variable("noise_inflation", _FIT, "factor on the noise variance, for systematic residuals")
    reflected = Variable("path_reflected_share", ("fit", "band"), share)
    yield reflected, lambda r: r.fits.light_path and r.fits.light_path.reflected_share
    yield cost, lambda r: r.fits.light_path and r.fits.light_path.prior_cost
    deck = Variable("path_deck_score", _FIT, "evidence of a level deck of cloud, in standard errors")
    yield deck, lambda r: r.fits.light_path and r.fits.light_path.deck.score
    yield inflation, lambda r: r.fits.light_path and r.fits.light_path.noise_inflation


def _of_soundings() -> Iterator[Retrieved]:
    reasons = Variable("screening_reasons", _SOUNDING, "screening tests that were failed", dtype="i2", flags=Suspicion)
    surface = Variable(
        "surface_pressure", _SOUNDING, "surface pressure, not fitted", "hPa", standard_name="surface_air_pressure"
    )
    residual = Variable("residual_rms", _BAND, "RMS of measured minus modelled photon radiance", RADIANCE_UNITS)
    clipped = Variable("samples_clipped", _BAND, "samples clipped as spikes", dtype="i2")
    yield reasons, lambda r: r.soundings.suspicion
    yield surface, lambda r: r.soundings.surface_pressure_pa / 100
    by_band = Variable(
        "band_surface_pressure", _BAND, "surface pressure at the altitude of the band's footprint", "hPa"
    )
    yield by_band, lambda r: r.soundings.band_surface_pressure_pa / 100
    yield residual, lambda r: r.goodness.residual_rms
    yield Variable("band_chi2", _BAND, "mean squared residual over the L1B noise"), lambda r: r.goodness.band_chi2
    yield Variable("snr", _BAND, "mean over the window of radiance over noise"), lambda r: r.soundings.snr
    yield Variable("samples_used", _BAND, "samples in the fit", dtype="i2"), lambda r: r.soundings.samples_used
    yield clipped, lambda r: r.soundings.samples_clipped


def _ratio(gas: Gas) -> Retrieved:
    long_name = f"{gas.name.upper()} column of the first band over that of the second"
    return Variable(f"{gas.name}_ratio", _SOUNDING, long_name), lambda r: r.soundings.ratios[gas.name].value


def _of_kernel(gas: Gas) -> Iterator[Retrieved]:
    def entry(variable: Variable, value: Callable[[Kernel], Floats]) -> Retrieved:
        return variable, lambda r: r.kernel and value(r.kernel)

    name, formula = f"{column_name(gas.name)}_averaging_kernel", gas.name.upper()
    levels = Variable(
        "pressure_levels", _LEVELS, "pressure at each level, top first", "hPa", standard_name="air_pressure"
    )
    weight = Variable("pressure_weight", _LEVELS, "share of each level in the dry-air column")
    prior = Variable(f"{gas.name}_profile_apriori", _LEVELS, f"prior {formula} at each level", gas.units)
    yield entry(Variable(name, _LEVELS, "normalized column averaging kernel, top first"), lambda k: k.averaging_kernel)
    yield entry(levels, lambda k: k.pressure_pa / 100)
    yield entry(weight, lambda k: k.pressure_weight)
    yield entry(prior, lambda k: PER_PPM[gas.units] * k.apriori_ppm)


def _radiances(band: str) -> Iterator[Retrieved]:
    def variable(name: str, what: str) -> Variable:
        dimensions = ("sounding", f"sample_{band}")
        return Variable(f"radiance_{name}_{band}", dimensions, f"{what} photon radiance", RADIANCE_UNITS)

    yield variable("measured", "measured"), lambda r: r.radiances[band].measured
    yield variable("modelled", "modelled"), lambda r: r.radiances[band].modelled
    yield variable("noise", "standard error of the"), lambda r: r.radiances[band].noise
