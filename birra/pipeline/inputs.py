"""Finding and opening the files that the retrieval of one granule reads."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import user_error
from birra._support.files import identity
from birra._support.patterns import expand, is_pattern, nothing_matches
from birra.config.defaults import with_defaults_for_files, with_defaults_for_instrument
from birra.config.schema import ANCILLARY_KEYS, AUTO, STANDARD, Config
from birra.instruments import registry
from birra.observation.instrument import Granule, Instrument, Window
from birra.observation.kinds import GRANULE_ROLE
from birra.pipeline.id_list import read_ids
from birra.spectroscopy.sources import Spectroscopy


@dataclass(frozen=True)
class InputFiles:
    """The paths of a granule and of its ancillary files."""

    l1b: Path
    ancillary_files: dict[str, list[Path]]  # a list, which may be empty, for each of the `ANCILLARY_KEYS`

    @property
    def by_role(self) -> list[tuple[str, Path]]:
        """The role and the path of each file, with the granule first."""
        files = [(GRANULE_ROLE, self.l1b)]
        for role, paths in self.ancillary_files.items():
            files += [(role, path) for path in paths]
        return files


@dataclass(frozen=True)
class Inputs:
    """An open granule, and what is to be retrieved from it."""

    instrument: Instrument
    config: Config  # with the defaults for the instrument and the files
    windows: list[Window]  # of the bands to fit
    files: InputFiles
    granule: Granule  # with its ancillary files attached
    frames: slice  # the frames to retrieve, all of which the granule has

    @property
    def frame_count(self) -> int:
        return int(self.frames.stop - self.frames.start)

    def absent_ids(self, ids: Ints) -> Ints:
        """Return the sounding ids among `ids` that are not in the frames to retrieve."""
        return ids[~np.isin(ids, self.granule.ids[self.frames])]


class AncillaryFinder:
    """Finds the ancillary files of granules. It lists each folder once, however many granules a job has."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._expand = functools.cache(expand)

    def files(self, instrument: Instrument, granule: Path) -> InputFiles:
        """Return the granule with its ancillary files. Refuse it if one that is needed or asked for is missing."""
        ancillary_files: dict[str, list[Path]] = {key: [] for key in ANCILLARY_KEYS}
        for key in ANCILLARY_KEYS:
            for choice in self._config.ancillary_choices(key):
                ancillary_files[key] += self._find(instrument, granule, key, choice)
        return InputFiles(granule, ancillary_files)

    def _find(self, instrument: Instrument, granule: Path, key: str, choice: object) -> list[Path]:
        """Return the granule's files for one `choice` of a key: a file, a folder, a pattern, a word or a number."""
        flag = f"--{key.replace('_', '-')}"
        kind = next((kind for kind in instrument.kinds if kind.role == key), None)
        if kind is None:
            if isinstance(choice, Path):
                raise user_error(granule, f"{instrument.name} has no file for {flag}", "Leave it out")
            return []

        # By default only the meteorology is required. Some other kinds are used if they lie beside the granule.
        is_optional = key != "met" and choice == Config.model_fields[key].default
        if is_optional:
            # A prior file may be on the levels of the meteorology file, and so of no use in a standard atmosphere.
            is_useless = key == "co2_prior" and self._config.met == STANDARD
            if is_useless or not kind.is_taken_unasked(self._config.preset):
                return []
            choice = AUTO

        if choice == AUTO:
            searched = granule.parent
        elif not isinstance(choice, Path):
            return []
        elif is_pattern(choice):
            searched = choice
        else:
            return [choice]

        candidates = self._expand(searched)
        if not candidates and choice != AUTO:
            raise nothing_matches(searched, flag)
        paths = instrument.find_ancillary_files(granule, kind, candidates)
        if not paths and not is_optional:
            raise instrument.missing(granule, kind, searched)
        return paths


@contextmanager
def open_inputs(path: Path, config: Config, finder: AncillaryFinder | None = None) -> Iterator[Inputs]:
    """Open a granule and its ancillary files, and complete the configuration for them. Refuse a file that is unfit."""
    instrument = registry.instrument_of(path)
    config = with_defaults_for_instrument(config, instrument, path)
    windows = config.windows_of(instrument)
    with closing(instrument.open(path, windows)) as granule:
        frames = _frames_to_retrieve(config, path, len(granule.ids))
        files = (finder or AncillaryFinder(config)).files(instrument, path)
        granule.attach(files.ancillary_files)
        config = with_defaults_for_files(config, granule.origin, bool(files.ancillary_files["co2_prior"]))
        yield Inputs(instrument, config, windows, files, granule, frames)


def _frames_to_retrieve(config: Config, granule: Path, frame_count: int) -> slice:
    """Return the part of the key `frames` that lies within a granule of this many frames."""
    start, stop = config.frames
    if start >= frame_count:
        hint = "Choose --frames A:B within it, counting from 0" if frame_count else "Use another granule"
        raise user_error(granule, f"it has {frame_count} frames, so there is no frame {start}", hint)
    return slice(start, frame_count if stop is None else min(stop, frame_count))


def wanted_ids(config: Config) -> Ints | None:
    """Return the sorted ids of the key `sounding_ids`, or None if all soundings are wanted."""
    ids = config.sounding_ids
    if ids is None:
        return None
    return read_ids(ids) if isinstance(ids, Path) else np.unique(ids)


def all_input_files(files: InputFiles, spectroscopy: Spectroscopy | None, config: Config) -> list[tuple[str, Path]]:
    """Return the role and the path of every file that a result depends on.

    `spectroscopy` is None only in a dry run that would have had to download it.
    """
    input_files = files.by_role
    if spectroscopy:
        line_files, solar_file = spectroscopy.files
        input_files += [("lines", path) for path in line_files]
        if solar_file:
            input_files.append(("solar", solar_file))
    if isinstance(config.calibration, Path):
        input_files.append(("calibration", config.calibration))
    if isinstance(config.sounding_ids, Path):
        input_files.append(("sounding_ids", config.sounding_ids))
    return input_files


def identities(
    input_files: Iterable[tuple[str, Path]], identify: Callable[[Path], Any] = identity
) -> dict[str, list[Any]]:
    """Return the name and checksum of each of `all_input_files`, by role. A job passes a caching `identify`."""
    by_role: dict[str, list[Any]] = {}
    for role, path in input_files:
        by_role.setdefault(role, []).append(identify(path))
    return by_role
