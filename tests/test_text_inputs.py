"""YAML, id lists, solar tables and line lists, as people save them."""

import numpy as np
import pytest

from birra import BirraError
from birra.pipeline.config import Config
from birra.pipeline.id_list import read_ids
from birra.pipeline.resolve import assignments, resolve
from birra.spectroscopy.lines import read_lines
from birra.spectroscopy.solar import read_sun

FORMS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "title": lambda text: f"Exported for the café, 2020\n{text}".encode(),
}
RECORDS = "".join(
    f" 2{code} 6200.{n}00000 1.500E-23 1.000E-03.07000.090  100.00000.72-.006000".ljust(160) + "\n"
    for n, code in enumerate("10A")
)


@pytest.fixture(params=FORMS)
def saved(request, tmp_path):
    def save(name, text):
        (tmp_path / name).write_bytes(FORMS[request.param](text))
        return tmp_path / name

    return save


def test_yaml(saved, tmp_path):
    path = saved("c.yaml", "Preset: PAPER\nco2_prior: 4e-4\nframes: 10:20\nmet: né.h5\nselect:\n  surface: Land\n")
    config = resolve(Config, path, {})
    assert (config.preset, config.co2_prior, config.frames, config.select.surface) == ("paper", 400, (10, 20), "land")
    assert config.met == tmp_path / "né.h5"


def test_ids(saved):
    path = saved("ids.txt", "sounding_id\n2014101812360378\n2014101812360301\n")
    assert read_ids(path).tolist() == [2014101812360301, 2014101812360378]


def test_solar_table(saved):
    sun = read_sun(saved("sun.txt", "wavenumber irradiance\n6200.0 2.0e21\n6200.5 1.5E+21\n"))
    np.testing.assert_allclose(sun.irradiance(np.array([6200.25])), 1.75e21)


def test_line_list(saved):
    lines = read_lines(saved("co2.par", RECORDS))
    assert (lines.isotopologue.tolist(), lines.wavenumber_cm1.tolist()) == ([1, 10, 11], [6200.0, 6200.1, 6200.2])
    assert (lines.air_width_cm1[0], lines.lower_energy_cm1[0], lines.air_shift_cm1[0]) == (0.07, 100, -0.006)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_ids, "2014101812360378\n2.01410E+15\n", "line 2.*rounded"),
        (read_ids, "2014101812360378\n20141018123603\n", "line 2.*not a sounding id"),
        (read_ids, "sounding_id\n", "no sounding ids"),
        (read_sun, "6200 2e21\n6201 2e21\n6202 n/a\n", "line 3.*not two numbers"),
        (read_sun, "title\nn/a 2e21\n6201 2e21\n6202 2e21\n", "line 2.*not two numbers"),
        (read_sun, "a b c\n" + "6200.5 0.9 2e21\n" * 200, "has 3 columns"),
        (read_sun, "6200.5,0.9,2e21\n" * 5, "has 3 columns"),
        (read_sun, "2e21\n" * 200, "has 1 column,"),
        (read_sun, "6200,2e21\n6201,\n6202,2e21\n", "line 2.*not two numbers"),
        (read_lines, "<!DOCTYPE html>\n", "web page"),
        (read_sun, "1.60 2e21\n1.61 2e21\n", "cm-1"),
        (read_lines, RECORDS + RECORDS[:50], "line 4.*cut short"),
    ],
)
def test_text_that_could_be_misread_is_refused(tmp_path, reader, text, message):
    (tmp_path / "file.txt").write_text(text)
    with pytest.raises(BirraError, match=rf"file\.txt.*{message}"):
        reader(tmp_path / "file.txt")


ALIASES = "a: &a [1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mode: frame\nmetod: lm\n", "line 2: unknown key metod.*nearest valid key is method"),
        ("select:\n  surfase: land\n", r"line 2: unknown key select\.surfase.*select\.surface"),
        ("degree: 3\n", r"nearest valid key is windows\..*degree"),
        ("mode: frame\n\nmode: sounding\n", "line 3: the key mode is repeated from line 1"),
        ("mode: frame\nco2_prior: 4\n", "line 2: co2_prior = 4 is not valid"),
        ("co2_prior: 410,5\n", "decimal point"),
        ("frames: 5:2\n", "B must be greater"),
        ("frames_per_fit: 100000\n", "256"),
        ("windows: {weak_co2: {degree: 1000000000}}\n", "less than or equal to 6"),
        ("mode: sounding\nframes_per_fit: 2\n", "conflict"),
        ("select:\n\tsurface: land\n", "line 2.*tabs"),
        ("met: !!python/object/apply:os.getcwd []\n", "tag.*not allowed"),
        ("met: " + "[" * 50 + "]" * 50, "limit of 16 levels"),
        ("met: &a [*a]\n", "limit"),
        ("a: &a 1\nb: [" + "*a, " * 101 + "]", "limit of 100 aliases"),
        (ALIASES, "limit of 100,000 values"),
        ("#" * (1 << 20) + "\n", "larger than the limit"),
        ("just words\n", "no settings"),
        ("mode frame\nmethod: lm\n", "line"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_yaml_names_its_line_and_cause(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(BirraError, match=rf"c\.yaml.*{message}"):
        resolve(Config, tmp_path / "c.yaml", {})


def test_set_reaches_into_sections():
    config = resolve(Config, None, assignments(["windows.weak_co2.samples=[300, 700]", "clip-sigma=off"]))
    assert (config.windows.weak_co2.samples, config.clip_sigma) == ((300, 700), None)


def test_too_fine_a_grid_is_refused_before_it_is_made(cli, granule):
    cli("retrieve", granule.l1b, "-o", "x.nc", "--set", "grid_step=1e-12").refused("grid_step", "limit is 100,000")
