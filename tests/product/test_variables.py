"""Each variable takes the right values in the right units. The results are made by hand, so nothing is fitted."""

from dataclasses import fields
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from birra.config.settings import Settings
from birra.forward.state import BandUnknowns, StateVector
from birra.forward.unknowns import OPTIONAL
from birra.observation.block import Soundings
from birra.product.layout import ProductLayout
from birra.product.rows import ProductRows
from birra.product.writer import write_product
from birra.retrieval.flags import FitStatus, Quality, SoundingStatus
from birra.retrieval.results import (
    AveragingKernel,
    Estimate,
    FitResults,
    Goodness,
    LightPathResults,
    Radiances,
    Results,
    SoundingResults,
)
from birra.spectroscopy.gases import CH4, CO2, H2O

# Three frames of two footprints, in two bands of four samples. Only the last frame is retrieved.
FRAMES = slice(5, 8)
BANDS = ("first", "second")
WAVELENGTH_UM = np.tile([1.6, 1.7, 1.9, 2.0], (2, 1))
FIT = [2]
ROWS = [4, 5]


def layout_for(gas):
    absorbers = [gas, H2O] if gas is CO2 else [gas, CO2, H2O]
    state = StateVector(gas, [BandUnknowns(absorbers, 2, OPTIONAL) for _ in BANDS])
    channels = [
        SimpleNamespace(name=band, footprints=2, size=4, window_cm1=(5000.0, 6250.0), wavelength_um=WAVELENGTH_UM)
        for band in BANDS
    ]
    return ProductLayout(Settings(save_spectra=True), state, channels, FRAMES, corners=True)


def made_up_soundings():
    """Every field has other values, so that no two can be swapped unnoticed."""
    values = {field.name: 5.0 * number + np.arange(6) / 4 for number, field in enumerate(fields(Soundings))}
    values |= {
        "id": 2020052512000000 + np.arange(6),
        "footprint": np.tile([0, 1], 3),
        "operation_mode": np.full(6, 2),
        "longitude_deg": np.array([179.0, -177.0, 10.0, 12.0, 20.0, 24.0]),
        "corner_latitude_deg": np.full((6, 4), 1.5),
        "corner_longitude_deg": np.full((6, 4), 2.5),
    }
    return Soundings(**values)


def made_up_results(state):
    """Every array has other random values."""
    rng = np.random.default_rng(0)

    def random(*shape):
        return rng.uniform(1, 2, shape)

    def estimate(*shape):
        return Estimate(random(*shape), random(*shape))

    fits = FitResults(
        labels=np.array(FIT),
        status=np.array([FitStatus.CONVERGED]),
        quality=np.array([0]),
        soundings_used=np.array([1]),
        iterations=np.array([7]),
        column_ppm=estimate(1),
        raw_ppm=random(1),
        correction=None,
        noise_ppm=random(1),
        apriori_ppm=random(1),
        reference_gas_apriori_ppm=random(1),
        nonlinear={name: estimate(1, *index.shape) for name, index in state.indices.items()},
        footprint_chi2=random(1),
        light_path=LightPathResults(
            reflected_share=random(1, 2),
            prior_cost=random(1),
            noise_inflation=random(1),
            deck=SimpleNamespace(score=random(1)),
            narrowing=random(1),
        ),
    )
    soundings = SoundingResults(
        rows=np.array(ROWS),
        status=np.array([SoundingStatus.SCREENED_RESIDUAL, SoundingStatus.USED]),
        screening_flags=np.array([8, 0]),
        column_ppm=estimate(2),
        ratios={gas.name: estimate(2) for gas in state.common_gases},
        linear={unknown.name: random(2, 2, unknown.size) for unknown in state.linear},
        snr=random(2, 2),
        samples_used=np.full((2, 2), 3),
        samples_clipped=np.full((2, 2), 1),
        surface_pressure_pa=random(2),
        band_surface_pressure_pa=random(2, 2),
    )
    goodness = Goodness(random(1), random(1), random(1), random(2, 2), random(2, 2))
    kernel = AveragingKernel(*random(4, 1, 20))
    return Results(fits, soundings, goodness, kernel, {band: Radiances(*random(3, 2, 4)) for band in BANDS})


def rows_of(layout, results):
    status = np.array([SoundingStatus.PRESCREENED] * 4 + [SoundingStatus.USED] * 2)
    rows = ProductRows(layout, made_up_soundings(), status, FRAMES)
    rows.add(results)
    return rows.finish()


