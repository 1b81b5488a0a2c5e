"""Summaries of any file that birra reads or writes."""

from pathlib import Path

import numpy as np

from birra._support.cf_time import unix_seconds
from birra._support.errors import BirraError, refuse
from birra._support.hdf5 import Hdf5File
from birra.analysis.columns import XCO2
from birra.analysis.soundings import CONTENT
from birra.analysis.tccon import Station, is_tccon
from birra.instruments import registry
from birra.observation.summary import span, time_span
from birra.product.integrity import require_own_fits
from birra.product.provenance import recorded
from birra.product.reader import Counts, open_product
from birra.retrieval.flags import Quality


def inspect(path: Path) -> dict[str, str]:
    """Lines of a summary, by heading."""
    station = is_tccon(path)
    with Hdf5File(path) as file:
        if station:
            return {"file": str(path), "kind": "TCCON file", **Station(file, XCO2, "x2007").describe()}
        if content := file.attribute(CONTENT):
            return {"file": str(path), "kind": f"birra {content}", **_derived(file)}
        instrument, kind = registry.identify(file)
    if kind is None:
        families = " or ".join(dict.fromkeys(known.family for known in registry.INSTRUMENTS))
        raise refuse(
            path, f"this is no {families} file or birra product", "Give a granule, a companion of one, or a product"
        )
    return {"file": str(path), "kind": kind.title} | (instrument.describe(path, kind) if instrument else _product(path))


def _derived(file: Hdf5File) -> dict[str, str]:
    lines = {
        name: file.attribute(name)
        for name in ("title", "source", "history", "fits_taken", "differing_settings", "passed_over")
    }
    lines["time"] = time_span(unix_seconds(file, file.need("time")).ravel()) if "sounding_id" in file else ""
    lines["rows"] = f"{file.need('sounding_id').shape[0]:,}" if "sounding_id" in file else ""
    lines["cells"] = f"{np.count_nonzero(file.need('count')[()]):,} with soundings" if "count" in file else ""
    return {name.replace("_", " "): text.replace("\n", ", ") for name, text in lines.items() if text}


def _product(path: Path) -> dict[str, str]:
    with open_product(path) as file:
        settings, inputs = recorded(file, "configuration"), recorded(file, "inputs")
        counts = Counts.of(file)
        bits, uncertainty = (file.need(f"{counts.column}_{name}")[()] for name in ("qf_bitflag", "uncertainty"))
        reasons = {str(bit.name).lower().replace("_", " "): np.count_nonzero(bits & bit) for bit in Quality}
        # Format 1 has none of these attributes.
        told = (("", "instrument"), ("orbit ", "orbit"), ("", "mode"), ("build ", "build"))
        observed = [label + file.attribute(name) for label, name in told if file.attribute(name)]
        lines = {
            "title": file.attribute("title"),
            "made by": f"birra {file.attribute('birra_version')}, format {file.attribute('format_version')}",
            **({"observed": ", ".join(observed)} if observed else {}),
            "settings": ", ".join(f"{key} {settings.get(key)}" for key in ("preset", "mode", "method", "engine")),
            "time": time_span(unix_seconds(file, file.need("sounding_time"))),
            "latitude": span(file.need("latitude")[()], "degrees", 2),
            **counts.describe(),
            "uncertainty": span(uncertainty, counts.units, 2),
            "flags": ", ".join(f"{count:,} {reason}" for reason, count in reasons.items() if count) or "none",
        }
        try:
            require_own_fits(file, counts.column)
        except BirraError as error:
            lines["cannot be used"] = str(error).removeprefix(f"{path}: ")
        warnings = file.attribute("warnings").splitlines()
        lines |= {f"warning {number}": warning for number, warning in enumerate(warnings, 1)}
    return lines | {role: ", ".join(known["name"] for known in files) for role, files in inputs.items()}
