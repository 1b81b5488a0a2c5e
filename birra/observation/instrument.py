"""What a reader offers, so that no other package needs to know a sensor. `instruments.registry` lists the readers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol, Self

from birra._support.arrays import Bools, Floats, Ints
from birra._support.errors import BirraError, refuse
from birra._support.hdf5 import Hdf5File
from birra.atmosphere.profiles import Profiles
from birra.observation.block import Soundings
from birra.observation.channel import Channel
from birra.observation.kinds import Kind
from birra.observation.origin import Origin
from birra.observation.reference import Reference
from birra.observation.track import Track
from birra.spectroscopy.download import Download
from birra.spectroscopy.gases import Gas


@dataclass(frozen=True)
class Window:
    """The part of a band that is fitted: some samples, or else some wavenumbers."""

    name: str  # of the band, in the configuration and the product; at most 16 characters
    absorbers: tuple[Gas, ...]  # the first is the gas that the window is chosen for
    detector_samples: int
    lines_cm1: tuple[int, int]  # to download: the whole band, with room for the wings of lines outside it
    ils_cut_um: float
    samples: tuple[int, int] | None = None  # counted from 1, inclusive
    wavenumbers_cm1: tuple[float, float] | None = None
    lite_name: str = ""  # of the band in NASA's Lite files, and so in an export; by default `name`
    partner: str = ""  # the band that measures the `proxy` of its gas, and is fitted with it


def windows_for(gas: str, windows: Sequence[Window]) -> list[Window]:
    """Those that are chosen for a gas, and their partners."""
    own = [window for window in windows if window.absorbers[0].name == gas]
    return [window for window in windows if window in own or any(window.name == each.partner for each in own)]


class FileName(NamedTuple):
    """What the mission's name for a file says. A job's `output_name` can use these."""

    instrument: str
    product: str  # one of a `Kind.file_tags`
    mode: str
    orbit: str
    date: str
    build: str


@dataclass(frozen=True)
class Collections:
    """Where NASA's catalogue keeps an instrument's files, for `birra fetch`."""

    provider: str
    versions: tuple[str, ...]  # searched by default; the newest first
    granules: str  # the short name of their collection
    companions: Mapping[Kind, str]  # those to fetch with a granule, and the short names of theirs
    companion_pattern: Callable[[FileName, Kind], str]  # the name of a granule's companion, with * for any text


class AmbiguousError(BirraError):
    """More than one file could be a granule's companion."""

    @classmethod
    def of(cls, granule: Path, kind: Kind, found: Iterable[Path]) -> Self:
        cause = f"more than one file could be its {kind.title}: {' and '.join(map(str, found))}"
        return cls(*refuse(granule, cause, f"Choose one with {kind.option}, or move the others away").args)


class Granule(Protocol):
    """An open granule with its companions. Threads may share it.

    Arrays for some `frames` have a row for each of their soundings, footprint after footprint within a frame.
    """

    path: Path
    ids: Ints  # (frame, footprint)
    origin: Origin
    mode: str  # of observing, such as Glint; empty if the granule does not tell
    build: str  # of the software that made it, such as B11006r; empty if the granule does not tell

    @property
    def orbit(self) -> int | None: ...

    @property
    def has_corners(self) -> bool:
        """Whether its soundings have those of their footprints."""

    @property
    def frames_per_chunk(self) -> int:
        """Reading is fastest in multiples of this."""

    def attach(self, companions: Mapping[str, Sequence[Path]]) -> None:
        """Open the files of each role, refusing any that will not do. It is called once, before any reading."""

    @property
    def downloads(self) -> Sequence[Download]:
        """What `channel` must fetch, as neither the granule nor a companion has it."""

    def doubts(self, surface: str) -> list[str]:
        """Warnings about the files, for a run that selects this surface: any, land or water."""

    def channel(self, window: Window) -> Channel: ...

    def breaks(self, frames: slice) -> Ints:
        """Those of these frames that are apart from the one before in time, place or mode, and so start a new fit."""

    def soundings(self, frames: slice) -> Soundings: ...

    def clear(self, frames: slice) -> Bools:
        """Which soundings pass every cloud screen among the companions."""

    def profiles(self, frames: slice) -> Profiles | None:
        """The meteorology; None if no companion has it."""

    def mole_fraction(self, gas: Gas, frames: slice, pressure_pa: Floats) -> Floats | None:
        """A gas's prior in dry air, on the levels of the profiles in use; None if no companion has it."""

    def radiance(self, channel: Channel, frames: slice, wanted: Bools) -> Floats:
        """float32 (sounding, sample of the window), NaN where it is missing. Only the wanted rows need be right."""

    def noise(self, channel: Channel, frames: slice) -> Floats | None:
        """The standard error of `radiance`; None if the channel has a model of it."""

    def close(self) -> None: ...


class Instrument(Protocol):
    @property
    def name(self) -> str:
        """As in OCO-2."""

    @property
    def family(self) -> str:
        """The name that it shares with the instruments whose files are like its own."""

    @property
    def footprints(self) -> int:
        """Soundings in a frame."""

    @property
    def prescreened(self) -> bool:
        """The default of `screening.prescreen`: whether speed is worth more than flagged values for cloudy scenes."""

    @property
    def windows(self) -> Sequence[Window]:
        """One for each band, in the product's order."""

    @property
    def kinds(self) -> Sequence[Kind]:
        """Its granules and their companions. A file is of the first kind that fits."""

    @property
    def id_pattern(self) -> str:
        """A regular expression for its sounding ids."""

    @property
    def collections(self) -> Collections | None:
        """None if its files are not in NASA's catalogue."""

    @property
    def downloads(self) -> Sequence[Download]:
        """All that any of its granules may lack."""

    def recognizes(self, file: Hdf5File) -> bool:
        """Whether a file of any kind is its own."""

    def parse_name(self, path: Path) -> FileName | None: ...

    def open(self, path: Path, windows: Sequence[Window]) -> Granule:
        """Refuse a granule that lacks anything that these windows need."""

    def find_companions(self, granule: Path, kind: Kind, candidates: Iterable[Path]) -> list[Path]:
        """Those of a kind that go with a granule. It may raise `AmbiguousError`."""

    def missing(self, granule: Path, kind: Kind, place: Path) -> BirraError:
        """The refusal when no companion was found in a folder or pattern."""

    def describe(self, path: Path, kind: Kind) -> dict[str, str]:
        """Lines of `birra inspect`, by heading."""

    def results(self, file: Hdf5File) -> tuple[Track, Reference] | None:
        """The mission's own XCO2, for `birra compare`; None if the file has none."""
