"""Warnings about a run that can go ahead, but whose result may not be what the user expects."""

import logging
from collections import Counter
from collections.abc import Sequence

from birra._support.arrays import Ints
from birra._support.run_warnings import warn
from birra.calibration.bias import Surface
from birra.calibration.model import Calibration
from birra.calibration.validity import Validity, first_difference
from birra.config.physics import WindowSettings
from birra.config.schema import ANCILLARY_KEYS, AUTO, Config
from birra.forward.band import Band
from birra.instruments import registry
from birra.observation.modes import OperationMode
from birra.observation.summary import counted
from birra.pipeline.inputs import Inputs
from birra.pipeline.spectroscopy import SpectroscopyChoice
from birra.product.reader import Counts
from birra.retrieval.flags import CalibrationFlag
from birra.retrieval.screening.selection import lost_to_end_date

_log = logging.getLogger(__name__)


def warn_before_run(
    inputs: Inputs, ids: Ints | None, choice: SpectroscopyChoice, bands: Sequence[Band], *, in_job: bool
) -> None:
    """Give the warnings that the files and the settings call for. `ids` are the sorted `sounding_ids`, if any."""
    _warn_of_files(inputs)
    _warn_of_unused_settings(inputs)
    _warn_of_selection(inputs, ids)
    _warn_of_spectroscopy(inputs, choice, bands)
    if ids is not None and not in_job:  # A job's list is for all its granules, and is checked with the job.
        warn_of_absent_ids(ids, inputs.absent_ids(ids), f"the frames of {inputs.files.l1b.name} that are retrieved")


def warn_of_calibration(inputs: Inputs, calibration: Calibration, run: Validity) -> None:
    """Warn if the calibration was learnt with settings under which the bias may be another than in this `run`."""
    expected = calibration.validity.expected
    key = first_difference(expected, run.expected)
    if key:
        learnt = f"{inputs.config.calibration} was learnt with {key} {expected[key]}"
        warn(f"{learnt}, and this run has {key} {run.expected[key]}. The bias may differ: calibrate for this run.")


def warn_after_run(inputs: Inputs, counts: Counts, untrained_fits: int, prior_source: str) -> None:
    """Give the warnings that the results call for.

    Args:
        inputs: The granule.
        counts: Its fits and soundings, by status.
        untrained_fits: The number of fits that have the flag `outside_training` and no other.
        prior_source: Where the CO2 prior came from, in the words of the product.
    """
    _report_cloud_screens(inputs, counts)
    _warn_of_untrained_skies(inputs, untrained_fits)
    _warn_of_prescreen(inputs, counts, prior_source)


def report_calibration_flags(inputs: Inputs, calibration: Calibration, good_fits_by_flag: Counter[int]) -> None:
    """Report good fits with no bias correction or outside the learnt range, unless no reference was given at all."""
    if not calibration.bias:
        return
    path = inputs.config.calibration
    uncorrected = sum(fits for flag, fits in good_fits_by_flag.items() if flag & CalibrationFlag.NO_BIAS_CORRECTION)
    outside = sum(fits for flag, fits in good_fits_by_flag.items() if flag) - uncorrected
    if uncorrected:
        (surface,) = set(Surface) - calibration.bias.keys()
        warn(
            f"{path} had no reference over {surface.name.lower()}, so fits there are not bias-corrected, and "
            "state a larger error. calibration_flag marks them."
        )
    if outside:
        of_all = counted(good_fits_by_flag.total(), "good fit")
        _log.info(
            "Outside the range that %s was learnt from: %s of %s. See calibration_flag.", path, f"{outside:,}", of_all
        )


def warn_of_absent_ids(wanted_ids: Ints, absent_ids: Ints, searched: str) -> None:
    """Warn of the wanted sounding ids that were not found. `searched` words where they were looked for."""
    if absent_ids.size:
        warn(
            f"{absent_ids.size} of the {wanted_ids.size} sounding ids asked for are not in {searched}, "
            f"such as {absent_ids[0]}."
        )


def _warn_of_files(inputs: Inputs) -> None:
    """Pass on the reader's warnings, and say what stands in for missing meteorology or a missing prior."""
    config = inputs.config
    ancillary_files = inputs.files.ancillary_files
    for warning in inputs.granule.warnings(config.select.surface):
        warn(warning)
    if not ancillary_files["met"] and registry.TARGETS[config.gas].proxy:
        warn(
            "Using a standard atmosphere. Its temperatures may put the result off by about 1 %, "
            "which the stated uncertainty leaves out."
        )
    elif not ancillary_files["met"]:
        warn(
            "Using a standard atmosphere. Every hPa by which the real surface pressure differs costs about 0.5 ppm, "
            "so expect XCO2 errors of 10 ppm or more, which the stated uncertainty leaves out unless you "
            "set surface_pressure_error_hpa."
        )
    if not ancillary_files["co2_prior"] and config.co2_prior == AUTO:
        titles = (kind.title for kind in inputs.instrument.kinds if kind.role == "co2_prior" and kind.unasked)
        _log.info("No %s for %s: the CO2 prior is a climatology.", next(titles, "prior file"), inputs.files.l1b.name)


