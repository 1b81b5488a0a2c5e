"""What the panels of `birra plot` hold, in products that are changed to need it."""

import shutil

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from support import ROOT, poke, put, read

import birra
from birra.analysis.plots.product import plot_product
from birra.observation.modes import OperationMode
from birra.retrieval.flags import Quality, SoundingStatus


@pytest.fixture
def changed(product, tmp_path):
    return shutil.copyfile(product, tmp_path / "a.nc")


def axes_of(path, kind):
    return plot_product(path, [kind])[0].axes


def test_no_line_joins_fits_that_are_months_apart(changed):
    later_s = 86400 * np.array([0, 0, 0, 90, 200, 200])
    start_s = read(changed, "time")[0] + np.arange(6) / 3
    poke(changed, "time", slice(None), start_s + later_s)
    poke(changed, "sounding_time", slice(None), np.repeat(start_s + later_s, 8))
    (prior,) = (line for line in axes_of(changed, "track")[0].lines if line.get_label() == "prior")
    assert np.isfinite(prior.get_ydata()).tolist() == [1, 1, 1, 0, 1, 0, 1, 1]
    assert np.flatnonzero(prior.get_markevery()).tolist() == [4]


@pytest.mark.parametrize(("count", "words"), [(1, "(1 flagged fit is off"), (2, "(2 flagged fits are off")])
def test_fits_off_the_scale_are_counted_in_english(changed, count, words):
    poke(changed, "xco2", slice(count), 300)
    poke(changed, "xco2_quality_flag", slice(count), 1)
    assert words in axes_of(changed, "track")[0].get_title()


def test_the_histograms_of_the_bands_share_their_bins_and_have_a_legend():
    histogram = axes_of(ROOT / "tests" / "released" / "format-2.nc", "residuals")[0]
    weak, strong = (np.unique(patch.get_xy()[:, 0]) for patch in histogram.patches)
    np.testing.assert_array_equal(weak, strong)
    assert [text.get_text() for text in histogram.get_legend().get_texts()] == ["weak_co2", "strong_co2"]


@pytest.mark.slow
@pytest.mark.parametrize("alone", [True, False], ids=["one area", "a target beside other soundings"])
def test_an_area_map_has_a_polygon_for_each_footprint_and_keeps_its_plume(copy, tmp_path, alone):
    """It lies across the date line. The third frame has a plume, and the fourth is flagged for cloud."""
    path = tmp_path / "a.nc"
    frame, footprint = np.mgrid[:6, :8]
    centres = {"latitude": 0.02 * frame, "longitude": 179.95 + 0.02 * footprint}
    offsets = {"latitude": [-0.01, -0.01, 0.01, 0.01], "longitude": [-0.01, 0.01, 0.01, -0.01]}
    corners = {name: np.add.outer(centres[name], offsets[name]) for name in centres}
    for name, values in corners.items():
        stored = np.repeat((values[:, :, None] + 180) % 360 - 180, 3, axis=2)
        put(copy.l1b, f"FootprintGeometry/footprint_vertex_{name}", stored)
    birra.retrieve(copy.l1b, path)
    for name, values in centres.items():
        poke(path, f"sounding_{name}", slice(None), (values.ravel() + 180) % 360 - 180)
    count = 48 if alone else 40
    poke(path, "operation_mode", slice(count), OperationMode.AREA if alone else OperationMode.TARGET)
    poke(path, "xco2_qf_bitflag", slice(None), [0, 0, Quality.FOOTPRINTS_DISAGREE, Quality.CLOUD_DECK, 0, 0])
    poke(path, "sounding_xco2", slice(None), np.where(np.arange(48) == 20, 420, 410))
    poke(path, "sounding_status", 20, SoundingStatus.SCREENED_OUTLIER)

    close_up, *others = axes_of(path, "map")
    grey, coloured = [shapes for shapes in close_up.collections if isinstance(shapes, PolyCollection)][1:]
    assert (len(grey.get_paths()), len(coloured.get_paths()), bool(others)) == (8, count - 8, not alone)
    plume = coloured.get_facecolors()[:, 1].argmax()
    drawn = coloured.get_paths()[plume].vertices[:4]
    np.testing.assert_allclose(drawn.T, [corners["longitude"][2, 4], corners["latitude"][2, 4]], atol=1e-4)
    assert close_up.get_title().startswith("Area map" if alone else "Target")
    assert np.ptp(close_up.get_xlim()) < 0.3
