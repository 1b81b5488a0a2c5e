"""Reading many products one at a time, so that a month of them fits in memory, and the record of what was read."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from birra._support.arrays import Ints, take
from birra._support.errors import BirraError
from birra._support.progress import progress
from birra._support.version import __version__
from birra.analysis.table.arrays import DataTable, join
from birra.analysis.table.products import WITH_FLAGGED, Products
from birra.analysis.table.soundings import Detail, SoundingsRead, read_soundings
from birra.analysis.table.source import NO_CALIBRATION, SourceProduct, differing_keys
from birra.observation.summary import abridged, counted
from birra.product.provenance import CALIBRATED_COMMENT
from birra.product.reader import INSTRUMENT_BY_CODE

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

# The global attribute that marks a file as an export or a grid.
CONTENT_ATTRIBUTE = "birra_content"
# Messages are cut short at these numbers: two presets differ in a dozen keys, and a month of products may have many
# values of one key.
_MOST_KEYS_IN_FULL = 5
_MOST_VALUES = 4

# Each product with its table, in the order of `Products.sources`.
ProductTables = Iterator[tuple[SourceProduct, DataTable]]


@dataclass(frozen=True)
class ProductsRead:
    """What became of some products when they were read. A product in neither list only repeated other products."""

    products: Products
    used: tuple[SourceProduct, ...]  # in the order of the column `file_index`
    passed_over: tuple[Path, ...]  # the files that could not be opened or read

    @property
    def synthetic(self) -> bool:
        return any(source.synthetic for source in self.used)

    @property
    def file_names(self) -> list[str]:
        """The names of the products that were used."""
        return [self.products.name(source.path) for source in self.used]

    @property
    def caution(self) -> str:
        """A line to go under the title of a picture; empty if the products are alike and all good fits count."""
        sentences = []
        if self.products.subset.flags:
            sentences.append(f"Subset: {self.products.subset.flags}.")
        if not self.products.good_only:
            sentences.append("Flagged fits are included (--all).")
        keys = differing_keys(self.used)
        if keys:
            sentences.append(f"The products differ in {abridged(keys, _MOST_KEYS_IN_FULL)}.")
        return " ".join(sentences)

    def describe(self) -> dict[str, str]:
        """Return the lines of a summary, by heading."""
        repeats = len(self.products.paths) - len(self.used) - len(self.passed_over)
        counts = {
            "read": len(self.used),
            "outside the subset": self.products.outside,
            "repeated": repeats,
            "passed over": len(self.passed_over),
        }
        lines = {"spectroscopy": "SYNTHETIC"} if self.synthetic else {}
        lines["products"] = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items() if count)
        keys = differing_keys(self.used)
        if keys:
            lines["differing"] = abridged(keys, _MOST_KEYS_IN_FULL)
        return lines

    def provenance(self, command: str, title: str) -> dict[str, Any]:
        """Return the global attributes of the file that a command, export or grid, made of these products."""
        instruments = ", ".join(dict.fromkeys(INSTRUMENT_BY_CODE[source.instrument] for source in self.used))
        presets = ", ".join(sorted({source.settings["preset"] for source in self.used}))
        calibrations = list(dict.fromkeys(source.calibration for source in self.used))
        attributes = {
            "title": f"{title} with SYNTHETIC spectroscopy" if self.synthetic else title,
            "source": f"{counted(len(self.used), 'product')} of birra, preset {presets}",
            "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by birra {__version__} {command}",
            "fits_taken": "good ones" if self.products.good_only else WITH_FLAGGED,
            "comment": "Not bias-corrected." if calibrations == [NO_CALIBRATION] else CALIBRATED_COMMENT,
            "calibration": ", ".join(calibrations),
            "Platform": instruments,
            "Sensor": instruments,
            "birra_version": __version__,
            CONTENT_ATTRIBUTE: command,
            "spectroscopy": "synthetic" if self.synthetic else "from files",
        }
        if self.products.subset.flags:
            attributes["subset"] = self.products.subset.flags
        differences = [f"{key}: {_values_of(key, self.used, self.products.name)}" for key in differing_keys(self.used)]
        if differences:
            attributes["differing_settings"] = "\n".join(differences)
        if self.passed_over:
            attributes["passed_over"] = "\n".join(map(self.products.name, self.passed_over))
        return attributes


def read_products(
    products: Products,
    detail: Detail,
    consume: Callable[[ProductTables], _Result],
    check: Callable[[SourceProduct], None] | None = None,
    flagged_too: bool = False,
) -> tuple[_Result, ProductsRead]:
    """Read the products in turn, and hand their tables to a function that reduces or writes them.

    A sounding that is in several products counts once, in the first that is read. A product that cannot be read is
    logged and passed over.

    Args:
        products: The products.
        detail: Which columns to read.
        consume: Goes through all the tables. Each is read when it is asked for, so only one need be in memory.
        check: Called before a product is read. If it raises a `BirraError`, the product is passed over.
        flagged_too: Read flagged fits in any case, for a caller that counts them before it applies `good_only`.

    Returns:
        The result of `consume`, and the record of which products were used.
    """
    good_only = products.good_only and not flagged_too
    # These lists are complete only when `consume` has returned, so nothing outside this function sees them before.
    used: list[SourceProduct] = []
    passed_over = list(products.unopened)

    def tables() -> ProductTables:
        earlier: list[tuple[SourceProduct, Ints]] = []  # products that may overlap the next, with their selected ids
        with progress("Reading", len(products.sources)) as advance:
            for source_index, source in enumerate(products.sources):
                advance(1)
                earlier = [(other, ids) for other, ids in earlier if _may_overlap(other, ids, source)]
                try:
                    if check:
                        check(source)
                    taken = [ids for _, ids in earlier]
                    soundings = read_soundings(source, detail, good_only, products.subset, taken)
                except BirraError as error:
                    products.report_unusable(source.path, error)
                    passed_over.append(source.path)
                    continue
                if soundings.repeated:
                    _warn_of_repeats(source, soundings, earlier)
                    if soundings.repeated == len(soundings.selected_ids):
                        continue
                earlier.append((source, soundings.selected_ids))
                used.append(source)
                count = len(soundings.table["xco2"])
                indices = {
                    "source_index": np.full(count, source_index, np.int32),
                    "file_index": np.full(count, len(used), np.int32),
                }
                yield source, soundings.table | indices
        if not used:
            raise products.none_usable_error()

    result = consume(tables())
    _warn_of_differences(used)
    return result, ProductsRead(products, tuple(used), tuple(passed_over))


def in_order_of_id(tables: ProductTables) -> Iterator[DataTable]:
    """Yield the soundings by instrument and then by id, in tables that are not empty.

    Products may interleave, as a product of the land and a product of the water of one orbit do. So rows wait until no
    later product can have a smaller id.
    """
    waiting: DataTable | None = None
    for source, table in tables:
        if waiting is not None:
            ready = (waiting["instrument"] != source.instrument) | (waiting["sounding_id"] < source.first_id)
            if ready.all():
                yield waiting
            else:
                if ready.any():
                    yield take(waiting, ready)
                table = join([take(waiting, ~ready), table])
                table = take(table, np.argsort(table["sounding_id"]))
        waiting = table if len(table["xco2"]) else None
    if waiting is not None:
        yield waiting


def why_empty(products: Products) -> str:
    """Return a sentence that says why products gave no rows."""
    where = " in the subset" if products.subset.flags else ""
    if products.good_only:
        return f"No sounding{where} is in a good fit; --all takes flagged ones too."
    return f"No fit{where} converged."


def _may_overlap(earlier: SourceProduct, earlier_ids: Ints, source: SourceProduct) -> bool:
    """Tell whether `source`, or a product after it, can have a sounding of an earlier product."""
    return earlier.instrument == source.instrument and earlier_ids.size > 0 and earlier_ids[-1] >= source.first_id


def _warn_of_repeats(
    source: SourceProduct, soundings: SoundingsRead, earlier: Sequence[tuple[SourceProduct, Ints]]
) -> None:
    how_many = "all" if soundings.repeated == len(soundings.selected_ids) else f"{soundings.repeated:,}"
    other = next(other for other, ids in earlier if np.isin(soundings.selected_ids, ids).any())
    where = str(other.path)
    if other.acquisition.build > source.acquisition.build:
        where += ", which is of a newer build"
    _log.warning("%s: %s of its soundings count once, as they are in %s.", source.path, how_many, where)


def _warn_of_differences(sources: Sequence[SourceProduct]) -> None:
    keys = differing_keys(sources)
    if keys:
        in_full = [f"{key} ({_values_of(key, sources, str)})" for key in keys[:_MOST_KEYS_IN_FULL]]
        listed = "; ".join([*in_full, *keys[_MOST_KEYS_IN_FULL:]])
        _log.warning("The products differ in %s. Their biases may differ too: take like products.", listed)


def _values_of(key: str, sources: Sequence[SourceProduct], name: Callable[[Path], str]) -> str:
    """List each value that a setting has, with the `name` of the first product that has that value."""
    examples: dict[str, Path] = {}
    for source in sources:
        if key in source.settings:
            examples.setdefault(source.settings[key], source.path)
    return abridged([f"{value} in {name(path)}" for value, path in examples.items()], _MOST_VALUES)
