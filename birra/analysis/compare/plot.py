"""The picture of a comparison: both values, their differences, and what the differences may depend on."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from birra._support.arrays import AnyArray, Floats, take
from birra.analysis.compare.pairs import Pairs
from birra.analysis.plots.figures import (
    FLAGGED_COLOUR,
    GOOD_COLOUR,
    REFERENCE_COLOUR,
    column_label,
    dot_size,
    error_bar_style,
    make_space_for_legend,
    new_figure,
    time_axis,
)
from birra.analysis.table.arrays import DataTable, as_datetime

# Round figures that keep a panel legible, and quick to draw.
_MOST_BINS = 8
_LEAST_IN_BIN = 10
_MOST_DOTS = 20_000


def plot_comparison(pairs: Pairs, label: str = "reference", uncorrected: DataTable | None = None) -> Figure:
    """Draw pairs of fits against latitude, or pairs of overpasses against time.

    Args:
        pairs: The pairs.
        label: What to call the reference.
        uncorrected: Pairs of fits without the scattering correction, to draw behind the others. With them, the panels
            of albedo, air mass and footprint are left out.
    """
    by_time = pairs.unit == "overpass"
    soundings = None if uncorrected else pairs.soundings
    rows = [["values", "values", "scatter"], ["differences", "differences", "histogram"]]
    if soundings:
        rows.append(["albedo", "airmass", "footprint"])
    figure = comparison_figure(pairs, 2.6 * len(rows) + (0.8 if by_time else 0))
    panels = figure.subplot_mosaic(rows)  # type: ignore[arg-type]

    stride = 1 + len(pairs.table["xco2"]) // _MOST_DOTS
    shown = take(pairs.table, slice(None, None, stride))
    x = as_datetime(shown["time"]) if by_time else shown["latitude"]
    _draw_values(panels["values"], pairs, shown, x, label, uncorrected)
    _draw_differences(panels["differences"], shown, x, pairs.target.units, uncorrected)
    _draw_scatter(panels["scatter"], shown, label, pairs.target.units)
    draw_histogram(panels["histogram"], pairs)
    if soundings:
        _draw_dependences(panels, pairs, soundings)

    for name, axes in panels.items():
        axes.ticklabel_format(useOffset=False, axis="y" if by_time and name != "scatter" else "both")
    if by_time:
        time_axis(panels["values"], x, margin_s=600)
        time_axis(panels["differences"], x, margin_s=600)
        panels["values"].set_xlabel("")
    return figure


def comparison_figure(pairs: Pairs, height_in: float) -> Figure:
    """Return an empty figure that names the products and the reference, and any limits of a coincidence."""
    title = f"{pairs.products.title} against {pairs.reference_name}"
    notes = pairs.read.caution
    if pairs.unit == "overpass":
        notes = f"Coincidence: {pairs.matching['coincidence']}. {notes}"
    return new_figure(title, pairs.read.synthetic, 11, height_in, notes)


def _uncorrected_style(dots: float) -> dict[str, Any]:
    return {"ms": dots, "color": FLAGGED_COLOUR, "label": "without correction", "zorder": 1}


def _draw_values(
    axes: Axes, pairs: Pairs, shown: DataTable, x: AnyArray, label: str, uncorrected: DataTable | None
) -> None:
    dots = dot_size(len(x))
    axes.errorbar(x, shown["xco2"], shown["xco2_uncertainty"], label="retrieved", **error_bar_style(dots, GOOD_COLOUR))
    reference_label = f"{label} through the kernel" if pairs.kernel else label
    if pairs.unit == "overpass":
        style = error_bar_style(dots, REFERENCE_COLOUR, marker="x")
        axes.errorbar(
            x, shown["reference"], shown["reference_spread"], capsize=3, label=reference_label, zorder=3, **style
        )
        axes.set_title("Bars: the standard error of the overpass, and the scatter of the spectra", size="medium")
        if pairs.kernel:
            axes.plot(x, shown["reference_raw"], "+", ms=dots + 1, color=FLAGGED_COLOUR, label=label, zorder=3)
    else:
        axes.plot(x, shown["reference"], "x", ms=dots, color=REFERENCE_COLOUR, label=reference_label, zorder=3)
    if uncorrected:
        axes.plot(uncorrected["latitude"], uncorrected["xco2"], "s", **_uncorrected_style(dots))
    axes.set(ylabel=column_label(pairs.target.name("xco2"), pairs.target.units))
    make_space_for_legend(axes, 0.2)
    axes.legend(ncols=3, fontsize="small", loc="upper center")


def _draw_differences(axes: Axes, shown: DataTable, x: AnyArray, units: str, uncorrected: DataTable | None) -> None:
    dots = dot_size(len(x))
    if uncorrected:
        difference = uncorrected["xco2"] - uncorrected["reference"]
        axes.plot(uncorrected["latitude"], difference, "s", **_uncorrected_style(dots))
    difference = shown["xco2"] - shown["reference"]
    axes.errorbar(x, difference, shown["xco2_uncertainty"], **error_bar_style(dots, GOOD_COLOUR))
    axes.axhline(0, color=REFERENCE_COLOUR, lw=0.8)
    axes.set(xlabel="latitude (degrees north)", ylabel=f"difference ({units})")


def _draw_scatter(axes: Axes, shown: DataTable, label: str, units: str) -> None:
    dots = dot_size(len(shown["xco2"]))
    if "reference_spread" in shown:
        style = error_bar_style(dots, GOOD_COLOUR)
        axes.errorbar(shown["reference"], shown["xco2"], shown["xco2_uncertainty"], shown["reference_spread"], **style)
    else:
        axes.plot(shown["reference"], shown["xco2"], "o", ms=dots, color=GOOD_COLOUR)
    finish_scatter(axes, label, units)


def finish_scatter(axes: Axes, label: str, units: str) -> None:
    """Give a panel of retrieved values against the reference equal axes, their labels and the line of equality."""
    low = min(axes.dataLim.min) - 0.5
    high = max(axes.dataLim.max) + 0.5
    axes.axline((low, low), slope=1, color=REFERENCE_COLOUR, lw=0.8)
    axes.set(xlabel=f"{label} ({units})", ylabel=f"retrieved ({units})", xlim=(low, high), ylim=(low, high))
    axes.locator_params(axis="x", nbins=4)


def draw_histogram(axes: Axes, pairs: Pairs) -> None:
    count = len(pairs.difference)
    units = pairs.target.units
    axes.hist(pairs.difference, min(40, 5 + count // 6), color=GOOD_COLOUR)
    axes.set(xlabel=f"difference ({units})", ylabel="fits" if pairs.unit == "fit" else "overpasses")
    axes.locator_params(axis="y", integer=True)
    axes.locator_params(axis="x", nbins=4)
    scatter = f", scatter {pairs.scatter:.2f}" if count > 1 else ""
    axes.set_title(f"n = {count:,}, bias {pairs.bias:+.2f}{scatter} {units}", size="medium")


def _draw_dependences(panels: dict[str, Axes], pairs: Pairs, soundings: DataTable) -> None:
    """Draw the difference against albedo, air mass and footprint, where a bias would show.

    A fit has one value for all its footprints, so the last panel has the differences of single soundings.
    """
    table = pairs.table
    units = pairs.target.units
    albedos = [name for name in table if name.startswith("albedo_")]
    albedo = max(albedos, key=lambda name: np.isfinite(table[name]).sum())  # the band that most fits have
    for axes, x, label in (
        (panels["albedo"], table[albedo], f"albedo ({albedo.removeprefix('albedo_')})"),
        (panels["airmass"], table["airmass"], "air mass"),
    ):
        bin_count = int(np.clip(len(x) // _LEAST_IN_BIN, 1, _MOST_BINS))
        rank = x.argsort().argsort()
        _draw_binned(axes, x, pairs.difference, rank * bin_count // len(x))  # The bins have equal numbers of fits.
        axes.set(xlabel=label, ylabel=f"difference ({units})")
        axes.locator_params(axis="x", nbins=5)
        axes.set_title("Fits, and their means in orange", size="medium")
    axes = panels["footprint"]
    footprint = soundings["footprint"]
    _draw_binned(axes, footprint, soundings["difference"], footprint)
    axes.set(xlabel="footprint", ylabel=f"own difference ({units})", xticks=np.unique(footprint))
    axes.set_title("Soundings, and their means in orange", size="medium")


def _draw_binned(axes: Axes, x: AnyArray, difference: Floats, bin_of_point: AnyArray) -> None:
    """Draw points, and the mean of each bin with its standard error."""
    finite = np.isfinite(x) & np.isfinite(difference)
    x = x[finite]
    difference = difference[finite]
    bin_of_point = bin_of_point[finite]
    stride = (1 + len(x) // _MOST_DOTS) | 1  # An even stride could pick the same few footprints of every frame.
    style: dict[str, Any] = {"ms": dot_size(len(x)), "color": GOOD_COLOUR, "alpha": 0.4, "mew": 0, "rasterized": True}
    axes.plot(x[::stride], difference[::stride], "o", **style)
    for number in np.unique(bin_of_point):
        members = bin_of_point == number
        values = difference[members]
        error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else None
        axes.errorbar(x[members].mean(), values.mean(), error, fmt="s", ms=4, color=FLAGGED_COLOUR, capsize=2, zorder=3)
    axes.axhline(0, color=REFERENCE_COLOUR, lw=0.8)
    if len(x) > _MOST_BINS * _LEAST_IN_BIN:  # A few clouds would hide a trend of tenths of a ppm.
        low, high = np.percentile(difference, [1, 99])
        axes.set_ylim(min(low, 0) - 0.2, max(high, 0) + 0.2)
