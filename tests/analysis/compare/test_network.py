"""`birra compare` with many stations, and the criteria and formats that it shares with one."""

import re
import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from made_up import NOON_S, SIGMA, Fit, made_up, made_up_station
from scipy.stats import linregress
from support import poke, remove

from birra.analysis.compare.options import CollocationCriteria
from birra.analysis.compare.plot import plot_comparison
from birra.analysis.compare.sites import fit_drift
from birra.analysis.compare.stations import compare_with_network, compare_with_station
from birra.analysis.table.products import Products

DAY_S = 86400
YEAR_S = 365.25 * DAY_S
USUAL = CollocationCriteria(300, 1)
# Each site's latitude, the days of its overpasses and its own bias. The last has a large one, and joins late.
SITES = {
    "north": (60, range(0, 1000, 90), 0.3),
    "=middle, é": (20, range(11, 700, 50), -0.4),
    "south": (-30, range(800, 1100, 60), 1.5),
}


def overhead(seconds=0, xco2=411.0, **changes):
    return Fit(seconds, xco2, **{"latitude": 40, "longitude": 10} | changes)


def network(products, stations, criteria=USUAL):
    return compare_with_network(Products(products), stations, criteria, "x2007", True)


def test_the_drift_is_the_slope_with_a_constant_for_each_site():
    rng = np.random.default_rng(0)
    site = rng.integers(0, 3, 40)
    years = rng.uniform(0, 2, 40) + site
    difference = site + 0.2 * years + rng.normal(0, 0.3, 40)
    design = np.column_stack([years, np.eye(3)[site]])
    solution, (squares,), *_ = np.linalg.lstsq(design, difference)
    error = np.sqrt(squares / 36 * np.linalg.inv(design.T @ design)[0, 0])
    assert fit_drift(site, NOON_S + years * YEAR_S, difference)[:2] == pytest.approx((solution[0], error))
    line = linregress(years, difference)
    assert fit_drift(0 * site, years * YEAR_S, difference) == pytest.approx((line.slope, line.stderr, np.ptp(years)))


@pytest.mark.parametrize(("site", "days"), [([0, 0], [0, 9]), ([0, 1, 1], [0, 1, 2]), ([0, 0, 0], [5, 5, 5])])
def test_too_few_overpasses_give_no_drift(site, days):
    assert fit_drift(np.array(site), np.array(days) * 86400.0, np.arange(len(site)) * 1.0) is None


