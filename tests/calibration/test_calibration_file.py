"""Writing and reading the file, and refusing other files."""

import shutil

import h5py
import netCDF4
import numpy as np
import pytest
from calibrations import RELEASED, made_up_calibration

import birra
from birra.calibration.bias import Surface
from birra.calibration.file import FORMAT_VERSION, read_calibration, write_calibration


def test_all_that_is_written_is_read_back_and_netcdf_opens_it(tmp_path):
    written = read_calibration(RELEASED)
    written.bias.pop(Surface.WATER)
    many_granules = "x" * 500_000
    write_calibration(tmp_path / "c.nc", written, {"inputs": many_granules}, overwrite=False)
    read = read_calibration(tmp_path / "c.nc")
    assert (read.validity, read.uncalibrated_chi2) == (written.validity, written.uncalibrated_chi2)
    assert list(read.bias) == [Surface.LAND]
    np.testing.assert_equal(vars(read.bias[Surface.LAND]), vars(written.bias[Surface.LAND]))
    np.testing.assert_equal(vars(read.pattern), vars(written.pattern))
    np.testing.assert_equal(read.prior_means, written.prior_means)
    with netCDF4.Dataset(tmp_path / "c.nc") as file:
        assert (file["pattern_weak_co2"].shape, file.inputs) == ((8, 5, 1016), many_granules)


def test_the_released_format_still_applies(granule):
    """The pattern is of footprint 1 alone, so any other is marked."""
    product = birra.retrieve(granule.l1b, calibration=RELEASED, footprints="1,2", frames="2:4")
    assert ((product.calibration_flag & 2) == 2).all()
    assert (product.xco2_raw - product.xco2).values == pytest.approx([-1.46, -0.09], abs=0.05)


def later(file):
    file.attrs["format_version"] = FORMAT_VERSION + 1


def without_settings(file):
    file.attrs["required_settings"] = "[1"


def with_nan(name):
    return lambda file: file[name].write_direct(np.full(file[name].shape, np.nan))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (later, "Upgrade birra"),
        (without_settings, "required_settings cannot be read"),
        (with_nan("pattern_strong_co2"), "pattern_strong_co2 cannot be read"),
        (with_nan("bias_slope"), "bias_slope cannot be read"),
        (lambda file: file.pop("bias_lowest"), "bias_lowest is missing"),
    ],
)
def test_a_changed_file_is_refused(cli, granule, change, words):
    with h5py.File(shutil.copy(RELEASED, "c.nc"), "r+") as file:
        change(file)
    cli("retrieve", granule.l1b, "-o", "a.nc", "--calibration", "c.nc").refused("c.nc", words)


def test_a_flipped_bit_in_the_pattern_is_noticed(tmp_path):
    with h5py.File(RELEASED) as file:
        offset = file["pattern_weak_co2"].id.get_chunk_info(0).byte_offset
    content = bytearray(RELEASED.read_bytes())
    content[offset + 20] ^= 1
    (tmp_path / "c.nc").write_bytes(content)
    with pytest.raises(birra.BirraError, match="damaged"):
        read_calibration(tmp_path / "c.nc")


def test_other_files_are_told_from_a_calibration(cli, granule, product, tmp_path):
    retrieve = ("retrieve", granule.l1b, "-o", "a.nc", "--calibration")
    cli(*retrieve, product).refused("birra product, not a birra calibration")
    cli(*retrieve, granule.truth).refused(granule.truth, "not an HDF5")
    cli(*retrieve, "absent.nc").refused("absent.nc", "cannot be read")
    path = made_up_calibration(tmp_path / "c.nc")
    cli("plot", path).refused("birra calibration, not a birra product", "--calibration")
    cli("retrieve", granule.l1b, "-o", path, "--calibration", path, "--overwrite").refused("one of the inputs")
