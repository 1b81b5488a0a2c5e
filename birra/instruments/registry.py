"""The instruments that birra reads, and whose a file is."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from birra._support.errors import BirraError, refuse
from birra._support.hdf5 import Hdf5File
from birra.instruments.gosat.instrument import GOSAT
from birra.instruments.oco.instrument import OCO_2, OCO_3
from birra.observation import kinds
from birra.observation.instrument import Collections, FileName, Instrument
from birra.observation.kinds import GRANULE_ROLE, Kind

INSTRUMENTS: tuple[Instrument, ...] = (OCO_2, OCO_3, GOSAT)

WINDOWS = tuple(window for instrument in INSTRUMENTS for window in instrument.windows)
BAND_NAMES = tuple(dict.fromkeys(window.name for window in WINDOWS))
TARGETS = {window.absorbers[0].name: window.absorbers[0] for window in WINDOWS}
KINDS = tuple(dict.fromkeys(kind for instrument in INSTRUMENTS for kind in instrument.kinds))
MOST_FOOTPRINTS = max(instrument.footprints for instrument in INSTRUMENTS)
_GRANULE_TAGS = {tag.lower() for kind in KINDS if kind.role == GRANULE_ROLE for tag in kind.file_tags}
_ID = re.compile("|".join(instrument.id_pattern for instrument in INSTRUMENTS))


def identify(file: Hdf5File) -> tuple[Instrument | None, Kind | None]:
    """By content. The `kinds.GENERAL` are no instrument's, and a subset may be of no kind."""
    if general := kinds.kind_of(file):
        return None, general
    for instrument in INSTRUMENTS:
        if instrument.recognizes(file):
            return instrument, kinds.kind_of(file, instrument.kinds)
    return None, None


def instrument_of(granule: Path) -> Instrument:
    """Whether the file really is a granule is for the instrument to say, when it opens it."""
    with Hdf5File(granule) as file:
        instrument, kind = identify(file)
    if instrument:
        return instrument
    if kind:
        raise kinds.mistaken(granule, kind, "Level-1B granule")
    names = " or ".join(instrument.name for instrument in INSTRUMENTS)
    raise refuse(granule, f"this is no file of {names}", "Give a Level-1B granule of an instrument that birra reads")


def named(name: str, among: Sequence[Instrument] = INSTRUMENTS, lack: str = "birra does not know") -> Instrument:
    """What `--instrument` stands for; case and hyphens do not count. `lack` starts the refusal of any other."""
    for instrument in among:
        if instrument.name.replace("-", "").lower() == name.replace("-", "").lower():
            return instrument
    raise refuse("--instrument", f"{lack} {name!r}", f"Choose {' or '.join(each.name for each in among)}")


def collections_of(name: str) -> Collections:
    offered = {instrument: instrument.collections for instrument in INSTRUMENTS if instrument.collections}
    return offered[named(name, list(offered), "birra cannot fetch the files of")]


def parse_name(path: Path) -> FileName | None:
    """None unless it is a mission's name for a file."""
    return next(filter(None, (instrument.parse_name(path) for instrument in INSTRUMENTS)), None)


def may_be_granule(path: Path) -> bool:
    """A file that cannot be read may be one: that is for its retrieval to say."""
    name = parse_name(path)
    if name and name.product.lower() not in _GRANULE_TAGS:
        return False
    with suppress(BirraError), Hdf5File(path) as file:
        kind = identify(file)[1]
        return kind is None or kind.role == GRANULE_ROLE
    return path.suffix.lower() != ".nc"  # A damaged product.


def is_id(number: int) -> bool:
    """Whether it has the form of any instrument's sounding ids."""
    return _ID.fullmatch(str(number)) is not None
