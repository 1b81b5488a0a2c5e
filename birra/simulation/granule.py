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
from birra._support.constants import PA_PER_HPA
from birra._support.files import atomic_write, check_output
from birra._support.progress import progress
from birra.instruments.oco.bands import DETECTORS, FOOTPRINTS
from birra.instruments.oco.writer import GranuleFiles, Header, write_granule
from birra.observation.block import Block
from birra.observation.origin import SYNTHETIC_SOURCE
from birra.simulation.instrument import make_header
from birra.simulation.radiance import Spectrometer, true_layers
from birra.simulation.scene import ABSORBERS, Scenario, Scene, make_scene
from birra.simulation.world import TrueSpectroscopy
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.sources import Spectroscopy

# Each block has a random generator of its own, so another size would give other granules.
_BLOCK_FRAMES = 256


class Simulated(NamedTuple):
    """The files of a simulated granule."""

    l1b: Path
    met: Path
    co2_prior: Path
    truth: Path  # a CSV table with a row for each sounding


def simulate(
    folder: Path,
    scenario: Scenario,
    spectroscopy: Spectroscopy,
    overwrite: bool = False,
    alter: Callable[[Scene], Scene] = lambda scene: scene,
    headers: dict[str, Header] | None = None,
) -> Simulated:
    """Write L1bSc, L2Met, L2CPr and truth files, and return their paths.

    Args:
        folder: Where to write.
        scenario: What to simulate.
        spectroscopy: The lines and the solar spectrum, real or synthetic.
        overwrite: Whether to replace files that exist.
        alter: For experiments, a function that returns a changed scene. It is called for each block of frames.
        headers: For experiments, the instrument of each band by name, in place of the invented one.
    """
    tag = "synthetic" if spectroscopy.synthetic else "simulated"
    date = f"{datetime.fromtimestamp(scenario.start_s, UTC):%y%m%d}"
    granule = GranuleFiles.named(folder, scenario.orbit, date, tag)
    files = Simulated(*granule, folder / f"truth_{scenario.orbit:05d}a_{date}_{tag}.csv")
    for path in files:
        check_output(path, overwrite)

    if not headers:
        instrument_rng = np.random.default_rng([scenario.instrument_seed, 1])
        headers = {band: make_header(band, instrument_rng, scenario.compact) for band in DETECTORS}
    nature = spectroscopy if scenario.world is None else TrueSpectroscopy(spectroscopy, scenario.world)
    spectrometers = {band: Spectrometer(band, header, nature, scenario) for band, header in headers.items()}
    lines = ", ".join(path.name for path in spectroscopy.line_files) or SYNTHETIC_SOURCE
    solar = spectroscopy.solar_file.name if spectroscopy.solar_file else SYNTHETIC_SOURCE
    with ExitStack() as stack:
        truth_path = stack.enter_context(atomic_write(files.truth, overwrite))
        truth_writer = csv.writer(stack.enter_context(truth_path.open("w", newline="")), lineterminator="\n")
        granule_writer = stack.enter_context(
            write_granule(
                granule,
                scenario.frames,
                headers,
                lines,
                solar,
                scattering=scenario.aerosol > 0,
                mixing=spectroscopy.line_shape == "mixing",
                overwrite=overwrite,
            )
        )
        advance = stack.enter_context(progress("Simulating", scenario.frames))
        for first_frame in range(0, scenario.frames, _BLOCK_FRAMES):
            frames = range(first_frame, min(first_frame + _BLOCK_FRAMES, scenario.frames))
            rng = np.random.default_rng([scenario.seed, 2, scenario.orbit, first_frame])
            scene = alter(make_scene(scenario, frames, rng))
            granule_writer.append(_observed(scene, spectrometers, rng))
            truth = _truth_columns(scene, first_frame, "synthetic" if spectroscopy.synthetic else "real")
            if first_frame == 0:
                truth_writer.writerow(truth.keys())
            columns = [values.tolist() for values in truth.values()]
            truth_writer.writerows(zip(*columns, strict=True))
            advance(len(frames))
    return files


def _observed(scene: Scene, spectrometers: dict[str, Spectrometer], rng: np.random.Generator) -> Block:
    """Return what the files hold of a scene: the recorded spectra, the prior, and the meteorology with its error."""
    radiance = {band: spectrometer.record(scene, rng) for band, spectrometer in spectrometers.items()}
    stated_pa = scene.profiles.surface_pressure_pa + scene.pressure_error_pa
    meteorology = replace(scene.profiles, surface_pressure_pa=stated_pa)
    return Block(scene.soundings, meteorology, {CO2.name: scene.co2_prior}, radiance)


def _truth_columns(scene: Scene, first_frame: int, spectroscopy: str) -> dict[str, AnyArray]:
    """Return the columns (sounding) of the truth file by their names, in order."""
    count = len(scene.soundings)
    return {
        "sounding_id": scene.soundings.id,
        "frame": first_frame + np.arange(count) // FOOTPRINTS,
        "footprint": scene.soundings.footprint + 1,
        "xco2_ppm": true_layers(scene).column_average_ppm(CO2.name).round(4),
        **{f"{gas.name}_scale": scene.scales[:, index].round(7) for index, gas in enumerate(ABSORBERS)},
        **{f"albedo_{band}": polynomial[:, 0].round(5) for band, polynomial in scene.albedo.items()},
        "cloud_cover": scene.cloud_cover.round(4),
        "cloud_top_hpa": np.where(scene.cloud_cover > 0, scene.cloud_top_pa / PA_PER_HPA, np.nan).round(1),
        "spectroscopy": np.full(count, spectroscopy),
        "aerosol_depth": scene.haze.depth.sum(axis=1).round(4),
        "pressure_error_hpa": (scene.pressure_error_pa / PA_PER_HPA).round(3),
    }
