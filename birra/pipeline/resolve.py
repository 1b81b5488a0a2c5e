"""Merging preset, YAML and options into one checked configuration, and wording what is wrong with it."""

import difflib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from birra._support.errors import BirraError, refuse
from birra._support.user_paths import expand_variables, user_path
from birra.pipeline.config import PATH_WORDS, Config, Job, all_keys, is_co2_number
from birra.pipeline.recipe import PRESETS
from birra.pipeline.yaml_file import Key, normal_key, parse_value, read_yaml

_C = TypeVar("_C", bound=Config)

_OFF = ("none", "off", "false", "no")


def assignments(texts: Iterable[str]) -> dict[str, Any]:
    """Nested options from `--set section.key=value`."""
    options: dict[str, Any] = {}
    for text in texts:
        dotted, equals, written = text.partition("=")
        if not equals or not dotted.strip():
            raise refuse(
                f"--set {text}", "this is not of the form key=value", "Write, for one, --set select.surface=land"
            )
        value = parse_value(written, f"--set {dotted}")
        for name in reversed(dotted.split(".")):
            value = {normal_key(name): value}
        options = merge(options, value)
    return options


def merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        sections = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if sections else value
    return merged


def resolve(model: type[_C], file: Path | None, options: Mapping[str, Any]) -> _C:
    """Options beat the YAML file, which beats the preset. Paths count from where they were written."""
    from_file, places = read_yaml(file, Job.model_fields) if file else ({}, {})
    options = _plain(options)
    written = _prepared(model, _with_variables(from_file, places, file.parent), file.parent) if file else {}
    given = merge(written, _prepared(model, options, Path()))
    preset = PRESETS.get(str(given.get("preset", "default")).strip().lower().replace("_", "-"), {})
    try:
        return model.model_validate(merge(preset, given))
    except ValidationError as error:
        raise _explain(model, error, file, places, options) from None


def _plain(value: Any) -> Any:
    """Python's own values for those of numpy, pandas and xarray, so that a product's variables can be arguments."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item) for item in value]
    if not hasattr(value, "__array__"):
        return value
    array = np.asarray(value)
    if array.dtype.kind == "M":
        array = np.asarray(np.datetime_as_string(array, "D" if array.dtype == "datetime64[D]" else "us"))
    return (array.ravel() if array.ndim else array).tolist()


def _with_variables(values: Mapping[str, Any], places: dict[Key, str], folder: Path) -> dict[str, Any]:
    """A file's paths and addresses with $VARIABLES filled in. On a command line that is the shell's work."""

    def filled(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [filled(key, item) for item in value]
        if not isinstance(value, str):
            return value
        return expand_variables(value, places.get((key,), key), folder if key in PATH_WORDS else None)

    keys = (*PATH_WORDS, "output_name", "scheduler")
    return {key: filled(key, value) if key in keys else value for key, value in values.items()}


def _prepared(model: type[Config], values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Anchor paths, expand short forms, and drop keys that were left empty and so keep their default."""
    keys, prepared = all_keys(model), {}
    for key, value in values.items():
        field = model.model_fields.get(key)
        if key == "clip_sigma":
            value = None if str(value).strip().lower() in _OFF else value
        elif value is None and field and field.default is not None:
            continue
        elif key == "screening" and not isinstance(value, Mapping):
            value = {"enabled": value}
        elif key in PATH_WORDS:
            many = isinstance(value, list | tuple) and key != "sounding_ids"
            value = [_path(key, item, folder) for item in value] if many else _path(key, value, folder)
        elif isinstance(value, Mapping):
            sections = {inner[1] for inner in keys if len(inner) > 2 and inner[0] == key}
            value = {name: {} if item is None and name in sections else item for name, item in value.items()}
        prepared[key] = value
    return prepared


def _path(key: str, value: Any, folder: Path) -> Any:
    if isinstance(value, str):
        if value.strip().lower() in PATH_WORDS[key]:
            return value.strip().lower()
        if key == "co2_prior" and is_co2_number(value):
            return value
        if key == "sounding_ids" and all(part.strip().isdigit() for part in value.split(",")):
            return value.split(",")
        if not value.strip() or "\0" in value:
            raise refuse(key, f"{value!r} is not a path", "Name a file, or leave the key out")
    return folder / user_path(value) if isinstance(value, str | os.PathLike) else value


def _explain(
    model: type[Config], error: ValidationError, file: Path | None, places: dict[Key, str], options: Mapping[str, Any]
) -> BirraError:
    # An unknown key comes first: it may well be the misspelling of a missing one.
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    keys, location = all_keys(model), tuple(map(str, problem["loc"]))
    unknown = problem["type"] == "extra_forbidden"
    key = location if unknown else max((k for k in keys if location[: len(k)] == k), key=len, default=())
    name = ".".join(key)

    given: Any = options
    for part in key:
        given = given.get(part, ...) if isinstance(given, Mapping) else given
    place = "options" if file is None or (key and given is not ...) else places.get(key, str(file))

    if unknown:
        if key in all_keys(Job):
            return refuse(place, f"{name} is a key of batch jobs", "Remove it, or run the file with birra run")
        nearest = max(keys, key=lambda k: _likeness(key, k))
        return refuse(place, f"unknown key {name}", f"The nearest valid key is {'.'.join(nearest)}")
    if problem["type"] == "missing" and location == key:
        return refuse(place, f"the key {name} is missing", "Add it")
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if problem["type"] in ("missing", "too_long", "too_short", "tuple_type"):
        message = "it has the wrong number of values"
    elif problem["type"] == "model_type":
        message = f"it is a section with the keys {', '.join(k[-1] for k in keys if k[:-1] == key)}"
    elif problem["type"] == "is_instance_of":
        message = "it must be one path"
    elif name == "scheduler":
        message = "it must be an address such as tcp://127.0.0.1:8786"
    shown = "" if isinstance(problem["input"], Mapping) else f" = {str(problem['input'])[:80]}"
    subject = f"{name}{shown} is not valid" if name else "the settings conflict"
    return refuse(place, f"{subject}: {message}", "Correct it; docs/configuration.md lists every key and its range")


def _likeness(typed: Key, valid: Key) -> float:
    """By the last name, so that a key in the wrong section finds its place, and then by the section."""
    return difflib.SequenceMatcher(None, typed[-1], valid[-1]).ratio() + 0.1 * (typed[:-1] == valid[:-1])
