"""Retrieving one granule into one product. The calling thread writes the rows of the `workers` in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.files import check_output, encodable
from birra._support.progress import progress
from birra._support.run_warnings import kept_warnings
from birra._support.timing import stage
from birra.forward.band import Band
from birra.forward.tuned.spline_ils import resolved
from birra.pipeline import doubts
from birra.pipeline.config import Config
from birra.pipeline.inputs import Inputs, all_files, identities, open_inputs, wanted_ids
from birra.pipeline.span import SpanWorker
from birra.pipeline.spectroscopy import SpectroscopyChoice
from birra.pipeline.workers import rows_of, threads
from birra.product.layout import Layout
from birra.product.provenance import provenance
from birra.product.reader import Counts
from birra.product.writer import check_product_name, write_product
from birra.retrieval.flags import Quality
from birra.retrieval.prescreen import Prescreen
from birra.retrieval.retriever import Retriever
from birra.retrieval.self_check import trusted


@dataclass(frozen=True)
class Summary:
    frames: int
    counts: Counts
    synthetic: bool


def run_granule(
    l1b: Path,
    output: Path,
    config: Config,
    config_file: Path | None = None,
    *,
    in_job: bool = False,
    may_fork: bool = False,
) -> Summary:
    """Whatever can be refused is refused before the work starts. `may_fork` if this process is birra's alone."""
    check_product_name(output)
    workers = config.worker_count
    with kept_warnings() as warnings, stage("set-up"), open_inputs(l1b, config) as inputs, threads(workers) as pool:
        config, granule, windows, ids = inputs.config, inputs.granule, inputs.windows, wanted_ids(config)
        named = [path for _, path in inputs.files.by_role] + ([config_file] if config_file else [])
        check_output(output, True, named, create_folder=False)  # Before any download.
        choice = SpectroscopyChoice.of(inputs.instrument, granule, config)
        spectroscopy = choice.load()
        sources = spectroscopy.files
        every_input = [path for _, path in all_files(inputs.files, sources, config)]
        check_output(output, config.overwrite, every_input, create_folder=False)
        recorded = pool.submit(identities, inputs.files, sources, config)
        state = config.state_vector(windows)
        settings = trusted(config, state)
        bands = list(pool.map(lambda w: resolved(config.band_model(w, granule.channel(w), spectroscopy)), windows))
        doubts.warn_of_files(inputs)
        doubts.warn_of_idle_settings(inputs)
        doubts.warn_of_selection(inputs, ids)
        doubts.warn_of_spectroscopy(inputs, choice, bands)
        if ids is not None and not in_job:  # A job's list is for all its granules, and is checked with the job.
            doubts.warn_of_ids(ids, inputs.without_own(ids), f"the frames of {l1b.name} that are retrieved")

        breaks = granule.breaks(inputs.frames).tolist() if config.frames_per_fit > 1 else []
        layout = Layout(config, state, [band.channel for band in bands], inputs.frames, granule.has_corners, breaks)
        prescreen = Prescreen(settings, bands, state) if settings.screening.stops_early else None
        worker = SpanWorker(inputs, ids, layout, Retriever(settings, bands, state, pool.map), prescreen)
        spans, frames = worker.spans(workers), inputs.frames.stop - inputs.frames.start
        counts = Counts(layout.column, state.target.units)
        engine = "tuned" if worker.retriever.tuned else "reference"
        as_run = config.as_json() | {"engine": engine}
        attributes = provenance(_title(inputs, layout), as_run, recorded.result(), spectroscopy.synthetic)
        attributes |= _sources(inputs, bands) | {"engine": engine, "engine_requested": config.engine}
        with (
            rows_of(worker, spans, pool, workers, may_fork) as results,  # before a fork could inherit the product
            write_product(
                output, config.overwrite, layout, attributes, lambda: _without_folders(warnings, every_input)
            ) as append,
            progress("Retrieving", frames) as advance,
        ):
            untrained = 0
            for span in spans:
                with stage("waiting"):
                    rows = next(results)
                with stage("writing"):
                    append(rows)
                    counts.add(rows)
                    untrained += int((rows[f"{layout.column}_qf_bitflag"] == Quality.OUTSIDE_TRAINING).sum())
                advance(span.stop - span.start)
            doubts.report_cloud_screens(inputs, counts)
            doubts.warn_of_untrained_skies(inputs, untrained)
            doubts.warn_of_prescreen(inputs, counts, attributes["co2_prior"])
    return Summary(frames, counts, spectroscopy.synthetic)


def _without_folders(warnings: Sequence[str], files: Sequence[Path]) -> str:
    """A line for each warning, in which these files have only their names: products travel."""
    text = "\n".join(warnings)
    for path in sorted(files, key=lambda each: -len(str(each))):
        text = text.replace(str(path), path.name)
    return encodable(text)


def _title(inputs: Inputs, layout: Layout) -> str:
    origin = "simulated" if inputs.granule.origin.simulated else "measured"
    return f"{layout.column.upper()} retrieved from {origin} {inputs.instrument.family} spectra"


def _sources(inputs: Inputs, bands: Sequence[Band]) -> dict[str, Any]:
    """Global attributes. What a granule does not tell is left out."""
    granule, orbit = inputs.granule, inputs.granule.orbit
    shapes = (f"{b.channel.name}: {b.spectroscopy.line_shape_of(b.absorbers[0], b.channel.window_cm1)}" for b in bands)
    steps = (f"{band.channel.name}: {band.grid_step:g}" for band in bands)
    factors = (f"{b.channel.name}: {b.cross_section_scale.get(b.absorbers[0].name, 1.0):g}" for b in bands)
    known = {
        "instrument": inputs.instrument.name,
        "orbit": orbit and np.int32(orbit),
        "mode": granule.mode,
        "build": granule.build,
        "line_shape": ", ".join(shapes),
        "cross_section_scale": ", ".join(factors),
        "grid_step": ", ".join(steps),
    }
    return {name: value for name, value in known.items() if value}
