"""Retrieving one granule into one product. Workers retrieve ranges of frames, and the calling thread writes them."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import AnyArray, Ints
from birra._support.files import check_output, encodable, identity
from birra._support.progress import progress
from birra._support.run_warnings import kept_warnings
from birra._support.timing import stage
from birra.calibration.model import Calibration
from birra.config.schema import Config
from birra.forward.band import Band
from birra.forward.tuned.spline_ils import resolved
from birra.observation.instrument import Window
from birra.pipeline import warnings
from birra.pipeline.calibration import calibration_of, require_valid, validity_of
from birra.pipeline.frame_range import FrameRangeWorker
from birra.pipeline.inputs import Inputs, all_input_files, identities, open_inputs, wanted_ids
from birra.pipeline.spectroscopy import SpectroscopyChoice
from birra.pipeline.workers import running_workers, thread_pool, worker_count
from birra.product.layout import ProductLayout
from birra.product.provenance import provenance
from birra.product.reader import Counts
from birra.product.writer import check_product_name, write_product
from birra.retrieval.flags import Quality
from birra.retrieval.retriever import Retriever
from birra.retrieval.screening.prescreen import Prescreen
from birra.retrieval.self_check import checked_settings
from birra.spectroscopy.sources import Spectroscopy


@dataclass(frozen=True)
class RunSummary:
    frames: int  # the number of frames in the product
    counts: Counts  # of its fits and soundings, by status
    synthetic: bool  # whether the spectroscopy is synthetic


def run_granule(
    l1b: Path,
    output: Path,
    config: Config,
    config_file: Path | None = None,
    *,
    in_job: bool = False,
    may_fork: bool = False,
) -> RunSummary:
    """Retrieve a granule and write its product. Whatever can be refused is refused before the retrieval starts.

    Args:
        l1b: The granule.
        output: The product's file.
        config: The configuration, still without the defaults that depend on the granule.
        config_file: The YAML file that it came from, which the product must not replace.
        in_job: Whether the granule is part of a job. A job checks `sounding_ids` against all its granules at once.
        may_fork: Whether this process runs nothing but birra, so that the workers may be forks of it.
    """
    check_product_name(output)
    workers = worker_count(config)
    # 1. Open the granule and its ancillary files, and complete the configuration for them.
    with kept_warnings() as messages, stage("set-up"), open_inputs(l1b, config) as inputs, thread_pool(workers) as pool:
        config = inputs.config
        ids = wanted_ids(config)
        _check_output_before_download(output, inputs, config_file)

        # 2. Load the calibration and the spectroscopy. Then every input is known, and a thread computes checksums.
        calibration = calibration_of(config)
        spectroscopy = SpectroscopyChoice.of(inputs).load()
        input_files = all_input_files(inputs.files, spectroscopy, config)
        input_paths = [path for _, path in input_files]
        check_output(output, config.overwrite, input_paths, create_folder=False)
        identify = functools.cache(identity)
        if calibration:
            run = validity_of(inputs, input_files, identify)
            require_valid(calibration, inputs, run)
            warnings.warn_of_calibration(inputs, calibration, run)
        checksums = pool.submit(identities, input_files, identify)

        # 3. Set up the retrieval.
        worker = prepare_worker(inputs, ids, spectroscopy, calibration, pool, in_job=in_job)
        layout = worker.layout
        attributes = _global_attributes(worker, checksums.result(), spectroscopy.synthetic)

        # 4. Retrieve the frame ranges and write their rows. The workers start first, or a fork would inherit the file.
        ranges = worker.frame_ranges(workers)
        with (
            running_workers(worker, inputs, ranges, pool, workers, may_fork, config.save_spectra) as rows_of_ranges,
            write_product(
                output, config.overwrite, layout, attributes, lambda: _warnings_attribute(messages, input_paths)
            ) as append,
        ):
            counts, untrained_fits, calibration_flags = _write_rows(layout, ranges, rows_of_ranges, append)
            warnings.warn_after_run(inputs, counts, untrained_fits, attributes["co2_prior"])
            if calibration:
                warnings.report_calibration_flags(inputs, calibration, calibration_flags)
    return RunSummary(inputs.frame_count, counts, spectroscopy.synthetic)


def prepare_worker(
    inputs: Inputs,
    ids: Ints | None,
    spectroscopy: Spectroscopy,
    calibration: Calibration | None,
    pool: Executor,
    *,
    in_job: bool,
) -> FrameRangeWorker:
    """Build the forward models of a granule, and give the warnings that are due before its retrieval.

    `ids` are the `wanted_ids`, and `in_job` is as in `run_granule`.
    """
    config = inputs.config
    state = config.state_vector(inputs.windows)
    settings = checked_settings(config, state)
    bands = _band_models(inputs, spectroscopy, pool)
    warnings.warn_before_run(inputs, ids, SpectroscopyChoice.of(inputs), bands, in_job=in_job)
    layout = ProductLayout(
        settings=config,
        state=state,
        channels=[band.channel for band in bands],
        frames=inputs.frames,
        corners=inputs.granule.has_corners,
        breaks=_breaks(inputs),
        calibrated=calibration is not None,
    )
    prescreen = Prescreen(settings, bands, state) if settings.screening.stops_early else None
    retriever = Retriever(settings, bands, state, pool.map, calibration)
    return FrameRangeWorker(inputs, ids, layout, retriever, prescreen)


def _check_output_before_download(output: Path, inputs: Inputs, config_file: Path | None) -> None:
    """Refuse an output that cannot be written, or that is one of the input files known so far."""
    paths = [path for _, path in inputs.files.by_role]
    if config_file:
        paths.append(config_file)
    check_output(output, True, paths, create_folder=False)


def _band_models(inputs: Inputs, spectroscopy: Spectroscopy, pool: Executor) -> list[Band]:
    """Build the forward model's `Band` for each window, on a grid that resolves its line shapes."""

    def band_model(window: Window) -> Band:
        return resolved(inputs.config.band_model(window, inputs.granule.channel(window), spectroscopy))

    return list(pool.map(band_model, inputs.windows))


