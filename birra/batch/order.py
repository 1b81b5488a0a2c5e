"""One granule of a job, as a worker process or a Dask worker carries it out."""

import logging
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from birra._support.errors import BirraError
from birra._support.version import __version__
from birra.batch.resume import set_aside
from birra.pipeline.config import Config
from birra.pipeline.granule import run_granule
from birra.product.reader import Counts

_log = logging.getLogger("birra")


@dataclass(frozen=True)
class Order:
    l1b: Path
    product: Path
    config: Config
    version: str = __version__


@dataclass(frozen=True)
class Receipt:
    """Counts, or else the error."""

    counts: Counts | None = None
    error: str | None = None
    seconds: float | None = None
    warnings: list[str] = field(default_factory=list)


class _Warnings(logging.Handler):
    """Keeps this thread's warnings for the job's log; a Dask worker may have other granules under way."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


def carry_out(order: Order) -> Receipt:
    """Whatever goes wrong is this granule's result, and no other's."""
    if order.version != __version__:
        return Receipt(error=f"The worker has birra {__version__}, not {order.version}. Install the same everywhere.")
    start, warnings, counts, error = time.perf_counter(), _Warnings(), None, None
    _log.addHandler(warnings)
    try:
        if aside := set_aside(order.product):
            _log.warning("%s could not be read as a product, and is kept as %s.", order.product, aside.name)
        counts = run_granule(order.l1b, order.product, order.config, in_job=True).counts
    except BirraError as refusal:
        error = str(refusal)
    except Exception as failure:
        error = f"{order.l1b}: birra failed on it ({failure!r}). Run birra retrieve on it alone, and report that."
    finally:
        _log.removeHandler(warnings)
    return Receipt(counts, error, time.perf_counter() - start, warnings.messages)
