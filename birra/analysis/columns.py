"""The columns of an export, named as in NASA's Lite files. docs/analysis.md is checked against these."""

import re
from dataclasses import replace
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from birra._support.cf_time import TIME_UNITS
from birra.atmosphere.layers import LEVELS
from birra.instruments import registry
from birra.observation.block import CORNERS
from birra.observation.instrument import windows_for
from birra.observation.modes import OperationMode
from birra.product.variable import Variable
from birra.product.variables import PROXY_APRIORI
from birra.retrieval.flags import Quality
from birra.spectroscopy.gases import CO2, PER_PPM, Gas

ROW = "sounding_id"  # Lite's name for the dimension, too
AXES = {"levels": len(LEVELS), "vertices": CORNERS, "epoch_dimension": 7}
BANDS = {window.name: window.lite_name or window.name for window in registry.WINDOWS}
UNKNOWN, UNKNOWN_ORBIT = 127, -9999  # as in Lite files


class Surface(IntEnum):
    LAND = 0
    WATER = 1
    MIXED = 3
    UNKNOWN = UNKNOWN


class Averaged(Enum):
    """What a column holds in a table of averages."""

    MEAN = auto()  # with the weights of XCO2
    DIRECTION = auto()  # the same, of an angle that wraps round
    FIRST = auto()  # the value of the first sounding
    DERIVED = auto()  # worked out by name
    ABSENT = auto()  # it is not there
    ONLY = auto()  # it is only there


class Column(NamedTuple):
    variable: Variable
    group: str  # where Lite files have it
    averaged: Averaged

    @property
    def name(self) -> str:
        return self.variable.name


class Target(NamedTuple):
    """The gas that products hold. In the code, its columns have the names that they have for CO2."""

    gas: str
    units: str

    @property
    def label(self) -> str:
        """As in XCO2."""
        return self.name("xco2").upper()

    @property
    def known(self) -> Gas:
        return registry.TARGETS[self.gas]

    @property
    def plausible(self) -> tuple[float, float]:
        """The range of a column in `units`. Beyond it, the units must be others."""
        usual = round(1e6 * PER_PPM[self.known.units] * (self.known.self_fraction or 0.0), 9)
        return usual / 4, usual * 5

    @property
    def bands(self) -> list[str]:
        """Those that any instrument fits for it, as the columns call them."""
        return list(dict.fromkeys(BANDS[window.name] for window in windows_for(self.gas, registry.WINDOWS)))

    def name(self, name: str) -> str:
        return re.sub(r"(^|x)co2", rf"\g<1>{self.gas}", name)

    def variable(self, variable: Variable) -> Variable:
        if variable.name == PROXY_APRIORI:
            return variable
        long_name = self.name(variable.long_name).replace("CO2", self.gas.upper())
        units = self.units if variable.units == "ppm" else variable.units
        return replace(variable, name=self.name(variable.name), long_name=long_name, units=units)


XCO2 = Target(CO2.name, CO2.units)


def _column(
    path: str, long_name: str, units: str = "1", dtype: str = "f4", averaged: Averaged = Averaged.MEAN, axis: str = ""
) -> Column:
    group, _, name = path.rpartition("/")
    standard_name = name if name in ("time", "latitude", "longitude") or name.endswith("_angle") else ""
    return Column(
        Variable(name, (ROW, axis) if axis else (ROW,), long_name, units, dtype, standard_name), group, averaged
    )


def _codes(path: str, long_name: str, codes: type[IntEnum]) -> Column:
    column = _column(path, long_name, "", "i1", Averaged.FIRST)
    return column._replace(variable=replace(column.variable, flags=codes))


def _of_band(band: str) -> list[Column]:
    return [
        _column(f"Sounding/snr_{band}", "mean over the window of radiance over noise"),
        _column(f"Retrieval/albedo_{band}", "albedo at the middle of the window"),
        _column(f"Retrieval/chi2_{band}", "mean squared residual over the L1B noise"),
    ]


_, _DIRECTION, _FIRST, _DERIVED, _ABSENT, _ONLY = Averaged
_Instrument = IntEnum("_Instrument", [known.name for known in registry.INSTRUMENTS], start=0)  # type: ignore[misc]

