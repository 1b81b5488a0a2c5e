"""Choosing the files to fetch: each granule once, and the companions that go with it."""

import fnmatch
import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from birra._support.errors import refuse
from birra.archive.catalogue import Catalogue
from birra.archive.extent import Box, Interval
from birra.archive.record import Record
from birra.archive.session import Session
from birra.instruments.registry import parse_name
from birra.observation.instrument import Collections, FileName
from birra.observation.kinds import Kind

_log = logging.getLogger(__name__)


def subject(name: str) -> str:
    """What all builds of a file have in common."""
    parts = parse_name(Path(name))
    return f"{parts.instrument} {parts.orbit} {parts.mode} {parts.product}".lower() if parts else name


def find_orbits(collections: Collections, period: Interval, box: Box | None, version: str | None) -> list[list[Record]]:
    """Each granule after its companions, so that a run that stops leaves no granule without them."""
    versions = collections.versions if version is None else [version]
    if not all(re.fullmatch(r"[0-9A-Za-z.]+", version) for version in versions):
        raise refuse("--collection-version", f"{version!r} is no version", f"Give one like {collections.versions[0]}")
    with Session() as session:
        catalogue = Catalogue(session, collections.provider)
        granules = _newest_granules(catalogue, collections.granules, versions, period, box)
        orbits: dict[Record, list[Record]] = {granule: [] for granule in granules}
        for kind in collections.companions:
            for granule, companion in _companions(catalogue, collections, kind, versions, granules).items():
                orbits[granule].append(companion)
    if not orbits:
        text = "%s has nothing that matches in version %s. Check --time, --bbox and --collection-version."
        _log.warning(text, collections.granules, " or ".join(versions))
    return [[*companions, granule] for granule, companions in orbits.items()]


def _newest_granules(
    catalogue: Catalogue, short_name: str, versions: Sequence[str], period: Interval, box: Box | None
) -> list[Record]:
    newest = {}
    for version in reversed(versions):
        # Within a version, names end in the build and the time of processing.
        for record in sorted(catalogue.within(short_name, version, period, box), key=lambda record: record.name):
            newest[subject(record.name)] = record
    return [newest[key] for key in sorted(newest)]


def _companions(
    catalogue: Catalogue, collections: Collections, kind: Kind, versions: Sequence[str], granules: Sequence[Record]
) -> dict[Record, Record]:
    """By granule. They are found by name, as the catalogue need not know where they lie."""
    names = {granule: name for granule in granules if (name := parse_name(Path(granule.name)))}
    patterns = {granule: collections.companion_pattern(name, kind) for granule, name in names.items()}
    by_orbit = defaultdict(list)
    for version in versions:
        for record in catalogue.named(collections.companions[kind], version, list(patterns.values())):
            if name := parse_name(Path(record.name)):
                by_orbit[name.orbit].append(record)

    chosen = {}
    for granule in granules:
        name = names.get(granule)
        of_orbit = by_orbit[name.orbit] if name else []
        fitting = [record for record in of_orbit if fnmatch.fnmatchcase(record.name, patterns[granule])]
        if not (name and fitting):
            cure = "To retrieve it, give --met standard" if kind.role == "met" else "It can be retrieved without"
            _log.warning("%s: the catalogue has no %s for it. %s.", granule.name, kind.title, cure)
            continue
        chosen[granule] = best = max(fitting, key=lambda record: _kinship(record, granule, name, versions))
        if best.version != granule.version:
            text = "%s: version %s has no %s for it, so that of %s is taken."
            _log.warning(text, granule.name, granule.version, kind.title, best.version)
    return chosen


def _kinship(record: Record, granule: Record, name: FileName, versions: Sequence[str]) -> tuple[bool, bool, int, str]:
    """The granule's version counts most, then its build, then being new."""
    own = parse_name(Path(record.name))
    same_build = own is not None and own.build == name.build
    return record.version == granule.version, same_build, -versions.index(record.version), record.name
