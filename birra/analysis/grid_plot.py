"""The picture of a grid: its mean, error and count."""

import math

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from birra._support.arrays import Floats
from birra.analysis.coast import draw_map, extent_of
from birra.analysis.figures import colour_range, column_label, new_figure
from birra.analysis.grid import Grid
from birra.analysis.products import Products
from birra.analysis.soundings import moments


def plot_grid(grid: Grid, products: Products) -> Figure:
    cells, values, target = grid.cells, grid.values, products.target
    days = dict.fromkeys(str(moment)[:10] for moment in moments(np.array(grid.period_s or ())))
    period = " to ".join(days) or "no soundings"
    heading = f"{products.title} in cells of {cells.step_deg:g}°, {period}"
    figure = new_figure(heading, products.synthetic, 11, 8.4, products.caution)
    axes = figure.subplot_mosaic([["xco2", "xco2"], ["xco2_uncertainty", "count"]], height_ratios=(2, 1))
    figure.set_layout_engine("constrained", rect=(0, 0, 0.97, 1))  # It leaves too little room for the colour bars.
    row, column = np.divmod(grid.filled, cells.columns)
    latitude, longitude = (row + 0.5) * cells.step_deg - 90, (column + 0.5) * cells.step_deg - 180
    extent = extent_of(latitude, longitude, max(2 * cells.step_deg, 0.5), 2)
    panels = {
        "xco2": ("Mean", column_label(target.name("xco2"), target.units), "viridis"),
        "xco2_uncertainty": ("Standard error", target.units, "plasma"),
        "count": ("Count", "soundings", "cividis"),
    }
    for name, (title, label, colours) in panels.items():
        # A lone cell must be a few pixels wide, or it could not be seen.
        block = math.ceil((extent.east - extent.west) / cells.step_deg / (360 if name == "xco2" else 180))
        draw_map(axes[name], extent)
        axes[name].set(title=title + f", averaged over {block} by {block} cells" * (block > 1), xlabel="", ylabel="")
        if grid.filled.size:
            *edges, image = _image(latitude, extent.unwrap(longitude), values[name], cells.step_deg, block)
            shown = image[np.isfinite(image)]
            norm = LogNorm(1, max(shown.max(), 10)) if name == "count" else Normalize(*colour_range(shown))
            drawn = axes[name].pcolormesh(*edges, image, cmap=colours, norm=norm, zorder=1, rasterized=True)
            bar = figure.colorbar(drawn, cax=axes[name].inset_axes((1.02, 0, 0.025, 1)), label=label)
            bar.ax.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    return figure


def _image(
    latitude: Floats, longitude: Floats, values: Floats, step_deg: float, block: int
) -> tuple[Floats, Floats, Floats]:
    """Edges in longitude and latitude, and the mean of the filled cells in each block of them, from their centres."""
    row, column = (np.round((each - each.min()) / step_deg).astype(np.int32) // block for each in (latitude, longitude))
    rows, columns = row.max() + 1, column.max() + 1
    total, count = (np.bincount(row * columns + column, weights, rows * columns) for weights in (values, None))
    west_to_east = longitude.min() + step_deg * (block * np.arange(columns + 1) - 0.5)
    south_to_north = latitude.min() + step_deg * (block * np.arange(rows + 1) - 0.5)
    return west_to_east, south_to_north, (total / np.where(count, count, np.nan)).reshape(rows, columns)
