#!/usr/bin/env python3
"""Print pip requirements that pin each of birra's dependencies to the lowest release that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        floor = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
        if floor is None:
            sys.exit(f"{requirement} has no lowest version. Give it one with >=.")
        print(f"{floor[1]}=={floor[2]}")


if __name__ == "__main__":
    main()
