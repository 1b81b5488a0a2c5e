"""Running a planned job, and keeping its log and report up to date."""

import logging
import time
from collections.abc import Generator
from contextlib import closing

from birra._support.errors import BirraError
from birra._support.files import sweep
from birra._support.progress import progress
from birra.batch.cluster import run_on_cluster
from birra.batch.local import run_locally
from birra.batch.order import Order, Receipt
from birra.batch.report import entry, write_report
from birra.batch.tasks import Outcome, Plan, Task

_log = logging.getLogger(__name__)

_REPORT_EVERY_S = 2.0


def run_plan(plan: Plan) -> bool:
    """Whether every granule has its product and the report is written."""
    pending = [task for task in plan.tasks if task.outcome is Outcome.PENDING]
    for task in plan.tasks:
        if task.outcome is not Outcome.PENDING:
            _announce(task)
    try:
        if pending:
            _work(plan, pending)
    except KeyboardInterrupt:
        _report(plan)
        _log.warning("Interrupted. Run the job again to finish it.")
        raise
    finally:
        for task in plan.tasks:
            if task.product:
                sweep(task.product)
    return _report(plan) and not plan.tally()[Outcome.FAILED]


def _work(plan: Plan, pending: list[Task]) -> None:
    warned, reported = set[str](), time.monotonic()
    if not plan.job.scheduler:  # A cluster that cannot be reached is refused with nothing written.
        _report(plan, quietly=True)
    with closing(_receipts(plan, pending)) as receipts, progress("Retrieving granules", len(pending)) as advance:
        for index, receipt in receipts:
            pending[index].close(receipt)
            for warning in receipt.warnings:
                if warning not in warned:
                    warned.add(warning)
                    _log.warning("%s", warning, extra={"fields": {"granule": str(pending[index].l1b)}})
            _announce(pending[index])
            advance(1)
            if time.monotonic() - reported > _REPORT_EVERY_S:
                _report(plan, quietly=True)
                reported = time.monotonic()


def _receipts(plan: Plan, pending: list[Task]) -> Generator[tuple[int, Receipt], None, None]:
    job = plan.job
    processes = min(job.worker_count, len(pending))
    threads = (job.workers or 1) if job.scheduler else job.worker_count // processes
    config = job.for_one_granule(workers=threads)
    orders = [Order(task.l1b, task.product, config) for task in pending if task.product]
    return (
        run_on_cluster(orders, job.scheduler, job.scheduler_wait) if job.scheduler else run_locally(orders, processes)
    )


def _announce(task: Task) -> None:
    level = logging.ERROR if task.outcome is Outcome.FAILED else logging.INFO
    _log.log(level, "%s", task.describe(), extra={"fields": entry(task)})


def _report(plan: Plan, *, quietly: bool = False) -> bool:
    """A full disk must not hide the outcomes, which the log has too."""
    try:
        write_report(plan)
    except BirraError as error:
        if not quietly:
            _log.error("%s", error)
        return False
    return True
