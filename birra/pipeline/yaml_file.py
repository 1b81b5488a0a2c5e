"""Reading YAML safely, with the line of every key.

Scalars stay text, and the configuration's own types convert them. YAML 1.1 would read `4e-4` as text but `10:20` as
620, `010` as 8 and a folder called `no` as false.
"""

import difflib
import logging
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from birra._support.errors import BirraError, refuse
from birra._support.text import read_text

_log = logging.getLogger(__name__)

MAX_BYTES = 1 << 20
MAX_DEPTH = 16
MAX_ALIASES = 100
MAX_VALUES = 100_000

Key = tuple[str, ...]

_TAG = "tag:yaml.org,2002:"
_KNOWN_TAGS = {_TAG + name for name in ("null", "bool", "int", "float", "str", "timestamp", "seq", "map", "value")}


def normal_key(key: str) -> str:
    """Keys may be written as the flags are."""
    return key.strip().lower().replace("-", "_")


def read_yaml(path: Path, keys: Collection[str]) -> tuple[dict[str, Any], dict[Key, str]]:
    """A file's mapping, and for each key where it stands. `keys` are those that it may have."""
    reader = _Reader(str(path))
    value = reader.read(_without_title(path, read_text(path, max_bytes=MAX_BYTES), keys))
    if not isinstance(value, dict | None):
        raise refuse(path, "this file holds no settings", "Write them as lines of `key: value`")
    return value or {}, reader.places


def _without_title(path: Path, text: str, keys: Collection[str]) -> str:
    """Make a comment of a first line of plain words, unless it may be a setting that lost its colon."""
    title = re.match(r"\s*((\w+)[^\n:=]*)\n(?=.*:)", text, re.DOTALL)
    if title is None or difflib.get_close_matches(normal_key(title[2]), keys, cutoff=0.8):
        return text
    _log.warning("%s: the line %r is taken as a title.", path, title[1][:80])
    return f"{text[: title.start(1)]}#{text[title.start(1) :]}"


def parse_value(text: str, source: str) -> Any:
    """One value, as given to --set. Anything but a list, a mapping, a quoted string or null is taken as it is."""
    text = text.strip()
    structured = re.fullmatch(r"\[.*\]|\{(.*: .*)?\}|'.*'|\".*\"|~|null|", text, re.IGNORECASE | re.DOTALL)
    return _Reader(source).read(text) if structured else text


class _Reader:
    def __init__(self, source: str) -> None:
        self._source, self._values = source, 0
        self.places: dict[Key, str] = {}

    def _place(self, mark: Any) -> str:
        return f"{self._source}, line {mark.line + 1}"

    def _limit(self, mark: Any, what: str) -> BirraError:
        return refuse(
            self._place(mark), f"the YAML has more than the limit of {what}", "Write the settings out plainly"
        )

    def read(self, text: str) -> Any:
        # Word processors put these in; neither can be seen.
        text = text.replace("\u00a0", " ").replace("\u200b", "")
        try:
            self._check_size(text)
            documents = [node for node in yaml.compose_all(text, yaml.SafeLoader) if node and node.value]
        except yaml.MarkedYAMLError as error:
            cure = "Mend that line or the one before; a value that starts with { or * needs quotes"
            if "\\t" in str(error.problem):
                cure = "Indent with spaces, not tabs"
            raise refuse(self._place(error.problem_mark), f"this is not valid YAML ({error.problem})", cure) from None
        except yaml.YAMLError:
            raise refuse(self._source, "the file has control characters", "Save it as plain text") from None
        if len(documents) > 1:
            raise refuse(
                self._place(documents[1].start_mark), "a second YAML document starts here", "Keep one in each file"
            )
        return self._convert(documents[0], (), 0) if documents else None

    def _check_size(self, text: str) -> None:
        """On the stream of events, before any tree is built."""
        depth = aliases = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            if depth > MAX_DEPTH:
                raise self._limit(event.start_mark, f"{MAX_DEPTH} levels of nesting")
            if aliases > MAX_ALIASES:
                raise self._limit(event.start_mark, f"{MAX_ALIASES} aliases")

    def _convert(self, node: yaml.Node, key: Key, depth: int) -> Any:
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise self._limit(
                node.start_mark, f"{MAX_VALUES:,} values or {MAX_DEPTH} levels once its aliases are expanded"
            )
        if node.tag not in _KNOWN_TAGS:
            raise refuse(self._place(node.start_mark), f"the YAML tag {node.tag} is not allowed", "Write a plain value")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag == _TAG + "null" else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, key, depth + 1) for item in node.value]

        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            place = self._place(key_node.start_mark)
            if key_node.tag == _TAG + "merge":
                parents = self._convert(value_node, key, depth + 1)
                for parent in parents if isinstance(parents, list) else [parents]:
                    if not isinstance(parent, dict):
                        raise refuse(place, "<< merges something that is no mapping", "Point it at a mapping")
                    merged = parent | merged
                continue
            if not isinstance(key_node, yaml.ScalarNode):
                raise refuse(
                    place, "a key here is a list or a mapping", "Put quotes round a value that starts with a brace"
                )
            name = normal_key(key_node.value)
            if name in own:
                first = self.places[(*key, name)].rpartition(", ")[2]
                raise refuse(place, f"the key {name} is repeated from {first}", "Keep one of the two")
            self.places[(*key, name)] = place
            own[name] = self._convert(value_node, (*key, name), depth + 1)
        return merged | own
