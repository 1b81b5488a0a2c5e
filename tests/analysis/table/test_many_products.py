"""What export, grid and compare do alike: order, repeats and damaged files."""

import io
import json
import shutil
import tracemalloc
from functools import partial
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray
from made_up import Fit, made_up
from support import poke, put, read, remove

import birra
from birra.analysis.export.command import export_table
from birra.analysis.grid.cells import GlobalGrid
from birra.analysis.grid.periods import PeriodMaps
from birra.analysis.table.products import Products
from birra.analysis.table.reading import read_products
from birra.analysis.table.soundings import Detail

NOT_SELECTED = 3


def test_an_orbit_given_twice_counts_once(cli):
    first = made_up("a.nc", Fit(0, 410), Fit(1, bits=8))
    # Its second frame is good, but must not fill in for the one that was flagged.
    again = made_up("again.nc", Fit(0, 420), Fit(1, 420))
    ran = cli("export", first, first, shutil.copy(first, "copy.nc"), again, "-o", "x.csv")
    assert (ran.code, "1 read, 2 repeated" in ran.out) == (0, True)
    assert "again.nc: all of its soundings count once, as they are in a.nc" in ran.err
    assert pd.read_csv("x.csv").xco2.tolist() == [410, 410]


def test_pieces_of_an_orbit_all_count_and_come_in_order(tmp_path):
    land = made_up(tmp_path / "land.nc", Fit(0, 400), Fit(1, status=NOT_SELECTED), Fit(2, 402))
    water = made_up(tmp_path / "water.nc", Fit(0, status=NOT_SELECTED), Fit(1, 401), Fit(2, status=NOT_SELECTED))
    overlapping = made_up(tmp_path / "later.nc", Fit(2, 999), Fit(3, 403))
    table = birra.export([overlapping, land, water])
    assert table.xco2.values[::2].tolist() == [400, 401, 402, 403]
    assert table.source_files[table.file_index[::2] - 1].values.tolist() == [
        "land.nc",
        "water.nc",
        "land.nc",
        "later.nc",
    ]


def test_rows_name_their_product_although_an_earlier_one_was_passed_over(cli):
    paths = [made_up(f"{name}.nc", Fit(60 * index)) for index, name in enumerate("abc")]
    poke(paths[0], "xco2", 0, 0)  # It can be opened, and fails only when it is read.
    cli("export", *paths, "-o", "x.csv", "--average", "10s")
    assert pd.read_csv("x.csv").source_file.tolist() == ["b.nc", "c.nc"]
    table = birra.export(paths, average=10)
    assert table.source_files[table.file_index - 1].values.tolist() == ["b.nc", "c.nc"]


def test_reading_leaves_the_products_as_they_were(tmp_path):
    products = Products([made_up(tmp_path / f"{index}.nc", Fit(index)) for index in range(2)])
    for _ in range(2):
        tables, record = read_products(products, Detail.VALUES, list)
        assert [table["file_index"][0] for _, table in tables] == [1, 2]
        assert record.file_names == ["0.nc", "1.nc"]


def test_two_instruments_may_share_an_id(tmp_path):
    paths = [made_up(tmp_path / f"{name}.nc", Fit(0), instrument=name) for name in ("OCO-3", "OCO-2")]
    assert birra.export(paths).instrument.values.tolist() == [0, 0, 1, 1]
    assert birra.export(paths, average=10).instrument.values.tolist() == [0, 1]


@pytest.mark.slow
def test_a_folder_stands_for_the_products_in_it(cli, granule):
    for day in (1, 2):
        Path(f"results/{day}").mkdir(parents=True)
        made_up(f"results/{day}/xco2.nc", Fit(86400 * day))
    shutil.copy(granule.met, "results")
    for output in ("results/table.nc", "results/table.csv"):
        assert cli("export", "results", "-o", output)[::2] == (0, "")
    assert pd.read_csv("results/table.csv").source_file.unique().tolist() == ["1/xco2.nc", "2/xco2.nc"]
    assert birra.export("results/*/*.nc").sizes["sounding_id"] == 4
    Path("results/lost.nc").touch()
    assert birra.export("results").passed_over == "lost.nc"
    cli("export", granule.l1b.parent, "-o", "x.nc").refused("no product is here")


def with_attribute(name, value):
    def change(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = value

    return change


DAMAGE = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:3000]),
    "empty": lambda path: path.write_bytes(b""),
    "gone": Path.unlink,
    "a variable gone": lambda path: remove(path, "xco2_uncertainty"),
    "a variable cut": lambda path: put(path, "sounding_latitude", read(path, "sounding_latitude")[:1]),
    "a wild index": lambda path: poke(path, "fit_index", 0, 99),
    "zeros": lambda path: poke(path, "xco2", 0, 0),
    "a wild place": lambda path: poke(path, "sounding_latitude", 0, 1e30),
    "settings": with_attribute("configuration", "{"),
    "inputs": with_attribute("inputs", '{"l1b": [1]}'),
    "a later format": with_attribute("format_version", 99),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_product_is_named_and_passed_over(cli, damage):
    """It is a copy of the last one, and comes first, so it must not be the one that counts."""
    paths = [made_up(name, Fit(seconds, 400 + seconds)) for name, seconds in (("a.nc", 0), ("bad.nc", 1), ("c.nc", 1))]
    damage(paths[1])
    ran = cli("export", *paths, "-o", "x.csv")
    assert (ran.code, ran.err.count("\n"), "bad.nc" in ran.err) == (1, 1, True)
    assert pd.read_csv("x.csv").xco2.tolist() == [400, 400, 401, 401]


