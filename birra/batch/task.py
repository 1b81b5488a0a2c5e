"""A task is the retrieval of one granule of a job. It is sent to a local or a Dask worker, which returns its result."""

import logging
import threading
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from birra._support.errors import BirraError
from birra._support.version import __version__
from birra.batch.resume import set_aside_if_unreadable
from birra.config.schema import Config
from birra.pipeline.granule import run_granule
from birra.product.reader import Counts

_log = logging.getLogger("birra")


@dataclass(frozen=True)
class TaskResult:
    """What became of a granule. A finished retrieval has either counts or an error."""

    counts: Counts | None = None  # of the product's fits and soundings
    error: str | None = None  # the message for the user
    seconds: float | None = None  # the time that the worker took
    warnings: list[str] = field(default_factory=list)
    findings: Any = None  # in place of the counts, the result of a pass of `birra calibrate`


class Work(Protocol):
    """What a worker can be sent: a `Task`, or a pass of `birra calibrate` over one granule."""

    @property
    def l1b(self) -> Path: ...

    @property
    def version(self) -> str:
        """The version of birra that made the task, which the worker must have too."""

    def run(self) -> TaskResult: ...


@dataclass(frozen=True)
class Task:
    l1b: Path
    product: Path
    config: Config  # still without the defaults that depend on the granule
    version: str = __version__

    def run(self) -> TaskResult:
        kept_as = set_aside_if_unreadable(self.product)
        if kept_as:
            _log.warning("%s could not be read as a product, and is kept as %s.", self.product, kept_as.name)
        return TaskResult(run_granule(self.l1b, self.product, self.config, in_job=True).counts)


class _WarningCollector(logging.Handler):
    """Keeps the warnings of the thread that made it, as a Dask worker may have other granules under way."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


def run_task(task: Work) -> TaskResult:
    """Run a task. Whatever goes wrong is returned as its error, so that the other granules go on."""
    if task.version != __version__:
        return TaskResult(error=f"The worker has birra {__version__}, not {task.version}. Install the same everywhere.")
    start = time.perf_counter()
    warnings = _WarningCollector()
    _log.addHandler(warnings)
    try:
        result = task.run()
    except BirraError as refusal:
        result = TaskResult(error=str(refusal))
    except Exception as failure:
        cause = f"birra failed on it ({failure!r})"
        result = TaskResult(error=f"{task.l1b}: {cause}. Run birra retrieve on it alone, and report that.")
    finally:
        _log.removeHandler(warnings)
    return replace(result, seconds=time.perf_counter() - start, warnings=warnings.messages)
