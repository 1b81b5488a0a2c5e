"""Warnings that bear on a result. They are logged, and kept for its product whatever the logging level is."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_log = logging.getLogger("birra")
_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


def warn(message: str) -> None:
    _log.warning("%s", message)
    if (kept := _kept.get()) is not None:
        kept.append(message)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Yield a list that grows by every warning of this thread."""
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)
