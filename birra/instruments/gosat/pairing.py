"""Finding a granule's companions. The meteorology may have no ids, so its name must tell whose it is."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from birra._support.errors import BirraError, refuse
from birra.instruments.gosat import kinds
from birra.observation.instrument import AmbiguousError, FileName
from birra.observation.kinds import SUFFIXES, Kind

_PRODUCTION_NAME = re.compile(r"(acos)_([a-z0-9]{3})_(\d{6})_(\d\d)_(?:.*?_l1b(b?\d+))?", re.IGNORECASE)


def parse_name(path: Path) -> FileName | None:
    """The parts of acos_L1b_090930_39_Production_v100100_L1b2601_..., whose orbit is the number of its path."""
    match = _PRODUCTION_NAME.search(path.name)
    return FileName(match[1], match[2], "", match[4], match[3], match[5] or "") if match else None


def _observation(path: Path, kind: Kind) -> object:
    """What is the same for a granule and its companions: the day and path, or else the name less the kind's tag."""
    if name := parse_name(path):
        return (name.date, name.orbit) if name.product.lower() in map(str.lower, kind.file_tags) else None
    tags = "|".join(sorted(kind.file_tags, key=len, reverse=True))
    rest, found = re.subn(f"(?<![a-z])(?:{tags})", "", path.stem.lower(), count=1, flags=re.IGNORECASE)
    return rest if found else None


def doubt(granule: Path, met: Path) -> str | None:
    """A warning if NASA's names put the two in different orbits."""
    ours, theirs = parse_name(granule), parse_name(met)
    if ours and theirs and (ours.date, ours.orbit) != (theirs.date, theirs.orbit):
        return f"{met}: by its name it is of another day or path than {granule.name}. Check --met."
    return None


def find_companions(granule: Path, kind: Kind, candidates: Iterable[Path]) -> list[Path]:
    if kind is kinds.LINE_SHAPE:
        return [path for path in candidates if "ils" in path.name.lower()]
    candidates = [path for path in candidates if path.suffix.lower() in SUFFIXES and path != granule]
    if kind is kinds.RESULTS:
        return _with_its_soundings(granule, candidates)
    own = _observation(granule, kinds.L1B)
    found = [path for path in candidates if own is not None and _observation(path, kind) == own]
    if len(found) > 1:
        raise AmbiguousError.of(granule, kind, found)
    return found


def _with_its_soundings(granule: Path, candidates: list[Path]) -> list[Path]:
    with kinds.open_as(granule, kinds.L1B) as file:
        ids, found = kinds.sounding_ids(file), []
    for path in candidates:
        with suppress(BirraError), kinds.open_as(path, kinds.RESULTS) as file:
            found += [path] * bool(np.isin(kinds.sounding_ids(file, kinds.RESULT_IDS), ids).any())
    return found


def missing(granule: Path, kind: Kind, place: Path) -> BirraError:
    named = f" (named like it, with {kind.file_tags[0]} for L1b)" if kind.file_tags else ""
    alternative = ", or use --met standard" if kind is kinds.MET else ""
    cause = f"no {kind.title} for it{named} was found in {place}"
    return refuse(granule, cause, f"Give the file itself with {kind.option.split()[0]}{alternative}")
