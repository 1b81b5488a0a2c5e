"""What `birra simulate` writes."""

from pathlib import Path

import acos
import numpy as np
import pytest
from support import make_granule, truth

import birra
from birra.simulation.instrument import make_header
from birra.simulation.scene import Scenario, make_scene
from birra.simulation.world import TrueInstrument, TrueSpectroscopy
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.grid import SpectralGrid
from birra.spectroscopy.sources import Spectroscopy


def test_clouds_and_a_plume_are_in_the_truth(cli, tmp_path):
    assert cli("simulate", "--compact", "--frames", 12, "--clouds", 0.4, "--plume", 5).code == 0
    path = next(tmp_path.glob("simulated/truth*"))
    assert 0.1 < np.mean(truth(path, "cloud_cover") > 0) < 0.7
    assert np.ptp(truth(path).reshape(12, 8)[6]) == pytest.approx(5, abs=0.5)


def cloudy_scene(frames, seed=0):
    return make_scene(Scenario(8000, seed, cloud_stretches=0.75), frames, np.random.default_rng(frames.start))


def test_an_orbit_has_stretches_of_cloud_and_clear_sky_over_every_kind_of_ground():
    scene = cloudy_scene(range(8000))
    cloudy, soundings = scene.cloud_cover > 0, scene.soundings
    assert cloudy.mean() == pytest.approx(0.75, abs=0.02)
    assert np.mean(scene.cloud_cover[cloudy] == 1) == pytest.approx(0.8, abs=0.05)
    tops = (scene.cloud_top_pa / scene.profiles.surface_pressure_pa)[cloudy]
    assert np.histogram(tops, 5, (0.2, 0.95))[0].min() > 0.1 * len(tops)
    assert scene.cloud_brightness[cloudy].std() > 0.2

    by_frame = cloudy.reshape(-1, 8).sum(axis=1)
    assert 0.1 < np.mean((by_frame > 0) & (by_frame < 8)) < 0.35, "edges and some fields are broken"
    lengths = np.diff(np.flatnonzero(np.diff(by_frame == 8, prepend=False, append=False)))[::2]
    assert lengths[lengths >= 30].sum() > 0.8 * lengths.sum()
    assert 100 < lengths.max() < 600
    land = soundings.land_percent > 50
    for kind in (land, ~land, soundings.altitude_m > 2000, soundings.solar_zenith_deg > 65):
        assert 0.1 < np.mean(~cloudy[kind]) < 0.4


def test_the_stretches_are_the_same_whichever_frames_are_made():
    whole, part = cloudy_scene(range(600)), cloudy_scene(range(170, 600))
    assert len(np.unique(part.cloud_cover)) > 10
    np.testing.assert_array_equal(whole.cloud_cover[8 * 170 :], part.cloud_cover)
    np.testing.assert_array_equal(whole.cloud_brightness[8 * 170 :], part.cloud_brightness)
    assert (cloudy_scene(range(600), seed=1).cloud_cover != whole.cloud_cover).any()


def test_synthetic_lines_cannot_mix(cli):
    cli("simulate", "--line-shape", "mixing").refused("--lines")


@pytest.mark.slow
def test_a_granule_is_retrieved_with_the_line_shape_that_it_was_made_with(cli, real, tmp_path):
    files = *(word for path in real["lines"] for word in ("--lines", path)), "--solar", real["solar"]
    scenario = "--compact", "--frames", 24, "--no-noise", "--cloud-stretches", 0.5, "--line-shape", "mixing"
    assert cli("simulate", *scenario, *files).code == 0
    l1b, path = (next(tmp_path.glob(f"simulated/{name}*")) for name in ("*L1bSc", "truth"))
    product = birra.retrieve(l1b, **real, mode="sounding")
    assert product.attrs["line_shape"] == "weak_co2: mixing, strong_co2: mixing"
    clear = truth(path, "cloud_cover") == 0
    assert clear.mean() == pytest.approx(0.5, abs=0.1)
    assert np.abs(product.xco2.values - truth(path))[clear].max() < 1


@pytest.mark.slow
def test_aerosol_and_the_errors_of_footprints_are_in_the_files(cli, tmp_path):
    def product(*options):
        assert cli("simulate", "--compact", "--frames", 6, "--no-noise", "--overwrite", *options).code == 0
        l1b, path = (next(tmp_path.glob(f"simulated/{name}*")) for name in ("*L1bSc", "truth"))
        retrieved = birra.retrieve(l1b, preset="clear-sky", screening=False)
        return retrieved.sounding_xco2.values - truth(path), path

    assert np.abs(product()[0]).max() < 0.05
    error, path = product("--pressure-error", 2)
    assert truth(path, "pressure_error_hpa").std() == pytest.approx(2, rel=0.25)
    assert np.corrcoef(error, truth(path, "pressure_error_hpa"))[0, 1] < -0.9
    for option, size in (("--width-error", 0.01), ("--offset-error", 0.005)):
        by_footprint = product(option, size)[0].reshape(6, 8)
        assert by_footprint.mean(axis=0).std() > 0.5
        assert np.corrcoef(by_footprint)[0].min() > 0.8, "a footprint keeps its error from frame to frame"
    error, path = product("--aerosol", 0.1)
    assert truth(path, "aerosol_depth").mean() == pytest.approx(0.1, rel=0.5)
    assert np.abs(error).mean() > 2


def test_nothing_is_overwritten_unasked(cli):
    assert cli("simulate", "--compact", "--frames", 1).code == 0
    cli("simulate", "--compact", "--frames", 1).refused("--overwrite")


@pytest.mark.slow
def test_a_granule_of_real_lines_is_not_labelled_synthetic(real, real_spectroscopy, tmp_path):
    product = birra.retrieve(make_granule(tmp_path, real_spectroscopy, frames=1).l1b, **real)
    assert product.attrs["spectroscopy"] == "from files"
    assert product.attrs["title"] == "XCO2 retrieved from simulated OCO spectra"


def test_a_world_fixes_the_errors_of_the_lines_and_of_the_instrument():
    stated = Spectroscopy([], None)
    grid = SpectralGrid.covering(6200, 6240, 1e-5, 1)
    suns = [TrueSpectroscopy(stated, world).sun(grid, (6200, 6240)) for world in (1, 1, 2)]
    np.testing.assert_array_equal(suns[0], suns[1])
    assert 0.005 < np.abs(suns[0] / suns[2] - 1).max() < 0.05
    keys = [
        item.table(CO2, grid, (6200, 6240)).key for item in (stated, *(TrueSpectroscopy(stated, n) for n in (1, 1, 2)))
    ]
    assert (len(set(keys)), keys[1]) == (3, keys[2])

    header = make_header("weak_co2", np.random.default_rng(0), compact=True)
    true = TrueInstrument.of("weak_co2", header, 1)
    assert true.gain.std() == pytest.approx(np.hypot(0.001, 0.001 / np.sqrt(2)), rel=0.05)
    assert 0.001 < np.std(true.header.ils_offset_um[:, 0, 0] / header.ils_offset_um[:, 0, 0]) < 0.01
    assert TrueInstrument.of("weak_co2", header, None).header is header


@pytest.mark.slow
def test_a_world_with_line_mixing_has_the_residuals_of_measured_spectra(cli, real):
    flags = ("--world", 3, "--line-shape", "mixing", "--frames", 8, "--compact", *acos.flags(real))
    assert cli("simulate", *flags).code == 0
    product = birra.retrieve(next(Path("simulated").glob("*L1bSc*")), **real)
    assert 1.5 < product.reduced_chi2.median() < 8