def assert_retrieved(layout, results, expected):
    values = rows_of(layout, results)
    dimensions = {variable.name: variable.dimensions for variable in layout.variables}
    for name, value in expected.items():
        rows = FIT if dimensions[name][0] == "fit" else ROWS
        np.testing.assert_allclose(values[name][rows], value, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(("gas", "units", "per_ppm"), [(CO2, "ppm", 1), (CH4, "ppb", 1000)], ids=["co2", "ch4"])
def test_every_amount_of_the_target_is_in_the_units_that_it_states(gas, units, per_ppm):
    layout = layout_for(gas)
    results = made_up_results(layout.state)
    column = f"x{gas.name}"
    in_ppm = {
        column: results.fits.column_ppm.value,
        f"{column}_uncertainty": results.fits.column_ppm.error,
        f"{column}_noise": results.fits.noise_ppm,
        f"{column}_apriori": results.fits.apriori_ppm,
        f"sounding_{column}": results.soundings.column_ppm.value,
        f"sounding_{column}_uncertainty": results.soundings.column_ppm.error,
        f"{gas.name}_profile_apriori": results.kernel.apriori_ppm,
    }
    assert {variable.name for variable in layout.variables if variable.units == units} == set(in_ppm)
    assert_retrieved(layout, results, {name: per_ppm * value for name, value in in_ppm.items()})


def test_the_prior_of_the_proxy_stays_in_ppm():
    layout = layout_for(CH4)
    results = made_up_results(layout.state)
    assert [variable.name for variable in layout.variables if variable.units == "ppm"] == ["proxy_apriori"]
    assert_retrieved(layout, results, {"proxy_apriori": results.fits.reference_gas_apriori_ppm})


def test_each_diagnostic_has_its_result_and_pressures_are_in_hpa():
    layout = layout_for(CO2)
    results = made_up_results(layout.state)
    fits = results.fits
    soundings = results.soundings
    expected = {
        "status": FitStatus.CONVERGED,
        "xco2_quality_flag": 0,
        "xco2_qf_bitflag": 0,
        "n_soundings": 1,
        "iterations": 7,
        "footprint_chi2": fits.footprint_chi2,
        "path_reflected_share": fits.light_path.reflected_share,
        "path_cost": fits.light_path.prior_cost,
        "path_deck_score": fits.light_path.deck.score,
        "noise_inflation": fits.light_path.noise_inflation,
        **results.goodness._asdict(),
        "screening_reasons": [8, 0],
        "surface_pressure": soundings.surface_pressure_pa / 100,
        "band_surface_pressure": soundings.band_surface_pressure_pa / 100,
        "snr": soundings.snr,
        "samples_used": 3,
        "samples_clipped": 1,
        "co2_ratio": soundings.ratios["co2"].value,
        "h2o_ratio": soundings.ratios["h2o"].value,
        "reflectivity": soundings.linear["reflectivity"],
        "baseline": soundings.linear["baseline"][..., 0],
        "xco2_averaging_kernel": results.kernel.averaging_kernel,
        "pressure_levels": results.kernel.pressure_pa / 100,
        "pressure_weight": results.kernel.pressure_weight,
    }
    for name, estimate in fits.nonlinear.items():
        expected |= {name: estimate.value, f"{name}_uncertainty": estimate.error}
    for band, radiances in results.radiances.items():
        expected |= {f"radiance_{kind}_{band}": value for kind, value in radiances._asdict().items()}
    assert_retrieved(layout, results, expected)


def test_each_variable_of_the_granule_has_its_field():
    layout = layout_for(CO2)
    values = rows_of(layout, made_up_results(layout.state))
    soundings = made_up_soundings()
    expected = {
        "sounding_id": soundings.id,
        "frame": [5, 5, 6, 6, 7, 7],
        "fit_index": [0, 0, 1, 1, 2, 2],
        "footprint": [1, 2, 1, 2, 1, 2],
        "sounding_status": [SoundingStatus.PRESCREENED] * 4 + [SoundingStatus.SCREENED_RESIDUAL, SoundingStatus.USED],
        "operation_mode": 2,
        "sounding_time": soundings.unix_time_s,
        "sounding_latitude": soundings.latitude_deg,
        "sounding_longitude": soundings.longitude_deg,
        "solar_zenith_angle": soundings.solar_zenith_deg,
        "solar_azimuth_angle": soundings.solar_azimuth_deg,
        "sensor_zenith_angle": soundings.view_zenith_deg,
        "sensor_azimuth_angle": soundings.view_azimuth_deg,
        "surface_altitude": soundings.altitude_m,
        "land_fraction": soundings.land_percent,
        "vertex_latitude": 1.5,
        "vertex_longitude": 2.5,
    }
    for name, value in expected.items():
        np.testing.assert_array_equal(values[name], value, err_msg=name)


def test_a_fit_is_placed_by_its_used_soundings_or_else_by_all_even_across_the_date_line():
    layout = layout_for(CO2)
    values = rows_of(layout, made_up_results(layout.state))
    soundings = made_up_soundings()
    assert values["longitude"] == pytest.approx([-179, 11, 24])
    for name, field in (("time", soundings.unix_time_s), ("latitude", soundings.latitude_deg)):
        assert values[name] == pytest.approx([field[:2].mean(), field[2:4].mean(), field[5]])


def test_a_fit_that_was_not_retrieved_is_flagged_and_has_no_values():
    layout = layout_for(CO2)
    values = rows_of(layout, made_up_results(layout.state))
    codes = [values[name][0] for name in ("status", "xco2_quality_flag", "xco2_qf_bitflag", "n_soundings")]
    assert codes == [FitStatus.NO_SOUNDINGS, 1, Quality.NOT_RETRIEVED, 0]
    floats = [variable.name for variable, _ in layout.from_fits if variable.is_float]
    assert [name for name in floats if not np.isnan(values[name][0]).all()] == []


def test_the_file_has_the_rows_and_the_wavenumbers(tmp_path):
    layout = layout_for(CH4)
    values = rows_of(layout, made_up_results(layout.state))
    with write_product(tmp_path / "x.nc", False, layout, {}, lambda: "") as append:
        append(values)
    with h5py.File(tmp_path / "x.nc") as file:
        for name, value in values.items():
            np.testing.assert_array_equal(file[name], value, err_msg=name)
        assert file["xch4"].attrs["units"] == b"ppb"
        assert (file["window_start"][0], file["window_end"][0]) == (5000, 6250)
        assert file["wavenumber_first"][0, [0, -1]] == pytest.approx([6250, 5000])
