"""Summaries of any file that birra reads or writes."""

from pathlib import Path

import numpy as np

from birra._support.errors import refuse
from birra._support.hdf5 import Hdf5File
from birra.instruments.oco import kinds
from birra.instruments.oco.describe import describe, span, time_span
from birra.product.reader import Counts, open_product, recorded
from birra.retrieval.flags import Quality


def inspect(path: Path) -> dict[str, str]:
    """Lines of a summary, by heading."""
    with Hdf5File(path) as file:
        kind = kinds.kind_of(file)
    if kind is None:
        raise refuse(
            path,
            "this is no OCO file or birra product",
            "Give an L1bSc, L2Met, ECMWF, L2CPr, L2ABP, L2IDP or Lite file, or a product",
        )
    return {"file": str(path), "kind": kind.title} | (_product(path) if kind is kinds.PRODUCT else describe(path, kind))


def _product(path: Path) -> dict[str, str]:
    with open_product(path) as file:
        settings, inputs = recorded(file, "configuration"), recorded(file, "inputs")
        bits, uncertainty = file.need("xco2_qf_bitflag")[()], file.need("xco2_uncertainty")[()]
        reasons = {str(bit.name).lower().replace("_", " "): np.count_nonzero(bits & bit) for bit in Quality}
        lines = {
            "title": file.attribute("title"),
            "made by": f"birra {file.attribute('birra_version')}, format {file.attribute('format_version')}",
            "settings": ", ".join(f"{key} {settings.get(key)}" for key in ("preset", "mode", "method")),
            "time": time_span(file.need("sounding_time")[()]),
            "latitude": span(file.need("latitude")[()], "degrees", 2),
            **Counts.of(file).describe(),
            "uncertainty": span(uncertainty, "ppm", 2),
            "flags": ", ".join(f"{count:,} {reason}" for reason, count in reasons.items() if count) or "none",
        }
    return lines | {role: ", ".join(known["name"] for known in files) for role, files in inputs.items()}
