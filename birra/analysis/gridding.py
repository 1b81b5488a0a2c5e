"""`birra grid`, from products to the file and its picture."""

import logging
from collections.abc import Sequence
from pathlib import Path

from birra._support.errors import refuse
from birra._support.files import atomic_write, check_output
from birra.analysis import figures
from birra.analysis.export import NETCDF_SUFFIXES, why_empty
from birra.analysis.grid import Cells, make_grid
from birra.analysis.grid_output import write_grid
from birra.analysis.grid_plot import plot_grid
from birra.analysis.products import Products, find_products
from birra.observation.summary import counted

_log = logging.getLogger(__name__)


def grid_products(
    arguments: Sequence[Path], output: Path, picture: Path | None, step_deg: float, good_only: bool, overwrite: bool
) -> tuple[Products, dict[str, str]]:
    """The products, and lines of a summary."""
    if output.suffix.lower() not in NETCDF_SUFFIXES:
        raise refuse(output, "a grid is written as NetCDF", "End the name in .nc; --plot names the picture")
    cells, paths, picture = Cells.of(step_deg), find_products(arguments), picture or output.with_suffix(".png")
    check_output(output, overwrite, paths, create_folder=False)
    figures.check_figure_path(picture, overwrite, paths)
    products = Products(paths, good_only)
    grid = make_grid(products, cells)
    with atomic_write(output, overwrite) as temporary:
        write_grid(temporary, grid, products)
    figures.save(plot_grid(grid, products), picture, overwrite)
    if not grid.filled.size:
        _log.warning("%s is empty. %s", output, why_empty(good_only))
    soundings = counted(int(grid.values["count"].sum()), "sounding")
    filled = f"{grid.filled.size:,} of {cells.step_deg:g} by {cells.step_deg:g} degrees, with {soundings}"
    return products, {"cells": filled, "grid": str(output), "plot": str(picture)}
