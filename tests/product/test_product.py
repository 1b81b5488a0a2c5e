import json
import shutil

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
from compliance_checker.runner import CheckSuite, ComplianceChecker
from support import ROOT

import birra
from birra.product.variables import FORMAT_VERSION


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.slow
def test_the_product_is_cf(granule, tmp_path):
    """CF admits 64-bit integers only from version 1.9 on, and a sounding id needs one."""
    birra.retrieve(
        granule.l1b, tmp_path / "x.nc", frames="0:2", save_spectra=True, fit_baseline=True, fit_temperature=True
    )
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.json"
    _, crashed = ComplianceChecker.run_checker(
        str(tmp_path / "x.nc"), ["cf:1.8"], 0, "strict", output_filename=str(report), output_format="json"
    )
    findings = [
        message for check in json.loads(report.read_text())["cf:1.8"]["all_priorities"] for message in check["msgs"]
    ]
    assert (crashed, findings) == (False, ["The variable sounding_id failed because the datatype is int64"])


def test_xarray_sees_integers_and_times(granule, tmp_path):
    birra.retrieve(granule.l1b, tmp_path / "x.nc")
    with xarray.open_dataset(tmp_path / "x.nc") as product, h5py.File(granule.l1b) as l1b:
        assert product.snr.sel(band="weak_co2").dims == ("sounding",)
        assert product.sounding_id.dtype == np.int64
        np.testing.assert_array_equal(product.sounding_id, l1b["SoundingGeometry/sounding_id"][()].ravel())
        flags = ("status", "sounding_status", "xco2_quality_flag", "xco2_qf_bitflag", "fit_index", "n_soundings")
        assert {product[name].dtype.kind for name in flags} == {"i"}
        assert abs(product.time.values[3] - np.datetime64("2020-05-25T04:10:01")) < np.timedelta64(1, "ms")


def test_the_netcdf_library_finds_the_dimensions_and_fill_values(product):
    with netCDF4.Dataset("product", memory=product.read_bytes()) as file:
        assert (file["snr"].dimensions, file["xco2"].dimensions) == (("sounding", "band"), ("fit",))
        assert np.isnan(file["xco2"].getncattr("_FillValue"))
        assert "_FillValue" not in file["status"].ncattrs()


def test_the_attributes_give_the_format_and_the_inputs_but_no_folder(granule, clean):
    assert clean.attrs["format_version"] == FORMAT_VERSION
    assert "SYNTHETIC" in clean.attrs["title"]
    inputs = json.loads(clean.attrs["inputs"])
    assert [inputs[role][0]["name"] for role in ("l1b", "met", "co2_prior")] == [path.name for path in granule[:3]]
    assert str(granule.l1b.parent) not in str(clean.attrs)


@pytest.mark.parametrize("released", sorted((ROOT / "tests" / "released").glob("*.nc")), ids=lambda path: path.name)
def test_released_formats_still_open(cli, released):
    assert "2 converged" in cli("inspect", released).out
    assert cli("plot", released, "-o", "plot.png").code == 0
    assert "+0.000 ppm" in cli("compare", released, released, "-o", "same.png").out


def test_a_later_format_asks_for_an_upgrade(cli):
    path = shutil.copy(ROOT / "tests" / "released" / "format-1.nc", "later.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    cli("inspect", path).refused("later.nc", "Upgrade birra")
