"""What one product says of itself, before its soundings are read.

That includes the settings that its biases depend on, so that unlike products are not averaged without a warning.
"""

import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.errors import user_error
from birra._support.files import joint_checksum
from birra._support.hdf5 import Hdf5File
from birra.analysis.table.subset import Subset
from birra.analysis.table.target import Target
from birra.instruments import registry
from birra.product import reader
from birra.product.integrity import require_consistent_fit_index
from birra.product.provenance import calibration_identity, recorded, recorded_prior_source
from birra.product.variables import column_name

# The configuration keys that have no bearing on a bias. Any other key counts, so a new one needs no listing.
_HARMLESS_KEYS = {
    # They choose the soundings, and change no sounding's value.
    *("frames", "select", "sounding_ids", "abp", "idp", "lite"),
    # They change how the same solution is reached, or what is written beside it.
    *("engine", "method", "workers", "block_frames", "overwrite", "averaging_kernel", "save_spectra"),
}
# These keys hold a path or `auto`. The files that they led to are among the product's inputs.
_FILE_KEYS = ("lines", "solar", "ils")
NO_CALIBRATION = "none"


@dataclass(frozen=True)
class SourceProduct:
    """One of the products that a table is read from."""

    path: Path
    acquisition: reader.Acquisition
    target: Target
    settings: dict[str, str]  # the settings that its biases depend on, as text, by key
    has_kernel: bool  # whether it has averaging kernels
    first_id: int  # its least sounding id; in `Products.sources`, the least of this and the overlapping later products
    last_id: int  # its greatest sounding id

    @property
    def instrument(self) -> int:
        return self.acquisition.instrument

    @property
    def synthetic(self) -> bool:
        return self.settings["spectroscopy"] == "synthetic"

    @property
    def calibration(self) -> str:
        """The identity of the calibration that was applied, or `NO_CALIBRATION`."""
        return self.settings["calibration"]


def read_source(path: Path, subset: Subset) -> SourceProduct | None:
    """Read what a product says of itself; None if it lies outside the subset.

    Refuse it if its gas is unknown, or if its fits were mixed up.
    """
    with reader.open_product(path) as file:
        if subset.excludes(file):
            return None
        gas = reader.gas_of(file)
        if gas not in registry.TARGETS:
            raise user_error(path, f"it is of {gas[:20]!r}, a gas that this release does not know", "Upgrade birra")
        column = column_name(gas)
        require_consistent_fit_index(file, column)
        ids = reader.sounding_ids(file)
        acquisition = reader.acquisition_of(file)
        return SourceProduct(
            path=path,
            acquisition=acquisition,
            target=Target(gas, file.attribute("units", column)),
            settings=_settings_of(file, reader.INSTRUMENT_BY_CODE[acquisition.instrument]),
            has_kernel="pressure_levels" in file,
            first_id=int(ids[ids > 0].min(initial=np.iinfo(np.int64).max)),
            last_id=int(ids.max(initial=0)),
        )


def differing_keys(sources: Iterable[SourceProduct]) -> list[str]:
    """Return the keys of the settings that have more than one value among some products."""
    values: dict[str, set[str]] = {}
    for source in sources:
        for key, value in source.settings.items():
            values.setdefault(key, set()).add(value)
    return [key for key, distinct in values.items() if len(distinct) > 1]


def _settings_of(file: Hdf5File, instrument: str) -> dict[str, str]:
    """Return a product's settings as text, by key, with the likeliest causes of a difference first.

    A key that was added after the product was made is absent, and so counts as no difference.
    """
    configuration = recorded(file, "configuration")
    inputs = recorded(file, "inputs")
    try:
        bands = configuration.get("band") or ()
        fitted_windows = {band: window for band, window in configuration.get("windows", {}).items() if band in bands}
        settings = {
            "instrument": instrument,
            "preset": reader.preset_of(file),
            "calibration": calibration_identity(inputs) or NO_CALIBRATION,
            "met": "file" if inputs.get("met") else "standard",
            "co2_prior": recorded_prior_source(file),
            **{key: joint_checksum(inputs[key]) for key in _FILE_KEYS if key in inputs},
        }
    except (AttributeError, LookupError, TypeError):
        raise file.damaged("the attribute configuration or inputs") from None
    settings["spectroscopy"] = file.attribute("spectroscopy")
    dealt_with = {*settings, *_HARMLESS_KEYS, *_FILE_KEYS}
    remaining = {key: value for key, value in configuration.items() if key not in dealt_with}
    settings |= _flattened(remaining | {"windows": fitted_windows})
    # The attribute says what each band really had, after any fall-back to Voigt lines.
    line_shapes = {part.rpartition(" ")[2] for part in file.attribute("line_shape").split(", ") if part}
    if line_shapes:
        settings["line_shape"] = " and ".join(sorted(line_shapes))
    return settings


def _flattened(section: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Return the values of a section and its subsections as text, under the dotted keys of `--set`."""
    flat = {}
    for key, value in section.items():
        if key == "cross_section_scale" and isinstance(value, dict):
            factors = [f"{gas} x {factor}" for gas, factor in sorted(value.items()) if factor != 1]
            flat[prefix + key] = " and ".join(factors) or "1"
        elif isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value if isinstance(value, str) else json.dumps(value)
    # A year has thousands of products, whose settings mostly are the same texts.
    return {sys.intern(key): sys.intern(text) for key, text in flat.items()}
