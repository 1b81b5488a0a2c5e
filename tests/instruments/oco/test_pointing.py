"""OCO-3's granules: modes that change, a mirror that jumps, and NASA's flags."""

import json

import numpy as np
import pytest
from support import poke, put, read

import birra
from birra.retrieval.flags import SoundingStatus

MODES = "SoundingGeometry/sounding_operation_mode"
TAGS = np.repeat([["ND"], ["GL"], ["TG"], ["XS"], ["AM"], ["AM"]], 8, axis=1)
KM_PER_DEGREE = 111.2


@pytest.fixture
def mixed(copy):
    put(copy.l1b, "Metadata/AcquisitionMode", "Science")
    put(copy.l1b, MODES, TAGS.astype("S3"))
    return copy


def retrieve(files, output=None, **options):
    return birra.retrieve(files.l1b, output, preset="paper", **options)


def fits_of_frames(files, **options):
    return retrieve(files, frames_per_fit=6, **options).fit_index[::8].values.tolist()


def move_along(files, north_km):
    for name, degrees in (("latitude", np.array(north_km)[:, None]), ("longitude", 1.6 * np.arange(8))):
        poke(files.l1b, f"SoundingGeometry/sounding_{name}", ..., np.broadcast_to(degrees / KM_PER_DEGREE, (6, 8)))


@pytest.mark.parametrize(
    "stored", [TAGS.astype("S3"), TAGS.astype(object), TAGS.astype("S2").view("S1").reshape(6, 8, 2)], ids=range(3)
)
@pytest.mark.slow
def test_each_soundings_mode_reaches_the_export(mixed, tmp_path, stored):
    put(mixed.l1b, MODES, stored)
    retrieve(mixed, tmp_path / "x.nc")
    rows = birra.export(tmp_path / "x.nc", good_only=False)
    assert rows.operation_mode.values.tolist() == np.repeat([0, 1, 2, 3, 4, 4], 8).tolist()
    averages = birra.export(tmp_path / "x.nc", good_only=False, average=10)
    assert set(averages.operation_mode.values) == {0, 1, 2, 3, 4}


def test_a_sounding_that_states_no_mode_has_its_granules(copy):
    put(copy.l1b, MODES, np.where(TAGS == "XS", b"XS", b"  "))
    assert retrieve(copy).operation_mode[::8].values.tolist() == [1, 1, 1, 3, 1, 1]


def test_modes_can_be_selected(mixed, cli):
    product = retrieve(mixed, select={"operation_modes": ["Area", "nadir"]})
    assert product.sounding_status[::8].values.tolist() == [0, *[SoundingStatus.NOT_SELECTED] * 3, 0, 0]
    assert json.loads(product.configuration)["select"]["operation_modes"] == ["area", "nadir"]
    poke(mixed.l1b, MODES, 0, b"")
    ran = cli("retrieve", mixed.l1b, "-o", "x.nc", "--preset", "paper", "--operation-modes", "target,nadir")
    assert (read("x.nc", "n_soundings").tolist(), "no mode for 8 soundings" in ran.err) == ([0, 0, 8, 0, 0, 0], True)
    cli("retrieve", mixed.l1b, "-o", "y.nc", "--operation-modes", "sam").refused("operation_modes", "'area'")
    assert "16 area" in cli("inspect", mixed.l1b).out


def test_a_fit_ends_at_a_change_of_mode(mixed):
    assert fits_of_frames(mixed) == [0, 1, 2, 3, 4, 4]


def test_a_fit_ends_at_a_jump_on_the_ground_whichever_frames_are_retrieved(copy):
    """Frame 2 follows two that were dropped, and frame 4 is on the next swath."""
    move_along(copy, [0, 2.3, 9.2, 11.5, -2, 0.3])
    assert fits_of_frames(copy) == [0, 0, 0, 0, 1, 1]
    assert fits_of_frames(copy, frames="3:5") == [0, 1]


def test_soundings_of_a_moving_mirror_are_flagged_and_part_the_fits(copy):
    move_along(copy, [0, 2.3, 10, 18, 20.3, 22.6])
    put(copy.l1b, "SoundingGeometry/sounding_pma_motion_flag", np.repeat([[0], [0], [1], [1], [0], [0]], 8, axis=1))
    product = retrieve(copy, frames_per_fit=6)
    assert product.sounding_status[::8].values.tolist() == [0, 0, *[SoundingStatus.L1B_FLAGGED] * 2, 0, 0]
    assert product.n_soundings.values.tolist() == [16, 0, 16]


def test_a_prior_that_nasa_failed_to_make_is_not_used(copy):
    failed = np.arange(48) % 7 == 0
    put(copy.co2_prior, "CO2Prior/co2_prior_processing_flag_cpr", failed.reshape(6, 8).astype("i1"))
    np.testing.assert_array_equal(retrieve(copy).sounding_status, failed * SoundingStatus.NO_CO2_PRIOR)
