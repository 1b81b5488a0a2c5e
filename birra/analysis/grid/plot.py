"""The picture of a grid: the mean, error and count of one map, or a small map of the mean in each period."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from birra._support.arrays import Floats, Ints
from birra.analysis.grid.cells import GlobalGrid
from birra.analysis.grid.periods import PeriodMaps
from birra.analysis.plots.figures import colour_bar, colour_range, column_label, date_range, new_figure
from birra.analysis.plots.maps import Extent, draw_map, extent_of
from birra.analysis.table.arrays import as_datetime
from birra.analysis.table.reading import ProductsRead
from birra.observation.summary import counted

_WIDTH_IN = 11
# A lone cell must be a few pixels wide to be seen, so finer cells are averaged in blocks.
_MOST_CELLS_PER_IN = 45
_MOST_MAPS = 36  # enough for the days of a month, or the months of three years
_LINEAR_COUNT_RATIO = 30  # Counts that differ by more than this factor get a logarithmic colour scale.

# The edges of blocks of cells in longitude and in latitude, and their means (row, column); NaN for an empty block.
_Image = tuple[Floats, Floats, Floats]


def plot_grid(maps: PeriodMaps, read: ProductsRead) -> Figure:
    """Draw maps of the part of the globe that has soundings."""
    grid = maps.grid
    coverage = maps.coverage
    dates = date_range(as_datetime(np.array(coverage.time_s))) if coverage.time_s else "no soundings"
    heading = f"{read.products.title} in cells of {grid.step_deg:g}°, {dates}"
    latitude, _ = grid.centres(np.flatnonzero(coverage.rows) * grid.columns)
    _, longitude = grid.centres(np.flatnonzero(coverage.columns))
    extent = extent_of(latitude, longitude, margin_deg=0.6 * grid.step_deg, width_over_height=(0.4, 3))
    if len(maps.periods) > 1:
        return _plot_periods(maps, read, extent, heading)
    return _plot_one_map(maps, read, extent, heading)


def _plot_one_map(maps: PeriodMaps, read: ProductsRead, extent: Extent, heading: str) -> Figure:
    """Draw the mean, error and count: side by side for a tall region, or else with a large map of the mean."""
    shape = extent.width_over_height
    if shape < 0.8:
        layout = [["xco2", "xco2_uncertainty", "count"]]
        large_in = 2.4
        small_in = 2.4
        height_in = large_in / shape
    elif shape < 1.4:
        layout = [["xco2", "xco2", "xco2_uncertainty"], ["xco2", "xco2", "count"]]
        large_in = 5.6
        small_in = 2.5
        height_in = large_in / shape
    else:
        layout = [["xco2", "xco2"], ["xco2", "xco2"], ["xco2_uncertainty", "count"]]
        large_in = 9.2
        small_in = 4.0
        height_in = (large_in + small_in) / shape + 0.8
    figure = new_figure(heading, read.synthetic, _WIDTH_IN, height_in + 1.3, read.caution)
    panels = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    # Left to itself, the layout leaves too little space for the colour bars.
    figure.set_layout_engine("constrained", rect=(0, 0, 0.97, 1))

    target = read.products.target
    means = maps.means(maps.periods[0]) if maps.coverage.time_s else None
    for name, title, label, colour_map, width_in in (
        ("xco2", "Mean", column_label(target.name("xco2"), target.units), "viridis", large_in),
        ("xco2_uncertainty", "Standard error", target.units, "plasma", small_in),
        ("count", "Count", "soundings in a cell", "cividis", small_in),
    ):
        axes = panels[name]
        block = _block_size(maps.grid, extent, width_in)
        # Cells may fill the whole map, so the small world map is drawn over them, in the count alone.
        draw_map(axes, extent, width_in, globe_zorder=4 if name == "count" else None)
        if block > 1:
            title += ", " if width_in > 3 else ",\n"
            title += f"averaged over {block} by {block} cells"
        axes.set(title=title, xlabel="", ylabel="")
        if means:
            image = _block_image(maps.grid, extent, means.filled, means.values[name], block)
            shown = _values_of(image)
            norm = _count_norm(shown) if name == "count" else Normalize(*colour_range(shown))
            mesh = _draw_image(axes, image, colour_map, norm)
            bar = colour_bar(axes, mesh, label)
            if name == "count":
                is_linear = not isinstance(norm, LogNorm)
                ticks = MaxNLocator(6, integer=True) if is_linear else LogLocator(subs=(1, 3))
                bar.ax.yaxis.set(major_locator=ticks, minor_locator=NullLocator())
                bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return figure


def _count_norm(counts: Floats) -> Normalize:
    if counts.max() > _LINEAR_COUNT_RATIO * counts.min():
        return LogNorm(counts.min(), counts.max())
    return Normalize(0, counts.max())


def _plot_periods(maps: PeriodMaps, read: ProductsRead, extent: Extent, heading: str) -> Figure:
    """Draw a small map of the mean for each period, or for an even sample of them, all on one colour scale."""
    stride = math.ceil(len(maps.periods) / _MOST_MAPS)
    periods = maps.periods[::stride]
    shape = extent.width_over_height
    # The maps are to cover an area about 1.25 times as wide as it is high.
    columns = min(math.ceil(math.sqrt(1.25 * len(periods) / shape)), len(periods))
    rows = math.ceil(len(periods) / columns)
    columns = math.ceil(len(periods) / rows)
    width_in = min(9.2 / columns, 6 * shape)
    block = _block_size(maps.grid, extent, width_in)
    notes = [read.caution]
    if stride > 1:
        notes.append(f"{len(periods)} of the {counted(len(maps.periods), str(maps.length))} are shown.")
    if block > 1:
        notes.append(f"Averaged over {block} by {block} cells.")
    height_in = rows * (width_in / shape + 0.3) + 1
    figure = new_figure(heading, read.synthetic, _WIDTH_IN, height_in, " ".join(notes))

    images = []
    for period in periods:
        means = maps.means(period)
        images.append(_block_image(maps.grid, extent, means.filled, means.values["xco2"], block))
    norm = Normalize(*colour_range(np.concatenate([_values_of(image) for image in images])))
    for index, (period, image) in enumerate(zip(periods, images, strict=True)):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw_map(axes, extent, width_in, globe_zorder=None)
        mesh = _draw_image(axes, image, "viridis", norm)
        axes.set(xlabel="", ylabel="")
        axes.set_title(str(period), size="medium")
        axes.tick_params(labelleft=index % columns == 0, labelbottom=index + columns >= len(periods))
    target = read.products.target
    label = column_label(target.name("xco2"), target.units)
    bar = figure.colorbar(mesh, ax=figure.axes, label=label, aspect=4 * height_in, pad=0.02, shrink=0.9)
    bar.ax.ticklabel_format(useOffset=False)
    return figure


def _block_size(grid: GlobalGrid, extent: Extent, width_in: float) -> int:
    """Return the number of cells along the side of a block that can be seen in a map of this width."""
    return math.ceil((extent.east - extent.west) / grid.step_deg / (_MOST_CELLS_PER_IN * width_in))


def _block_image(grid: GlobalGrid, extent: Extent, cell: Ints, values: Floats, block: int) -> _Image:
    """Average the values (cell) of some cells, given by number, in blocks of `block` by `block` cells."""
    latitude, longitude = grid.centres(cell)
    longitude = extent.unwrap(longitude)
    # Blocks count from the grid's corner, so that those of all periods coincide.
    block_deg = block * grid.step_deg
    row = np.floor((latitude + 90) / block_deg).astype(np.int32)
    column = np.floor((longitude + 180) / block_deg).astype(np.int32)
    rows = np.ptp(row) + 1
    columns = np.ptp(column) + 1
    pixel = (row - row.min()) * columns + column - column.min()
    total = np.bincount(pixel, values, rows * columns)
    count = np.bincount(pixel, minlength=rows * columns)
    longitude_edges = block_deg * (column.min() + np.arange(columns + 1)) - 180
    latitude_edges = block_deg * (row.min() + np.arange(rows + 1)) - 90
    return longitude_edges, latitude_edges, (total / np.where(count, count, np.nan)).reshape(rows, columns)


def _values_of(image: _Image) -> Floats:
    _, _, means = image
    return np.asarray(means[np.isfinite(means)])


def _draw_image(axes: Axes, image: _Image, colour_map: str, norm: Normalize) -> ScalarMappable:
    return axes.pcolormesh(*image, cmap=colour_map, norm=norm, zorder=1, rasterized=True)
