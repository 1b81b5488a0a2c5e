"""`birra inspect`: a summary of any file that birra reads or writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import Ints
from birra._support.cf_time import unix_seconds
from birra._support.errors import BirraError, user_error
from birra._support.files import identity
from birra._support.hdf5 import Hdf5File
from birra.analysis.compare.options import DEFAULT_WMO_SCALE
from birra.analysis.compare.tccon import Station, is_tccon
from birra.analysis.table.reading import CONTENT_ATTRIBUTE
from birra.analysis.table.target import XCO2
from birra.calibration.file import open_calibration, read_calibration, read_texts
from birra.instruments import registry
from birra.observation.kinds import CALIBRATION
from birra.observation.summary import abridged, counted, range_text, time_range_text
from birra.product.integrity import require_consistent_fit_index
from birra.product.provenance import calibration_identity, recorded
from birra.product.reader import Counts, open_product, stated_acquisition
from birra.retrieval.flags import Quality

_MOST_NAMES = 10  # A calibration may have been learnt from thousands of granules.


def inspect(path: Path) -> dict[str, str]:
    """Return the lines of a file's summary, by heading."""
    if is_tccon(path):
        return {"file": str(path), "kind": "TCCON file", **Station(path, XCO2, DEFAULT_WMO_SCALE).describe()}
    with Hdf5File(path) as file:
        content = file.attribute(CONTENT_ATTRIBUTE)
        if content:
            return {"file": str(path), "kind": f"birra {content}", **_describe_export_or_grid(file)}
        instrument, kind = registry.identify(file)
    if kind is None:
        families = " or ".join(dict.fromkeys(known.family for known in registry.INSTRUMENTS))
        hint = "Give a granule, one of its ancillary files, or a product"
        raise user_error(path, f"this is no {families} file or birra product", hint)
    if instrument:
        details = instrument.describe(path, kind)
    else:
        details = _describe_calibration(path) if kind is CALIBRATION else _describe_product(path)
    return {"file": str(path), "kind": kind.title, **details}


def _describe_export_or_grid(file: Hdf5File) -> dict[str, str]:
    lines = {}
    of_soundings = ("fits_taken", "subset", "calibration", "differing_settings", "passed_over")
    for name in ("title", "source", "history", *of_soundings):
        text = file.attribute(name)
        if text:
            lines[name.replace("_", " ")] = text.replace("\n", ", ")
    if "sounding_id" in file:
        lines["time"] = time_range_text(unix_seconds(file, file.need("time")).ravel())
        lines["rows"] = f"{file.need('sounding_id').shape[0]:,}"
    if "count" in file:
        count = file.need("count")
        maps: Iterable[Ints] = [count[()]] if len(count.shape) < 3 else (count[row] for row in range(count.shape[0]))
        lines["cells"] = f"{sum(map(np.count_nonzero, maps)):,} with soundings"
        if len(count.shape) == 3:
            lines["cells"] += f", in {counted(count.shape[0], 'period')}"
    return lines


def _describe_calibration(path: Path) -> dict[str, str]:
    """Return its identity as products state it, what it was learnt from and gave, and what it holds for."""
    validity = read_calibration(path).validity
    with open_calibration(path) as file:
        lines = {
            "identity": calibration_identity({"calibration": [identity(path)]}),
            "made by": f"birra {file.attribute('birra_version')}, format {file.attribute('format_version')}",
            **read_texts(file, "summary"),
            "valid for": "; ".join(f"{key} {value}" for key, value in validity.required.items()),
        }
        return lines | _names_by_role(recorded(file, "inputs"))


def _names_by_role(inputs: dict[str, Any]) -> dict[str, str]:
    return {role: abridged([entry["name"] for entry in files], _MOST_NAMES) for role, files in inputs.items()}


def _describe_product(path: Path) -> dict[str, str]:
    with open_product(path) as file:
        settings = recorded(file, "configuration")
        inputs = recorded(file, "inputs")
        counts = Counts.of(file)
        quality_bits = file.need(f"{counts.column}_qf_bitflag")[()]
        uncertainty = file.need(f"{counts.column}_uncertainty")[()]
        lines = {
            "title": file.attribute("title"),
            "made by": f"birra {file.attribute('birra_version')}, format {file.attribute('format_version')}",
        }
        observed = stated_acquisition(file)
        if observed:
            lines["observed"] = observed
        lines |= {
            "settings": ", ".join(f"{key} {settings.get(key)}" for key in ("preset", "mode", "method", "engine")),
            "time": time_range_text(unix_seconds(file, file.need("sounding_time"))),
            "latitude": range_text(file.need("latitude")[()], "degrees", 2),
            **counts.describe(),
            "uncertainty": range_text(uncertainty, counts.units, 2),
            "flags": _describe_flags(quality_bits),
        }
        try:
            require_consistent_fit_index(file, counts.column)
        except BirraError as error:
            lines["cannot be used"] = str(error).removeprefix(f"{path}: ")
        for number, warning in enumerate(file.attribute("warnings").splitlines(), 1):
            lines[f"warning {number}"] = warning
    lines |= _names_by_role(inputs)
    if "calibration" in inputs:
        lines["calibration"] += f", {calibration_identity(inputs)}"
    return lines


def _describe_flags(quality_bits: Ints) -> str:
    """Say how many fits have each bit of `Quality`."""
    parts = []
    for bit in Quality:
        count = np.count_nonzero(quality_bits & bit)
        if count:
            parts.append(f"{count:,} {str(bit.name).lower().replace('_', ' ')}")
    return ", ".join(parts) or "none"
