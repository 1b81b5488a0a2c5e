"""Reading the calibration that a run is given, and refusing one that does not hold for it.

Calibration files record the texts that `validity_of` makes, so those must stay the same from release to release.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from birra._support.errors import user_error
from birra._support.files import joint_checksum
from birra._support.timing import stage
from birra.calibration.file import read_calibration
from birra.calibration.model import Calibration
from birra.calibration.validity import Validity, first_difference
from birra.config.schema import STANDARD, Config
from birra.forward.unknowns import OPTIONAL
from birra.observation.instrument import Window
from birra.pipeline.inputs import Inputs

# The roles of the input files that the forward model is made of, and what stands for a role that has no file.
MODEL_FILES = {"lines": "synthetic", "solar": "synthetic", "ils": "default"}


def calibration_of(config: Config) -> Calibration | None:
    """Read the file of the key `calibration`, if it names one."""
    if not isinstance(config.calibration, Path):
        return None
    with stage("calibration"):
        return read_calibration(config.calibration)


def validity_of(inputs: Inputs, input_files: Sequence[tuple[str, Path]], identify: Callable[[Path], Any]) -> Validity:
    """Describe a run, given `all_input_files`. Only their contents count. `identify` is a caching `identity`."""
    config = inputs.config
    required: dict[str, Any] = {"instrument": inputs.instrument.name, "gas": config.gas, "preset": config.preset}
    required["band"] = " and ".join(window.name for window in inputs.windows)
    for role, without_file in MODEL_FILES.items():
        identities = [identify(path) for file_role, path in input_files if file_role == role]
        required[role] = joint_checksum(identities) if identities else without_file
    for window in inputs.windows:
        required |= _window_settings(window, config)
    for key in ("line_shape", *(unknown.key for unknown in OPTIONAL)):
        required[key] = getattr(config, key)

    expected: dict[str, Any] = {
        "spectra": "simulated by birra" if inputs.granule.origin.simulated else "from elsewhere",
        "met": STANDARD if config.met == STANDARD else "from a file",
    }
    for key in ("mode", "frames_per_fit", "rayleigh", "weighted", "grid_step", "footprint_scatter_ppm"):
        expected[key] = getattr(config, key)
    return Validity(_as_texts(required), _as_texts(expected))


def _window_settings(window: Window, config: Config) -> dict[str, Any]:
    """Return the settings of a window as they take effect, so that a default that is spelled out is no difference."""
    settings = config.window_settings(window.name)
    low, high = window.samples or window.wavenumbers_cm1 or (1, window.detector_samples)
    extent = f"{low:.10g} to {high:.10g} cm-1" if window.wavenumbers_cm1 else f"samples {low} to {high}"
    factors = {gas.name: settings.cross_section_scale.get(gas.name, 1.0) for gas in window.absorbers}
    section = f"windows.{window.name}"
    return {
        section: extent,
        f"{section}.degree": settings.degree,
        f"{section}.cross_section_scale": " and ".join(f"{gas} x {factor:.10g}" for gas, factor in factors.items()),
        f"{section}.ils_cut_um": window.ils_cut_um,
    }


def _as_texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: value if isinstance(value, str) else json.dumps(value) for key, value in values.items()}


def require_valid(calibration: Calibration, inputs: Inputs, run: Validity) -> None:
    """Refuse a calibration that was learnt for another instrument or forward model than that of a `run`."""
    path = str(inputs.config.calibration)
    required = calibration.validity.required
    key = first_difference(required, run.required)
    if key:
        cause = f"it was learnt with {key} {required[key]}, and this run has {run.required[key]}"
        hint = "Retrieve with what it was learnt with, which birra inspect shows, or calibrate for this run"
        raise user_error(path, cause, hint)
    for window in inputs.windows:
        footprints, _, samples = calibration.pattern.coefficients[window.name].shape
        if (footprints, samples) != (inputs.instrument.footprints, window.detector_samples):
            cause = f"pattern_{window.name} does not cover the detector of {inputs.instrument.name}"
            raise user_error(path, cause, "Give the file as birra calibrate wrote it")
