"""Many products, read one at a time in the order of time. A sounding counts once, and a bad file is passed over."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import BirraError, refuse
from birra._support.files import encodable, is_hdf5
from birra._support.hdf5 import Hdf5File
from birra._support.patterns import expand, is_pattern
from birra._support.progress import progress
from birra._support.version import __version__
from birra.analysis.likeness import differing_keys
from birra.analysis.soundings import CONTENT, Detail, Source, Table, read_table, survey
from birra.instruments import registry
from birra.observation.kinds import PRODUCT
from birra.observation.summary import counted

_log = logging.getLogger(__name__)

_WITH_FLAGGED = "flagged ones too (--all)"
# Two presets differ in a dozen keys, and a month of products may have many values of one.
_MOST_KEYS_IN_FULL, _MOST_VALUES = 5, 4


def is_product(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with Hdf5File(path) as file:
        return PRODUCT.fits(file)


def find_products(arguments: Sequence[Path]) -> list[Path]:
    """Each once. A folder, with its subfolders, or a pattern stands for the products in it."""
    found: dict[str, Path] = {}
    for argument in arguments:
        paths = [argument]
        if is_pattern(argument):
            paths = list(filter(_may_be_product, expand(argument / "**" / "*" if argument.is_dir() else argument)))
            if not paths:
                raise refuse(argument, "no product is here", "Give files that birra retrieve or birra run wrote")
        for path in paths:
            found.setdefault(os.path.realpath(path), path)
    if not found:
        raise refuse("products", "none were given", "Give files that birra retrieve or birra run wrote")
    return list(found.values())


def _may_be_product(path: Path) -> bool:
    """A .nc that cannot be read may be one, and must not go missing in silence."""
    with suppress(BirraError):
        if is_hdf5(path):
            return is_product(path)
    return path.suffix.lower() == ".nc"


def _in_reading_order(sources: Sequence[Source]) -> list[Source]:
    """By instrument, then by first sounding; but of products that overlap, those of a newer build come first.

    Each `first_id` is lowered to the least of those that follow, so that it still tells which soundings are done with.
    """
    overlapping: list[list[Source]] = []
    for source in sorted(sources, key=lambda each: (each.instrument, each.first_id)):
        group = overlapping[-1] if overlapping else []
        if any(other.instrument == source.instrument and other.last_id >= source.first_id for other in group):
            group.append(source)
        else:
            overlapping.append([source])
    ordered = []
    for group in overlapping:
        newest_first = sorted(group, key=lambda each: each.build, reverse=True)
        least_ids = np.minimum.accumulate([each.first_id for each in newest_first][::-1])[::-1].tolist()
        ordered += [replace(each, first_id=least) for each, least in zip(newest_first, least_ids, strict=True)]
    return ordered


class Products:
    def __init__(self, paths: Sequence[Path], good_only: bool = True) -> None:
        """Without `good_only`, as with --all, flagged fits are taken too."""
        self.paths = paths
        self.good_only = good_only
        self.used: list[Source] = []  # in the order of `file_index`
        self.passed_over: list[Path] = []
        self._sources: list[Source] = []
        with progress("Opening", len(paths)) as advance:
            for path in paths:
                with self._passing_over(path):
                    self._sources.append(self._like_the_rest(survey(path)))
                advance(1)
        self._require(self._sources)
        self._sources = _in_reading_order(self._sources)
        self.target = self._sources[0].target
        self._folder = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])  # noqa: PTH100, PTH120

    def _like_the_rest(self, source: Source) -> Source:
        if self._sources and source.target != (first := self._sources[0]).target:
            ours, theirs = (f"x{each.target.gas} in {each.target.units}" for each in (source, first))
            raise refuse(source.path, f"it has {ours}, and {first.path.name} {theirs}", "Take one gas at a time")
        return source

    @contextmanager
    def _passing_over(self, path: Path) -> Iterator[None]:
        try:
            yield
        except BirraError as error:
            if len(self.paths) == 1:
                raise
            _log.error("%s Passing over %s.", error, path.name)
            self.passed_over.append(path)

    def _require(self, sources: Sequence[Source]) -> None:
        if not sources:
            raise refuse(self.title, "none can be used", "See above for why")

    def read(
        self, detail: Detail, check: Callable[[Source], None] = lambda source: None, *, flagged_too: bool = False
    ) -> Iterator[tuple[Source, Table]]:
        """In the order of `_in_reading_order`. `check` may refuse a product, which is then passed over.

        `flagged_too` is for a caller that counts the flagged fits before it applies `good_only` itself.
        """
        good_only = self.good_only and not flagged_too
        earlier: list[tuple[Source, Ints]] = []  # those that a later product can still overlap, with their ids
        with progress("Reading", len(self._sources)) as advance:
            for source in self._sources:
                advance(1)
                earlier = [
                    (other, ids)
                    for other, ids in earlier
                    if other.instrument == source.instrument and ids.size and ids[-1] >= source.first_id
                ]
                table = None
                with self._passing_over(source.path):
                    check(source)
                    table, ids, repeated = read_table(source, detail, good_only, [ids for _, ids in earlier])
                if table is None:
                    continue
                if repeated:
                    share = "all" if repeated == len(ids) else f"{repeated:,}"
                    other = next(other for other, theirs in earlier if np.isin(ids, theirs).any())
                    place = f"{other.path}, which is of a newer build" if other.build > source.build else other.path
                    _log.warning("%s: %s of its soundings count once, as they are in %s.", source.path, share, place)
                    if repeated == len(ids):
                        continue
                earlier.append((source, ids))
                self.used.append(source)
                yield source, table | {"file_index": np.full(len(table["xco2"]), len(self.used), np.int32)}
        self._require(self.used)
        if keys := self._differing:
            in_full = [f"{key} ({self._values(key, str)})" for key in keys[:_MOST_KEYS_IN_FULL]]
            listed = "; ".join([*in_full, *keys[_MOST_KEYS_IN_FULL:]])
            _log.warning("The products differ in %s. Their biases may differ too: take like products.", listed)

    @property
    def _differing(self) -> list[str]:
        """The settings in which the products that were read differ."""
        return differing_keys(source.settings for source in self.used)

    def _values(self, key: str, name: Callable[[Path], str]) -> str:
        """Each value that a setting has, with the `name` of the first product that has it."""
        examples: dict[str, Path] = {}
        for source in self.used:
            if key in source.settings:
                examples.setdefault(source.settings[key], source.path)
        return _abridged([f"{value} in {name(path)}" for value, path in examples.items()], _MOST_VALUES)

    @property
    def caution(self) -> str:
        """A line for a picture of the products that were read; empty if they are alike and only good fits count."""
        parts = [] if self.good_only else ["Flagged fits are included (--all)."]
        if self._differing:
            parts.append(f"The products differ in {_abridged(self._differing, _MOST_KEYS_IN_FULL)}.")
        return " ".join(parts)

    def notes(self) -> dict[Path, str]:
        """For a CSV file, which has no attributes: --all, and each product's values of the settings that differ.

        It is empty if there is nothing to note. It goes by all the products, as a header comes before any is read.
        """
        keys = differing_keys(source.settings for source in self._sources)
        notes = {}
        for source in self._sources if keys or not self.good_only else ():
            parts = [] if self.good_only else [_WITH_FLAGGED]
            notes[source.path] = "; ".join(parts + [f"{key}: {source.settings.get(key, 'unknown')}" for key in keys])
        return notes

    @property
    def title(self) -> str:
        return self.paths[0].name if len(self.paths) == 1 else f"{len(self.paths):,} products"

    @property
    def synthetic(self) -> bool:
        return any(source.synthetic for source in self.used)

    def name(self, path: Path) -> str:
        """Counted from the folder that has all the products, so that two are never called alike."""
        return encodable(Path(os.path.relpath(path, self._folder)).as_posix())

    def describe(self) -> dict[str, str]:
        """Lines of a summary, by heading."""
        repeats = len(self.paths) - len(self.used) - len(self.passed_over)
        counts = {"read": len(self.used), "repeated": repeats, "passed over": len(self.passed_over)}
        lines = {"products": ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)}
        if self._differing:
            lines["differing"] = _abridged(self._differing, _MOST_KEYS_IN_FULL)
        return ({"spectroscopy": "SYNTHETIC"} if self.synthetic else {}) | lines

    def provenance(self, command: str, title: str) -> dict[str, Any]:
        """The global attributes of what a command made of the products that were read."""
        instruments = ", ".join(dict.fromkeys(registry.INSTRUMENTS[source.instrument].name for source in self.used))
        presets = ", ".join(sorted({source.settings["preset"] for source in self.used}))
        differences = [f"{key}: {self._values(key, self.name)}" for key in self._differing]
        return {
            "title": title + (" with SYNTHETIC spectroscopy" if self.synthetic else ""),
            "source": f"{counted(len(self.used), 'product')} of birra, preset {presets}",
            "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by birra {__version__} {command}",
            "fits_taken": "good ones" if self.good_only else _WITH_FLAGGED,
            "comment": "Not bias-corrected.",
            "Platform": instruments,
            "Sensor": instruments,
            "birra_version": __version__,
            CONTENT: command,
            "spectroscopy": "synthetic" if self.synthetic else "from files",
            **({"differing_settings": "\n".join(differences)} if differences else {}),
            **({"passed_over": "\n".join(map(self.name, self.passed_over))} if self.passed_over else {}),
        }


def _abridged(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
