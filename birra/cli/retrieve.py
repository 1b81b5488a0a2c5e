"""`birra retrieve`."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Annotated

import typer

from birra._support.errors import user_error
from birra._support.user_paths import user_path
from birra.cli import display
from birra.cli import retrieval_flags as flags
from birra.cli.options import INPUTS, Assignments, Overwrite, Workers, option

if TYPE_CHECKING:
    from birra.batch.plan import JobPlan
    from birra.pipeline.granule import RunSummary


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Hide the objects that are made meanwhile from the garbage collector. They must last as long as the process."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def retrieve(
    context: typer.Context,
    l1b: flags.Granules,
    output: Annotated[
        str, option("The NetCDF product; for several granules, a folder.", "OUT.nc|FOLDER/", None, "-o", "--output")
    ],
    met: flags.Met = None,
    co2_prior: flags.Co2Prior = None,
    lines: flags.Lines = None,
    solar: flags.Solar = None,
    ils: flags.Ils = None,
    calibration: Annotated[str | None, option("A file of birra calibrate, to apply.", "FILE|none", INPUTS)] = None,
    config: flags.ConfigFile = None,
    gas: flags.Gas = None,
    preset: flags.Preset = None,
    mode: flags.Mode = None,
    frames_per_fit: flags.FramesPerFit = None,
    band: flags.Bands = None,
    method: flags.Method = None,
    frames: flags.Frames = None,
    time: flags.Time = None,
    bbox: flags.Box = None,
    surface: flags.Surface = None,
    max_solar_zenith: flags.MaxSolarZenith = None,
    min_snr: flags.MinSnr = None,
    footprints: flags.Footprints = None,
    operation_modes: flags.OperationModes = None,
    sounding_ids: flags.SoundingIds = None,
    abp: flags.Abp = None,
    idp: flags.Idp = None,
    lite: flags.Lite = None,
    save_spectra: Annotated[bool, typer.Option("--save-spectra", help="Keep measured and modelled spectra.")] = False,
    assignments: Assignments = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    timings: Annotated[bool, typer.Option("--timings", help="Print the time of each stage, for one granule.")] = False,
) -> None:
    """Retrieve XCO2, or another gas, from one granule or several."""
    start = perf_counter()
    from birra._support.timing import stage

    with stage("imports"), _without_garbage_collection():
        from birra._support.patterns import is_pattern
        from birra.pipeline.granule import run_granule

    settings, config_file = flags.configuration(context.params)
    granules = [user_path(path) for path in l1b]
    output_path = user_path(output)

    may_be_several = len(granules) > 1 or is_pattern(granules[0]) or output.endswith(("/", os.sep))
    if may_be_several:
        from birra.batch import paths, planning

        granules = paths.granules_among(granules)
        if len(granules) > 1 or not paths.names_a_product(output_path):
            succeeded = _run_as_job(planning.plan_granules(granules, output_path, settings, config_file), start)
            raise typer.Exit(0 if succeeded else 1)

    if output_path.is_dir():
        raise user_error(output_path, "this is a folder", "Name the file to write, or end the folder's name with /")
    summary = run_granule(granules[0], output_path, settings, config_file, may_fork=True)
    _show_summary(summary, output_path, perf_counter() - start)
    if timings:
        _show_timings()


def _run_as_job(plan: "JobPlan", start: float) -> bool:
    """Run several granules, print their totals and the time since `start`, and tell whether all succeeded."""
    from birra.batch.runner import run_plan

    plan, succeeded = run_plan(plan)
    seconds = perf_counter() - start
    display.show({"granules": plan.describe(), "time": f"{seconds:.1f} s", "products": str(plan.job.output_dir)})
    return succeeded


def _show_summary(summary: "RunSummary", product: Path, seconds: float) -> None:
    lines = {}
    if summary.synthetic:
        lines["spectroscopy"] = "SYNTHETIC: these numbers say nothing of the real atmosphere"
    lines |= summary.counts.describe()
    lines["time"] = f"{seconds:.1f} s for {summary.frames:,} frames"
    lines["product"] = str(product)
    display.show(lines)


def _show_timings() -> None:
    """Print the time of each stage, apart from the writer's waiting, which the workers' stages already count."""
    from birra._support.timing import stage_seconds

    seconds_by_stage = stage_seconds()
    display.show(
        {f"stage {name}": f"{seconds:.3f} s" for name, seconds in seconds_by_stage.items() if name != "waiting"}
    )
