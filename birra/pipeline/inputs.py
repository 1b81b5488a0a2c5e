"""Finding and opening all that one granule's retrieval reads."""

import functools
import glob
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import BirraError, refuse
from birra._support.files import identity, require_file
from birra.instruments.oco import kinds, l1b, pairing
from birra.instruments.oco.companions import CloudFlags, Co2Prior, Companion, Meteorology
from birra.pipeline.config import AUTO, STANDARD, SYNTHETIC, Config
from birra.pipeline.id_list import read_ids
from birra.spectroscopy import download
from birra.spectroscopy.sources import Spectroscopy

_C = TypeVar("_C", bound=Companion)


def expand(pattern: Path) -> list[Path]:
    """The files that a path, a folder or a glob stands for. Folders that exist are never taken as patterns."""
    if pattern.is_file():
        return [pattern]
    if pattern.is_dir():
        pattern = pattern / "*"
    root = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    matches = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207 (it skips hidden files)
    return sorted(root / match for match in matches if not (root / match).is_dir())


def is_pattern(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and any(character in str(path) for character in "*?["))


def nothing_matches(pattern: Path, option: str) -> BirraError:
    cause = "this folder has no files" if pattern.is_dir() else "no file matches this pattern"
    return refuse(pattern, cause, f"Check {option}; a path in a YAML file counts from that file's folder")


def matches(pattern: Path, option: str) -> list[Path]:
    """Like `expand`, but what stands for no file is refused."""
    if not is_pattern(pattern):
        require_file(pattern)
    if found := expand(pattern):
        return found
    raise nothing_matches(pattern, option)


@dataclass(frozen=True)
class Files:
    """A granule and its companions."""

    l1b: Path
    met: Path | None
    co2_prior: Path | None
    cloud_flags: tuple[tuple[kinds.Kind, Path], ...]

    @property
    def by_role(self) -> list[tuple[str, Path]]:
        flags = [(kind.option.split()[0].lstrip("-"), path) for kind, path in self.cloud_flags]
        named = [("l1b", self.l1b), ("met", self.met), ("co2_prior", self.co2_prior), *flags]
        return [(role, path) for role, path in named if path]


class Finder:
    """Pairs granules with companions, listing each folder once."""

    def __init__(self, config: Config) -> None:
        self._config, self._expand = config, functools.cache(expand)

    def _companions(self, granule: Path, kind: kinds.Kind, choice: object, *, required: bool = True) -> list[Path]:
        if isinstance(choice, Path) and not is_pattern(choice):
            return [choice]
        if not isinstance(choice, Path) and choice != AUTO:
            return []
        place = choice if isinstance(choice, Path) else granule.parent
        if not (candidates := self._expand(place)) and choice != AUTO:
            raise nothing_matches(place, kind.option.split()[0])
        found = pairing.find_companions(granule, kind, candidates)
        if not found and required:
            raise pairing.missing(granule, kind, place, ", or use --met standard" if kind is kinds.MET else "")
        return found

    def files(self, granule: Path) -> Files:
        config = self._config
        met = self._companions(granule, kinds.MET, config.met)
        # An L2CPr file is on the meteorology's levels, so it is of no use without it.
        chosen_prior = None if config.met == STANDARD and config.co2_prior == AUTO else config.co2_prior
        prior = self._companions(granule, kinds.PRIOR, chosen_prior, required=config.co2_prior != AUTO)
        choices = ((kinds.ABP, config.abp), (kinds.IDP, config.idp), (kinds.LITE, config.lite))
        flags = tuple((kind, path) for kind, choice in choices for path in self._companions(granule, kind, choice))
        return Files(granule, next(iter(met), None), next(iter(prior), None), flags)


def line_files(config: Config) -> list[Path]:
    paths = [path for path in config.lines if isinstance(path, Path)]
    if paths and SYNTHETIC in config.lines:
        raise refuse("lines", "synthetic lines cannot be mixed with files", "Give one or the other")
    return [match for path in paths for match in matches(path, "--lines")]


