"""`birra grid`."""

import io
import json
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray
from compliance_checker.runner import CheckSuite, ComplianceChecker
from made_up import Fit, made_up
from support import ROOT, slow

import birra
from birra.analysis.grid.cells import GlobalGrid
from birra.analysis.grid.netcdf_file import GRID_VARIABLES, write_grid
from birra.analysis.grid.periods import PeriodMaps
from birra.analysis.grid.plot import plot_grid
from birra.analysis.table.products import Products
from birra.analysis.table.reading import read_products
from birra.analysis.table.soundings import Detail

DAY_S = 86400
NEW_YEAR_S = 1_577_836_800  # 2020-01-01T00:00:00Z


def gridded(paths, step=1.0, period=None):
    """Without the picture, which takes most of the time."""
    output = paths[0].with_name("grid.nc")
    grid = GlobalGrid.with_step(step)
    maps, read = read_products(Products(paths), Detail.VALUES, partial(PeriodMaps, grid, period, io.BytesIO()))
    write_grid(output, maps, read)
    return xarray.load_dataset(output)


def filled(grid):
    rows, columns = np.nonzero(grid["count"].values)
    return list(zip(grid.latitude.values[rows].round(6), grid.longitude.values[columns].round(6), strict=True))


@pytest.mark.parametrize(
    ("place", "step", "centre"),
    [
        ((10.2, 20.9), 1, (10.5, 20.5)),
        ((10, -20), 1, (10.5, -19.5)),
        ((-0.001, -0.001), 2, (-1, -1)),
        ((0, 180), 1, (0.5, -179.5)),
        ((0, -180), 1, (0.5, -179.5)),
        ((0, 179.999), 1, (0.5, 179.5)),
        ((0, 359), 1, (0.5, -0.5)),
        ((90, 180), 2.5, (88.75, -178.75)),
        ((-90, 0), 4, (-88, 2)),
        ((51.5, -1.25), 0.25, (51.625, -1.125)),
        slow((51.5, -1.5), 0.1, (51.55, -1.45)),
    ],
)
def test_a_sounding_falls_in_its_cell(tmp_path, place, step, centre):
    grid = gridded([made_up(tmp_path / "a.nc", Fit(0, latitude=place[0], longitude=place[1]))], step)
    assert filled(grid) == [centre]
    assert np.isfinite(grid.xco2).sum() == 1


def test_a_fit_across_the_date_line_is_in_both_cells_with_its_own_error(tmp_path):
    grid = gridded([made_up(tmp_path / "a.nc", Fit(0, error=2, soundings=3, longitude=[179.9, 179.99, -179.9]))])
    both = grid.sel(latitude=10.5, longitude=[179.5, -179.5])
    assert [both[name].values.tolist() for name in ("count", "xco2", "xco2_uncertainty")] == [
        [2, 1],
        [410] * 2,
        [2] * 2,
    ]


@pytest.mark.parametrize("split", [False, True], ids=["whole", "in pieces"])
def test_errors_are_correlated_within_an_overpass_and_not_between_two(tmp_path, split):
    """Weights 4/9, 1/9 and 4/9. The variance is (16 + 4 + 2 * 0.3 * 4 * 2 + 16) / 81."""
    fits = Fit(0, 410, soundings=8), Fit(1, 419, 2, 2), Fit(2, 300, bits=8), Fit(DAY_S, 401)
    parts = [[fit] for fit in fits] if split else [fits]
    grid = gridded([made_up(tmp_path / f"{n}.nc", *part) for n, part in enumerate(parts)])
    cell = grid.sel(latitude=10.5, longitude=20.5)
    expected = {
        "xco2": 407,
        "xco2_uncertainty": 40.8**0.5 / 9,
        "xco2_spread": 6,
        "count": 12,
        "n_fits": 3,
        "n_overpasses": 2,
    }
    assert {name: cell[name].item() for name in expected} == pytest.approx(expected, rel=1e-6)
    assert (grid.time_coverage_start, grid.time_coverage_end) == (
        "2020-05-25T12:00:00.000Z",
        "2020-05-26T12:00:00.000Z",
    )


