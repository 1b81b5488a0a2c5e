"""`birra run`."""

from pathlib import Path
from typing import Annotated

import typer

from birra._support.user_paths import user_path
from birra.cli import display
from birra.cli.options import Assignments, Overwrite, Workers


def run(
    job_file: Annotated[Path, typer.Argument(metavar="JOB.yaml", help="The job.", show_default=False)],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the job and list what it would do.")] = False,
    assignments: Assignments = None,
    workers: Workers = None,
    json_logs: Annotated[bool, typer.Option("--json-logs", help="Log one JSON object a line.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Retrieve many granules, here or on a Dask cluster. Running again resumes."""
    if json_logs:
        display.use_json_logs()
    from birra.batch import plan, runner
    from birra.pipeline import resolve
    from birra.pipeline.api import as_options
    from birra.pipeline.config import Job

    job_file = user_path(job_file)
    flags = as_options({"workers": workers, "overwrite": overwrite or None})
    job = resolve.resolve(Job, job_file, resolve.merge(resolve.assignments(assignments or ()), flags))
    if job.log_format == "json":
        display.use_json_logs()
    planned = plan.plan_job(job, job_file, dry_run)
    if dry_run:
        for task in planned.tasks:
            display.say(task.describe())
    succeeded = not planned.tally()["failed"] if dry_run else runner.run_plan(planned)
    display.show({"granules": planned.describe()} | ({} if dry_run else {"report": str(planned.report)}))
    if not succeeded:
        raise typer.Exit(1)
