"""Checking the granules of a calibration before any work, and running a pass over them on all cores."""

import functools
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from birra._support.errors import BirraError, log_passed_over, user_error
from birra._support.files import identity
from birra._support.progress import progress
from birra._support.version import __version__
from birra.batch.local import run_locally
from birra.batch.planning import check_input_patterns
from birra.batch.task import TaskResult
from birra.calibration.validity import Validity, first_difference
from birra.config.schema import Config
from birra.learning.references import ReferenceFile
from birra.observation.channel import Channel
from birra.observation.instrument import AmbiguousError
from birra.pipeline.calibration import validity_of
from birra.pipeline.inputs import AncillaryFinder, all_input_files, open_inputs, wanted_ids
from birra.pipeline.spectroscopy import SpectroscopyChoice
from birra.pipeline.warnings import warn_of_absent_ids
from birra.pipeline.workers import worker_count

_log = logging.getLogger(__name__)


class CheckedGranule(NamedTuple):
    path: Path
    input_files: list[tuple[str, Path]]  # the role and the path of all that its retrieval reads
    references: list[Path]  # those that may have a value for it


class CheckedGranules(NamedTuple):
    """The granules that open. All have the same instrument and forward model."""

    granules: list[CheckedGranule]
    validity: Validity
    config: Config  # with the defaults for the first of them
    channels: list[Channel]  # of the first
    synthetic: bool  # whether the spectroscopy is synthetic


def check_granules(paths: Sequence[Path], config: Config, references: Sequence[ReferenceFile]) -> CheckedGranules:
    """Open each granule, and download what they need. One that is unfit is passed over; unlike ones are refused."""
    check_input_patterns(config)
    finder = AncillaryFinder(config)
    load = functools.cache(SpectroscopyChoice.load)
    identify = functools.cache(identity)
    ids = wanted_ids(config)
    absent_ids = np.zeros(0, np.int64) if ids is None else ids
    granules: list[CheckedGranule] = []
    first = None
    with progress("Checking", len(paths)) as advance:
        for path in paths:
            advance(1)
            try:
                with open_inputs(path, config, finder) as inputs:
                    choice = SpectroscopyChoice.of(inputs)
                    soundings = inputs.granule.soundings(inputs.frames)
                    absent_ids = inputs.absent_ids(absent_ids)
                    channels = [] if first else [inputs.granule.channel(window) for window in inputs.windows]
            except AmbiguousError:
                raise
            except BirraError as error:
                if len(paths) == 1:
                    raise
                log_passed_over(path, str(error))
                continue
            spectroscopy = load(choice)
            input_files = all_input_files(inputs.files, spectroscopy, config)
            validity = validity_of(inputs, input_files, identify)
            first = first or CheckedGranules([], validity, inputs.config, channels, spectroscopy.synthetic)
            if granules:
                _require_alike(path, validity, granules[0].path, first.validity)
            candidates = [reference.path for reference in references if reference.may_match(soundings)]
            granules.append(CheckedGranule(path, input_files, candidates))
    if first is None:
        raise user_error(f"{len(paths):,} granules", "none can be used", "See above for why")
    if ids is not None:
        warn_of_absent_ids(ids, absent_ids, "the frames of any granule that is retrieved")
    return first._replace(granules=granules)


def _require_alike(path: Path, validity: Validity, first_path: Path, first_validity: Validity) -> None:
    key = first_difference(validity.required, first_validity.required)
    if key:
        cause = f"it has {key} {validity.required[key]}, and {first_path.name} has {first_validity.required[key]}"
        raise user_error(path, cause, "Calibrate one kind of granule at a time")


@dataclass(frozen=True)
class PassTask(ABC):
    """One pass over one granule. It meets `batch.task.Work`."""

    l1b: Path
    config: Config  # still without the defaults that depend on the granule
    may_fork: bool = False
    version: str = __version__

    @abstractmethod
    def run(self) -> TaskResult: ...


def run_pass(description: str, tasks: Sequence[PassTask]) -> Iterator[tuple[Path, Any]]:
    """Yield each granule with its task's `findings`, as they arrive. One that fails is logged and passed over.

    As in `birra retrieve`, a single granule is shared among the cores, and several get a process each.
    """
    if len(tasks) == 1:
        yield tasks[0].l1b, replace(tasks[0], may_fork=True).run().findings
        return
    cores = worker_count(tasks[0].config)
    processes = min(cores, len(tasks))
    tasks = [replace(task, config=task.config.model_copy(update={"workers": cores // processes})) for task in tasks]
    with closing(run_locally(tasks, processes)) as results, progress(description, len(tasks)) as advance:
        for index, result in results:
            for warning in result.warnings:
                _log.warning("%s", warning)
            if result.error:
                log_passed_over(tasks[index].l1b, result.error)
            else:
                yield tasks[index].l1b, result.findings
            advance(1)
