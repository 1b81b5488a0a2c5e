"""Simulating a granule of any length, a block of frames at a time."""

import csv
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import AnyArray
from birra._support.files import atomic_write, check_output
from birra._support.progress import progress
from birra.instruments.oco.bands import DETECTORS, FOOTPRINTS
from birra.instruments.oco.writer import GranuleFiles, Header, write_granule
from birra.observation.block import Block
from birra.observation.origin import SYNTHETIC
from birra.simulation.instrument import make_header
from birra.simulation.radiance import Spectrometer, true_layers
from birra.simulation.scene import ABSORBERS, Scenario, Scene, make_scene
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.sources import Spectroscopy

_BLOCK_FRAMES = 256


class Simulated(NamedTuple):
    l1b: Path
    met: Path
    co2_prior: Path
    truth: Path


def simulate(
    folder: Path,
    scenario: Scenario,
    spectroscopy: Spectroscopy,
    overwrite: bool = False,
    alter: Callable[[Scene], Scene] = lambda scene: scene,
    headers: dict[str, Header] | None = None,
) -> Simulated:
    """Write L1bSc, L2Met, L2CPr and truth files. Experiments may `alter` each block's scene, or bring an instrument."""
    tag = "synthetic" if spectroscopy.synthetic else "simulated"
    date = f"{datetime.fromtimestamp(scenario.start_s, UTC):%y%m%d}"
    granule = GranuleFiles.named(folder, scenario.orbit, date, tag)
    files = Simulated(*granule, folder / f"truth_{scenario.orbit:05d}a_{date}_{tag}.csv")
    for path in files:
        check_output(path, overwrite)

    rng = np.random.default_rng([scenario.seed, 1])
    headers = headers or {band: make_header(band, rng, scenario.compact) for band in DETECTORS}
    spectrometers = {band: Spectrometer(band, header, spectroscopy, scenario) for band, header in headers.items()}
    lines = ", ".join(path.name for path in spectroscopy.line_files) or SYNTHETIC
    solar = spectroscopy.solar_file.name if spectroscopy.solar_file else SYNTHETIC
    with ExitStack() as stack:
        truth_file = stack.enter_context(atomic_write(files.truth, overwrite))
        truth = csv.writer(stack.enter_context(truth_file.open("w", newline="")), lineterminator="\n")
        hazy, mixing = scenario.aerosol > 0, spectroscopy.line_shape == "mixing"
        writer = stack.enter_context(
            write_granule(
                granule, scenario.frames, headers, lines, solar, hazy=hazy, mixing=mixing, overwrite=overwrite
            )
        )
        advance = stack.enter_context(progress("Simulating", scenario.frames))
        for first in range(0, scenario.frames, _BLOCK_FRAMES):
            frames = range(first, min(first + _BLOCK_FRAMES, scenario.frames))
            rng = np.random.default_rng([scenario.seed, 2, scenario.orbit, first])
            scene = alter(make_scene(scenario, frames, rng))
            radiance = {band: spectrometer.record(scene, rng) for band, spectrometer in spectrometers.items()}
            stated_pa = scene.profiles.surface_pressure_pa + scene.pressure_error_pa
            meteorology = replace(scene.profiles, surface_pressure_pa=stated_pa)
            writer.append(Block(scene.soundings, meteorology, {CO2.name: scene.co2_prior}, radiance))
            columns = _truth(scene, first, "synthetic" if spectroscopy.synthetic else "real")
            if not first:
                truth.writerow(columns)
            truth.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))
            advance(len(frames))
    return files


def _truth(scene: Scene, first_frame: int, spectroscopy: str) -> dict[str, AnyArray]:
    count = len(scene.soundings)
    return {
        "sounding_id": scene.soundings.id,
        "frame": first_frame + np.arange(count) // FOOTPRINTS,
        "footprint": scene.soundings.footprint + 1,
        "xco2_ppm": true_layers(scene).column_average_ppm(CO2.name).round(4),
        **{f"{gas.name}_scale": scene.scales[:, index].round(7) for index, gas in enumerate(ABSORBERS)},
        **{f"albedo_{band}": polynomial[:, 0].round(5) for band, polynomial in scene.albedo.items()},
        "cloud_cover": scene.cloud_cover.round(4),
        "cloud_top_hpa": np.where(scene.cloud_cover > 0, scene.cloud_top_pa / 100, np.nan).round(1),
        "spectroscopy": np.full(count, spectroscopy),
        "aerosol_depth": scene.haze.depth.sum(axis=1).round(4),
        "pressure_error_hpa": (scene.pressure_error_pa / 100).round(3),
    }
