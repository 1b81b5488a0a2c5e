"""`birra grid`."""

import io
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray
from compliance_checker.runner import CheckSuite, ComplianceChecker
from made_up import Fit, made_up
from support import ROOT, slow

from birra.analysis.grid.cells import GlobalGrid
from birra.analysis.grid.netcdf_file import write_grid
from birra.analysis.grid.periods import PeriodMaps
from birra.analysis.table.products import Products
from birra.analysis.table.reading import read_products
from birra.analysis.table.soundings import Detail

DAY_S = 86400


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
def test_the_grid_is_cf(tmp_path):
    gridded([made_up(tmp_path / "a.nc", Fit(0))])
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.json"
    _, crashed = ComplianceChecker.run_checker(
        str(tmp_path / "grid.nc"), ["cf:1.8"], 0, "strict", output_filename=str(report), output_format="json"
    )
    checks = json.loads(report.read_text())["cf:1.8"]["all_priorities"]
    assert (crashed, [check["msgs"] for check in checks if check["msgs"]]) == (False, [])
