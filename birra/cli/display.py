"""What the commands print. Results go to standard output; messages and progress bars go to standard error."""

import io
import json
import logging
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from birra._support import progress

_log = logging.getLogger("birra")


def _printable(text: str) -> str:
    """Escape control characters. File names and attributes come from outside, and must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


class _Handler(logging.Handler):
    """Prints each message of the log as one line, of text or of JSON."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        level = record.levelname.lower()
        message = record.getMessage()
        if self.as_json:
            time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            line = json.dumps({"time": time, "level": level, "message": message, **getattr(record, "fields", {})})
        else:
            line = _printable(message if level == "info" else f"{level}: {message}")
        print(line, file=sys.stderr, flush=True)  # The stream is looked up each time: a progress bar redirects it.


_handler = _Handler()


def start() -> None:
    """Send birra's log to standard error, with progress bars if that is a terminal."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _log.addHandler(_handler)
    _log.setLevel(logging.INFO)
    _log.propagate = False
    if sys.stderr.isatty():
        progress.display.set(_progress_bar)


def use_json_logs() -> None:
    _handler.as_json = True
    progress.display.set(progress.silent)


@contextmanager
def without_repeats() -> Iterator[None]:
    """Print each message of the log only once while the context lasts."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        repeated = record.getMessage() in seen
        seen.add(record.getMessage())
        return not repeated

    _handler.addFilter(is_new)
    try:
        yield
    finally:
        _handler.removeFilter(is_new)


def error(message: str) -> None:
    _log.error("%s", message)


def say(text: str) -> None:
    """Print one line of results."""
    print(_printable(text))


def show(lines: Mapping[str, str]) -> None:
    """Print results as two aligned columns: each heading, and its text."""
    width = max(map(len, lines))
    for heading, text in lines.items():
        say(f"{heading:<{width}}  {text}")


def show_table(rows: Sequence[Sequence[str]]) -> None:
    """Print an empty line, and then a table whose first column is aligned to the left and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    say("")
    for name, *cells in rows:
        aligned = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
        say("  ".join([name.ljust(widths[0]), *aligned]))


@contextmanager
def _progress_bar(description: str, total: int) -> Iterator[progress.Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda steps: bar.advance(task, steps)
