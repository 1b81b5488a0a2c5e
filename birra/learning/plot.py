"""The picture of a calibration, on one page: the patterns, chi-squared, and the bias against each feature."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from birra._support.arrays import Floats
from birra.analysis.plots.figures import FLAGGED_COLOUR, GOOD_COLOUR, REFERENCE_COLOUR, dot_size, new_figure
from birra.calibration.bias import BIAS_FEATURES, UNCORRECTED_ERROR_PPM, Surface
from birra.learning.bias_regression import LearntBias
from birra.learning.findings import Findings
from birra.observation.channel import Channel

# Round figures that keep a panel legible, and quick to draw.
_BINS = 40
_MOST_DOTS = 2000
_FEATURES_IN_A_ROW = 3
_BEFORE_COLOUR = FLAGGED_COLOUR
_AFTER_COLOUR = GOOD_COLOUR
_GREY = "0.75"


def plot_calibration(findings: Findings, file_name: str) -> Figure:
    """Draw a row for the pattern, and two rows for each surface that has references."""
    channels = findings.checked.channels
    caution = (
        "" if findings.bias else f"No reference: no bias is corrected, and errors gain {UNCORRECTED_ERROR_PPM} ppm."
    )
    title = f"Calibration {file_name} of {findings.calibration.validity.instrument}"
    heights_in = [1.7 * len(channels), *[4.4] * len(findings.bias)]
    figure = new_figure(title, findings.checked.synthetic, 12, sum(heights_in) + 0.7, caution)
    top, *parts = figure.subfigures(len(heights_in), 1, squeeze=False, height_ratios=heights_in)[:, 0]

    panels = top.subplot_mosaic([[*[channel.name] * _FEATURES_IN_A_ROW, "chi2"] for channel in channels])
    for channel in channels:
        _draw_pattern(panels[channel.name], channel, findings.usual_pattern(channel))
    panels[channels[0].name].legend(ncols=2, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    panels[channels[-1].name].set_xlabel("wavenumber (cm$^{-1}$)")
    _draw_chi2(panels["chi2"], findings.first_pass.reduced_chi2, findings.good_fits.reduced_chi2)

    for part, (surface, learnt) in zip(parts, findings.bias.items(), strict=True):
        names = [feature.name for feature in BIAS_FEATURES]
        rows = [
            ["differences", *names[first : first + _FEATURES_IN_A_ROW]]
            for first in range(0, len(names), _FEATURES_IN_A_ROW)
        ]
        panels = part.subplot_mosaic([row + ["."] * (len(rows[0]) - len(row)) for row in rows])
        part.suptitle(_heading(surface, learnt), fontsize="medium")
        _draw_differences(panels["differences"], learnt)
        features = findings.good_fits.features[findings.good_fits.surface == surface]
        for index, name in enumerate(names):
            _draw_feature(panels[name], learnt, index, features[:, index])
        for row in rows:
            panels[row[1]].set_ylabel("less reference (ppm)")
    return figure


def _heading(surface: Surface, learnt: LearntBias) -> str:
    fitted = "" if learnt.has_slopes else ", only the constant is fitted"
    key = "Dashes bound the range that the references cover; grey is the histogram of all good fits."
    return f"Over {surface.name.lower()}{fitted}. {key}"


def _draw_pattern(axes: Axes, channel: Channel, pattern: Floats) -> None:
    """Draw a pattern (footprint, sample) in percent."""
    wavenumber_cm1 = 1e4 / channel.wavelength_um
    several = channel.footprints > 1
    if several:
        lines = axes.plot(wavenumber_cm1.T, 100 * pattern.T, color=_GREY, lw=0.5)
        lines[0].set_label("each footprint")
    mean = np.ma.masked_invalid(pattern).mean(axis=0).filled(np.nan)
    label = "their mean" if several else "measured over modelled radiance, less 1"
    axes.plot(wavenumber_cm1.mean(axis=0), 100 * mean, color=REFERENCE_COLOUR, lw=0.7, label=label)
    axes.set(ylabel=f"{channel.name}\npattern (%)", xlim=channel.window_cm1)


def _draw_chi2(axes: Axes, before: Floats, after: Floats) -> None:
    lowest = min(before.min(), after.min(), 0.8)
    highest = max(before.max(), after.max(), 2.0)
    edges = np.geomspace(max(lowest, 1e-3), highest, _BINS)
    for values, label, colour in ((before, "before", _BEFORE_COLOUR), (after, "after", _AFTER_COLOUR)):
        _draw_histogram(axes, values, edges, colour, f"{label}: median {np.median(values):.2f}")
    axes.set(xscale="log", xlabel=r"reduced $\chi^2$", ylabel="good fits")
    multiples = (1, 2, 5) if highest < 100 * lowest else (1,)
    axes.xaxis.set(
        major_locator=LogLocator(subs=multiples),
        major_formatter=FormatStrFormatter("%g"),
        minor_formatter=NullFormatter(),
    )
    _legend_above_the_data(axes)


def _draw_differences(axes: Axes, learnt: LearntBias) -> None:
    series = [(learnt.pairs.difference_ppm, "before", _BEFORE_COLOUR)]
    if learnt.folds.any():
        series.append((learnt.held_out_ppm, "cross-validated", _AFTER_COLOUR))
    bins = int(np.clip(len(learnt.pairs) // 2, 10, _BINS))
    edges = np.histogram_bin_edges(np.concatenate([values for values, _, _ in series]), bins)
    for values, label, colour in series:
        scatter = f" ± {values.std(ddof=1):.2f}" if len(values) > 1 else ""
        _draw_histogram(axes, values, edges, colour, f"{label}: {values.mean():+.2f}{scatter}")
    axes.set(xlabel="XCO$_2$ less reference (ppm)", ylabel="pairs")
    _legend_above_the_data(axes)


def _draw_histogram(axes: Axes, values: Floats, edges: Floats, colour: str, label: str) -> None:
    axes.stairs(*np.histogram(values, edges), fill=True, color=colour, alpha=0.7, label=label)


def _legend_above_the_data(axes: Axes) -> None:
    axes.set_ylim(top=1.45 * axes.get_ylim()[1])
    axes.locator_params(axis="y", integer=True)
    axes.legend(fontsize="small", loc="upper right")


def _draw_feature(axes: Axes, learnt: LearntBias, index: int, of_all_fits: Floats) -> None:
    """Draw the pairs' differences against one of the `BIAS_FEATURES`, over its values (fit) in all good fits."""
    feature = BIAS_FEATURES[index]
    axes.set_xlabel(feature.name if feature.units == "1" else f"{feature.name} ({feature.units})")
    if not np.isfinite(of_all_fits).all():
        axes.text(0.5, 0.5, "not fitted", ha="center", va="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    counts, edges = np.histogram(of_all_fits.astype(float), _BINS // 2)
    # The histogram fills the lowest fifth of the panel, and the limits below keep the dots out of it.
    axes.fill_between(
        edges,
        np.append(counts, 0) / counts.max() / 5,
        step="post",
        color=_GREY,
        lw=0,
        transform=axes.get_xaxis_transform(),
    )
    shown = slice(None, None, 1 + len(learnt.pairs) // _MOST_DOTS)
    values = learnt.pairs.features[shown, index]
    style: dict[str, Any] = {"ms": dot_size(len(values)), "mew": 0}
    axes.plot(values, learnt.pairs.difference_ppm[shown], "o", color=_BEFORE_COLOUR, **style)
    axes.plot(values, learnt.held_out_ppm[shown], "o", color=_AFTER_COLOUR, **style)
    axes.axhline(0, color=REFERENCE_COLOUR, lw=0.8)
    for limit in (learnt.model.lowest[index], learnt.model.highest[index]):
        axes.axvline(limit, color=REFERENCE_COLOUR, lw=0.8, ls="--")
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom=bottom - (top - bottom) / 4)
    axes.locator_params(axis="x", nbins=4)
