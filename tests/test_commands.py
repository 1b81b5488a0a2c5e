import os
import pty
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import COMMAND, truth

import birra
from birra.analysis.comparison import compare


@pytest.fixture(scope="module")
def product(granule, tmp_path_factory):
    path = tmp_path_factory.mktemp("product") / "a $b$ [c].nc"
    birra.retrieve(granule.l1b, path, save_spectra=True)
    return path


def test_help_imports_nothing_heavy():
    code = "import sys, birra.cli.app; print(*sorted({'numpy', 'numba', 'pydantic', 'h5py'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


@pytest.mark.parametrize("command", ["", "retrieve", "run", "simulate", "demo", "plot", "compare", "data", "data list"])
def test_help_shows_no_value_beside_a_switch(cli, command):
    ran = cli(*command.split(), "--help")
    assert (ran.code, "--help" in ran.out, "bool" in ran.out.lower()) == (0, True, False)


def test_the_demo_can_be_repeated(cli, tmp_path):
    for _ in range(2):
        ran = cli("demo", "--frames", 4)
        assert ran.code == 0
        assert "SYNTHETIC" in ran.out
    assert abs(compare(*(next(tmp_path.glob(f"*/*.{end}")) for end in ("nc", "csv"))).bias_ppm) < 0.2
    assert (tmp_path / "birra-demo" / "xco2_synthetic.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_adds_clouds_and_a_plume_and_overwrites_nothing(cli, tmp_path):
    assert cli("simulate", "--compact", "--frames", 12, "--clouds", 0.4, "--plume", 5).code == 0
    path = next(tmp_path.glob("simulated/truth*"))
    assert 0.1 < np.mean(truth(path, "cloud_cover") > 0) < 0.7
    assert np.ptp(truth(path).reshape(12, 8)[6]) == pytest.approx(5, abs=0.5)
    cli("simulate", "--compact", "--frames", 12).refused("--overwrite")


def test_a_progress_bar_only_on_a_terminal(granule, cli, tmp_path):
    assert cli("retrieve", granule.l1b, "-o", "plain.nc").err == ""
    ours, theirs = pty.openpty()
    command = [*COMMAND, "retrieve", granule.l1b, "-o", tmp_path / "x.nc"]
    subprocess.run(command, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    os.write(theirs, b"end")
    assert b"Retrieving" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def test_inspect(cli, granule, product):
    assert "48 in 6 frames" in cli("inspect", granule.l1b).out
    assert "72" in cli("inspect", granule.met).out
    assert "6 converged" in cli("inspect", product).out
    cli("inspect", granule.truth).refused("not an HDF5")


def test_plot(cli, product, clean, tmp_path):
    assert cli("plot", product, "-o", "all.svg", "--sounding", clean.sounding_id[9].item()).code == 0
    drawn = (tmp_path / "all.svg").read_text()
    titles = ("Along the track", "longitude", "Averaging kernels", "Normal probability", "a $b$ [c].nc")
    assert [title for title in (*titles, f"sounding {clean.sounding_id[9].item()}") if title not in drawn] == []
    cli("plot", product, "-o", "all.svg").refused("--overwrite")
    cli("plot", product, "-o", "x.doc").refused(".png")
    cli("plot", product, "-o", "x.png", "--sounding", 1).refused("sounding 1 was not")


def test_compare_matches_by_id(cli, granule, product, clean, tmp_path):
    errors = clean.xco2.values - truth(granule.truth).reshape(6, 8).mean(axis=1)
    ran = cli("compare", product, granule.truth, "-o", "x.png")
    assert f"{errors.mean():+.3f} ppm" in ran.out
    assert f"{errors.std(ddof=1):.3f} ppm" in ran.out
    assert (tmp_path / "x.png").exists()

    rows = np.array([47, 3, 20, 21])
    with h5py.File("lite.nc4", "w") as file:
        file["sounding_id"], file["xco2"] = clean.sounding_id.values[rows], clean.xco2.values[rows // 8] - [1, 1, 0, 2]
        file["xco2_quality_flag"] = [0, 1, 0, 0]
    result = compare(product, tmp_path / "lite.nc4")
    assert (result.fit.tolist(), result.soundings, result.flagged) == ([2, 5], 3, 1)
    assert result.bias_ppm == pytest.approx(1, abs=1e-3)
    cli("compare", product, granule.met).refused("no XCO2")


def test_compare_with_its_arguments_swapped(cli, granule, product, reference_data):
    for reference in (granule.truth, next((reference_data / "oco2").glob("*.nc4"))):
        cli("compare", reference, product).refused(reference.name, "swapped", "product first")
