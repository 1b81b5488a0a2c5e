"""Checking a whole job before any work. Nothing is written, and a dry run downloads nothing either.

A fault of the job itself is refused. A fault of one granule becomes that granule's outcome, and the others go on.
"""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import BirraError, user_error
from birra._support.files import check_output, identity
from birra._support.patterns import matches
from birra._support.progress import progress
from birra.batch import paths, resume
from birra.batch.cluster import require_dask
from birra.batch.plan import GranuleEntry, GranuleOutcome, JobPlan, check_report_path
from birra.batch.task import TaskResult
from birra.config.schema import ANCILLARY_KEYS, Config, JobConfig
from birra.observation.instrument import AmbiguousError
from birra.pipeline.calibration import calibration_of, require_valid, validity_of
from birra.pipeline.inputs import AncillaryFinder, Inputs, all_input_files, identities, open_inputs, wanted_ids
from birra.pipeline.spectroscopy import SpectroscopyChoice, line_files
from birra.pipeline.warnings import warn_of_absent_ids
from birra.spectroscopy.sources import Spectroscopy


def plan_job(job: JobConfig, job_file: Path, dry_run: bool) -> JobPlan:
    """Plan the job of `birra run`."""
    job = job.with_absolute_paths()
    job_file = job_file.absolute()
    granules = paths.find_granules(job.inputs, "inputs")
    if not granules:
        cause = "no file that inputs matches is a Level-1B granule"
        raise user_error(job_file, cause, "Point inputs at Level-1B files")
    return _make_plan(job, granules, job_file, dry_run)


def plan_granules(granules: Sequence[Path], folder: Path, config: Config, config_file: Path | None) -> JobPlan:
    """Plan several granules of `birra retrieve` as a job that has no file and writes no report.

    Complete products are skipped, as in any job. Unlike `birra run`, it replaces no other file without `overwrite`.
    """
    if paths.names_a_product(folder):
        raise user_error(folder, f"one file cannot hold the products of {len(granules)} granules", "Give -o a folder")
    plan = _make_plan(JobConfig.for_granules(config, granules, folder), granules, None, dry_run=False)
    for entry in plan.entries:
        if entry.product and entry.outcome is GranuleOutcome.PENDING:
            check_output(entry.product, config.overwrite, [config_file] if config_file else [], create_folder=False)
    return plan


def _make_plan(job: JobConfig, granules: Sequence[Path], job_file: Path | None, dry_run: bool) -> JobPlan:
    """Check the job's keys, then each granule, and then the files that would be written."""
    _check_keys(job)

    ids = wanted_ids(job)
    absent_ids = np.zeros(0, np.int64) if ids is None else ids
    input_paths = {*granules, job_file} if job_file else {*granules}
    entries = []
    checker = _GranuleChecker(job, dry_run)
    with progress("Checking", len(granules)) as advance:
        for granule in granules:
            checked = checker.check(granule, absent_ids)
            entries.append(checked.entry)
            input_paths.update(checked.input_paths)
            absent_ids = checked.absent_ids
            advance(1)

    report = None
    if job_file:
        report = job.report or job.output_dir / f"{job_file.stem}_report.json"
    plan = JobPlan(job, job_file, report, tuple(entries))
    _check_outputs(plan, sorted(input_paths))
    if ids is not None:
        warn_of_absent_ids(ids, absent_ids, "the frames of any granule that is retrieved")
    return plan


def _check_keys(job: JobConfig) -> None:
    """Refuse what is wrong with the job whatever its granules, such as a path that matches nothing."""
    if job.scheduler:
        require_dask()
    paths.check_output_name(job)
    if job.output_dir.exists() and not job.output_dir.is_dir():
        raise user_error(job.output_dir, "this is a file, and the products need a folder", "Name a folder")
    check_input_patterns(job)


def check_input_patterns(config: Config) -> None:
    """Refuse a path or a pattern for ancillary files or lines that matches nothing."""
    for key in ANCILLARY_KEYS:
        for choice in config.ancillary_choices(key):
            if isinstance(choice, Path):
                matches(choice, key)
    line_files(config)


