"""What each option does to a retrieval."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import BANDS, make_granule, poke, put, read, remove, truth

import birra
from birra.atmosphere.profiles import standard_atmosphere
from birra.retrieval.flags import SoundingStatus


def test_frames_and_grouping(granule, clean):
    part = birra.retrieve(granule.l1b, frames="2:4")
    np.testing.assert_allclose(part.xco2, clean.xco2[2:4], atol=1e-3, rtol=0)
    np.testing.assert_array_equal(part.sounding_id, clean.sounding_id[16:32])
    alone = birra.retrieve(granule.l1b, mode="sounding")
    np.testing.assert_array_equal(alone.fit_index, np.arange(48))
    np.testing.assert_allclose(alone.xco2, clean.sounding_xco2, atol=0.01)
    assert alone.xco2_uncertainty.mean() / clean.xco2_uncertainty.mean() == pytest.approx(8**0.5, rel=0.05)
    joined = birra.retrieve(granule.l1b, frames_per_fit=4, preset="paper")
    assert joined.n_soundings.values.tolist() == [32, 16]


@pytest.mark.parametrize("dated_by", ["time_tai93", "id"])
def test_a_fit_ends_at_a_gap(copy, dated_by):
    """Frames 0 and 1, then five minutes later 2 to 5, of which the third follows a dropped frame."""
    later_s = np.array([0, 0, 300, 300, 300 + 1 / 3, 300 + 1 / 3])[:, None]
    name = f"SoundingGeometry/sounding_{dated_by}"
    if dated_by == "id":
        remove(copy.l1b, "SoundingGeometry/sounding_time_tai93")
        for path in copy[:3]:
            put(path, name, read(path, name) + 10**4 * (later_s // 60).astype(int))
    else:
        put(copy.l1b, name, read(copy.l1b, name) + later_s)
    product = birra.retrieve(copy.l1b, frames_per_fit=3)
    assert product.fit_index[::8].values.tolist() == [0, 0, 1, 1, 1, 2]
    for fit, frames in enumerate(("0:2", "2:5", "5:6")):
        alone = birra.retrieve(copy.l1b, frames_per_fit=3, frames=frames)
        assert product.xco2[fit].item() == pytest.approx(alone.xco2.item(), abs=1e-3)
        assert product.time[fit] == alone.time[0]
    assert birra.retrieve(copy.l1b, frames_per_fit=3, frames="1:").fit_index[::8].values.tolist() == [0, 1, 1, 1, 2]


def test_gaps_across_the_spans_of_several_workers(tmp_path):
    files, name = make_granule(tmp_path, frames=100), "SoundingGeometry/sounding_time_tai93"
    put(files.l1b, name, read(files.l1b, name) + 60 * np.searchsorted([31, 33, 70], np.arange(100), "right")[:, None])
    one, three = (birra.retrieve(files.l1b, frames_per_fit=20, workers=count) for count in (1, 3))
    assert (np.bincount(three.fit_index) // 8).tolist() == [20, 11, 2, 20, 17, 20, 10]
    np.testing.assert_allclose(three.xco2, one.xco2, atol=1e-3, rtol=0)


def test_a_products_own_variables_as_arguments(granule, clean):
    ids, frames = clean.sounding_id, clean.frame.isin([1, 2])
    for options in [
        {"sounding_ids": ids[frames]},
        {"sounding_ids": ids.where(frames)},
        {"sounding_ids": list(ids[frames])},
        {"sounding_ids": ids[frames].to_series()},
        {"sounding_ids": ids.values.reshape(6, 8)[1:3]},
        {"time": clean.time[[1, 2]]},
        {"time": clean.time.values[[1, 2]]},
        {"select": {"time": (clean.sounding_time[8], clean.sounding_time.values[23])}},
    ]:
        np.testing.assert_array_equal(
            birra.retrieve(granule.l1b, preset="paper", **options).sounding_status == 0, frames
        )
    assert birra.retrieve(granule.l1b, sounding_ids=ids[9], co2_prior=clean.xco2[0]).n_soundings.sum() == 1
    with pytest.raises(birra.BirraError, match="must be a time"):
        birra.retrieve(granule.l1b, time=(np.datetime64("NaT", "ns"), None))


def test_ids_that_are_not_in_the_granule_draw_a_warning(granule, clean, cli):
    own = clean.sounding_id.values[3]
    assert cli("retrieve", granule.l1b, "-o", "a.nc", "--sounding-ids", own).err == ""
    ran = cli("retrieve", granule.l1b, "-o", "b.nc", "--sounding-ids", f"{own},2014101812360378")
    assert (ran.code, read("b.nc", "n_soundings").sum()) == (0, 1)
    assert "warning: 1 of the 2 sounding ids" in ran.err
    assert "2014101812360378" in ran.err


def test_selections(granule, clean, tmp_path):
    ids, time = clean.sounding_id.values, clean.sounding_time.values
    (tmp_path / "ids.txt").write_text(f"{ids[5]}\n{ids[40]}\n")
    moments = [str(t) for t in (time[8] - np.timedelta64(50, "ms"), time[16] + np.timedelta64(50, "ms"))]
    for options, chosen in [
        ({"time": moments}, clean.frame.isin([1, 2])),
        ({"bbox": "100,0,-170,90"}, clean.sounding_latitude >= 0),
        ({"surface": "land"}, clean.land_fraction == 100),
        ({"surface": "water"}, clean.land_fraction == 0),
        ({"max_solar_zenith": 40}, clean.solar_zenith_angle <= 40),
        ({"min_snr": clean.snr.min("band").median().item()}, clean.snr.min("band") > clean.snr.min("band").median()),
        ({"footprints": [2, 7]}, clean.footprint.isin([2, 7])),
        ({"sounding_ids": tmp_path / "ids.txt"}, clean.sounding_id.isin(ids[[5, 40]])),
        ({"sounding_ids": ids[[6, 7]]}, clean.sounding_id.isin(ids[[6, 7]])),
    ]:
        assert 0 < chosen.sum() < 48, options
        product = birra.retrieve(granule.l1b, preset="paper", **options)
        np.testing.assert_array_equal(product.sounding_status == 0, chosen, str(options))


@pytest.mark.parametrize(
    ("option", "name", "clear", "cloudy"),
    [
        ("abp", "ABandRetrieval/cloud_flag_abp", [0], [1, 2]),
        ("idp", "DOASCloudScreen/cloud_flag_idp", [2, 3], [-2, 0, 1]),
        ("lite", "xco2_quality_flag", [0], [1]),
    ],
)
def test_nasa_flags_select_by_id(granule, clean, tmp_path, option, name, clear, cloudy):
    passes = np.random.default_rng(0).random(48) < 0.5
    flags, ids = np.where(passes, np.resize(clear, 48), np.resize(cloudy, 48))[::-1], clean.sounding_id.values[::-1]
    with h5py.File(tmp_path / "flags.h5", "w") as file:
        if option == "lite":
            file.update({name: flags, "sounding_id": ids, "xco2": np.full(48, 400.0)})
        else:
            file.update({name: flags.reshape(6, 8), "SoundingGeometry/sounding_id": ids.reshape(6, 8)})
    product = birra.retrieve(granule.l1b, preset="paper", **{option: tmp_path / "flags.h5"})
    np.testing.assert_array_equal(product.sounding_status, np.where(passes, 0, SoundingStatus.NASA_CLOUD_FLAG))


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    return make_granule(tmp_path_factory.mktemp("quiet"), noise=False, frames=3)


@pytest.fixture
def spoiled(quiet, tmp_path):
    """A noiseless granule to change, and its true XCO2."""
    for path in quiet:
        (tmp_path / path.name).write_bytes(path.read_bytes())
    return type(quiet)(*(tmp_path / path.name for path in quiet)), truth(quiet.truth).reshape(-1, 8).mean(axis=1)


def test_a_baseline_is_fitted(spoiled):
    files, expected = spoiled
    for name in (f"SoundingMeasurements/radiance_{band}" for band in BANDS):
        put(files.l1b, name, read(files.l1b, name) + 1e17)
    product = birra.retrieve(files.l1b, fit_baseline=True)
    np.testing.assert_allclose(product.baseline, 1e17, rtol=0.05)
    np.testing.assert_allclose(product.xco2, expected, atol=0.05)


def test_a_temperature_offset_is_fitted(spoiled):
    files, expected = spoiled
    put(files.met, "Meteorology/temperature_profile_met", read(files.met, "Meteorology/temperature_profile_met") - 3)
    product = birra.retrieve(files.l1b, fit_temperature=True)
    np.testing.assert_allclose(product.temperature_offset, 3, atol=0.03)
    np.testing.assert_allclose(product.xco2, expected, atol=0.1)


def test_a_shift_is_fitted(spoiled):
    files, expected = spoiled
    name = "InstrumentHeader/dispersion_coef_samp"
    poke(files.l1b, name, 1, read(files.l1b, name)[1] * (1 + 1e-5))
    product = birra.retrieve(files.l1b)
    np.testing.assert_allclose(product["shift"], np.tile([0.0622, 0], (3, 1)), atol=3e-4)
    np.testing.assert_allclose(product.xco2, expected, atol=0.05)


def test_windows_degrees_and_cross_section_scales(spoiled):
    files, expected = spoiled
    windows = {
        "weak_co2": {"wavenumbers": [6200, 6250], "degree": 4, "cross_section_scale": 0.99},
        "strong_co2": {"samples": [200, 699], "cross_section_scale": {"co2": 0.99}},
    }
    product = birra.retrieve(files.l1b, windows=windows, save_spectra=True)
    np.testing.assert_allclose(product.xco2 * 0.99, expected, atol=0.05)
    assert (product.sizes["sample_strong_co2"], product.sizes["coefficient"]) == (500, 5)
    used = product.wavenumber_weak_co2.values[np.isfinite(product.radiance_measured_weak_co2[:8].values)]
    assert 6200 <= used.min() < 6200.2 < 6249.8 < used.max() <= 6250
    measured = read(files.l1b, "SoundingMeasurements/radiance_strong_co2")[..., 199:699].reshape(24, -1)
    assert np.nanmax(np.abs(product.radiance_measured_strong_co2 / measured - 1)) < 1e-6
    assert np.abs(product.radiance_modelled_strong_co2 - measured).max() < 1e-3 * np.median(measured)


def test_priors(granule, clean):
    for prior, apriori in ((400, 400), ("0.0004", 400), ("date", 411.9)):
        product = birra.retrieve(granule.l1b, co2_prior=prior)
        np.testing.assert_allclose(product.xco2_apriori, apriori, atol=0.1)
        np.testing.assert_allclose(product.xco2, clean.xco2, atol=1.5)


def test_the_standard_atmosphere_warns_of_its_cost(cli, tmp_path):
    def alter(scene):
        return replace(
            scene, profiles=standard_atmosphere(scene.soundings.altitude_m), co2_prior=scene.co2_prior * 0 + 4e-4
        )

    files = make_granule(tmp_path, alter=alter, frames=3)
    files.met.unlink()
    ran = cli("retrieve", files.l1b, "-o", "x.nc", "--met", "Standard")
    assert "warning: Using a standard atmosphere" in ran.err
    np.testing.assert_allclose(read("x.nc", "xco2"), truth(files.truth)[::8], atol=0.5)


def test_flags_beat_the_yaml_which_beats_the_preset(granule, cli, tmp_path):
    (tmp_path / "c.yaml").write_text("preset: paper\nweighted: yes\nmethod: trf\nmode: sounding\nframes: 0:1\n")
    assert cli("retrieve", granule.l1b, "-o", "x.nc", "--config", "c.yaml", "--method", "KAUFMAN").code == 0
    with h5py.File("x.nc") as file:
        settings = json.loads(file.attrs["configuration"])
    assert [settings[key] for key in ("fit_shift", "weighted", "mode", "method")] == [
        False,
        True,
        "sounding",
        "kaufman",
    ]
