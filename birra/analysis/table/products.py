"""Finding and opening many products, and putting them in the order of reading. A bad file is passed over."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from birra._support.errors import BirraError, log_passed_over, user_error
from birra._support.files import encodable, is_hdf5
from birra._support.hdf5 import Hdf5File
from birra._support.patterns import expand_with_subfolders, is_pattern
from birra._support.progress import progress
from birra.analysis.table.source import NO_CALIBRATION, SourceProduct, read_source
from birra.analysis.table.subset import ALL_SOUNDINGS, Subset
from birra.observation.kinds import PRODUCT
from birra.spectroscopy.gases import CO2

NETCDF_SUFFIXES = (".nc", ".nc4")  # the endings that an export or a grid in NetCDF may have
# How an output says that it was made with --all.
WITH_FLAGGED = "flagged ones too (--all)"
_PRODUCTS_HINT = "Give files that birra retrieve or birra run wrote"


def is_product(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with Hdf5File(path) as file:
        return PRODUCT.fits(file)


def find_products(arguments: Sequence[Path]) -> list[Path]:
    """Return the files that the user means, each once. A pattern, or a folder with its subfolders, is searched."""
    by_real_path: dict[str, Path] = {}
    for argument in arguments:
        paths = [argument]
        if is_pattern(argument):
            paths = [path for path in expand_with_subfolders(argument) if _may_be_product(path)]
            if not paths:
                raise user_error(argument, "no product is here", _PRODUCTS_HINT)
        for path in paths:
            by_real_path.setdefault(os.path.realpath(path), path)
    if not by_real_path:
        raise user_error("products", "none were given", _PRODUCTS_HINT)
    return list(by_real_path.values())


def _may_be_product(path: Path) -> bool:
    """Tell whether a file is a product, or a .nc that cannot be read: that one must not go missing in silence."""
    with suppress(BirraError):
        if is_hdf5(path):
            return is_product(path)
    return path.suffix.lower() == ".nc"


class Products:
    """Products of one gas, opened and ready for `reading.read_products`. Reading changes nothing here.

    Attributes:
        paths: The files that were given, but for those that lie outside the subset.
        outside: How many lie outside it.
        good_only: False if flagged fits are to be taken too, as with --all.
        subset: The soundings to take.
        sources: The products that can be used, in the order of reading.
        unopened: The files that could not be opened or are of another gas, and were passed over.
        target: The gas of the first product that could be opened; with `prefer_co2`, CO2 if any product has it.
            `prefer_co2` is for products that were found in a folder, whose order the user did not choose.
    """

    def __init__(
        self, paths: Sequence[Path], good_only: bool = True, subset: Subset = ALL_SOUNDINGS, prefer_co2: bool = False
    ) -> None:
        self.good_only = good_only
        self.subset = subset
        self._folder = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])  # noqa: PTH100, PTH120
        opened, errors = _open_all(paths, subset)
        self.paths = [path for path in paths if path in opened or path in errors]
        self.outside = len(paths) - len(self.paths)
        if not self.paths:
            raise _all_outside_error(paths, subset)

        preferred = [source for source in opened.values() if prefer_co2 and source.target.gas == CO2.name]
        candidates = preferred or list(opened.values())
        sources = []
        for path, source in opened.items():
            if source.target != candidates[0].target:
                errors[path] = _other_target_error(source, candidates[0])
            else:
                sources.append(source)
        for path, error in errors.items():
            self.report_unusable(path, error)
        if not sources:
            raise self.none_usable_error()
        self.sources = tuple(_in_reading_order(sources))
        self.unopened = tuple(errors)
        self.target = self.sources[0].target

    @property
    def title(self) -> str:
        """The name of the only product, or else the number of products."""
        return self.paths[0].name if len(self.paths) == 1 else f"{len(self.paths):,} products"

    @property
    def any_calibrated(self) -> bool:
        return any(source.calibration != NO_CALIBRATION for source in self.sources)

    def name(self, path: Path) -> str:
        """Return a product's path from the folder that has all the products, so that no two have the same name."""
        return encodable(Path(os.path.relpath(path, self._folder)).as_posix())

    def report_unusable(self, path: Path, error: BirraError) -> None:
        """Log that a product is passed over, or raise its error if it is the only product."""
        if len(self.paths) == 1:
            raise error
        log_passed_over(path, error)

    def none_usable_error(self) -> BirraError:
        return user_error(self.title, "none can be used", "See above for why")


def _open_all(paths: Sequence[Path], subset: Subset) -> tuple[dict[Path, SourceProduct], dict[Path, BirraError]]:
    """Return the products that reach into the subset, and the errors of the files that cannot be opened."""
    opened = {}
    errors = {}
    with progress("Opening", len(paths)) as advance:
        for path in paths:
            try:
                source = read_source(path, subset)
                if source:
                    opened[path] = source
            except BirraError as error:
                errors[path] = error
            advance(1)
    return opened, errors


def _all_outside_error(paths: Sequence[Path], subset: Subset) -> BirraError:
    subject = paths[0] if len(paths) == 1 else f"{len(paths):,} products"
    cause = f"no sounding is in the subset {subset.flags}"
    return user_error(subject, cause, "Widen it; birra inspect shows a product's gas, time and latitudes")


def _other_target_error(source: SourceProduct, first: SourceProduct) -> BirraError:
    found = f"x{source.target.gas} in {source.target.units}"
    expected = f"x{first.target.gas} in {first.target.units}"
    hint = "Take one gas at a time, with --gas"
    return user_error(source.path, f"it has {found}, and {first.path.name} {expected}", hint)


def _in_reading_order(sources: Sequence[SourceProduct]) -> list[SourceProduct]:
    """Sort products by instrument, then by first sounding; but of products that overlap, a newer build comes first.

    Each `first_id` is lowered to the least of the overlapping products that follow. So when a product's turn comes, no
    sounding of its instrument with an id below its `first_id` is still to be read.
    """
    overlapping_groups: list[list[SourceProduct]] = []
    for source in sorted(sources, key=lambda source: (source.instrument, source.first_id)):
        group = overlapping_groups[-1] if overlapping_groups else []
        if any(other.instrument == source.instrument and other.last_id >= source.first_id for other in group):
            group.append(source)
        else:
            overlapping_groups.append([source])
    ordered = []
    for group in overlapping_groups:
        newest_first = sorted(group, key=lambda source: source.acquisition.build, reverse=True)
        first_ids = [source.first_id for source in newest_first]
        least_from_here_on = np.minimum.accumulate(first_ids[::-1])[::-1].tolist()
        for source, least_id in zip(newest_first, least_from_here_on, strict=True):
            ordered.append(replace(source, first_id=least_id))
    return ordered
