"""The picture of a comparison with a network: the differences in time, and the bias and scatter of each site."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from birra._support.arrays import take
from birra.analysis.compare.pairs import Pairs
from birra.analysis.compare.plot import comparison_figure, draw_histogram, finish_scatter
from birra.analysis.compare.sites import YEAR_S, standard_deviation
from birra.analysis.plots.figures import REFERENCE_COLOUR, dot_size, drawable, error_bar_style, time_axis
from birra.analysis.table.arrays import as_datetime

_COLOURS = 10  # in matplotlib's cycle
_MARKERS = "os^Dv"
_LONGEST_NAME = 45


def plot_network(pairs: Pairs) -> Figure:
    """Draw the pairs of a network. The panel of the sites is the legend of the others."""
    sites_in = max(2.4, 0.9 + 0.19 * len(pairs.sites))
    figure = comparison_figure(pairs, 3.8 + sites_in)
    # The names of the sites are long, and must not narrow the row above.
    rows = figure.add_gridspec(2, 1, height_ratios=(3, sites_in))
    differences, scatter = figure.add_subfigure(rows[0]).subplots(1, 2, width_ratios=(2, 1))
    sites, histogram = figure.add_subfigure(rows[1]).subplots(1, 2, width_ratios=(3, 2))

    dots = dot_size(len(pairs.difference) // 4)
    for index in range(len(pairs.sites)):
        table = take(pairs.table, pairs.table["site"] == index)
        style = _site_style(index, dots)
        difference = table["xco2"] - table["reference"]
        _, _, time_bars = differences.errorbar(
            as_datetime(table["time"]), difference, table["xco2_uncertainty"], **style
        )
        errors = (table["xco2_uncertainty"], table["reference_spread"])
        _, _, scatter_bars = scatter.errorbar(table["reference"], table["xco2"], *errors, **style)
        for bars in (*time_bars, *scatter_bars):
            bars.set_alpha(0.35)
    _finish_differences(differences, pairs)
    finish_scatter(scatter, "TCCON through the kernel" if pairs.kernel else "TCCON", pairs.target.units)
    scatter.ticklabel_format(useOffset=False)
    _draw_sites(sites, pairs)
    draw_histogram(histogram, pairs)
    return figure


def _site_style(index: int, size: float) -> dict[str, Any]:
    return error_bar_style(size, f"C{index % _COLOURS}", _MARKERS[index // _COLOURS % len(_MARKERS)])


def _finish_differences(axes: Axes, pairs: Pairs) -> None:
    units = pairs.target.units
    time_s = pairs.table["time"]
    axes.axhline(0, color=REFERENCE_COLOUR, lw=0.8)
    title = "Overpasses, with their standard errors"
    drift = pairs.drift
    if drift and drift.years >= 1:
        ends_s = np.array([time_s.min(), time_s.max()])
        line = pairs.bias + drift.per_year * (ends_s - time_s.mean()) / YEAR_S
        axes.plot(as_datetime(ends_s), line, "--", color=REFERENCE_COLOUR, zorder=3)
        title += f"; drift {drift.per_year:+.2f} ± {drift.error_per_year:.2f} {units} a year (dashed)"
    axes.set_title(title, size="medium")
    axes.set(ylabel=f"difference ({units})")
    time_axis(axes, as_datetime(time_s), margin_s=600)


def _draw_sites(axes: Axes, pairs: Pairs) -> None:
    """Draw the bias and scatter of each site, from north to south."""
    units = pairs.target.units
    statistics = pairs.by_site
    for index, (bias, scatter) in enumerate(zip(statistics["bias"], statistics["scatter"], strict=True)):
        axes.errorbar(bias, index, xerr=np.nan_to_num(scatter), **_site_style(index, 5))
    axes.axvline(0, color=REFERENCE_COLOUR, lw=0.8)
    names = [site.name if len(site.name) <= _LONGEST_NAME else f"…{site.name[-_LONGEST_NAME:]}" for site in pairs.sites]
    labels = [f"{name}: {count:,}" for name, count in zip(names, statistics["n_overpasses"], strict=True)]
    _, fonts = drawable("".join(labels))
    labels = [drawable(label)[0] for label in labels]
    axes.set_yticks(range(len(labels)), labels, size="small", family=fonts, parse_math=False)
    axes.set(xlabel=f"bias ± scatter ({units})", ylim=(len(labels) - 0.4, -0.6))
    spread = f"; spread {standard_deviation(statistics['bias']):.2f} {units}" if len(labels) > 1 else ""
    axes.set_title(f"Sites and their overpasses{spread}", size="medium")
