"""Warnings about a run that can go ahead, but whose result may not be what the user expects."""

import itertools
import logging
from collections.abc import Sequence

import numpy as np

from birra._support.arrays import Ints
from birra.forward.band import Band
from birra.instruments.oco import kinds, pairing
from birra.pipeline.config import Config
from birra.pipeline.inputs import Inputs, SpectroscopyChoice
from birra.spectroscopy.gases import GASES

_log = logging.getLogger(__name__)


def warn_of_granule(inputs: Inputs, config: Config) -> None:
    granule, cure = inputs.granule, "Use the whole granule, or a subset that has it."
    if not granule.marks_bad_samples:
        message = "%s has no InstrumentHeader/bad_sample_list, so bad samples are fitted and XCO2 may be far off. %s"
        _log.warning(message, granule.path, cure)
    if not granule.has("qual_flag"):
        message = "%s has no SoundingGeometry/sounding_qual_flag, so soundings that NASA flagged are fitted too. %s"
        _log.warning(message, granule.path, cure)
    if config.select.surface != "any" and not (granule.has("land_fraction") or granule.has("land_water_indicator")):
        message = "%s has no SoundingGeometry/sounding_land_fraction, so no sounding counts as %s. %s"
        _log.warning(message, granule.path, config.select.surface, cure)


def warn_of_companions(inputs: Inputs, config: Config) -> None:
    l1b = inputs.files.l1b
    if inputs.met is None:
        _log.warning(
            "Using a standard atmosphere. Every hPa by which the real surface pressure differs costs about 0.6 ppm, "
            "so expect XCO2 errors of 10 ppm or more, which the stated uncertainty leaves out."
        )
    if inputs.co2_prior is None and config.co2_prior == "auto":
        _log.info("No L2CPr file for %s: the CO2 prior is a constant for the date.", l1b.name)
    for doubt in inputs.doubts:
        _log.warning("%s", doubt)
    own = pairing.build_of(l1b, inputs.granule.original_name)
    for companion in filter(None, (inputs.met, inputs.co2_prior, *inputs.cloud_flags)):
        other = pairing.build_of(companion.path, companion.original_name)
        if own and other and own.lower() != other.lower():
            message = (
                "%s is of build %s and %s of %s. Builds differ in terrain and surface pressure: use the granule's."
            )
            _log.warning(message, companion.path, other, l1b.name, own)
    for one, another in itertools.combinations((flags for flags in inputs.cloud_flags if flags.kind is kinds.LITE), 2):
        if np.isin(one.ids, another.ids).any():
            message = "%s and %s have the same soundings. What either calls good is kept; choose one with --lite."
            _log.warning(message, one.path, another.path)


def warn_of_spectroscopy(inputs: Inputs, choice: SpectroscopyChoice, bands: Sequence[Band]) -> None:
    if choice.mismatched:
        message = "%s was simulated with synthetic spectroscopy, which --lines and --solar will not match."
        _log.warning(message, inputs.files.l1b)
    spectroscopy = bands[0].spectroscopy
    lacking = [
        f"{' or '.join(names)} in {band.channel.name}"
        for band, gas in itertools.product(bands, GASES)
        if (names := spectroscopy.lacking_isotopologues(gas, band.channel.window_cm1))
    ]
    if lacking:
        _log.warning(
            "%s: no lines of %s. The main isotopologue alone puts XCO2 about 2 ppm off: download them all.",
            ", ".join(map(str, spectroscopy.line_files)),
            ", nor of ".join(lacking),
        )


def warn_of_ids(wanted: Ints, absent: Ints, place: str) -> None:
    if absent.size:
        message = "%d of the %d sounding ids asked for are not in %s, such as %d."
        _log.warning(message, absent.size, wanted.size, place, absent[0])