COLUMNS = (
    _column("sounding_id", "sounding id; of an average, that of its first sounding", "", "i8", _FIRST),
    _column("time", "UTC time", TIME_UNITS, "f8"),
    _column("date", "year, month, day, hour, minute, second, millisecond", "", "i2", _DERIVED, "epoch_dimension"),
    _column("latitude", "latitude", "degrees_north"),
    _column("longitude", "longitude", "degrees_east", averaged=_DIRECTION),
    _column("xco2", "column-averaged dry-air mole fraction of CO2; rows with one fit_id share it", "ppm"),
    _column("xco2_uncertainty", "standard error of xco2; rows with one fit_id share the error", "ppm", "f4", _DERIVED),
    _column("xco2_noise", "standard error of xco2, from noise alone", "ppm", "f4", _DERIVED),
    _column("xco2_spread", "weighted standard deviation of the fits in the average", "ppm", "f4", _ONLY),
    _column("xco2_quality_flag", "0 good, 1 not", "", "i1", _FIRST),
    Column(Variable("xco2_qf_bitflag", (ROW,), "why a fit is not good", dtype="i4", flags=Quality), "", _DERIVED),
    _column("xco2_apriori", "XCO2 of the prior", "ppm"),
    _column(PROXY_APRIORI, "column of the proxy in the prior, to which the result is proportional", "ppm"),
    _column("fit_id", "sounding_id of the first of the rows that were fitted jointly", "", "i8", _ABSENT),
    _column("n_soundings", "rows with this fit_id; of an average, its soundings", "1", "i4", _DERIVED),
    _column("n_fits", "fits in the average", "1", "i4", _ONLY),
    _column("sounding_xco2", "XCO2 of the sounding by itself", "ppm", averaged=_ABSENT),
    _column("sounding_xco2_uncertainty", "standard error of sounding_xco2", "ppm", averaged=_ABSENT),
    _column("solar_zenith_angle", "solar zenith angle", "degree"),
    _column("sensor_zenith_angle", "sensor zenith angle", "degree"),
    _column("Sounding/solar_azimuth_angle", "solar azimuth angle", "degree", averaged=_DIRECTION),
    _column("Sounding/sensor_azimuth_angle", "sensor azimuth angle", "degree", averaged=_DIRECTION),
    _column("Sounding/airmass", "sum of the secants of the two zenith angles"),
    _column("Sounding/orbit", f"orbit number, or {UNKNOWN_ORBIT}", "", "i4", _FIRST),
    _column("Sounding/footprint", "footprint, from 1", "", "i1", _ABSENT),
    _codes("Sounding/operation_mode", "mode of observing", OperationMode),
    _codes("Sounding/land_water_indicator", "surface, by land_fraction", Surface),
    _column("Sounding/land_fraction", "share of land", "percent"),
    _column("Sounding/altitude", "surface height", "m"),
    _column("Retrieval/surface_type", "0 water, 1 anything else", "", "i1", _FIRST),
    _column("Retrieval/xco2_raw", "the same as xco2, which has no bias correction", "ppm"),
    _column("Retrieval/psurf", "surface pressure of the meteorology; it is not fitted", "hPa"),
    _column("Retrieval/h2o_scale", "factor on the prior column of water"),
    *(column for band in dict.fromkeys(BANDS.values()) for column in _of_band(band)),
    _codes("instrument", "instrument", _Instrument),
    _column("file_index", "place of the product in source_files, from 1", "", "i4", _FIRST),
    _column("pressure_levels", "pressure at each level, top first", "hPa", axis="levels"),
    _column("pressure_weight", "share of each level in the dry-air column", axis="levels"),
    _column("xco2_averaging_kernel", "normalized column averaging kernel, top first", axis="levels"),
    _column("co2_profile_apriori", "prior CO2 at each level", "ppm", axis="levels"),
    _column("vertex_latitude", "latitude of the footprint's corners", "degrees_north", "f4", _ABSENT, "vertices"),
    _column("vertex_longitude", "longitude of the footprint's corners", "degrees_east", "f4", _ABSENT, "vertices"),
)


def columns(target: Target, averaged: bool, profiles: bool) -> list[Column]:
    """Those that the gas has. Without `profiles`, only those that have one value in a row."""
    lacking = {column.name for band in BANDS.values() if band not in target.bands for column in _of_band(band)}
    lacking |= set() if target.known.proxy else {PROXY_APRIORI}
    left_out = Averaged.ABSENT if averaged else Averaged.ONLY
    own = (column for column in COLUMNS if column.averaged is not left_out and column.name not in lacking)
    return [column for column in own if profiles or column.variable.dimensions == (ROW,)]
