"""The settings that a product's biases depend on, so that unlike products are not averaged in silence."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from birra._support.cache import content_key
from birra._support.hdf5 import Hdf5File
from birra.product.provenance import recorded, recorded_prior_source

# Any key that is not here counts, so a new one needs no listing.
_HARMLESS = {
    # They choose the soundings, and change no sounding's value.
    *("frames", "select", "sounding_ids", "abp", "idp", "lite"),
    # They change how the same solution is reached, or what is written beside it.
    *("engine", "method", "workers", "block_frames", "overwrite", "averaging_kernel", "save_spectra"),
}
# The user gave a path or `auto`. What was found is among the product's inputs.
_FILES = ("lines", "solar", "ils")
_CHECKSUM_DIGITS = 8


def settings_of(file: Hdf5File, instrument: str) -> dict[str, str]:
    """A product's settings as text, by key, with the likeliest causes of a difference first.

    A key that was added after the product was made is absent, and so counts as no difference.
    """
    configuration = recorded(file, "configuration")
    inputs = recorded(file, "inputs")
    preset = str(configuration.get("preset"))
    if (preset, file.attribute("format_version")) == ("default", "1"):
        preset = "clear-sky"  # That is what its physics is now called.
    try:
        bands = configuration.get("band") or ()
        windows = {band: window for band, window in configuration.get("windows", {}).items() if band in bands}
        settings = {
            "instrument": instrument,
            "preset": preset,
            "met": "file" if inputs.get("met") else "standard",
            "co2_prior": recorded_prior_source(file),
            **{role: _content(inputs[role]) for role in _FILES if role in inputs},
        }
    except (AttributeError, LookupError, TypeError):
        raise file.damaged("the attribute configuration or inputs") from None
    settings["spectroscopy"] = file.attribute("spectroscopy")
    others = {key: value for key, value in configuration.items() if key not in {*settings, *_HARMLESS, *_FILES}}
    settings |= _flattened(others | {"windows": windows})
    # The attribute says what each band really had, after any fall-back to Voigt lines.
    if shapes := {part.rpartition(" ")[2] for part in file.attribute("line_shape").split(", ") if part}:
        settings["line_shape"] = " and ".join(sorted(shapes))
    return settings


def differing_keys(settings: Iterable[Mapping[str, str]]) -> list[str]:
    """The keys that have more than one value among the `settings_of` several products."""
    values: dict[str, set[str]] = {}
    for each in settings:
        for key, value in each.items():
            values.setdefault(key, set()).add(value)
    return [key for key, distinct in values.items() if len(distinct) > 1]


def _content(files: list[dict[str, Any]]) -> str:
    """Files are alike if their contents are, whatever they are called."""
    checksums = sorted(str(file.get("sha256") or file["sha256_of_pieces"]) for file in files)
    return f"checksum {content_key(*checksums)[:_CHECKSUM_DIGITS]}"


def _flattened(section: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """The values of a section and its subsections as text, under the dotted keys of `--set`."""
    flat = {}
    for key, value in section.items():
        if key == "cross_section_scale" and isinstance(value, dict):
            factors = [f"{gas} x {factor}" for gas, factor in sorted(value.items()) if factor != 1]
            flat[prefix + key] = " and ".join(factors) or "1"
        elif isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value if isinstance(value, str) else json.dumps(value)
    return flat
