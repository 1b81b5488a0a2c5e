"""The variables of the product. docs/product.md is checked against this table."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any

import numpy as np

from birra.retrieval.flags import FitStatus, Quality, SoundingStatus, Suspicion
from birra.retrieval.settings import Settings
from birra.spectroscopy.gases import GASES

# Raise this when a variable is renamed, removed or changes meaning, and teach `reader` the old form.
FORMAT_VERSION = 1

_FIT, _SOUNDING, _BAND, _LEVELS = ("fit",), ("sounding",), ("sounding", "band"), ("fit", "levels")
_TIME = "seconds since 1970-01-01 00:00:00"
# UDUNITS has no photon: a count is a pure number.
_RADIANCE = "s-1 m-2 sr-1 um-1"
_COORDINATES = {
    "fit": ("time", "latitude", "longitude"),
    "sounding": ("sounding_time", "sounding_latitude", "sounding_longitude"),
}


@dataclass(frozen=True)
class Variable:
    name: str
    dimensions: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: str = "f4"
    standard_name: str = ""
    flags: type[IntEnum] | type[IntFlag] | None = None
    blank: int = 0  # what an integer holds where nothing was retrieved; floats hold NaN

    @property
    def attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {"long_name": self.long_name}
        if self.flags:
            kind = "flag_masks" if issubclass(self.flags, IntFlag) else "flag_values"
            attributes[kind] = np.array([flag.value for flag in self.flags], self.dtype)
            attributes["flag_meanings"] = " ".join(name.lower() for name in self.flags.__members__)
        elif self.units:
            attributes["units"] = self.units
        if self.standard_name:
            attributes["standard_name"] = self.standard_name
        if self.units == _TIME:
            attributes["calendar"] = "standard"
        coordinates = _COORDINATES.get(self.dimensions[0], ())
        if coordinates and self.name not in coordinates:
            attributes["coordinates"] = " ".join(coordinates)
        return attributes


class _Verdict(IntEnum):
    GOOD = 0
    BAD = 1


def _estimate(name: str, dimensions: tuple[str, ...], long_name: str, units: str, dtype: str = "f4") -> list[Variable]:
    error = Variable(f"{name}_uncertainty", dimensions, f"standard error of {name}, from noise alone", units)
    return [Variable(name, dimensions, long_name, units, dtype), error]


def _position(dimensions: tuple[str, ...], what: str) -> list[Variable]:
    time, latitude, longitude = _COORDINATES[dimensions[0]]
    return [
        Variable(time, dimensions, f"UTC time {what}", _TIME, "f8", "time"),
        Variable(latitude, dimensions, f"latitude {what}", "degrees_north", standard_name="latitude"),
        Variable(longitude, dimensions, f"longitude {what}", "degrees_east", standard_name="longitude"),
    ]


def variables(settings: Settings) -> Sequence[Variable]:
    """The variables along `fit` and `sounding` that these settings give."""
    chosen = [
        *_position(_FIT, "of the fit: the mean over its soundings"),
        *_estimate("xco2", _FIT, "column-averaged dry-air mole fraction of CO2", "ppm", "f8"),
        Variable("xco2_apriori", _FIT, "XCO2 of the prior: the mean over the soundings used", "ppm", "f8"),
        Variable("xco2_quality_flag", _FIT, "0 if xco2_qf_bitflag is 0", dtype="i1", flags=_Verdict, blank=1),
        Variable(
            "xco2_qf_bitflag", _FIT, "why a fit is not good", dtype="i4", flags=Quality, blank=Quality.NOT_RETRIEVED
        ),
        Variable("status", _FIT, "what became of the fit", dtype="i1", flags=FitStatus, blank=FitStatus.NO_SOUNDINGS),
        *(
            v
            for gas in GASES
            for v in _estimate(f"{gas.name}_scale", _FIT, f"factor on the prior {gas.name.upper()} column", "1", "f8")
        ),
        Variable("n_soundings", _FIT, "soundings used", dtype="i2"),
        Variable("iterations", _FIT, "iterations, those of the soundings' own fits included", dtype="i2"),
        Variable("sigma", _FIT, "sigma of regression", "1" if settings.weighted else _RADIANCE),
        Variable("r_score", _FIT, "variance of the modelled over that of the measured radiance"),
        Variable("reduced_chi2", _FIT, "chi-squared over the degrees of freedom, with the L1B noise"),
        Variable("footprint_chi2", _FIT, "reduced chi-squared of the soundings' own CO2 scales about their mean"),
        Variable("sounding_id", _SOUNDING, "NASA's sounding id: YYYYMMDDhhmmss, tenths, footprint", "", "i8"),
        Variable("fit_index", _SOUNDING, "row of the sounding's fit, from 0", dtype="i4"),
        Variable("frame", _SOUNDING, "frame in the granule, from 0", dtype="i4"),
        Variable("footprint", _SOUNDING, "footprint, from 1", dtype="i1"),
        Variable("sounding_status", _SOUNDING, "0 if used, or else why not", dtype="i1", flags=SoundingStatus),
        Variable("screening_reasons", _SOUNDING, "screening tests that were failed", dtype="i2", flags=Suspicion),
        *_position(_SOUNDING, "of the sounding"),
        *(
            Variable(
                f"{of}_{angle}_angle", _SOUNDING, f"{of} {angle} angle", "degree", standard_name=f"{of}_{angle}_angle"
            )
            for of in ("solar", "sensor")
            for angle in ("zenith", "azimuth")
        ),
        Variable("surface_altitude", _SOUNDING, "surface height", "m", standard_name="surface_altitude"),
        Variable(
            "surface_pressure", _SOUNDING, "surface pressure, not fitted", "hPa", standard_name="surface_air_pressure"
        ),
        Variable("land_fraction", _SOUNDING, "share of land", "percent", standard_name="land_area_fraction"),
        *_estimate("sounding_xco2", _SOUNDING, "XCO2 of the sounding by itself, whether it was used or not", "ppm"),
        *(
            Variable(f"{gas.name}_ratio", _SOUNDING, f"{gas.name.upper()} column of the weak over the strong band")
            for gas in GASES
        ),
        Variable(
            "reflectivity",
            (*_BAND, "coefficient"),
            "albedo polynomial, in ascending powers of the window mapped to [-1, 1]",
        ),
        Variable("residual_rms", _BAND, "RMS of measured minus modelled photon radiance", _RADIANCE),
        Variable("band_chi2", _BAND, "mean squared residual over the L1B noise"),
        Variable("snr", _BAND, "mean over the window of radiance over noise"),
        Variable("samples_used", _BAND, "samples in the fit", dtype="i2"),
        Variable("samples_clipped", _BAND, "samples clipped as spikes", dtype="i2"),
    ]
    if settings.fit_shift:
        chosen += _estimate("shift", ("fit", "band"), "true minus stated wavenumber of the samples", "cm-1")
    if settings.fit_temperature:
        chosen += _estimate("temperature_offset", _FIT, "offset to the temperature profile", "K")
    if settings.fit_baseline:
        chosen.append(Variable("baseline", _BAND, "additive photon radiance", _RADIANCE))
    if settings.averaging_kernel:
        chosen += [
            Variable("xco2_averaging_kernel", _LEVELS, "normalized column averaging kernel, top first"),
            Variable(
                "pressure_levels", _LEVELS, "pressure at each level, top first", "hPa", standard_name="air_pressure"
            ),
            Variable("pressure_weight", _LEVELS, "share of each level in the dry-air column"),
            Variable("co2_profile_apriori", _LEVELS, "prior CO2 at each level", "ppm"),
        ]
    for band in settings.band if settings.save_spectra else ():
        for name, what in (("measured", "measured"), ("modelled", "modelled"), ("noise", "standard error of the")):
            chosen.append(
                Variable(
                    f"radiance_{name}_{band}", ("sounding", f"sample_{band}"), f"{what} photon radiance", _RADIANCE
                )
            )
    return chosen
