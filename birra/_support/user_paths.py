"""Paths as users write them."""

import os
import re
from pathlib import Path

from birra._support.errors import refuse

_VARIABLE = re.compile(r"\$(?:\$|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)


def user_path(path: str | os.PathLike[str]) -> Path:
    """With a leading ~ expanded, which a shell leaves alone in quotes and after --flag=."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (it never raises)


def expand_variables(text: str, source: str, folder: Path | None) -> str:
    """Fill in $NAME and ${NAME} from the environment; $$ is a dollar sign.

    In a path, which counts from `folder`, a variable that is not set is refused unless something has that very name.
    """

    def value(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if known := os.environ.get(name) if name else "$":
            return known
        if folder is None:
            return match[0]
        named = expand_variables(text[: match.start()], source, None) + text[match.start() :].split("/")[0]
        if os.path.lexists(folder / user_path(named)):
            return match[0]
        raise refuse(source, f"the environment variable {name} is not set", "Set it, or write $$ for a dollar sign")

    return _VARIABLE.sub(value, text)
