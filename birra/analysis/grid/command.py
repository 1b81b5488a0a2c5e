"""`birra grid`, from the products to the file and its picture."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path

from birra._support.errors import user_error
from birra._support.files import atomic_write, check_output
from birra._support.patterns import is_pattern
from birra.analysis.grid.cells import GlobalGrid
from birra.analysis.grid.netcdf_file import write_grid
from birra.analysis.grid.periods import PeriodMaps
from birra.analysis.grid.plot import plot_grid
from birra.analysis.plots import figures
from birra.analysis.table.products import NETCDF_SUFFIXES, Products, find_products
from birra.analysis.table.reading import ProductsRead, read_products, why_empty
from birra.analysis.table.soundings import Detail
from birra.analysis.table.subset import Subset
from birra.observation.summary import counted

_log = logging.getLogger(__name__)


def grid_products(
    arguments: Sequence[Path],
    output: Path,
    *,
    picture: Path | None,
    step_deg: float,
    period: str | None,
    good_only: bool,
    subset: Subset,
    overwrite: bool,
) -> tuple[ProductsRead, dict[str, str]]:
    """Average many products on a grid, and write the maps and their picture.

    Args:
        arguments: Products, folders of them or patterns.
        output: The NetCDF file to write.
        picture: The picture to write; None for a .png beside the output.
        step_deg: The size of a cell.
        period: "day", "month" or "year", for a map of each along a time axis; None for one map of all the time.
        good_only: Whether to leave out flagged fits.
        subset: The soundings to take.
        overwrite: Whether existing files may be replaced.

    Returns:
        The record of the products that were read, and the lines of a summary by heading.
    """
    if output.suffix.lower() not in NETCDF_SUFFIXES:
        raise user_error(output, "a grid is written as NetCDF", "End the name in .nc; --plot names the picture")
    grid = GlobalGrid.with_step(step_deg)
    paths = find_products(arguments)
    picture = picture or output.with_suffix(".png")
    check_output(output, overwrite, paths, create_folder=False)
    figures.check_figure_path(picture, overwrite, paths)
    products = Products(paths, good_only, subset, prefer_co2=is_pattern(arguments[0]))

    # The scratch file is beside the output, as the system's temporary folder is often held in memory.
    with atomic_write(output, overwrite) as temporary, tempfile.TemporaryFile(dir=temporary.parent) as scratch:
        maps, read = read_products(products, Detail.VALUES, lambda tables: PeriodMaps(grid, period, scratch, tables))
        cell_count, sounding_count = write_grid(temporary, maps, read)
        figure = plot_grid(maps, read)
    figures.save(figure, picture, overwrite)

    if not cell_count:
        _log.warning("%s is empty. %s", output, why_empty(products))
    lines = {}
    if period and maps.periods:
        ends = dict.fromkeys(map(str, (maps.periods[0], maps.periods[-1])))
        lines["periods"] = f"{counted(len(maps.periods), period)} with soundings, {' to '.join(ends)}"
    soundings = counted(sounding_count, "sounding")
    lines["cells"] = f"{cell_count:,} of {grid.step_deg:g} by {grid.step_deg:g} degrees, with {soundings}"
    return read, lines | {"grid": str(output), "plot": str(picture)}
