"""The machine-readable report of a job. docs/operations.md describes it."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from birra._support.errors import refuse
from birra._support.files import atomic_write, check_output
from birra._support.version import __version__
from birra.batch.tasks import Outcome, Plan, Task

REPORT_VERSION = 1


def check_report_path(path: Path, inputs: list[Path], overwrite: bool) -> None:
    """An earlier report is replaced unasked; any other file is not."""
    check_output(path, True, inputs, create_folder=False)
    if path.exists() and not overwrite:
        with path.open("rb") as stream:
            start = stream.read(64)
        if start and b'"report_version"' not in start:
            raise refuse(path, "this file exists and is not a report of birra run", "Set report to another name")


def entry(task: Task) -> dict[str, Any]:
    receipt = task.receipt
    return {
        "granule": str(task.l1b),
        "outcome": task.outcome.value,
        "product": str(task.product) if task.outcome in (Outcome.DONE, Outcome.SKIPPED) else None,
        "error": receipt.error,
        "warnings": receipt.warnings,
        "seconds": receipt.seconds and round(receipt.seconds, 3),
        "counts": receipt.counts and receipt.counts.as_json(),
    }


def write_report(plan: Plan) -> None:
    if plan.report is None:
        return
    report = {
        "report_version": REPORT_VERSION,
        "birra_version": __version__,
        "job": str(plan.job_file),
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "totals": plan.tally(),
        "granules": [entry(task) for task in plan.tasks],
    }
    with atomic_write(plan.report) as temporary:
        temporary.write_text(json.dumps(report, indent=1) + "\n", encoding="ascii")