@pytest.mark.slow
def test_the_table_of_a_network_meets_values_worked_out_separately(cli):
    rng = np.random.default_rng(1)
    Path("products").mkdir()
    rows = []
    for number, (name, (latitude, days, bias)) in enumerate(SITES.items()):
        station_ppm = 410 + 2.4 * np.array(days) / 365.25
        spectra_s = np.add.outer(NOON_S + DAY_S * np.array(days), [-600, 600, 4000]).ravel()
        spectra_ppm = np.add.outer(station_ppm, [-0.2, 0.2, 9]).ravel()
        made_up_station(f"tccon/sub/{number}.nc", spectra_s, spectra_ppm, latitude, long_name=name, data_doi="10.1/a")
        for day, ppm in zip(days, station_ppm, strict=True):
            difference = bias + 0.25 * day / 365.25 + rng.normal(0, 0.2)
            made_up(f"products/{number}_{day}.nc", overhead(day * DAY_S, ppm + difference, latitude=latitude + 1))
            rows.append({"site": name, "years": day / 365.25, "difference": difference})
    made_up_station("tccon/far.nc", [NOON_S], 400, -80, long_name="far")
    Path("tccon/README.txt").write_text("terms")

    ran = cli("compare", "products", "tccon", "-o", "x.svg")
    frame = pd.DataFrame(rows)
    expected = frame.groupby("site", sort=False).difference.agg(["size", "mean", "std"])
    design = np.column_stack([frame.years, pd.get_dummies(frame.site)]).astype(float)
    solution, (squares,), *_ = np.linalg.lstsq(design, frame.difference)
    error = np.sqrt(squares / (len(frame) - 4) * np.linalg.inv(design.T @ design)[0, 0])
    summary, table = ran.out.split("\n\n")
    said = dict(re.split("  +", line) for line in summary.splitlines())
    numbers = [float(said[name].split()[0]) for name in ("bias", "scatter", "site spread", "drift")]
    overall = [frame.difference.mean(), frame.difference.std(), expected["mean"].std(), solution[0], error]
    assert [*numbers, float(said["drift"].split()[2])] == pytest.approx(overall, abs=6e-4)
    assert solution[0] == pytest.approx(0.25, abs=2 * error)
    assert linregress(frame.years, frame.difference).slope > 0.5  # which is why the sites have their constants
    assert (ran.code, ran.err, said["no pairs"]) == (0, "", "far")
    assert next(line for line in ran.out.splitlines() if "bias" in line).startswith("bias ")

    printed = [re.split("  +", line) for line in table.splitlines()[1:]]
    assert [row[0] for row in printed] == list(SITES)
    np.testing.assert_allclose(np.array([row[1:] for row in printed], float)[:, [0, 2, 3]], expected, atol=6e-4)
    sites = pd.read_csv("x_sites.csv")
    np.testing.assert_allclose(sites[["n_overpasses", "bias", "scatter"]], expected, atol=1e-4)
    assert sites.site.tolist() == ["north", "'=middle, é", "south"]
    assert sites.loc[0, ["first_date", "doi", "files"]].tolist() == ["2020-05-25", "10.1/a", "0.nc"]
    assert pd.read_csv("x.csv").site.value_counts()[sites.site].tolist() == expected["size"].tolist()
    assert [word for word in (*SITES, "300 km and 1 h", "drift") if word not in Path("x.svg").read_text()] == []


def test_each_site_has_the_pairs_that_it_has_alone(tmp_path):
    """The sites are 220 km apart, and one overpass comes in two products."""
    stations = [made_up_station(tmp_path / f"{n}.nc", [NOON_S, NOON_S + DAY_S], 409 + n, 42 - 2 * n) for n in (0, 1)]
    tilted = {"kernel": 0.4 + 0.8 * SIGMA}
    products = [
        made_up(tmp_path / "a.nc", overhead(0, 411, **tilted), overhead(60, 412, latitude=44, **tilted)),
        made_up(tmp_path / "b.nc", overhead(30, 415, **tilted), overhead(DAY_S, 413, latitude=38, **tilted)),
    ]
    together = network(products, stations).table
    assert (together["site"].tolist(), together["n_soundings"].tolist()) == ([1, 0, 1], [4, 6, 2])
    for index, station in enumerate(stations):
        alone = compare_with_station(Products(products), station, USUAL, "x2007", True).table
        for name, values in alone.items():
            np.testing.assert_array_equal(together[name][together["site"] == index], values)


def test_two_files_of_one_site_count_an_overpass_once(tmp_path, caplog):
    """The namesake is somewhere else, and the neighbour is another instrument at the same place."""
    days_s = NOON_S + DAY_S * np.arange(3)
    stations = [
        made_up_station(tmp_path / "old.nc", days_s[:2], 400, long_name="here01"),
        made_up_station(tmp_path / "new.nc", days_s[1:], 405, long_name="here01"),
        made_up_station(tmp_path / "namesake.nc", days_s[:1], 410, 39, long_name="here01"),
        made_up_station(tmp_path / "neighbour.nc", days_s[:1], 410, long_name="here02"),
    ]
    pairs = network([made_up(tmp_path / "a.nc", *(overhead(day * DAY_S) for day in range(3)))], stations)
    assert [site.name for site in pairs.sites] == ["here01, new.nc", "here02", "here01, namesake.nc"]
    assert pairs.table["reference_raw"][pairs.table["site"] == 0].tolist() == [400, 405, 405]
    assert re.search(r"old.nc: it is of the same site as .*new.nc, so it is not used for 1 overpass\.", caplog.text)