@dataclass(frozen=True)
class SpectroscopyChoice:
    """What the configuration names, or else what a simulated granule was made with, or else downloads."""

    lines: tuple[Path, ...]
    solar: Path | None
    synthetic_lines: bool
    synthetic_sun: bool

    @classmethod
    def of(cls, granule: l1b.Granule, config: Config) -> Self:
        made_lines, made_sun = granule.simulated_lines == l1b.SYNTHETIC, granule.simulated_solar == l1b.SYNTHETIC
        if (SYNTHETIC in config.lines and not made_lines) or (config.solar == SYNTHETIC and not made_sun):
            cause = "synthetic spectroscopy is only for granules that birra simulated with it, and this is not one"
            raise refuse(granule.path, cause, "Give real --lines and --solar, or leave them out to download them")
        solar = config.solar if isinstance(config.solar, Path) else None
        return cls(tuple(line_files(config)), solar, made_lines, made_sun)

    @property
    def mismatched(self) -> bool:
        return bool((self.synthetic_lines and self.lines) or (self.synthetic_sun and self.solar))

    def _downloads(self) -> tuple[download.Download, ...]:
        lines = () if self.lines or self.synthetic_lines else download.LINE_LISTS
        return lines if self.solar or self.synthetic_sun else (*lines, download.SOLAR)

    def will_download(self) -> bool:
        return not download.offline() and not all(item.cached() for item in self._downloads())

    def load(self) -> Spectroscopy:
        paths = download.fetch(self._downloads())
        solar = paths.pop(download.SOLAR, self.solar)
        return Spectroscopy(self.lines or list(paths.values()), solar)


def wanted_ids(config: Config) -> Ints | None:
    ids = config.sounding_ids
    return None if ids is None else read_ids(ids) if isinstance(ids, Path) else np.unique(ids)


def identities(
    files: Files,
    spectroscopy_files: tuple[list[Path], Path | None],
    config: Config,
    identify: Callable[[Path], Any] = identity,
) -> dict[str, list[Any]]:
    """The name and checksum of every file that a result depends on, by role."""
    result: dict[str, list[Any]] = {}
    for role, path in all_files(files, spectroscopy_files, config):
        result.setdefault(role, []).append(identify(path))
    return result


def all_files(
    files: Files, spectroscopy_files: tuple[list[Path], Path | None], config: Config
) -> list[tuple[str, Path]]:
    lines, solar = spectroscopy_files
    others = [*(("lines", path) for path in lines), ("solar", solar), ("sounding_ids", config.sounding_ids)]
    return files.by_role + [(role, path) for role, path in others if isinstance(path, Path)]


@dataclass(frozen=True)
class Inputs:
    """The open files of a granule."""

    files: Files
    granule: l1b.Granule
    frames: slice
    met: Meteorology | None
    co2_prior: Co2Prior | None
    cloud_flags: list[CloudFlags]
    doubts: list[str]  # about whether a companion is the granule's

    def without_own(self, ids: Ints) -> Ints:
        """Those of these ids that the frames to retrieve do not have."""
        return ids[~np.isin(ids, self.granule.ids[self.frames])]


@contextmanager
def open_inputs(path: Path, config: Config, finder: Finder | None = None) -> Iterator[Inputs]:
    """Open a granule and its companions, refusing any that will not do."""
    require_file(path)
    with ExitStack() as stack:
        granule = stack.enter_context(closing(l1b.Granule(path, config.band)))
        first, last = config.frames
        if first >= granule.frames:
            cure = "Choose --frames A:B within it, counting from 0" if granule.frames else "Use another granule"
            raise refuse(path, f"it has {granule.frames} frames, so there is no frame {first}", cure)

        track, doubts = granule.track(), []

        def opened(companion: _C) -> _C:
            stack.callback(companion.close)
            if doubt := companion.require_match(track):
                doubts.append(doubt)
            companion.require_sense()
            return companion

        files = (finder or Finder(config)).files(path)
        met = opened(Meteorology(files.met)) if files.met else None
        prior = opened(Co2Prior(files.co2_prior)) if files.co2_prior else None
        if prior and (met is None or prior.levels != met.levels):
            cause = f"its {prior.levels} levels are not those of {met.path.name if met else 'the standard atmosphere'}"
            raise refuse(
                prior.path,
                cause,
                "Give the meteorology that it was made for, or --co2-prior with a number of ppm or 'date'",
            )
        flags = [opened(CloudFlags(flag_path, kind)) for kind, flag_path in files.cloud_flags]
        frames = slice(first, min(last or granule.frames, granule.frames))
        yield Inputs(files, granule, frames, met, prior, flags, doubts)
