"""Carrying out orders in processes on this machine.

`ProcessPoolExecutor` gives up all work when one process dies, and cannot say whose granule that was. Here each
process has its own pipe, so a death costs one attempt at one granule.
"""

import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import connection, resource_tracker

from birra._support.processes import quit_now, quit_with_parent
from birra.batch.order import Order, Receipt, carry_out

_ATTEMPTS = 2
_GRACE_S = 5.0


def _serve(pipe: connection.Connection) -> None:
    # Ctrl-C reaches the whole process group. The job answers it with SIGTERM, on which the temporary file is removed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, quit_now)
    quit_with_parent()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(carry_out(pipe.recv()))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started here inherits the mask, so Ctrl-C cannot catch it in the middle of its imports."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # Starting it lifts the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # A fork would share the HDF5 library's state.
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        with _interrupts_held():
            self.process.start()
        far_end.close()

    def finish(self) -> None:
        self.pipe.close()
        self.process.join(_GRACE_S)
        self.process.kill()
        self.process.join()


def run_locally(orders: Sequence[Order], processes: int) -> Generator[tuple[int, Receipt], None, None]:
    """Yield each order's index and receipt as it ends."""
    waiting, attempts = deque(range(len(orders))), Counter[int]()
    idle: list[_Worker] = []
    busy: dict[_Worker, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                worker = idle.pop() if idle else _Worker()
                busy[worker] = waiting.popleft()
                with suppress(OSError):  # If it has died, the wait below shows that.
                    worker.pipe.send(orders[busy[worker]])
            ready = connection.wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready]:
                index = busy.pop(worker)
                try:
                    receipt = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    worker.finish()
                    attempts[index] += 1
                    if attempts[index] < _ATTEMPTS:
                        waiting.append(index)
                        continue
                    cause = f"the worker process died {_ATTEMPTS} times on it (exit code {worker.process.exitcode})"
                    receipt = Receipt(error=f"{orders[index].l1b}: {cause}. Check the file and the free memory.")
                yield index, receipt
    finally:
        for worker in busy:
            worker.process.terminate()
        for worker in [*busy, *idle]:
            worker.pipe.close()
        for worker in [*busy, *idle]:
            worker.finish()
