"""--time, --bbox, --surface and --gas."""

from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from made_up import Fit, made_up
from support import ROOT, remove

import birra
from birra.analysis.table.subset import Subset

DAY_S = 86400


@pytest.fixture(scope="module")
def spread_out(tmp_path_factory):
    """Noon of 25, 26 and 27 May."""
    return made_up(
        tmp_path_factory.mktemp("subset") / "a.nc",
        Fit(0, 401, latitude=[10, 11], longitude=[179, -179], land=[80, 79]),
        Fit(DAY_S, 402, latitude=[-20, 30], longitude=[0, 5], land=[20, 21]),
        Fit(2 * DAY_S, 403, latitude=[50, 50], longitude=[-5, 100], land=[np.nan, 100]),
    )


@pytest.mark.parametrize(
    ("subset", "rows"),
    [
        ({"time": "2020-05-25,2020-05-26"}, [0, 1, 2, 3]),
        ({"time": "2020-05-26,2020-05-26"}, [2, 3]),
        ({"time": ",2020-05-26T11:59"}, [0, 1]),
        ({"time": "2020-05-26T14:00+02:00,"}, [2, 3, 4, 5]),
        ({"time": (date(2020, 5, 26), datetime(2020, 5, 27, tzinfo=UTC))}, [2, 3]),
        ({"bbox": "170,0,-170,20"}, [0, 1]),
        ({"bbox": (-5, 30, 5, 50)}, [3, 4]),
        ({"bbox": "350,-90,360,90"}, [2, 4]),
        ({"surface": "land"}, [0, 5]),
        ({"surface": "Water"}, [2]),
        ({"time": "2020-05-26,", "bbox": "0,0,180,90", "surface": "land", "gas": "CO2"}, [5]),
    ],
    ids=str,
)
def test_a_subset_is_rows_of_the_whole_table(spread_out, subset, rows):
    whole = birra.export(spread_out, profiles=False)
    xarray.testing.assert_equal(birra.export(spread_out, profiles=False, **subset), whole.isel(sounding_id=rows))


@pytest.mark.parametrize("time", ["2020-05-01,2020-05-31", ",2020-05-31T00:00:00Z", "2020-05-01T06:00:00Z,"])
def test_a_subset_states_the_flags_that_give_it(time):
    subset = Subset.parse(time, "-10.25,35,30,60", "land", "ch4")
    assert subset.flags == f"--time {time} --bbox -10.25,35,30,60 --surface land --gas ch4"


@pytest.mark.parametrize(
    "flag", ["--time=2020-05-25,2020-05-25", "--bbox=0,0,30,30", "--surface=land", "--gas=co2"], ids=str
)
def test_a_product_outside_is_skipped_before_its_results_are_read(cli, flag):
    made_up("a.nc", Fit(0))
    remove(made_up("b.nc", Fit(DAY_S, 1800, latitude=-50, land=0), methane=True), "xch4", "fit_index", "sounding_id")
    ran = cli("export", "b.nc", "a.nc", "-o", "x.csv", flag)
    assert (ran.code, ran.err, "1 read, 1 outside the subset" in ran.out) == (0, "", True)
    assert pd.read_csv("x.csv").source_file.tolist() == ["a.nc"] * 2
    assert cli("export", "b.nc", "a.nc", "-o", "y.csv").code == 1


def test_of_two_gases_in_a_folder_co2_is_taken_unless_the_other_is_asked_for(cli):
    made_up("a_ch4.nc", Fit(0, 1800), methane=True)
    made_up("b_co2.nc", Fit(1))
    ran = cli("export", ".", "-o", "co2.csv")
    assert (ran.code, "a_ch4.nc" in ran.err, "--gas" in ran.err) == (1, True, True)
    assert pd.read_csv("co2.csv").xco2.tolist() == [410, 410]
    assert cli("export", ".", "-o", "ch4.csv", "--gas", "ch4").code == 0
    assert pd.read_csv("ch4.csv").xch4.tolist() == [1800, 1800]


@pytest.mark.parametrize("released", sorted((ROOT / "tests" / "released").glob("*.nc")), ids=lambda path: path.name)
def test_every_released_format_can_be_cut(released):
    whole = birra.export(released, good_only=False, profiles=False)
    north = float(whole.latitude.median())
    part = birra.export(released, good_only=False, profiles=False, time="2020-01-01,", bbox=(-180, -90, 180, north))
    assert 0 < len(part.xco2) == np.count_nonzero(whole.latitude <= north) < len(whole.xco2)


@pytest.mark.slow
def test_grid_and_compare_take_the_subset_and_record_it(cli):
    """The box cuts the second fit in two, so that it has half its weight, as it has in that cell of the whole grid."""
    made_up("a.nc", Fit(0, 410), Fit(1, 416, longitude=[20.9, 21.1]), Fit(2, 500, latitude=40))
    made_up("b.nc", Fit(0, 409), Fit(1, 413, longitude=[20.9, 21.1]), Fit(2, 400, latitude=40))
    box = ("--bbox", "20,10,21,11")
    assert cli("grid", "a.nc", "-o", "x.nc", "--plot", "x.svg", *box).code == 0
    grid = xarray.load_dataset("x.nc")
    assert (grid["count"].sum(), grid.xco2.max(), grid.xco2.shape) == (3, pytest.approx(412), (180, 360))
    assert grid.subset == "--bbox 20,10,21,11"
    assert (box[1] in Path("x.svg").read_text(), box[1] in cli("inspect", "x.nc").out) == (True, True)
    assert "+2.000 ppm" in cli("compare", "a.nc", "b.nc", *box).out


def test_a_bad_or_empty_subset_is_refused(cli):
    made_up("a.nc", Fit(0))
    for flag, values in {
        "--time": ("2020-05", "2020-05-26,2020-05-25", "May,June", ""),
        "--bbox": ("1,2,3", "0,20,10,10", "0,0,400,10", "a,b,c,d", "nan,0,1,1"),
        "--surface": ("sea",),
        "--gas": ("co",),
    }.items():
        for value in values:
            cli("export", "a.nc", "-o", "x.nc", flag, value).refused(flag)
    cli("grid", "a.nc", "-o", "x.nc", "--time", "2021-01-01,").refused("a.nc", "--time 2021-01-01,", "birra inspect")
    cli("compare", "a.nc", "a.nc", "--gas", "ch4").refused("a.nc", "--gas ch4")
    with pytest.raises(birra.BirraError, match="--bbox"):
        birra.export("a.nc", bbox=5)
    assert [path.name for path in Path().iterdir()] == ["a.nc"]
