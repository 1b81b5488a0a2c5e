"""Reading one product as a table with a row for each sounding that has a value.

A product holds XCO2 once for each fit. The table repeats it in the row of every sounding that the fit used.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from birra._support.arrays import AnyArray, Bools, Floats, Ints, locate, take
from birra._support.cf_time import unix_seconds
from birra._support.hdf5 import Hdf5File
from birra.analysis.table.arrays import DataTable, date_parts
from birra.analysis.table.columns import AXIS_SIZES, UNKNOWN_ORBIT, Surface
from birra.analysis.table.source import SourceProduct
from birra.analysis.table.subset import Subset
from birra.analysis.table.target import LITE_BAND_NAMES, Target
from birra.observation.block import LAND_PERCENT, WATER_PERCENT
from birra.observation.track import is_position
from birra.product.reader import noise_variable, open_product, sounding_ids
from birra.product.variables import PROXY_APRIORI
from birra.retrieval.flags import CalibrationFlag, SoundingStatus

# A product has no checksums, so values beyond these limits are taken for damage.
_MOST_PPM = 1e6  # a pure gas
_LAST_TIME_S = 1e10  # a round figure, in the year 2286


class Detail(IntEnum):
    """How many of the columns are read. Each level includes the levels before it."""

    VALUES = 0  # enough to average XCO2 by position and time
    SCENE = 1  # all other columns with one value in a row: angles, surface, bands
    PROFILES = 2  # the averaging kernel and its profiles, the corners and the date


class SoundingsRead(NamedTuple):
    """What was read from one product."""

    table: DataTable  # in the order of the sounding ids
    selected_ids: Ints  # ascending: all soundings that the retrieval selected, with or without a value
    repeated: int  # how many of the selected soundings were left out because an earlier product has them


def read_soundings(
    source: SourceProduct, detail: Detail, good_only: bool, subset: Subset, taken: Sequence[Ints]
) -> SoundingsRead:
    """Read the soundings of a product that were used in a fit with a value.

    Args:
        source: The product.
        detail: Which columns to read.
        good_only: Whether to leave out flagged fits.
        subset: The soundings to take. Their rows are the same as without it, so a fit that it cuts keeps its `fit_id`
            and `n_soundings`, and has only a part of its weight in a mean.
        taken: The `selected_ids` of earlier products. These soundings are left out.
    """
    with open_product(source.path) as file:
        product = _ProductView.of_all_soundings(file, source.target)
        ids = product.ids
        status = product.of_sounding("sounding_status")
        selected = (status != SoundingStatus.NOT_SELECTED) & (ids > 0)
        repeated = np.zeros(len(ids), bool)
        for earlier_ids in taken:
            _, is_taken = locate(earlier_ids, ids)
            repeated |= selected & is_taken
        used = status == SoundingStatus.USED
        rows = np.flatnonzero(used & ~repeated & _has_value(product, used, good_only))
        product = replace(product, rows=rows[np.argsort(ids[rows], kind="stable")])

        table = _value_columns(product, source)
        if detail >= Detail.SCENE:
            table |= _scene_columns(product, source, table)
        if detail >= Detail.PROFILES:
            table |= _profile_columns(product, table["time"])
        in_subset = subset.holds(file)[product.rows]
        if not in_subset.all():
            table = take(table, in_subset)
        return SoundingsRead(table, np.sort(ids[selected]), int(repeated.sum()))


@dataclass(frozen=True)
class _ProductView:
    """Reads any variable of a product, by its name for CO2, with a row for each of the chosen soundings."""

    file: Hdf5File
    target: Target
    fit_count: int
    ids: Ints  # (sounding of the product), as are the next two
    fit_index: Ints
    time_s: Floats
    rows: slice | Ints  # the chosen soundings

    @classmethod
    def of_all_soundings(cls, file: Hdf5File, target: Target) -> "_ProductView":
        ids = sounding_ids(file)
        fit_count = file.need(target.name("xco2")).shape[0]
        fit_index = file.need("fit_index").shaped(len(ids)).unpacked()
        time_s = unix_seconds(file, file.need("sounding_time").shaped(len(ids)))
        return cls(file, target, fit_count, ids, fit_index, time_s, rows=slice(None))

    def has(self, name: str) -> bool:
        return self.target.name(name) in self.file

    def of_sounding(self, name: str, *axes: int | None) -> AnyArray:
        """Read a variable along `sounding`. `axes` are the lengths of its other dimensions; None for any length."""
        return self.file.need(self.target.name(name)).shaped(len(self.ids), *axes).unpacked()[self.rows]

    def of_fit(self, name: str, *axes: int) -> AnyArray:
        """Read a variable along `fit`, and give each sounding the value of its fit."""
        values = self.file.need(self.target.name(name)).shaped(self.fit_count, *axes).unpacked()
        return np.asarray(values[self.fit_index[self.rows]])


def _has_value(product: _ProductView, used: Bools, good_only: bool) -> Bools:
    """Mark the soundings that have a time, a position, a value and an error; with `good_only`, a good fit too.

    Raises:
        BirraError: If a sounding that was `used` in a good fit has an impossible number.
    """
    xco2 = product.of_fit("xco2")
    error = product.of_fit("xco2_uncertainty")
    good = product.of_fit("xco2_quality_flag") == 0
    time_s = product.time_s
    latitude = product.of_sounding("sounding_latitude")
    longitude = product.of_sounding("sounding_longitude")
    with np.errstate(invalid="ignore"):
        impossible = {
            "xco2": (xco2 <= 0) | (xco2 > _MOST_PPM),
            "xco2_uncertainty": error <= 0,
            "sounding_time": (time_s <= 0) | (time_s > _LAST_TIME_S),
            "sounding_latitude": np.abs(latitude) > 90,
        }
        for name, is_impossible in impossible.items():
            if (is_impossible & used & good).any():
                raise product.file.damaged(product.target.name(name))
        has_time = (time_s > 0) & (time_s <= _LAST_TIME_S)
        has_position = is_position(latitude, longitude)
        has_result = np.isfinite(xco2) & np.isfinite(error) & (error > 0)
    complete = np.asarray(has_time & has_position & has_result)
    return complete & good if good_only else complete


def _value_columns(product: _ProductView, source: SourceProduct) -> DataTable:
    ids = product.ids[product.rows]
    fit_index = product.fit_index[product.rows]
    land_percent = product.of_sounding("land_fraction")
    _, first_row, fit_of_row, rows_in_fit = np.unique(
        fit_index, return_index=True, return_inverse=True, return_counts=True
    )
    return {
        "sounding_id": ids,
        "time": product.time_s[product.rows],
        "latitude": product.of_sounding("sounding_latitude"),
        "longitude": product.of_sounding("sounding_longitude"),
        "xco2": product.of_fit("xco2"),
        "xco2_uncertainty": product.of_fit("xco2_uncertainty"),
        "xco2_quality_flag": product.of_fit("xco2_quality_flag"),
        "xco2_noise": product.of_fit(noise_variable(product.file, product.target.name("xco2"))),
        "fit_index": fit_index,
        "fit_id": ids[first_row][fit_of_row],
        "n_soundings": rows_in_fit[fit_of_row],
        "land_fraction": land_percent,
        "land_water_indicator": _surface_codes(land_percent),
        "instrument": np.full(len(ids), source.instrument, np.int8),
    }


def _surface_codes(land_percent: Floats) -> Ints:
    conditions = [land_percent >= LAND_PERCENT, land_percent <= WATER_PERCENT, land_percent > 0]
    return np.select(conditions, [Surface.LAND, Surface.WATER, Surface.MIXED], Surface.UNKNOWN).astype(np.int8)


def _scene_columns(product: _ProductView, source: SourceProduct, values: DataTable) -> DataTable:
    """Return the columns of `Detail.SCENE`, given those of `Detail.VALUES`. What the product lacks is NaN."""
    count = len(values["xco2"])
    missing = np.full(count, np.nan, np.float32)
    orbit = source.acquisition.orbit
    copied = (
        *("frame", "footprint", "sounding_xco2", "sounding_xco2_uncertainty"),
        *("solar_zenith_angle", "sensor_zenith_angle", "solar_azimuth_angle", "sensor_azimuth_angle"),
    )
    table = {name: product.of_sounding(name) for name in copied}
    table |= {
        "xco2_qf_bitflag": product.of_fit("xco2_qf_bitflag"),
        "xco2_qf_simple_bitflag": values["xco2_quality_flag"],
        "xco2_apriori": product.of_fit("xco2_apriori"),
        "h2o_scale": product.of_fit("h2o_scale") if product.has("h2o_scale") else missing,
        "airmass": _secant(table["solar_zenith_angle"]) + _secant(table["sensor_zenith_angle"]),
        "altitude": product.of_sounding("surface_altitude"),
        "psurf": product.of_sounding("surface_pressure"),
        "surface_type": (values["land_water_indicator"] != Surface.WATER).astype(np.int8),
        "orbit": np.full(count, UNKNOWN_ORBIT if orbit is None else orbit, np.int32),
    }
    table["xco2_raw"] = product.of_fit("xco2_raw") if product.has("xco2_raw") else values["xco2"]
    if product.has("calibration_flag"):
        table["calibration_flag"] = product.of_fit("calibration_flag")
    else:
        table["calibration_flag"] = np.full(count, CalibrationFlag.NO_BIAS_CORRECTION, np.int8)
    if product.has("operation_mode"):
        table["operation_mode"] = product.of_sounding("operation_mode")
    else:
        table["operation_mode"] = np.full(count, source.acquisition.mode, np.int8)
    if source.target.definition.proxy:
        table[PROXY_APRIORI] = product.of_fit(PROXY_APRIORI)

    bands = product.file.texts("band")
    by_band = {
        "snr": product.of_sounding("snr", len(bands)),
        "chi2": product.of_sounding("band_chi2", len(bands)),
        # The polynomial's constant term is its value at the middle of the window.
        "albedo": product.of_sounding("reflectivity", len(bands), None)[:, :, 0],
    }
    for quantity, band_values in by_band.items():
        for band, lite_name in LITE_BAND_NAMES.items():
            table[f"{quantity}_{lite_name}"] = band_values[:, bands.index(band)] if band in bands else missing
    return table


def _secant(angle_deg: Floats) -> Floats:
    """Return 1 / cos in the precision of the angle, which is float32 in a product."""
    return np.asarray(1 / np.cos(np.radians(angle_deg)))


def _profile_columns(product: _ProductView, time_s: Floats) -> DataTable:
    """Return the columns of `Detail.PROFILES`: NaN for a kernel that was not asked for, and for unknown corners."""
    table: DataTable = {"date": date_parts(time_s)}
    levels = AXIS_SIZES["levels"]
    missing_levels = np.full((len(time_s), levels), np.nan, np.float32)
    for name in ("pressure_levels", "pressure_weight", "xco2_averaging_kernel", "co2_profile_apriori"):
        table[name] = product.of_fit(name, levels) if product.has(name) else missing_levels
    corners = AXIS_SIZES["vertices"]
    missing_corners = np.full((len(time_s), corners), np.nan, np.float32)
    for name in ("vertex_latitude", "vertex_longitude"):
        table[name] = product.of_sounding(name, corners) if product.has(name) else missing_corners
    return table
