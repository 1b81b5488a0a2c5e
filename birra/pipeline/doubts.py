"""Warnings about a run that can go ahead, but whose result may not be what the user expects."""

import logging
from collections.abc import Sequence

from birra._support.arrays import Ints
from birra._support.run_warnings import warn
from birra.forward.band import Band
from birra.instruments import registry
from birra.observation.modes import OperationMode
from birra.observation.summary import counted
from birra.pipeline.config import AUTO, COMPANION_KEYS, Config
from birra.pipeline.inputs import Inputs
from birra.pipeline.recipe import WindowSettings
from birra.pipeline.spectroscopy import SpectroscopyChoice
from birra.product.reader import Counts
from birra.retrieval.selection import lost_to_end_date

_log = logging.getLogger(__name__)


def warn_of_files(inputs: Inputs) -> None:
    config, companions = inputs.config, inputs.files.companions
    for doubt in inputs.granule.doubts(config.select.surface):
        warn(doubt)
    if not companions["met"] and registry.TARGETS[config.gas].proxy:
        warn(
            "Using a standard atmosphere. Its temperatures may put the result off by about 1 %, "
            "which the stated uncertainty leaves out."
        )
    elif not companions["met"]:
        warn(
            "Using a standard atmosphere. Every hPa by which the real surface pressure differs costs about 0.5 ppm, "
            "so expect XCO2 errors of 10 ppm or more, which the stated uncertainty leaves out unless you "
            "set surface_pressure_error_hpa."
        )
    if not companions["co2_prior"] and config.co2_prior == AUTO:
        title = next((k.title for k in inputs.instrument.kinds if k.role == "co2_prior" and k.unasked), "prior file")
        _log.info("No %s for %s: the CO2 prior is a climatology.", title, inputs.files.l1b.name)


def warn_of_idle_settings(inputs: Inputs) -> None:
    """Warn of settings that this run cannot use. They are not refused: a job may mix instruments or gases."""
    config, instrument = inputs.config, inputs.instrument
    roles = {kind.role for kind in instrument.kinds}
    for key in COMPANION_KEYS:
        asked_for = getattr(config, key) == AUTO and Config.model_fields[key].default != AUTO
        if asked_for and key not in roles:
            warn(f"{instrument.name} has no file for --{key}, so that is ignored. Leave it out.")
    absorbers = {window.name: [gas.name for gas in window.absorbers] for window in inputs.windows}
    for band in registry.BAND_NAMES:
        given: WindowSettings = getattr(config.windows, band)
        if band not in absorbers:
            if given.model_dump() != WindowSettings.model_construct().model_dump():
                warn(f"windows.{band} is ignored, as the bands that are fitted are {' and '.join(absorbers)}.")
        elif absent := [gas for gas in given.cross_section_scale if gas not in absorbers[band]]:
            ignored = f"windows.{band}.cross_section_scale is ignored for {' and '.join(absent)}"
            warn(f"{ignored}, as the gases of that band are {' and '.join(absorbers[band])}.")


def warn_of_selection(inputs: Inputs, ids: Ints | None) -> None:
    """`ids` are those of `sounding_ids`, sorted."""
    selection, path = inputs.config.select, inputs.files.l1b
    end_date = selection.time.end_date if selection.time else None
    if not (end_date or selection.operation_modes):
        return
    soundings = inputs.granule.soundings(inputs.frames)
    if lost := int(lost_to_end_date(soundings, selection, ids).sum()):
        warn(
            f"{path}: select.time (--time) ends at the midnight that starts {end_date}, which drops "
            f"{counted(lost, 'sounding')} of that day. To keep the whole day, end it with {end_date}T23:59:59.999."
        )
    unknown = int((soundings.operation_mode == OperationMode.UNKNOWN).sum())
    if selection.operation_modes and unknown:
        warn(f"{path} states no mode for {counted(unknown, 'sounding')}, which select.operation_modes therefore drops.")


def warn_of_spectroscopy(inputs: Inputs, choice: SpectroscopyChoice, bands: Sequence[Band]) -> None:
    if choice.mismatched:
        warn(f"{inputs.files.l1b} was simulated with synthetic spectroscopy, which --lines and --solar will not match.")
    # Only a band's first gas is looked at: the others absorb too little there for their details to matter.
    spectroscopy = bands[0].spectroscopy
    files = ", ".join(map(str, spectroscopy.line_files))
    for band in bands:
        if reason := spectroscopy.why_unmixed(band.absorbers[0], band.channel.window_cm1):
            warn(
                f"{files}: {reason}, so {band.channel.name} has Voigt lines and no line mixing, which puts XCO2 "
                "a few ppm high. Give whole bands with their labels, or set line_shape to voigt."
            )
    lacking = [
        f"{' or '.join(names)} in {band.channel.name}"
        for band in bands
        if (names := spectroscopy.lacking_isotopologues(band.absorbers[0], band.channel.window_cm1))
    ]
    if lacking:
        warn(
            f"{files}: no lines of {', nor of '.join(lacking)}. "
            "The main isotopologue alone puts XCO2 about 2 ppm off: download them all."
        )


def warn_of_ids(wanted: Ints, absent: Ints, place: str) -> None:
    if absent.size:
        warn(f"{absent.size} of the {wanted.size} sounding ids asked for are not in {place}, such as {absent[0]}.")


def report_cloud_screens(inputs: Inputs, counts: Counts) -> None:
    """After the run, say how many soundings NASA's cloud file dropped. The user may not know that it was used."""
    companions = inputs.files.companions
    if not companions["abp"]:
        return
    names = " and ".join(path.name for key in ("abp", "idp", "lite") for path in companions[key])
    dropped = counts.soundings["nasa_cloud_flag"]
    total = counted(counts.soundings.total(), "sounding")
    _log.info("The flags of %s dropped %s of %s. --abp none ignores the cloud screen.", names, f"{dropped:,}", total)


def warn_of_untrained_skies(inputs: Inputs, fits: int) -> None:
    """Call this after the run, with the number of fits that have the flag `outside_training` and no other."""
    if fits:
        warn(
            f"{inputs.files.l1b}: the tuned path was not trained on skies like those of {counted(fits, 'fit')}, now "
            "flagged outside_training. Check the meteorology, or retrieve those frames with --set engine=reference."
        )


def warn_of_prescreen(inputs: Inputs, counts: Counts, prior_source: str) -> None:
    """Call this after the run. A prior that is too high looks like cloud, so the prescreen may drop every sounding."""
    dropped = counts.soundings["prescreened"] + counts.soundings["screened_hopeless"]
    if counts.good or dropped <= counts.soundings["used"]:
        return
    least_scale = inputs.config.quality.co2_scale[0]
    warn(
        f"{inputs.files.l1b}: no fit is good, and the prescreen dropped {counted(dropped, 'sounding')}, whose lines "
        f"show less than about {least_scale:g} times the prior's CO2. Either all is cloud, or the CO2 prior "
        f"({prior_source}) is too high. Check --co2-prior, or set screening.prescreen=false to see flagged values."
    )
