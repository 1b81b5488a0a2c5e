"""Checking a whole job before any work.

What is wrong with the job itself is refused. What is wrong with one granule is that granule's outcome.
"""

import functools
from contextlib import suppress
from pathlib import Path

from birra._support.errors import BirraError, refuse
from birra._support.files import check_output, identity, require_file
from birra._support.hdf5 import Hdf5File
from birra._support.progress import progress
from birra.oco2 import kinds, pairing
from birra.pipeline import naming, resume
from birra.pipeline.cluster import require_dask
from birra.pipeline.config import Job
from birra.pipeline.granule import make_band, make_channel
from birra.pipeline.inputs import (
    Finder,
    SpectroscopyChoice,
    all_files,
    expand,
    identities,
    is_pattern,
    open_inputs,
    wanted_ids,
)
from birra.pipeline.order import Receipt
from birra.pipeline.report import check_report_path
from birra.pipeline.tasks import Outcome, Plan, Task
from birra.spectroscopy.sources import Spectroscopy


class _JobError(BirraError):
    """Met while checking one granule, but no fault of that granule."""


def make_plan(job: Job, job_file: Path, dry_run: bool) -> Plan:
    """Nothing is written; a dry run downloads nothing either."""
    job, job_file = job.with_absolute_paths(), job_file.absolute()
    if job.scheduler:
        require_dask()
    naming.check_template(job.output_name, job.output_dir)
    if job.output_dir.exists() and not job.output_dir.is_dir():
        raise refuse(job.output_dir, "output_dir is a file, not a folder", "Name a folder")
    for companion in (job.met, job.co2_prior, job.abp, job.idp, job.lite):
        if isinstance(companion, Path):
            _matches(companion)
    wanted_ids(job)

    tasks = [Task(path) for path in _granules(job, job_file)]
    checker = _Checker(job, dry_run)
    with progress("Checking", len(tasks)) as advance:
        for task in tasks:
            try:
                checker.check(task)
            except (_JobError, pairing.AmbiguousError):
                raise
            except BirraError as error:
                task.close(Receipt(error=str(error)))
            advance(1)

    plan = Plan(job, job_file, job.report or job.output_dir / f"{job_file.stem}_report.json", tasks)
    _check_outputs(plan, sorted({job_file, *(task.l1b for task in tasks), *checker.inputs}))
    return plan


def _matches(pattern: Path) -> list[Path]:
    if not is_pattern(pattern):
        require_file(pattern)
    if found := expand(pattern):
        return found
    raise refuse(pattern, "no file matches this", "Check it; relative paths count from the job file's folder")


def _granules(job: Job, job_file: Path) -> list[Path]:
    """Each once. A folder or a wide pattern also holds companions and products, which are passed over."""
    found: dict[Path, Path] = {}
    for pattern in job.inputs:
        paths = _matches(pattern)
        if pattern.is_dir() or (is_pattern(pattern) and pattern.name.endswith("*")):
            paths = [path for path in paths if path.suffix.lower() in pairing.SUFFIXES]
        for path in filter(_may_be_granule, paths) if is_pattern(pattern) else paths:
            found.setdefault(path.resolve(), path)
    if not found:
        raise refuse(job_file, "no file that inputs matches is a Level-1B granule", "Point inputs at L1bSc files")
    return list(found.values())


def _may_be_granule(path: Path) -> bool:
    """A file that cannot be read may be one: that is for the report to say."""
    name = pairing.parse_name(path)
    if name and name.product.lower() != "l1bsc":
        return False
    with suppress(BirraError), Hdf5File(path) as file:
        return kinds.kind_of(file) in (kinds.L1B, None)
    return path.suffix.lower() != ".nc"  # A damaged product.


class _Checker:
    """Looks at each granule, and at everything that granules share only once."""

    def __init__(self, job: Job, dry_run: bool) -> None:
        self._job, self._dry_run, self._finder = job, dry_run, Finder(job)
        self._spectroscopy: dict[SpectroscopyChoice, Spectroscopy | None] = {}
        self._identity = functools.cache(identity)
        self.inputs: set[Path] = set()

    def check(self, task: Task) -> None:
        job = self._job
        with open_inputs(task.l1b, job, self._finder) as inputs:
            task.files = files = inputs.files
            task.product = naming.product_path(job.output_name, job.output_dir, task.l1b, job.preset)
            choice = SpectroscopyChoice.of(inputs.granule, job)
            if choice not in self._spectroscopy:
                channels = [make_channel(inputs.granule, name, job) for name in job.band]
                try:
                    loaded = None if self._dry_run and choice.will_download() else choice.load()
                    if loaded:
                        for channel in channels:
                            make_band(channel, loaded, job)  # It refuses lines that do not cover the window.
                except BirraError as error:
                    raise _JobError(*error.args) from None
                self._spectroscopy[choice] = loaded
        spectroscopy = self._spectroscopy[choice]
        sources = spectroscopy.files if spectroscopy else ([], None)
        self.inputs.update(path for _, path in all_files(files, sources, job))
        if task.product.is_file() and not job.overwrite:
            counts = resume.finished(task.product, job, lambda: identities(files, sources, job, self._identity))
            if counts:
                task.outcome, task.receipt = Outcome.SKIPPED, Receipt(counts)


def _check_outputs(plan: Plan, inputs: list[Path]) -> None:
    check_report_path(plan.report, inputs, plan.job.overwrite)
    owners: dict[Path, object] = {plan.report.resolve(): "the report"}
    for task in plan.tasks:
        if task.product:
            other = owners.setdefault(task.product.resolve(), task.l1b)
            if other != task.l1b:
                cause = f"this would be the name for both {other} and {task.l1b}"
                raise refuse(task.product, cause, "Put {stem} in output_name, or leave one of them out")
            if task.outcome is Outcome.PENDING:
                check_output(task.product, True, inputs, create_folder=False)
