"""Reporting progress without knowing who shows it. Nothing is shown unless the command line asks."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]
Display = Callable[[str, int], AbstractContextManager[Advance]]


@contextmanager
def silent(description: str, total: int) -> Iterator[Advance]:
    yield lambda steps: None


display: ContextVar[Display] = ContextVar("display", default=silent)


def progress(description: str, total: int) -> AbstractContextManager[Advance]:
    """A context that yields a function to call with the number of steps just done."""
    return display.get()(description, total)
