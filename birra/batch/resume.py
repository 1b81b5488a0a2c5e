"""Whether a product is already what a job would make. Products are their own record: a job keeps no other state."""

import itertools
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from birra._support.errors import BirraError
from birra._support.files import unwritable
from birra.pipeline.config import Config
from birra.pipeline.recipe import FORMAT_1, Recipe
from birra.pipeline.resolve import merge
from birra.product.provenance import prior_source, recorded, recorded_prior_source
from birra.product.reader import Counts, open_product


def _decisive(configuration: dict[str, Any]) -> tuple[object, ...]:
    """What the numbers depend on, files and the prior aside. Keys that an older release lacked take its behaviour."""
    configuration = merge(FORMAT_1, configuration)
    settings = Recipe.model_validate({key: configuration[key] for key in Recipe.model_fields & configuration.keys()})
    ids = configuration.get("sounding_ids")  # Text is the name of a file, which is among the inputs.
    return settings.model_dump(mode="json"), configuration.get("frames"), None if isinstance(ids, str) else ids


def finished(product: Path, config: Config, inputs: Callable[[], dict[str, Any]]) -> Counts | None:
    """The counts of a whole product of this configuration and these inputs, which are identified only if need be."""
    with suppress(BirraError, ValidationError), open_product(product) as file:
        wanted = config.as_json()
        made = recorded(file, "configuration")
        if requested := file.attribute("engine_requested"):  # A run that fell back would only do so again.
            made["engine"] = requested
        if _decisive(made) != _decisive(wanted):
            return None
        files = inputs()
        if recorded(file, "inputs") == files and recorded_prior_source(file) == prior_source(wanted, files):
            return Counts.of(file)
    return None


def set_aside(path: Path) -> Path | None:
    """Rename what holds a product's name but cannot be read as one: it may be damaged, or someone else's."""
    if not path.is_file():
        return None
    with suppress(BirraError), open_product(path):
        return None
    names = (path.with_name(f"{path.name}.replaced{f'-{n}' if n > 1 else ''}") for n in itertools.count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    try:
        return path.rename(aside)
    except FileNotFoundError:  # Another run was quicker.
        return None
    except OSError as error:
        raise unwritable(path, error) from None
