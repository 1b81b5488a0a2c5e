"""Coastlines, the extent of a map, and the time axis."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from birra.analysis.plots.figures import time_axis
from birra.analysis.plots.maps import WORLD, Extent, draw_map, extent_of


def drawn(extent):
    axes = Figure().subplots()
    draw_map(axes, extent, 5)
    return axes


@pytest.mark.parametrize(
    ("extent", "land", "sea"),
    [
        (WORLD, (135, -25), (-150, 0)),
        (Extent(-6, 4, 48, 54), (-1.32, 51.57), (-1, 50.2)),
        (Extent(160, 200, 55, 75), (184, 66.5), (184, 58)),
    ],
    ids=["Australia", "Harwell and the Channel", "Chukotka, beyond the date line"],
)
def test_land_is_where_it_should_be(extent, land, sea):
    polygons = drawn(extent).collections[0].get_paths()
    assert [any(polygon.contains_point(point) for polygon in polygons) for point in (land, sea)] == [True, False]


def test_the_cuts_that_close_polygons_are_no_shore():
    steps = np.concatenate([np.abs(np.diff(line, axis=0)) for line in drawn(WORLD).collections[1].get_segments()])
    assert steps[:, 1].max() < 9
    assert not ((steps[:, 0] == 0) & (steps[:, 1] > 3)).any()


def test_only_a_map_without_a_shore_has_the_globe():
    assert [len(drawn(Extent(west, west + 4, 49, 52)).child_axes) for west in (-30, -2)] == [1, 0]


def test_a_track_across_the_date_line_stays_in_one_piece():
    longitude = np.array([178.0, -179.0])
    extent = extent_of(np.array([0.0, 1.0]), longitude, 0.1, (2, 2))
    assert extent.east - extent.west < 5
    assert extent.unwrap(longitude) == pytest.approx([178, 181])


def test_a_map_ends_at_the_pole():
    assert extent_of(np.array([89.9]), np.array([0.0]), 1, (2, 2)).north == pytest.approx(90)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seconds", [0, 3, 59, 170, 200, 235, 2700, 8e4, 2e5, 2.4e5, 3.3e5, 3e6, 7e6, 8.8e7, 3e8])
def test_every_tick_reads_as_a_time_of_its_own(seconds):
    axes = Figure().subplots()
    time_axis(axes, np.datetime64("2020-05-25T04:09:59.7") + np.array([0, seconds], "i8").astype("m8[s]"), margin_s=2)
    labels = axes.xaxis.get_major_formatter().format_ticks(axes.get_xticks())
    assert len(set(labels)) == len(labels) > 1
    assert all(re.fullmatch(r"\d\d:\d\d(:\d\d)?|\d{4}-\d\d-\d\d(\n\d\d:\d\d)?", label) for label in labels)
    assert re.search(r"20\d\d-", axes.get_xlabel() + labels[0])
