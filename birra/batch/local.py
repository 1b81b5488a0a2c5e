"""Running tasks in processes on this machine.

`ProcessPoolExecutor` gives up all work when one process dies, and cannot say whose granule that was. Here each
process has a pipe to itself, so a death costs one attempt at one granule.
"""

import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import connection, resource_tracker

from birra._support.processes import quit_now, quit_with_parent
from birra.batch.task import TaskResult, Work, run_task

# How often a granule is tried if its process dies.
_ATTEMPTS = 2
# A round figure: the time that a process has to end by itself before it is killed.
_GRACE_S = 5.0


def _serve(pipe: connection.Connection) -> None:
    """Run the tasks that come down the pipe and send back their results, until the pipe is closed."""
    # Ctrl-C reaches the whole process group. The job answers it with SIGTERM, on which the temporary file is removed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, quit_now)
    quit_with_parent()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_task(pipe.recv()))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C. A process that is started meanwhile inherits the block, and so is not hit during its imports."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # Starting it lifts the mask.
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


class _WorkerProcess:
    """A process that runs `_serve`, and the pipe to it."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # A fork would share the HDF5 library's state.
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        with _interrupts_held():
            self.process.start()
        far_end.close()

    def finish(self) -> None:
        """Let the process end, and kill it if it does not."""
        self.pipe.close()
        self.process.join(_GRACE_S)
        self.process.kill()
        self.process.join()


def run_locally(tasks: Sequence[Work], processes: int) -> Generator[tuple[int, TaskResult], None, None]:
    """Yield the index and the result of each task as it ends, with at most this many processes at work."""
    waiting = deque(range(len(tasks)))
    deaths = Counter[int]()  # by the index of the task
    idle: list[_WorkerProcess] = []
    busy: dict[_WorkerProcess, int] = {}  # the index of each one's task
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                worker = idle.pop() if idle else _WorkerProcess()
                busy[worker] = waiting.popleft()
                with suppress(OSError):  # If it has died, the wait below shows that.
                    worker.pipe.send(tasks[busy[worker]])
            ready = connection.wait([worker.pipe for worker in busy])
            answered = [worker for worker in busy if worker.pipe in ready]
            for worker in answered:
                index = busy.pop(worker)
                try:
                    result = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    worker.finish()
                    deaths[index] += 1
                    if deaths[index] < _ATTEMPTS:
                        waiting.append(index)
                        continue
                    cause = f"the worker process died {_ATTEMPTS} times on it (exit code {worker.process.exitcode})"
                    result = TaskResult(error=f"{tasks[index].l1b}: {cause}. Check the file and the free memory.")
                yield index, result
    finally:
        for worker in busy:
            worker.process.terminate()
        for worker in [*busy, *idle]:  # All first, so that the processes end side by side.
            worker.pipe.close()
        for worker in [*busy, *idle]:
            worker.finish()
