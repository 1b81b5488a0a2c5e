"""Who works through the spans of a granule: threads, or copies of this process.

Threads share the tables and start at once, and the kernels run without the interpreter lock. But the code between the
kernels needs it, and waiting for it costs two threads a sixth of their time. A fork shares the tables too, and the open
input files, which HDF5 reads by position. It is safe only on Linux, in a process that runs nothing but birra.
"""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from birra._support import blas, timing
from birra._support.arrays import AnyArray
from birra._support.errors import refuse
from birra._support.processes import quit_with_parent
from birra.pipeline.span import SpanWorker

_R = TypeVar("_R")
Rows = dict[str, AnyArray]

# With fewer frames, each process would lose more in loading the kernels than it gains.
FEWEST_FRAMES_TO_FORK = 1000

_inherited: list[Any] = []  # in a forked process: its `SpanWorker`, and the event that tells it to stop


@contextmanager
def threads(count: int) -> Iterator[Executor]:
    with blas.single_threaded():
        pool = ThreadPoolExecutor(count, "birra")
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def rows_of(
    worker: SpanWorker, spans: Sequence[slice], pool: Executor, count: int, may_fork: bool
) -> Iterator[Iterator[Rows]]:
    """Start `count` workers on the spans, and give their rows in order. The threads of `pool` must be idle."""
    # A clear span takes as long as a dozen cloudy ones, which must not wait for it. Only spectra make rows large.
    ahead = (2 if worker.inputs.config.save_spectra else 16) * count
    frames = worker.inputs.frames.stop - worker.inputs.frames.start
    if not (may_fork and sys.platform == "linux" and count > 1 and frames >= FEWEST_FRAMES_TO_FORK):
        yield _in_order(pool, worker, spans, ahead)
        return

    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("fork")
    stop = context.Event()
    processes = ProcessPoolExecutor(min(count, len(spans)), context, _adopt, (worker, stop))
    try:
        yield map(_accounted, _in_order(processes, _work, spans, ahead))
    except BrokenExecutor:
        cure = "Check the free memory, or use fewer workers"
        raise refuse(worker.inputs.granule.path, "a worker process died on it", cure) from None
    finally:
        stop.set()
        processes.shutdown(cancel_futures=True)


def _in_order(pool: Executor, work: Callable[[slice], _R], spans: Sequence[slice], ahead: int) -> Iterator[_R]:
    """Like `pool.map`, which also starts at once, but with a bounded number of results waiting."""
    pending: deque[Future[_R]] = deque(pool.submit(work, span) for span in spans[:ahead])

    def results() -> Iterator[_R]:
        for span in spans[ahead:]:
            pending.append(pool.submit(work, span))
            yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    return results()


def _adopt(worker: SpanWorker, stop: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group, and the parent answers it.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    quit_with_parent()
    _inherited[:] = worker, stop
    timing.take_seconds()  # Those so far are the parent's.


def _work(span: slice) -> tuple[Rows, dict[str, float]]:
    worker, stop = _inherited
    return {} if stop.is_set() else worker(span), timing.take_seconds()


def _accounted(result: tuple[Rows, dict[str, float]]) -> Rows:
    timing.add_seconds(result[1])
    return result[0]