def _check_outputs(plan: JobPlan, input_paths: list[Path]) -> None:
    """Refuse a product or a report that cannot be written, that would replace an input, or whose name is taken."""
    claimed_by: dict[Path, Path | str] = {}
    if plan.report:
        check_report_path(plan.report, input_paths, plan.job.overwrite)
        claimed_by[plan.report.resolve()] = "the report"
    for entry in plan.entries:
        if entry.product is None:
            continue
        first_claimant = claimed_by.setdefault(entry.product.resolve(), entry.l1b)
        if first_claimant != entry.l1b:
            cause = f"this would be the name for both {first_claimant} and {entry.l1b}"
            hint = "Leave one of them out, or give a job an output_name that tells them apart"
            raise user_error(entry.product, cause, hint)
        if entry.outcome is GranuleOutcome.PENDING:
            check_output(entry.product, True, input_paths, create_folder=False)


class _JobError(BirraError):
    """An error that was met while checking one granule, but is no fault of that granule."""


@contextmanager
def _as_fault_of_the_job() -> Iterator[None]:
    try:
        yield
    except BirraError as error:
        raise _JobError(*error.args) from None


class _CheckedGranule(NamedTuple):
    entry: GranuleEntry  # pending, skipped or failed
    input_paths: list[Path]  # the files that its product depends on
    absent_ids: Ints  # the wanted sounding ids that neither this granule nor an earlier one has


class _GranuleChecker:
    """Checks granules. It caches what they share: the listings of folders, the spectroscopy and the checksums."""

    def __init__(self, job: JobConfig, dry_run: bool) -> None:
        self._job = job
        self._dry_run = dry_run
        self._finder = AncillaryFinder(job)
        self._spectroscopy_by_choice: dict[SpectroscopyChoice, Spectroscopy | None] = {}
        self._identity = functools.cache(identity)
        self._calibration = calibration_of(job)

    def check(self, granule: Path, absent_ids: Ints) -> _CheckedGranule:
        """Open a granule, name its product, and see whether that is already complete.

        `absent_ids` are the wanted sounding ids that no earlier granule has.
        """
        job = self._job
        entry = GranuleEntry(granule)
        input_files = []
        try:
            with open_inputs(granule, job, self._finder) as inputs:
                absent_ids = inputs.absent_ids(absent_ids)
                product = paths.product_path(job, granule)
                entry = GranuleEntry(granule, product, inputs.files)
                spectroscopy = self._spectroscopy_for(inputs)
            input_files = all_input_files(inputs.files, spectroscopy, job)
            if spectroscopy:
                self._check_calibration(inputs, input_files)
            if product.is_file() and not job.overwrite:
                identify_inputs = functools.partial(identities, input_files, self._identity)
                counts = resume.counts_if_up_to_date(product, inputs.config, identify_inputs)
                if counts:
                    entry = replace(entry, outcome=GranuleOutcome.SKIPPED, result=TaskResult(counts))
        except (_JobError, AmbiguousError):
            raise
        except BirraError as error:
            entry = entry.with_result(TaskResult(error=str(error)))
        return _CheckedGranule(entry, [path for _, path in input_files], absent_ids)

    def _check_calibration(self, inputs: Inputs, input_files: list[tuple[str, Path]]) -> None:
        """Refuse a calibration that does not hold. For another instrument, only this granule fails."""
        if self._calibration is None:
            return
        run = validity_of(inputs, input_files, self._identity)
        same_instrument = run.instrument == self._calibration.validity.instrument
        with _as_fault_of_the_job() if same_instrument else nullcontext():
            require_valid(self._calibration, inputs, run)

    def _spectroscopy_for(self, inputs: Inputs) -> Spectroscopy | None:
        choice = SpectroscopyChoice.of(inputs)
        if choice not in self._spectroscopy_by_choice:
            self._spectroscopy_by_choice[choice] = self._load(choice, inputs)
        return self._spectroscopy_by_choice[choice]

    def _load(self, choice: SpectroscopyChoice, inputs: Inputs) -> Spectroscopy | None:
        """Load the spectroscopy and check that it covers the windows. Return None if a dry run would download."""
        if self._dry_run and choice.will_download():
            return None
        with _as_fault_of_the_job():
            spectroscopy = choice.load()
        for window in inputs.windows:
            channel = inputs.granule.channel(window)
            with _as_fault_of_the_job():
                inputs.config.band_model(window, channel, spectroscopy)
        return spectroscopy
