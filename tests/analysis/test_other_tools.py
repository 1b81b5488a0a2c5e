"""Grids and exports in the real cdo, NCO, GDAL and HARP, which must give birra's own numbers back."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import xarray
from made_up import SIGMA, Fit, made_up
from support import put

pytestmark = pytest.mark.slow

DAY_S = 86400
PACKAGES = {"cdo": "cdo", "nc": "nco", "gdal": "gdal-bin", "harp": "harp"}  # Debian's, by the start of a program's name
SCALAR_TIME = "Coordinates variable time can't be assigned"  # cdo's words for a grid without a time axis


def run(program, *arguments):
    """Return what a program prints. It must succeed without a warning."""
    if not shutil.which(program):
        package = next(package for start, package in PACKAGES.items() if program.startswith(start))
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no {program}; install the package {package}")
    ran = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=False)
    warnings = [line for line in ran.stderr.splitlines() if "warning" in line.lower() and SCALAR_TIME not in line]
    assert (ran.returncode, warnings) == (0, []), ran.stderr
    return ran.stdout


@pytest.fixture
def grids(cli):
    """May, June and August: one cell in all three, and one in the far corner in June alone."""
    made_up("a.nc", Fit(0, 410), Fit(10 * DAY_S, 413), Fit(11 * DAY_S, 400, latitude=-70.5, longitude=-150.5))
    made_up("b.nc", Fit(70 * DAY_S, 419))
    for name, products in {"early": ["a.nc"], "late": ["b.nc"], "whole": ["a.nc", "b.nc"]}.items():
        assert cli("grid", *products, "-o", f"{name}.nc", "--period", "month").code == 0
    assert cli("grid", "a.nc", "-o", "plain.nc").code == 0
    return xarray.load_dataset("whole.nc")


@pytest.mark.parametrize(
    "command", ["cdo mergetime late.nc early.nc", "ncrcat early.nc late.nc"], ids=lambda command: command.split()[0]
)
def test_joined_grids_are_the_grid_of_all_their_products(grids, command):
    run(*command.split(), "joined.nc")
    joined = xarray.load_dataset("joined.nc")
    for name in ("time", "latitude", "longitude", "xco2", "xco2_uncertainty", "count", "n_overpasses"):
        np.testing.assert_array_equal(joined[name], grids[name], err_msg=name)
    np.testing.assert_array_equal(joined[joined.time.attrs["bounds"]], grids.time_bounds)


def test_the_means_of_cdo_and_nco_leave_out_the_empty_cells(grids):
    run("cdo", "timmean", "whole.nc", "cdo.nc")
    run("ncra", "whole.nc", "nco.nc")
    for path in ("cdo.nc", "nco.nc"):
        mean = xarray.load_dataset(path).xco2[0]
        np.testing.assert_allclose(mean, grids.xco2.mean("time"), rtol=1e-6)
        assert sorted(mean.values[np.isfinite(mean.values)]) == [400, 414]
    run("ncwa", "-a", "latitude,longitude", "-v", "xco2", "plain.nc", "global.nc")
    assert xarray.load_dataset("global.nc").xco2 == pytest.approx((411.5 + 400) / 2)
    by_area = np.average([411.5, 400], weights=np.cos(np.radians([10.5, 70.5])))
    assert float(run("cdo", "-s", "outputf,%.4f", "-fldmean", "-selname,xco2", "plain.nc")) == pytest.approx(
        by_area, abs=1e-3
    )


@pytest.mark.usefixtures("grids")
@pytest.mark.parametrize(("path", "values"), [("plain.nc", [411.5]), ("whole.nc", [410, 413, 419])])
def test_gdal_knows_where_each_cell_is(path, values):
    layer = f"NETCDF:{path}:xco2"
    info = json.loads(run("gdalinfo", "-json", layer))
    assert info["geoTransform"] == [-180, 1, 0, 90, 0, -1]
    assert [band["noDataValue"] for band in info["bands"]] == [-999999] * len(values)
    assert run("gdalsrsinfo", "-o", "epsg", layer).strip() == "EPSG:4326"
    assert list(map(float, run("gdallocationinfo", "-valonly", "-wgs84", layer, 20.1, 10.9).split())) == values
    assert set(run("gdallocationinfo", "-valonly", "-wgs84", layer, 20.1, -10.9).split()) == {"-999999"}


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("oco2_LtCO2_200525_B11_birra.nc4", []),
        ("oco2_LtCO2_200525_B11_birra.nc4", ["--average", "10s"]),
        ("oco3_LtCO2_200525_B10_birra.nc4", []),
        ("acos_LtCO2_200525_v000000_B9_birra.nc4", []),
    ],
    ids=["OCO-2", "averages", "OCO-3", "GOSAT"],
)
def test_harp_reads_an_export_under_the_name_of_a_lite_file(cli, name, flags):
    fits = Fit(0, 411, 0.5, kernel=SIGMA, altitude=120), Fit(30, 412, latitude=[-3, -4], bits=512, prior=400 + SIGMA)
    made_up("a.nc", *fits)
    for coordinate in ("latitude", "longitude"):
        put("a.nc", f"vertex_{coordinate}", np.r_[np.arange(12.0), [np.nan] * 4].reshape(4, 4))
    assert cli("export", "a.nc", "-o", name, "--all", *flags).code == 0
    run("harpconvert", name, "harp.nc")
    export = xarray.load_dataset(name, decode_times=False)
    expected = {
        "datetime": export.time,
        "latitude": export.latitude,
        "surface_altitude": export.altitude,
        "validity": export.xco2_quality_flag,
        "pressure": export.pressure_levels[:, ::-1],
        "CO2_column_volume_mixing_ratio_dry_air": export.xco2,
        "CO2_column_volume_mixing_ratio_dry_air_uncertainty": export.xco2_uncertainty,
        "CO2_column_volume_mixing_ratio_dry_avk": export.xco2_averaging_kernel[:, ::-1],
        "CO2_volume_mixing_ratio_dry_air_apriori": export.co2_profile_apriori[:, ::-1],
    }
    if name.startswith("oco"):
        expected["latitude_bounds"] = export.vertex_latitude
        expected["CO2_column_volume_mixing_ratio_dry_air_validity"] = export.xco2_quality_flag
    with xarray.open_dataset("harp.nc", decode_times=False) as harp:
        for variable, values in expected.items():
            np.testing.assert_array_equal(harp[variable], values, err_msg=variable)
        assert harp["CO2_column_volume_mixing_ratio_dry_air"].values.tolist()[:: 1 if flags else 2] == [411, 412]
        assert harp["validity"][-1] == 1
