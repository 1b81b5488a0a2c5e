"""Holding BLAS to one thread while birra runs its own, so that the cores are not oversubscribed."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_restore = ExitStack()
_runs = 0


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is the whole process's, and runs may overlap: the last to end restores what the first found."""
    global _runs
    with _lock:
        if not _runs:
            # threadpoolctl lets only the thread that set a limit lift it, so one thread is kept for both.
            keeper, limits = _restore.enter_context(ThreadPoolExecutor(1)), ExitStack()
            _restore.callback(lambda: keeper.submit(limits.close).result())
            keeper.submit(lambda: limits.enter_context(threadpool_limits(1, "blas"))).result()
        _runs += 1
    try:
        yield
    finally:
        with _lock:
            _runs -= 1
            if not _runs:
                _restore.close()