def test_the_command_writes_the_grid_and_a_map(cli):
    old = ROOT / "tests" / "released" / "format-1.nc"
    ran = cli(
        "grid", old, old, made_up("a.nc", Fit(0), Fit(1, bits=8)), "-o", "x.nc", "--step", 5, "--all", "--plot", "x.svg"
    )
    grid = xarray.load_dataset("x.nc")
    assert (ran.code, grid.xco2.shape, grid["count"].sum()) == (0, (36, 72), 14 + 4)
    assert [
        word for word in ("Mean", "Standard error", "Count", "SYNTHETIC") if word not in Path("x.svg").read_text()
    ] == []
    assert "birra grid" in cli("inspect", "x.nc").out


@pytest.mark.slow
def test_with_no_good_fit_the_grid_is_empty(cli):
    ran = cli("grid", made_up("a.nc", Fit(0, bits=8)), "-o", "x.nc")
    assert (ran.code, "--all" in ran.err, filled(xarray.load_dataset("x.nc")), Path("x.png").exists()) == (
        0,
        True,
        [],
        True,
    )


def test_bad_arguments_are_refused_before_anything_is_written(cli):
    made_up("a.nc", Fit(0))
    for step in (0, -1, "nan", 0.001, 360):
        cli("grid", "a.nc", "-o", "x.nc", "--step", step).refused("--step")
    cli("grid", "a.nc", "-o", "x.nc", "--step", 7).refused("do not divide 180")
    cli("grid", "a.nc", "-o", "x.png").refused("NetCDF")
    Path("x.png").write_text("mine")
    cli("grid", "a.nc", "-o", "x.nc").refused("x.png", "--overwrite")
    assert not Path("x.nc").exists()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.slow
@pytest.mark.parametrize("period", [None, "month"])
def test_the_grid_is_cf(tmp_path, period):
    gridded([made_up(tmp_path / "a.nc", Fit(0), Fit(40 * DAY_S))], period=period)
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.json"
    _, crashed = ComplianceChecker.run_checker(
        str(tmp_path / "grid.nc"), ["cf:1.8"], 0, "strict", output_filename=str(report), output_format="json"
    )
    checks = json.loads(report.read_text())["cf:1.8"]["all_priorities"]
    assert (crashed, [check["msgs"] for check in checks if len(set(check["value"])) > 1]) == (False, [])


@pytest.mark.parametrize(
    ("period", "bounds", "xco2"),
    [
        ("day", ["2019-12-31", "2020-01-01", "2020-01-01", "2020-01-02", "2020-02-29", "2020-03-01"], [401, 403, 409]),
        ("month", ["2019-12", "2020-01", "2020-01", "2020-02", "2020-02", "2020-03"], [401, 403, 409]),
        ("year", ["2019", "2020", "2020", "2021"], [401, 405]),
    ],
)
def test_each_period_with_soundings_has_its_map_and_its_bounds(tmp_path, period, bounds, xco2):
    """One product runs across midnight of the New Year, and the later instrument goes back to that day."""
    paths = [
        made_up(tmp_path / "a.nc", Fit(-0.4, 401), Fit(0, 402), start_s=NEW_YEAR_S),
        made_up(tmp_path / "b.nc", Fit(60 * DAY_S - 1, 409), start_s=NEW_YEAR_S),
        made_up(tmp_path / "c.nc", Fit(60, 404), start_s=NEW_YEAR_S, instrument="OCO-3"),
    ]
    grid = gridded(paths, 10, period)
    bounds = np.array(bounds, "datetime64[s]").reshape(-1, 2)
    assert (grid.xco2.dims, grid.encoding["unlimited_dims"]) == (("time", "latitude", "longitude"), {"time"})
    np.testing.assert_array_equal(grid.time_bounds, bounds)
    np.testing.assert_array_equal(grid.time, bounds[:, 0] + np.diff(bounds)[:, 0] / 2)
    np.testing.assert_allclose(grid.xco2.sel(latitude=15, longitude=25), xco2)
    assert (np.isfinite(grid.xco2).sum(), grid["count"].sum(), grid.n_overpasses.sum()) == (len(xco2), 8, 4)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.6, 1, 36])