@pytest.mark.slow
def test_grid_and_compare_pass_over_it_too(cli):
    paths = [made_up(f"{n}.nc", Fit(n, 400 + n)) for n in range(3)]
    cli("export", *paths, "-o", "reference.csv")
    DAMAGE["cut short"](paths[0])
    gridded, compared = cli("grid", *paths, "-o", "x.nc"), cli("compare", *paths, "reference.csv")
    assert [(ran.code, "0.nc" in ran.err) for ran in (gridded, compared)] == [(1, True)] * 2
    grid = xarray.load_dataset("x.nc")
    assert (grid["count"].sum(), grid.passed_over) == (4, "0.nc")
    assert "2 fits of 4 soundings" in compared.out
    assert Path("products_vs_reference.png").exists()


@pytest.mark.parametrize("damage", ["empty", "zeros"])
def test_if_none_can_be_used_nothing_is_written(cli, damage):
    for name in ("a.nc", "b.nc"):
        DAMAGE[damage](made_up(name, Fit(0)))
    cli("export", "a.nc", "-o", "x.nc").refused("a.nc")
    ran = cli("export", "a.nc", "b.nc", "-o", "x.nc")
    assert (ran.code, "none can be used" in ran.err, len(list(Path().iterdir()))) == (2, True, 2)


def test_mixed_presets_get_a_warning(cli):
    paths = made_up("a.nc", Fit(0)), made_up("b.nc", Fit(1), configuration=json.dumps({"preset": "paper"}))
    assert "default in a.nc, paper in b.nc" in cli("export", *paths, "-o", "x.csv").err


def test_another_gas_keeps_its_name_and_is_not_mixed_in(cli):
    ran = cli("export", made_up("ch4.nc", Fit(0, 1800), methane=True), made_up("co2.nc", Fit(1)), "-o", "x.nc")
    table = xarray.load_dataset("x.nc")
    assert (ran.code, "one gas at a time" in ran.err) == (1, True)
    assert (table.xch4.values.tolist(), table.xch4_uncertainty.units) == ([1800, 1800], "ppb")
    assert (table.proxy_apriori.values.tolist(), table.proxy_apriori.units) == ([400, 400], "ppm")
    assert {"ch4_profile_apriori", "albedo_wco2", "albedo_ch4", "albedo_sco2"} - set(table) == {"albedo_sco2"}
    assert [name for name in birra.export("co2.nc") if "ch4" in name or "proxy" in name] == []
    cli("compare", "ch4.nc", "co2.nc").refused("co2.nc", "XCO2, not XCH4")


def test_another_gas_is_compared_with_a_table_in_its_own_units(cli):
    sounding = read(made_up("ch4.nc", Fit(0, 1800), methane=True), "sounding_id")[0]
    for name, header, cell in (("a", "xch4_ppb", "1790 ppb"), ("b", "xch4", "1.79"), ("c", "xco2", "410")):
        Path(f"{name}.csv").write_text(f"sounding_id,{header}\n{sounding},{cell}\n")
    assert "+10.000 ppb" in cli("compare", "ch4.nc", "a.csv", "--pairs", "pairs.csv").out
    assert ",xch4,xch4_uncertainty," in Path("pairs.csv").read_text()
    cli("compare", "ch4.nc", "b.csv").refused("line 2", "in ppb")
    cli("compare", "ch4.nc", "c.csv").refused("xch4_ppb")


@pytest.mark.slow
@pytest.mark.parametrize(
    "work",
    [
        lambda paths, out: export_table(paths, out, None, True, None, True),
        lambda paths, out: export_table(paths, out, 10, True, None, True),
        lambda paths, out: read_products(
            Products(paths), Detail.VALUES, partial(PeriodMaps, GlobalGrid(180), None, io.BytesIO())
        ),
    ],
    ids=["export", "averages", "grid"],
)
def test_no_soundings_are_kept_from_product_to_product(tmp_path, work):
    """They follow each other without a gap, so that an interval of the averages always reaches into the next."""
    fits = [Fit(n / 3, soundings=8) for n in range(1000)]
    paths = [made_up(tmp_path / f"{n}.nc", *fits, start_s=1.6e9 + n * 1000 / 3) for n in range(12)]

    def peak_bytes(count):
        tracemalloc.start()
        work(paths[:count], tmp_path / "out.nc")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    # The lesser of two, as any one run may import a module or grow one of Python's own tables.
    few, many = (min(peak_bytes(count), peak_bytes(count)) for count in (4, 12))
    assert many < 1.4 * few