def _breaks(inputs: Inputs) -> list[int]:
    """Return the frames that must start a new fit, because of a gap, a jump or a change of mode before them."""
    if inputs.config.frames_per_fit == 1:
        return []
    return [int(frame) for frame in inputs.granule.breaks(inputs.frames)]


def _write_rows(
    layout: ProductLayout,
    ranges: Sequence[slice],
    rows_of_ranges: Iterator[dict[str, AnyArray]],
    append: Callable[[dict[str, AnyArray]], None],
) -> tuple[Counts, int, Counter[int]]:
    """Append the rows of each frame range to the product as they arrive, and show the progress.

    Returns:
        The counts by status; the number of fits that have the flag `outside_training` and no other; and how many good
        fits have each value of `calibration_flag`.
    """
    counts = Counts(layout.column, layout.state.target.units)
    untrained_fits = 0
    calibration_flags = Counter[int]()
    with progress("Retrieving", layout.frames.stop - layout.frames.start) as advance:
        for frames in ranges:
            with stage("waiting"):
                rows = next(rows_of_ranges)
            with stage("writing"):
                append(rows)
                counts.add(rows)
                untrained_fits += int((rows[f"{layout.column}_qf_bitflag"] == Quality.OUTSIDE_TRAINING).sum())
                if layout.calibrated:
                    calibration_flags.update(rows["calibration_flag"][rows["xco2_quality_flag"] == 0].tolist())
            advance(frames.stop - frames.start)
    return counts, untrained_fits, calibration_flags


def _global_attributes(worker: FrameRangeWorker, checksums: dict[str, list[Any]], synthetic: bool) -> dict[str, Any]:
    """Return the attributes that say how the product was made. `checksums` are the `identities` of its inputs."""
    inputs = worker.inputs
    origin = "simulated" if inputs.granule.origin.simulated else "measured"
    title = f"{worker.layout.column.upper()} retrieved from {origin} {inputs.instrument.family} spectra"
    # The engine that runs is the reference engine if the tuned one cannot do what is asked, or fails its self-check.
    engine = "tuned" if worker.retriever.tuned else "reference"
    configuration = inputs.config.as_json() | {"engine": engine}
    return {
        **provenance(title, configuration, checksums, synthetic),
        **_granule_attributes(inputs),
        **_band_attributes(worker.retriever.bands),
        "engine": engine,
        "engine_requested": inputs.config.engine,
    }


def _granule_attributes(inputs: Inputs) -> dict[str, Any]:
    """Return the instrument, orbit, mode and build. What the granule does not state is left out."""
    granule = inputs.granule
    orbit = granule.orbit
    attributes = {
        "instrument": inputs.instrument.name,
        "orbit": np.int32(orbit) if orbit else None,
        "mode": granule.mode,
        "build": granule.build,
    }
    return {name: value for name, value in attributes.items() if value}


def _band_attributes(bands: Sequence[Band]) -> dict[str, str]:
    """Return the line shape and the cross-section factor of each band's first gas, and each band's grid step."""
    line_shapes = []
    factors = []
    grid_steps = []
    for band in bands:
        name = band.channel.name
        gas = band.absorbers[0]
        line_shapes.append(f"{name}: {band.spectroscopy.line_shape_of(gas, band.channel.window_cm1)}")
        factors.append(f"{name}: {band.cross_section_scale.get(gas.name, 1.0):g}")
        grid_steps.append(f"{name}: {band.grid_step:g}")
    return {
        "line_shape": ", ".join(line_shapes),
        "cross_section_scale": ", ".join(factors),
        "grid_step": ", ".join(grid_steps),
    }


def _warnings_attribute(messages: Sequence[str], paths: Sequence[Path]) -> str:
    """Return a line for each warning, with these paths cut to their names, because products are passed on to others."""
    text = "\n".join(messages)
    for path in sorted(paths, key=lambda path: -len(str(path))):  # Longest first, as one path may contain another.
        text = text.replace(str(path), path.name)
    return encodable(text)