def _warn_of_unused_settings(inputs: Inputs) -> None:
    """Warn of settings that this run cannot use. They are not refused: a job may mix instruments or gases."""
    config = inputs.config
    instrument = inputs.instrument
    roles = {kind.role for kind in instrument.kinds}
    for key in ANCILLARY_KEYS:
        asked_for = getattr(config, key) == AUTO and Config.model_fields[key].default != AUTO
        if asked_for and key not in roles:
            warn(f"{instrument.name} has no file for --{key}, so that is ignored. Leave it out.")

    absorbers = {window.name: [gas.name for gas in window.absorbers] for window in inputs.windows}
    for band in registry.BAND_NAMES:
        settings = config.window_settings(band)
        if band not in absorbers:
            if settings.model_dump() != WindowSettings.model_construct().model_dump():
                warn(f"windows.{band} is ignored, as the bands that are fitted are {' and '.join(absorbers)}.")
            continue
        absent_gases = [gas for gas in settings.cross_section_scale if gas not in absorbers[band]]
        if absent_gases:
            ignored = f"windows.{band}.cross_section_scale is ignored for {' and '.join(absent_gases)}"
            warn(f"{ignored}, as the gases of that band are {' and '.join(absorbers[band])}.")


def _warn_of_selection(inputs: Inputs, ids: Ints | None) -> None:
    """Warn of soundings that are dropped unexpectedly: on the end date of `select.time`, or for having no mode."""
    selection = inputs.config.select
    path = inputs.files.l1b
    end_date = selection.time.end_date if selection.time else None
    if not (end_date or selection.operation_modes):
        return
    soundings = inputs.granule.soundings(inputs.frames)
    lost = int(lost_to_end_date(soundings, selection, ids).sum())
    if lost:
        warn(
            f"{path}: select.time (--time) ends at the midnight that starts {end_date}, which drops "
            f"{counted(lost, 'sounding')} of that day. To keep the whole day, end it with {end_date}T23:59:59.999."
        )
    unknown = int((soundings.operation_mode == OperationMode.UNKNOWN).sum())
    if selection.operation_modes and unknown:
        warn(f"{path} states no mode for {counted(unknown, 'sounding')}, which select.operation_modes therefore drops.")


def _warn_of_spectroscopy(inputs: Inputs, choice: SpectroscopyChoice, bands: Sequence[Band]) -> None:
    """Warn of lines that do not suit the granule, that cannot be mixed, or that lack isotopologues."""
    if choice.mismatched:
        warn(f"{inputs.files.l1b} was simulated with synthetic spectroscopy, which --lines and --solar will not match.")
    # Only a band's first gas is looked at: the others absorb too little there for their details to matter.
    spectroscopy = bands[0].spectroscopy
    files = ", ".join(map(str, spectroscopy.line_files))
    for band in bands:
        reason = spectroscopy.why_unmixed(band.absorbers[0], band.channel.window_cm1)
        if reason:
            warn(
                f"{files}: {reason}, so {band.channel.name} has Voigt lines and no line mixing, which puts XCO2 "
                "a few ppm high. Give whole bands with their labels, or set line_shape to voigt."
            )
    lacking = []
    for band in bands:
        isotopologues = spectroscopy.lacking_isotopologues(band.absorbers[0], band.channel.window_cm1)
        if isotopologues:
            lacking.append(f"{' or '.join(isotopologues)} in {band.channel.name}")
    if lacking:
        warn(
            f"{files}: no lines of {', nor of '.join(lacking)}. "
            "The main isotopologue alone puts XCO2 about 2 ppm off: download them all."
        )


def _report_cloud_screens(inputs: Inputs, counts: Counts) -> None:
    """Say how many soundings NASA's cloud file dropped. The user may not know that it was used."""
    ancillary_files = inputs.files.ancillary_files
    if not ancillary_files["abp"]:
        return
    names = " and ".join(path.name for key in ("abp", "idp", "lite") for path in ancillary_files[key])
    dropped = counts.soundings["nasa_cloud_flag"]
    total = counted(counts.soundings.total(), "sounding")
    _log.info("The flags of %s dropped %s of %s. --abp none ignores the cloud screen.", names, f"{dropped:,}", total)


def _warn_of_untrained_skies(inputs: Inputs, fits: int) -> None:
    if fits:
        warn(
            f"{inputs.files.l1b}: the tuned path was not trained on skies like those of {counted(fits, 'fit')}, now "
            "flagged outside_training. Check the meteorology, or retrieve those frames with --set engine=reference."
        )


def _warn_of_prescreen(inputs: Inputs, counts: Counts, prior_source: str) -> None:
    """Warn if the prescreen has left no good fit. A prior that is too high looks like cloud, and has that effect."""
    dropped = counts.soundings["prescreened"] + counts.soundings["screened_hopeless"]
    if counts.good or dropped <= counts.soundings["used"]:
        return
    lowest_scale = inputs.config.quality.co2_scale[0]
    warn(
        f"{inputs.files.l1b}: no fit is good, and the prescreen dropped {counted(dropped, 'sounding')}, whose lines "
        f"show less than about {lowest_scale:g} times the prior's CO2. Either all is cloud, or the CO2 prior "
        f"({prior_source}) is too high. Check --co2-prior, or set screening.prescreen=false to see flagged values."
    )
