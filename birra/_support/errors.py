"""The error that users see."""

from os import PathLike


class BirraError(Exception):
    """Bad usage, configuration or input. The message names the file, the cause and the cure."""


def refuse(source: str | PathLike[str], cause: str, cure: str) -> BirraError:
    """Word an error the same way everywhere."""
    return BirraError(f"{source}: {cause}. {cure}.")
