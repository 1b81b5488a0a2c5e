"""Where things are read from and written to: ~, variables, endings, and several granules at once."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import make_granule, read

import birra


@pytest.fixture
def home(copy, cli, tmp_path, monkeypatch):
    """The granule's folder is the home. Nothing may appear in the working folder."""
    monkeypatch.setenv("HOME", str(copy.l1b.parent))
    yield copy.l1b.parent
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_a_tilde_is_the_home_in_every_command(home, copy, cli, real):
    (home / "c.yaml").write_text("preset: paper\n")
    (home / "job.yaml").write_text("inputs: ~/*L1bSc*\noutput_dir: ~/job\nreport: ~/report.json\n")
    (home / "sun.h5").symlink_to(real["solar"])
    for words, written in [
        (f"retrieve ~/{copy.l1b.name} --output=~/x.nc --config ~/c.yaml", "x.nc"),
        ("inspect ~/x.nc", "x.nc"),
        ("plot ~/x.nc -o ~/track.png --kind track", "track.png"),
        (f"compare ~/x.nc ~/{copy.truth.name} -o ~/pair.png", "pair.png"),
        ("simulate --compact --frames 1 -o ~/simulated --solar ~/sun.h5", "simulated"),
        ("demo --frames 2 -o ~/demo", "demo"),
        ("run ~/job.yaml --dry-run", "job.yaml"),
    ]:
        assert (cli(*words.split()).code, (home / written).exists()) == (0, True), words
    cli("run", "~/job.yaml", "--set", "output_name=~/{stem}.nc").refused("not a file inside")


def test_a_tilde_is_the_home_in_python(home, copy):
    (home / "c.yaml").write_text("frames: 0:1\n")
    assert birra.retrieve(f"~/{copy.l1b.name}", Path("~/x.nc"), config="~/c.yaml").sizes["fit"] == 1
    assert (home / "x.nc").exists()


def test_variables_in_a_job_file(home, cli, monkeypatch):
    job = home / "job.yaml"
    job.write_text(
        "inputs: [$DATA/*L1bSc*]\noutput_dir: ${DATA}/out$$\noutput_name: ${RUN}_{orbit}$x.nc\nco2_prior: $PPM\n"
    )
    monkeypatch.delenv("DATA", raising=False)
    cli("run", job).refused("job.yaml, line 1", "DATA is not set")
    for name, value in {"DATA": str(home), "RUN": "a", "PPM": "400"}.items():
        monkeypatch.setenv(name, value)
    assert cli("run", job).code == 0
    np.testing.assert_allclose(read(home / "out$" / "a_00001a$x.nc", "xco2_apriori"), 400)


def test_a_dollar_in_the_name_of_a_folder_that_exists_stays(copy, cli, tmp_path):
    copy.l1b.parent.rename(tmp_path / "50 $unset_x")
    (tmp_path / "job.yaml").write_text("inputs: 50 $unset_x/*L1bSc*\noutput_dir: out\n")
    assert "1 pending" in cli("run", "job.yaml", "--dry-run").out


def test_a_name_that_promises_another_format_is_refused(granule, cli, tmp_path):
    for name in ("out.csv", "out.PNG"):
        cli("retrieve", granule.l1b, "-o", name).refused(name, "NetCDF", ".nc")
    with pytest.raises(birra.BirraError, match="NetCDF"):
        birra.retrieve(granule.l1b, "out.xlsx")
    (tmp_path / "job.yaml").write_text(f"inputs: {granule.l1b}\noutput_dir: out\noutput_name: '{{stem}}.csv'\n")
    cli("run", "job.yaml").refused("NetCDF")
    assert [path.name for path in tmp_path.iterdir()] == ["job.yaml"]
    assert [cli("retrieve", granule.l1b, "-o", name).code for name in ("out", "out.h5", "out.v2")] == [0] * 3


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    return [make_granule(folder, frames=2, orbit=orbit).l1b for orbit in (1, 2)]


def test_several_granules_run_into_a_folder(two, cli, tmp_path):
    everything = sorted(two[0].parent.iterdir())  # As from `*`, with the companions and the truth.
    ran = cli("retrieve", *everything, "-o", "out", "--preset", "paper", "--workers", 1)
    assert (ran.code, "2 done" in ran.out) == (0, True)
    products = sorted((tmp_path / "out").iterdir())
    assert [path.name for path in products] == [f"{l1b.stem}_xco2.nc" for l1b in two]
    for l1b, product in zip(two, products, strict=True):
        np.testing.assert_allclose(read(product, "xco2"), birra.retrieve(l1b, preset="paper").xco2, atol=1e-3, rtol=0)

    for arguments in ([two[0].parent], [two[0].with_name("*L1bSc*")]):
        assert "2 skipped" in cli("retrieve", *arguments, "-o", "out", "--preset", "paper").out
    assert "1 skipped" in cli("retrieve", two[0], "-o", "out/", "--preset", "paper").out
    cli("retrieve", *two, "-o", "out").refused(products[0].name, "--overwrite")
    cli("retrieve", *two, "-o", "out.nc").refused("2 granules", "folder")


def test_one_bad_granule_among_several_fails_alone(two, cli, tmp_path):
    (tmp_path / "oco2_L1bScND_00009a_200525.h5").write_text("<html>")
    ran = cli("retrieve", "oco2_L1bScND_00009a_200525.h5", two[0], "-o", "out")
    assert (ran.code, "1 done, 1 failed" in ran.out, "Earthdata" in ran.err) == (1, True, True)


def test_one_granule_among_its_companions_gives_one_product(granule, cli, clean):
    assert cli("retrieve", *granule[:3], "-o", "x.nc").err == ""
    assert f"{granule.truth}: no granule" in cli("retrieve", *granule, "-o", "y.nc").err
    np.testing.assert_allclose(read("x.nc", "xco2"), clean.xco2, atol=1e-3, rtol=0)


def test_a_jobs_ids_need_only_be_in_one_of_its_granules(two, cli, tmp_path):
    ids = [read(l1b, "SoundingGeometry/sounding_id")[0, 0].item() for l1b in two]
    (tmp_path / "ids.json").write_text(json.dumps([*ids, 2014101812360378]))
    ran = cli("retrieve", *two, "-o", "out", "--sounding-ids", "ids.json", "--workers", 1)
    assert (ran.code, ran.err.count("warning"), "1 of the 3 sounding ids" in ran.err) == (0, 1, True)
