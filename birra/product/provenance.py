"""What a product says of how it was made: writing those attributes, and reading them from any format."""

import json
from datetime import UTC, datetime
from typing import Any

import numpy as np

from birra._support.hdf5 import Hdf5File
from birra._support.version import __version__
from birra.product.variables import FORMAT_VERSION

CALIBRATED_COMMENT = "Calibrated: see the attribute calibration, and calibration_flag for what is not bias-corrected."
_IDENTITY_DIGITS = 12


def provenance(title: str, configuration: dict[str, Any], inputs: dict[str, Any], synthetic: bool) -> dict[str, Any]:
    """Return the global attributes of a new product.

    Args:
        title: What was retrieved, and from what.
        configuration: Every resolved key, as JSON can hold it.
        inputs: By role, the name, size and checksum of each file that was read.
        synthetic: Whether the spectroscopy was made up.
    """
    if synthetic:
        title += " with SYNTHETIC spectroscopy"
    calibration = calibration_identity(inputs)
    corrected = CALIBRATED_COMMENT if calibration else "Not bias-corrected."
    attributes = {
        "Conventions": "CF-1.8",
        "title": title,
        "source": f"birra {__version__}: Beer-Lambert terms, generalized variable projection",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by birra {__version__}",
        "references": "https://doi.org/10.3390/math11132839",
        "comment": f"{corrected} Uncertainties cover scattering only if the light path was fitted.",
        "birra_version": __version__,
        "format_version": np.int32(FORMAT_VERSION),
        "spectroscopy": "synthetic" if synthetic else "from files",
        "co2_prior": prior_source(configuration, inputs),
        "configuration": json.dumps(configuration),
        "inputs": json.dumps(inputs),
    }
    if calibration:
        attributes["calibration"] = calibration
    return attributes


def calibration_identity(inputs: dict[str, Any]) -> str:
    """Return the start of the SHA-256 of the calibration among a product's inputs, or an empty text if it has none."""
    files = inputs.get("calibration")
    if not files:
        return ""
    return f"sha256 {(files[0].get('sha256') or files[0]['sha256_of_pieces'])[:_IDENTITY_DIGITS]}"


def recorded(file: Hdf5File, attribute: str) -> dict[str, Any]:
    """Return the `configuration` or `inputs` that a product was made with."""
    try:
        return dict(json.loads(file.attribute(attribute)))
    except (ValueError, TypeError):
        raise file.damaged(f"the attribute {attribute}") from None


def prior_source(configuration: dict[str, Any], inputs: dict[str, Any], format_version: int = FORMAT_VERSION) -> str:
    """Return where the CO2 prior came from: "file", "climatology", "date", or a constant such as "400.0 ppm"."""
    requested = configuration.get("co2_prior")
    if inputs.get("co2_prior"):
        return "file"
    if isinstance(requested, int | float):
        return f"{float(requested)} ppm"
    # Format 1 had no climatology for `auto` to fall back on.
    return "date" if requested == "date" or format_version == 1 else "climatology"


def recorded_prior_source(file: Hdf5File) -> str:
    """Return the `prior_source` of an open product."""
    version = int(file.attribute("format_version"))
    return prior_source(recorded(file, "configuration"), recorded(file, "inputs"), version)
