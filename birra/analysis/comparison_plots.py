"""Plots of a comparison."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from birra._support.arrays import AnyArray, Floats
from birra.analysis.figures import FLAGGED, GOOD, REFERENCE, column_label, dot_size, new_figure, time_axis
from birra.analysis.pairs import Pairs
from birra.analysis.soundings import Table, moments

_MOST_BINS, _LEAST_IN_BIN = 8, 10
_MOST_DOTS = 20_000


def plot_comparison(pairs: Pairs, label: str = "reference", uncorrected: Table | None = None) -> Figure:
    """Fits go by latitude, and overpasses by time. With `uncorrected` pairs, drawn behind, the causes are left out."""
    table, by_time = pairs.table, pairs.unit == "overpass"
    target, units = pairs.products.target, pairs.products.target.units
    rows = [["values"] * 2 + ["scatter"], ["differences"] * 2 + ["histogram"]]
    if pairs.soundings and not uncorrected:
        rows.append(["albedo", "airmass", "footprint"])
    title = f"{pairs.products.title} against {pairs.reference.name}"
    figure = new_figure(title, pairs.products.synthetic, 11, 2.6 * len(rows), pairs.products.caution)
    axes = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    some = slice(None, None, 1 + len(table["xco2"]) // _MOST_DOTS)
    along = (moments(table["time"]) if by_time else table["latitude"])[some]
    retrieved, error, reference = (table[name][some] for name in ("xco2", "xco2_uncertainty", "reference"))
    dots = dot_size(len(retrieved))
    style = {"fmt": "o", "ms": dots, "elinewidth": 0.6, "color": GOOD}
    axes["values"].errorbar(along, retrieved, error, label="retrieved", **style)  # type: ignore[arg-type]
    seen = f"{label} through the kernel" if pairs.kernel else label
    axes["values"].plot(along, reference, "x", ms=dots, color=REFERENCE, label=seen, zorder=3)
    if by_time and pairs.kernel:
        axes["values"].plot(along, table["reference_raw"], "+", ms=dots + 1, color=FLAGGED, label=label, zorder=3)
    if u := uncorrected:
        for panel, values in (("values", u["xco2"]), ("differences", u["xco2"] - u["reference"])):
            axes[panel].plot(u["latitude"], values, "s", ms=dots, color=FLAGGED, label="without correction", zorder=1)
    axes["values"].set(ylabel=column_label(target.name("xco2"), units))
    bottom, top = axes["values"].get_ylim()
    axes["values"].set_ylim(top=top + 0.2 * (top - bottom))  # Room for the legend.
    axes["values"].legend(ncols=3, fontsize="small", loc="upper center")
    axes["differences"].errorbar(along, retrieved - reference, error, **style)  # type: ignore[arg-type]
    axes["differences"].axhline(0, color=REFERENCE, lw=0.8)
    axes["differences"].set(xlabel="latitude (degrees north)", ylabel=f"difference ({units})")
    axes["scatter"].plot(reference, retrieved, "o", ms=dots, color=GOOD)
    axes["scatter"].axline((reference[0], reference[0]), slope=1, color=REFERENCE, lw=0.8)
    low, high = min(retrieved.min(), reference.min()) - 0.5, max(retrieved.max(), reference.max()) + 0.5
    axes["scatter"].set(xlabel=f"{label} ({units})", ylabel=f"retrieved ({units})", xlim=(low, high), ylim=(low, high))
    _histogram(axes["histogram"], pairs)
    for panel in ("scatter", "histogram"):
        axes[panel].locator_params(axis="x", nbins=4)
    if pairs.soundings and not uncorrected:
        _causes(axes, pairs, pairs.soundings)
    for each in axes.values():
        each.ticklabel_format(useOffset=False, axis="y" if by_time and each is not axes["scatter"] else "both")
    if by_time:
        for panel in ("values", "differences"):
            time_axis(axes[panel], along, margin_s=600)
        axes["values"].set_xlabel("")
    return figure


def _histogram(axes: Axes, pairs: Pairs) -> None:
    count, units = len(pairs.difference), pairs.products.target.units
    axes.hist(pairs.difference, min(40, 5 + count // 6), color=GOOD)
    axes.set(xlabel=f"difference ({units})", ylabel="fits" if pairs.unit == "fit" else "overpasses")
    axes.locator_params(axis="y", integer=True)
    scatter = f", scatter {pairs.scatter:.2f}" if count > 1 else ""
    axes.set_title(f"n = {count:,}, bias {pairs.bias:+.2f}{scatter} {units}", size="medium")


def _causes(axes: dict[str, Axes], pairs: Pairs, soundings: Table) -> None:
    """Where a bias would show. A fit has one value for all its footprints, so those are each sounding's own."""
    table, units = pairs.table, pairs.products.target.units
    albedos = [name for name in table if name.startswith("albedo_")]
    albedo = max(albedos, key=lambda name: np.isfinite(table[name]).sum())
    for panel, x, label in (
        ("albedo", table[albedo], f"albedo ({albedo.removeprefix('albedo_')})"),
        ("airmass", table["airmass"], "air mass"),
    ):
        bins = int(np.clip(len(x) // _LEAST_IN_BIN, 1, _MOST_BINS))
        _binned(axes[panel], x, pairs.difference, x.argsort().argsort() * bins // len(x))
        axes[panel].set(xlabel=label, ylabel=f"difference ({units})")
        axes[panel].locator_params(axis="x", nbins=5)
    footprint = soundings["footprint"]
    _binned(axes["footprint"], footprint, soundings["difference"], footprint)
    axes["footprint"].set(xlabel="footprint", ylabel=f"own difference ({units})", xticks=np.unique(footprint))
    for panel, title in (("albedo", "Fits"), ("airmass", "Fits"), ("footprint", "Soundings")):
        axes[panel].set_title(f"{title}, and their means in orange", size="medium")


def _binned(axes: Axes, x: AnyArray, difference: Floats, bins: AnyArray) -> None:
    known = np.isfinite(x) & np.isfinite(difference)
    x, difference, bins = x[known], difference[known], bins[known]
    some = slice(None, None, 1 + len(x) // _MOST_DOTS | 1)  # Odd, or it could pick the same few footprints.
    axes.plot(x[some], difference[some], "o", ms=dot_size(len(x)), color=GOOD, alpha=0.4, mew=0, rasterized=True)
    for members in (bins == each for each in np.unique(bins)):
        values = difference[members]
        error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else None
        axes.errorbar(x[members].mean(), values.mean(), error, fmt="s", ms=4, color=FLAGGED, capsize=2, zorder=3)
    axes.axhline(0, color=REFERENCE, lw=0.8)
    if len(x) > _MOST_BINS * _LEAST_IN_BIN:  # A few clouds would hide a trend of tenths of a ppm.
        low, high = np.percentile(difference, [1, 99])
        axes.set_ylim(min(low, 0) - 0.2, max(high, 0) + 0.2)
