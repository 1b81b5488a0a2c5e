"""The error that users see."""

import logging
from os import PathLike
from pathlib import Path

_log = logging.getLogger(__name__)


class BirraError(Exception):
    """Bad usage, configuration or input. The message names the file and the cause, and hints at what to do."""


def user_error(source: str | PathLike[str], cause: str, hint: str) -> BirraError:
    """Return, for the caller to raise, an error in the wording that all of birra uses.

    Args:
        source: The file, line of a file or option that is at fault.
        cause: What is wrong, in lower case and with no full stop.
        hint: What the user can do about it, as a sentence with no full stop.
    """
    return BirraError(f"{source}: {cause}. {hint}.")


def log_passed_over(path: Path, error: BirraError | str) -> None:
    """Report that one of many files cannot be used, and that the work goes on without it."""
    _log.error("%s Passing over %s.", error, path.name)
