from dataclasses import replace

import numpy as np
import pytest
from support import make_granule, poke, put, read, truth

import birra
from birra.retrieval.flags import Quality, SoundingStatus

FRAMES = 64


@pytest.fixture(scope="module")
def scene_of(real, real_spectroscopy, tmp_path_factory):
    def retrieve(alter=lambda scene: scene, options=(), **scenario):
        files = make_granule(tmp_path_factory.mktemp("scene"), real_spectroscopy, alter, frames=FRAMES, **scenario)
        return birra.retrieve(files.l1b, **real, **dict(options))

    return retrieve


@pytest.fixture(scope="module")
def clear(scene_of):
    return scene_of()


def clouded(counts, least_cover):
    rng = np.random.default_rng(0)
    hit = (rng.random((FRAMES, 8)).argsort(axis=1) < np.resize(counts, FRAMES)[:, None]).ravel()
    cover, top = least_cover ** rng.random(hit.size), rng.uniform(0.3, 0.9, hit.size)
    return lambda scene: replace(scene, cloud_cover=hit * cover, cloud_top_pa=top * scene.profiles.surface_pressure_pa)


def test_up_to_three_clouded_or_hazed_footprints_do_no_harm(scene_of, clear):
    alter = clouded([1, 2, 3], 0.002)
    screened, unscreened = scene_of(alter), scene_of(alter, {"screening": False})
    good = screened.xco2_quality_flag == 0
    assert np.abs(screened.xco2 - clear.xco2)[good].max() < 0.5
    assert good.mean() > 0.6, "flagging everything is no screening"
    assert np.median(np.abs(unscreened.xco2 - clear.xco2)) > 2
    dropped = screened.sounding_status >= SoundingStatus.SCREENED_NO_FIT
    assert (screened.screening_reasons[dropped] > 0).all()
    assert screened.co2_ratio[dropped].median() > 1.02


@pytest.mark.parametrize("least_cover", [0.05, 1.0])
def test_a_wholly_clouded_frame_is_flagged_but_keeps_its_value(scene_of, least_cover):
    product = scene_of(clouded([8], least_cover))
    assert product.xco2_quality_flag.all()
    assert np.isfinite(product.xco2[product.status == 0]).all()
    assert (product.status == 0).mean() > 0.9


def test_a_plume_shows_as_footprints_that_disagree(scene_of):
    product = scene_of(plume_ppm=4.0)
    disagree = (product.xco2_qf_bitflag.values & Quality.FOOTPRINTS_DISAGREE) != 0
    assert disagree[FRAMES // 2 - 2 : FRAMES // 2 + 3].all()
    assert disagree[: FRAMES // 4].sum() <= 1
    assert product.footprint_chi2[FRAMES // 2] > 10


def test_spikes_are_clipped(scene_of, clear):
    product = scene_of(spikes=1.0)
    assert np.abs(product.xco2 - clear.xco2).max() < 0.1
    assert 0.55 < product.samples_clipped.mean() < 0.8  # Two thirds of the spikes fall on good samples of a window.
    assert clear.samples_clipped.sum() <= 3


@pytest.mark.parametrize("scale", [0.974, 1.026])
def test_the_models_own_error_is_allowed_for(copy, scale):
    """Bands that differ by 2.6 %, and a strong band whose reduced chi-squared is 40."""
    name, rng = "SoundingMeasurements/radiance_strong_co2", np.random.default_rng(0)
    saved = birra.retrieve(copy.l1b, save_spectra=True)
    noise = np.nan_to_num(saved.radiance_noise_strong_co2.values).reshape(-1, 8, 809)
    radiance = read(copy.l1b, name)
    radiance[..., 99:908] += 6.3 * noise * rng.normal(size=809)
    put(copy.l1b, name, radiance)
    product = birra.retrieve(copy.l1b, windows={"weak_co2": {"cross_section_scale": scale}})
    assert product.band_chi2.sel(band="strong_co2").mean() > 35
    assert not product.sounding_status.any()
    assert not product.xco2_quality_flag.any()
    assert product.samples_clipped.sum() == 0


def test_a_spectrum_of_noise_drops_out(copy):
    for band in ("weak_co2", "strong_co2"):
        garbage = np.random.default_rng(0).uniform(1e18, 2e19, 1016)
        poke(copy.l1b, f"SoundingMeasurements/radiance_{band}", (2, 4), garbage)
    product = birra.retrieve(copy.l1b)
    assert product.sounding_status[20] >= SoundingStatus.SCREENED_NO_FIT
    assert product.xco2[2] == pytest.approx(truth(copy.truth)[16:24].mean(), abs=0.5)


def test_a_fit_that_fails_says_so(granule):
    product = birra.retrieve(granule.l1b, preset="paper", max_iterations=1, co2_prior=300)
    assert (product.status == 2).all()
    assert product.xco2.isnull().all()
    assert (product.xco2_qf_bitflag & Quality.NOT_RETRIEVED).all()