def test_altitude_and_the_number_of_soundings_can_be_limited(tmp_path):
    station = made_up_station(tmp_path / "s.nc", [NOON_S, NOON_S + DAY_S], 410, altitude_km=1.0)
    fits = overhead(0, 411, soundings=4, altitude=[749, 751, 1249, 1251]), overhead(DAY_S, altitude=[1000, np.nan])
    products = Products([made_up(tmp_path / "a.nc", *fits)])

    def compared(**limits):
        return compare_with_station(products, station, CollocationCriteria(300, 1, **limits), "x2007", True)

    assert compared().table["n_soundings"].tolist() == [4, 2]
    assert compared(altitude_m=250).table["n_soundings"].tolist() == [2, 1]
    both = compared(altitude_m=250, least_soundings=2)
    assert both.table["n_soundings"].tolist() == [2]
    assert both.describe()["count"].endswith("1 more with fewer than 2 soundings")
    assert both.describe()["coincidence"] == "within 300 km and 1 h, and 250 m in altitude; at least 2 soundings"


@pytest.mark.parametrize("gas", ["co2", "ch4"])
def test_a_file_of_ggg2014_gives_what_the_same_spectra_give_in_ggg2020(tmp_path, gas):
    """GGG2014 counts days, has methane in ppm, and has a prior in hPa for each day."""
    ppm = {"co2": 410.0, "ch4": 1.9}[gas]
    time_s = NOON_S + np.array([-DAY_S, 0, 600, 900.0])
    new = made_up_station(tmp_path / "new.nc", time_s, ppm, long_name="here01")
    poke(new, "prior_co2", slice(0, 2), 400)
    with h5py.File(new, "r+") as file, h5py.File(tmp_path / "old.nc", "w") as old:
        for name in ("xco2", "prior_co2"):
            file.move(name, name.replace("co2", gas))
        file[f"x{gas}"].attrs["units"] = "ppm"
        old.update(time=time_s / DAY_S, lat_deg=file["lat"][()], long_deg=file["long"][()], zobs_km=file["zobs"][()])
        old.update({f"x{gas}_ppm": file[f"x{gas}"][()], f"prior_{gas}": file[f"prior_{gas}"][1:3]})
        old.update(prior_date_index=[0, 0, 1, 1], prior_Pressure=1013.25 * file["prior_pressure"][1:3])
        old.update(prior_h2o=file["prior_h2o"][1:3])
        old["time"].attrs["units"] = "days since 1970-01-01 00:00:00"
        old.attrs["longName"] = "here01"
    fit = overhead(kernel=0.4 + 0.8 * SIGMA)
    products = Products([made_up(tmp_path / "a.nc", fit, methane=gas == "ch4")])
    criteria = CollocationCriteria(300, 1, altitude_m=150)
    of_new, of_old = (
        compare_with_station(products, path, criteria, "x2007", True) for path in (new, tmp_path / "old.nc")
    )
    assert (of_old.reference_name, of_old.table["n_spectra"].tolist()) == ("here01", [3])
    assert of_old.table["reference_raw"] == pytest.approx({"co2": 410, "ch4": 1900}[gas])
    assert of_old.table["reference"] == pytest.approx(of_new.table["reference"], abs=1e-6)


def test_the_plot_of_a_station_has_its_name_its_limits_and_its_bars(tmp_path):
    station = made_up_station(tmp_path / "s.nc", NOON_S + np.arange(3), [409, 410, 411], short_location="Here, UK")
    products = Products([made_up(tmp_path / "a.nc", overhead(error=2))])
    figure = plot_comparison(compare_with_station(products, station, USUAL, "x2007", False), "TCCON")
    assert figure.get_suptitle() == "a.nc against Here, UK\nCoincidence: within 300 km and 1 h."
    bars = [bars.get_segments()[0][:, 1] for bars in figure.axes[0].collections]
    np.testing.assert_allclose(bars, [[409, 413], [409, 411]])


