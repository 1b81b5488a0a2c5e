"""Carrying out orders on a dask.distributed cluster whose workers see the same files."""

import logging
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from birra._support.errors import refuse
from birra.batch.order import Order, Receipt, carry_out

_log = logging.getLogger(__name__)

_CONNECT_S = 10
_POLL_S = 0.2


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        cure = "Install birra with its dask extra, as in pip install '.[dask]', or leave the key out"
        raise refuse("scheduler", "dask.distributed is not installed", cure) from None
    return distributed


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    distributed = require_dask()
    # Dask logs a lost connection with tracebacks; each granule's receipt tells of it instead.
    for name in [name for name in logging.root.manager.loggerDict if name.partition(".")[0] == "distributed"]:
        logging.getLogger(name).disabled = True
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        cure = "Check the address and that the scheduler runs, or leave the key out to work on this machine"
        raise refuse(address, f"no Dask scheduler answers there ({str(error)[:120]})", cure) from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_S)


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_S))
    except Exception:  # The scheduler is gone, and Dask has many ways to say so.
        return False


def _receipt(future: Any, order: Order) -> Receipt:
    try:
        receipt: Receipt = future.result(timeout=_CONNECT_S)
    except Exception as error:
        cause = f"the cluster could not run it ({type(error).__name__}: {str(error)[:200]})"
        return Receipt(error=f"{order.l1b}: {cause}. Check the workers' logs, then run the job again.")
    return receipt


def run_on_cluster(orders: Sequence[Order], address: str, wait_s: float) -> Generator[tuple[int, Receipt], None, None]:
    """Yield each order's index and receipt as it ends. Dask itself moves the order of a worker that dies."""
    with _connected(address) as client:
        pending = dict(enumerate(client.map(carry_out, orders, pure=False)))
        last_manned, told = time.monotonic(), False
        while pending:
            for index in [index for index, future in pending.items() if future.done()]:
                yield index, _receipt(pending.pop(index), orders[index])
            if not pending or _has_workers(client):
                last_manned, told = time.monotonic(), False
            elif time.monotonic() - last_manned > wait_s:
                error = f"{address}: the cluster had no worker for {wait_s:g} s. Start some, or raise scheduler_wait."
                yield from ((index, Receipt(error=error)) for index in pending)
                return
            elif not told:
                told = True
                _log.info("Waiting up to %g s for a worker at %s.", wait_s, address)
            time.sleep(_POLL_S)
