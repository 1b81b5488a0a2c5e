"""Spreading the frame ranges of a granule over threads, or over forked copies of this process.

Threads share the tables and start at once, and compiled functions run without the interpreter lock. But the code
between those functions needs the lock, and waiting for it costs two threads a sixth of their time. A fork shares the
tables too, and the open input files, which HDF5 reads by position. Forking is safe only on Linux, in a process that
runs nothing but birra.
"""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from birra._support import blas, timing
from birra._support.errors import user_error
from birra._support.processes import quit_with_parent
from birra.config.schema import Config
from birra.pipeline.inputs import Inputs

_R = TypeVar("_R")

# A round figure. With fewer frames, each process would lose more in loading the compiled functions than it gains.
FEWEST_FRAMES_TO_FORK = 1000

# How many ranges each worker may be ahead of the writer. A clear range takes as long as a dozen cloudy ones, which must
# not wait for it. Only saved spectra make the rows so large that their memory matters.
_RANGES_AHEAD = 16
_RANGES_AHEAD_WITH_SPECTRA = 2

# These are set only in a forked process, which inherits them from its parent. They cannot be pickled with each range.
_forked_worker: Callable[[slice], Any]
_stop_event: Any


def worker_count(config: Config) -> int:
    """Return the key `workers`, or else the cores within the limits of a container or a batch system."""
    if config.workers:
        return config.workers
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, round(int(quota) / int(period))))
    except (OSError, ValueError):  # There is no such file, or its quota is "max".
        return cores


@contextmanager
def thread_pool(count: int) -> Iterator[Executor]:
    """Yield a pool of threads. Meanwhile BLAS is held to one thread, so that it does not compete with them."""
    with blas.single_threaded():
        pool = ThreadPoolExecutor(count, "birra")
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def running_workers(
    worker: Callable[[slice], _R],
    inputs: Inputs,
    ranges: Sequence[slice],
    threads: Executor,
    count: int,
    may_fork: bool,
    with_spectra: bool = False,
) -> Iterator[Iterator[_R]]:
    """Start the work on the frame ranges, and yield an iterator over their results, in the order of `ranges`.

    Args:
        worker: What retrieves one range.
        inputs: The granule.
        ranges: The frame ranges.
        threads: The pool to use unless processes are forked. It must be idle, as a fork copies no other thread.
        count: The number of workers.
        may_fork: Whether this process runs nothing but birra.
        with_spectra: Whether the results hold spectra, so that few may be kept waiting.
    """
    ahead = count * (_RANGES_AHEAD_WITH_SPECTRA if with_spectra else _RANGES_AHEAD)
    forking_pays = count > 1 and inputs.frame_count >= FEWEST_FRAMES_TO_FORK
    if not (may_fork and sys.platform == "linux" and forking_pays):
        yield _map_in_order(threads, worker, ranges, ahead)
        return

    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("fork")
    stop_event = context.Event()
    processes = ProcessPoolExecutor(min(count, len(ranges)), context, _start_fork, (worker, stop_event))
    try:
        yield map(_add_timings_of_fork, _map_in_order(processes, _retrieve_in_fork, ranges, ahead))
    except BrokenExecutor:
        hint = "Check the free memory, or use fewer workers"
        raise user_error(inputs.granule.path, "a worker process died on it", hint) from None
    finally:
        stop_event.set()
        processes.shutdown(cancel_futures=True)


def _map_in_order(pool: Executor, work: Callable[[slice], _R], ranges: Sequence[slice], ahead: int) -> Iterator[_R]:
    """Do as `pool.map` does, which also starts the work at once, but keep at most `ahead` results waiting."""
    pending: deque[Future[_R]] = deque(pool.submit(work, frames) for frames in ranges[:ahead])

    def results() -> Iterator[_R]:
        for frames in ranges[ahead:]:
            pending.append(pool.submit(work, frames))
            yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    return results()


def _start_fork(worker: Callable[[slice], Any], stop_event: Any) -> None:
    """Prepare a newly forked process for `_retrieve_in_fork`."""
    global _forked_worker, _stop_event
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group, and the parent answers it.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    quit_with_parent()
    _forked_worker = worker
    _stop_event = stop_event
    timing.take_seconds()  # Discard the timings so far, which are the parent's.


def _retrieve_in_fork(frames: slice) -> tuple[Any, dict[str, float]]:
    """Return the result of a range, or None if the parent has stopped, and the seconds that each stage took."""
    result = None if _stop_event.is_set() else _forked_worker(frames)
    return result, timing.take_seconds()


def _add_timings_of_fork(result_and_timings: tuple[_R, dict[str, float]]) -> _R:
    """Add a fork's timings to those of this process, and return its result."""
    result, seconds_by_stage = result_and_timings
    timing.add_seconds(seconds_by_stage)
    return result