@pytest.mark.slow
def test_a_bad_file_of_a_network_is_named_and_passed_over(cli):
    made_up("a.nc", overhead())
    good = made_up_station("tccon/good.nc", [NOON_S], 410)
    Path("tccon/cut.nc").write_bytes(good.read_bytes()[:2000])
    remove(shutil.copy(good, "tccon/no_prior.nc"), "prior_co2")
    remove(shutil.copy(good, "tccon/no_latitude.nc"), "lat")
    shutil.copy("a.nc", "tccon/product.nc")
    ran = cli("compare", "a.nc", "tccon")
    assert (ran.code, re.findall(r"Passing over (\w+)", ran.err)) == (1, ["cut", "no_latitude", "no_prior"])
    assert ("+1.000 ppm" in ran.out, "undefined for one site" in ran.out) == (True, True)
    assert Path("a_vs_tccon_sites.csv").exists()
    poke(good, "lat", 0, -40)
    ran = cli("compare", "a.nc", "tccon", "--overwrite")
    assert (ran.code, "only stations that cannot be used" in ran.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("arguments", ["t/*.nc", "t/0.nc t/1.nc t/2.nc"], ids=["pattern", "as a shell gives it"])
def test_a_network_can_be_given_file_by_file(cli, arguments):
    for number in (0, 2):
        made_up_station(f"t/{number}.nc", [NOON_S], 410, 40 + number)
    Path("t/1.nc").write_text("<html>")
    ran = cli("compare", made_up("a.nc", overhead()), *arguments.split())
    assert (ran.code, "2 with pairs" in ran.out, ran.err.count("Passing over")) == (1, True, 1)


def test_what_stands_in_the_way_of_a_network_is_named(cli):
    made_up("a.nc", overhead())
    Path("empty").mkdir()
    cli("compare", "a.nc", "empty").refused("empty", "no TCCON file")
    made_up_station("t/0.nc", [NOON_S], 410, 60, long_name="far")
    made_up_station("t/1.nc", [NOON_S], 410, 50, long_name="nearer")
    cli("compare", "a.nc", "t").refused("1,112 km from nearer", "--max-distance")
    station = made_up_station("t/2.nc", [NOON_S + 7200], 410, altitude_km=2)
    cli("compare", "a.nc", "t").refused("2.nc", "2.00 h", "--max-hours")
    cli("compare", "a.nc", "t", "--max-altitude-difference", 500).refused("500 m", "--max-altitude-difference")
    cli("compare", "a.nc", "t", "--max-hours", 3, "--min-soundings", 3).refused("the most is 2", "--min-soundings")
    for flag in ("--min-soundings", "--max-altitude-difference"):
        cli("compare", "a.nc", "t", flag, 0).refused(flag, "positive")
        cli("compare", "a.nc", "a.nc", flag, 5).refused("no TCCON file", flag)
    remove(station, "zobs")
    cli("compare", "a.nc", station, "--max-altitude-difference", 500).refused("2.nc", "no altitude")
    Path("x_sites.csv").write_text("mine")
    cli("compare", "a.nc", "t", "-o", "x.png", "--max-hours", 3).refused("x_sites.csv", "--overwrite")
    assert sorted(path.name for path in Path().iterdir()) == ["a.nc", "empty", "t", "x_sites.csv"]


@pytest.mark.slow
def test_no_soundings_are_kept_from_overpass_to_overpass(tmp_path):
    station = made_up_station(tmp_path / "s.nc", NOON_S + DAY_S * np.arange(12), 410)
    fits = [overhead(n / 3, soundings=8) for n in range(100)]
    paths = [made_up(tmp_path / f"{day}.nc", *fits, start_s=NOON_S + day * DAY_S) for day in range(12)]

    def peak_bytes(count):
        tracemalloc.start()
        network(paths[:count], [station])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    few, many = (min(peak_bytes(count), peak_bytes(count)) for count in (4, 12))
    assert many < 1.15 * few