def test_the_map_of_a_month_is_the_grid_of_that_month_alone(tmp_path, step):
    """At 0.6 degrees the chunks of the file do not fit the map evenly."""
    rng = np.random.default_rng(0)
    paths = []
    for day in (0, 1, 40, 41):
        places = rng.uniform([-90, -180], [90, 180], (200, 2))
        fits = [Fit(n, rng.normal(410), latitude=north, longitude=east) for n, (north, east) in enumerate(places)]
        paths.append(made_up(tmp_path / f"{day}.nc", *fits, start_s=NEW_YEAR_S + day * DAY_S))
    monthly = gridded(paths, step, "month")
    for index, of_month in enumerate((paths[:2], paths[2:])):
        alone = gridded(of_month, step)
        table = birra.export(of_month, profiles=False)
        edges = (np.r_[alone.latitude_bounds[:, 0], 90], np.r_[alone.longitude_bounds[:, 0], 180])
        np.testing.assert_array_equal(alone["count"], np.histogram2d(table.latitude, table.longitude, edges)[0])
        for variable in GRID_VARIABLES:
            np.testing.assert_array_equal(monthly[variable.name][index], alone[variable.name])


@pytest.mark.slow
def test_memory_does_not_grow_with_the_periods(tmp_path):
    rng = np.random.default_rng(0)
    fits = [Fit(n / 3, soundings=8, latitude=rng.uniform(-80, 80, 8), longitude=n / 3) for n in range(500)]
    paths = [made_up(tmp_path / f"{day}.nc", *fits, start_s=NEW_YEAR_S + day * DAY_S) for day in range(40)]

    def peak_bytes(days):
        with tempfile.TemporaryFile() as scratch:
            tracemalloc.start()
            read_maps = partial(PeriodMaps, GlobalGrid.with_step(1), "day", scratch)
            write_grid(tmp_path / "grid.nc", *read_products(Products(paths[:days]), Detail.VALUES, read_maps))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return peak

    # The lesser of two, as any one run may import a module. Forty days' sums alone would be 7 MB.
    few, many = (min(peak_bytes(days), peak_bytes(days)) for days in (4, 40))
    assert many < 1.3 * few < 4e6


def drawn(paths, step, period=None):
    grid = GlobalGrid.with_step(step)
    return plot_grid(*read_products(Products(paths), Detail.VALUES, partial(PeriodMaps, grid, period, io.BytesIO())))


@pytest.mark.slow
def test_small_maps_share_one_scale_and_are_a_sample_of_many_periods(tmp_path):
    figure = drawn([made_up(tmp_path / "a.nc", *(Fit(day * DAY_S, 400 + day) for day in range(40)))], 5, "day")
    *maps, _ = figure.axes
    assert [axes.get_title() for axes in maps] == [str(np.datetime64("2020-05-25") + day) for day in range(0, 40, 2)]
    (limits,) = {axes.collections[-1].get_clim() for axes in maps}
    assert limits == pytest.approx((400, 438), abs=0.5)
    assert "20 of the 40 days" in figure.get_suptitle()


@pytest.mark.slow
@pytest.mark.parametrize(("north", "east"), [(52, 12), (48, 25), (70, 24)], ids=["square", "wide", "tall"])
def test_a_region_fills_its_map_and_counts_have_whole_ticks(tmp_path, north, east):
    fits = Fit(0, latitude=40.5, longitude=0.5, soundings=8), Fit(1, latitude=north - 0.5, longitude=east - 0.5)
    figure = drawn([made_up(tmp_path / "a.nc", *fits)], 1)
    mean, _, count = figure.axes
    assert 0.75 < east * (north - 40) / (np.ptp(mean.get_xlim()) * np.ptp(mean.get_ylim())) < 1
    assert [tick for tick in count.child_axes[-1].get_yticks() if tick <= 8] == [0, 2, 4, 6, 8]


@pytest.mark.slow
def test_the_command_says_which_periods_it_wrote(cli):
    made_up("a.nc", Fit(0), Fit(70 * DAY_S), Fit(100 * DAY_S, bits=8))
    assert "2 months with soundings, 2020-05 to 2020-08" in cli("grid", "a.nc", "-o", "x.nc", "--period", "month").out
    assert "2 with soundings, in 2 periods" in cli("inspect", "x.nc").out
    ran = cli("grid", "a.nc", "-o", "y.nc", "--period", "month", "--time", "2020-09-01,")
    assert (ran.code, "in the subset" in ran.err, xarray.load_dataset("y.nc").xco2.shape) == (0, True, (0, 180, 360))
    assert sorted(path.name for path in Path().iterdir()) == ["a.nc", "x.nc", "x.png", "y.nc", "y.png"]
