"""`birra calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from birra._support.user_paths import user_path
from birra.analysis.compare.options import StationOptions
from birra.cli import display, heap
from birra.cli import retrieval_flags as flags
from birra.cli.combine import MaxAltitudeDifference, MaxDistance, MaxHours, MinSoundings, Scale
from birra.cli.options import Assignments, Overwrite, Workers, option


def calibrate(
    context: typer.Context,
    l1b: flags.Granules,
    output: Annotated[Path, option("The calibration.", "CAL.nc", None, "-o", "--output")],
    reference: Annotated[
        list[Path] | None,
        option("TCCON or Lite files, products or tables; repeatable. Without it, no bias is learnt.", "FILE|FOLDER"),
    ] = None,
    plot: Annotated[
        Path | None, option("A .png, .pdf or .svg; by default a .png beside the calibration.", "FILE")
    ] = None,
    kernel: Annotated[bool, typer.Option(help="Apply the averaging kernel to references that have a profile.")] = True,
    max_distance: MaxDistance = None,
    max_hours: MaxHours = None,
    max_altitude_difference: MaxAltitudeDifference = None,
    min_soundings: MinSoundings = None,
    scale: Scale = None,
    met: flags.Met = None,
    co2_prior: flags.Co2Prior = None,
    lines: flags.Lines = None,
    solar: flags.Solar = None,
    ils: flags.Ils = None,
    config: flags.ConfigFile = None,
    gas: Annotated[str | None, typer.Option(hidden=True)] = None,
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
    assignments: Assignments = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Learn the lasting errors of an instrument and its spectroscopy, for birra retrieve --calibration."""
    from birra.batch.paths import granules_among
    from birra.learning import command
    from birra.learning.references import Matching

    settings, config_file = flags.configuration(context.params)
    granules = granules_among([user_path(path) for path in l1b])
    references = [user_path(path) for path in reference or ()]
    station_options = StationOptions(max_distance, max_hours, max_altitude_difference, min_soundings, scale)
    matching = Matching(station_options, kernel)
    output = user_path(output)
    picture = user_path(plot) if plot else output.parent / f"{output.stem}.png"
    heap.share_among_threads()
    with display.without_repeats():  # Each granule is retrieved twice.
        findings = command.calibrate(granules, references, matching, settings, config_file, output, picture)
    display.show(findings.describe() | {"calibration": str(output), "plot": str(picture)})
    if findings.passed_over or (references and not findings.bias):
        raise typer.Exit(1)
