"""The panels of `birra plot`. Each `draw_` function fills one subfigure."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from birra._support.arrays import AnyArray, Bools, Floats, Ints
from birra.analysis.plots.figures import (
    FLAGGED_COLOUR,
    GOOD_COLOUR,
    REFERENCE_COLOUR,
    colour_range,
    column_label,
    dot_size,
    error_bar_style,
    make_space_for_legend,
    time_axis,
)
from birra.analysis.plots.maps import draw_map, extent_of
from birra.instruments.registry import BAND_NAMES
from birra.observation.modes import OperationMode
from birra.observation.summary import counted
from birra.observation.track import is_position
from birra.retrieval.flags import SoundingStatus

_MOST_SPECTRA = 400  # for the statistics of the residuals
_MOST_KERNELS = 60
_MOST_QUANTILES = 2000  # in the normal probability plot
_LONGEST_JOINED_GAP = np.timedelta64(5, "m")  # in which a satellite flies 2,000 km
_TRACK_MARGIN = 0.015  # above and below the good fits, as a fraction of the prior's column
_RADIANCE_UNIT = 1e19  # photons s-1 m-2 sr-1 um-1, as the axis label says
_BAND_COLOURS = dict(zip(BAND_NAMES, itertools.cycle(("#2a9d8f", "#8e4a9e", "#b5651d"))))


@dataclass(frozen=True)
class PlottedProduct:
    """An open product. Indexing it with the name of a variable gives that variable's values."""

    data: xarray.Dataset
    column: str  # the name of the main result, such as xco2
    sounding: int  # the row of the sounding whose fit and averaging kernel are shown
    granule_mode: OperationMode  # that of the granule as a whole

    def __getitem__(self, name: str) -> AnyArray:
        return self.data[name].values

    @property
    def good(self) -> Bools:
        """Which fits have a quality flag of 0."""
        return np.asarray(self[f"{self.column}_quality_flag"] == 0)

    @property
    def operation_mode(self) -> Ints:
        """The `OperationMode` of each sounding. Older products have only the granule's."""
        if "operation_mode" in self.data:
            return self["operation_mode"]
        return np.full(self.data.sizes["sounding"], self.granule_mode)

    @property
    def label(self) -> str:
        """The axis label of the main result."""
        return column_label(self.column, self.data[self.column].attrs["units"])

    @property
    def bands(self) -> list[str]:
        return [str(band) for band in self["band"]]

    @property
    def has_spectra(self) -> bool:
        return f"radiance_measured_{self.bands[0]}" in self.data

    def radiance(self, kind: str, band: str, rows: int | Ints) -> Floats:
        """Read the "measured", "modelled" or "noise" radiance (..., sample) of some soundings."""
        return self.data[f"radiance_{kind}_{band}"][rows].values.astype(float)


def _thinned(rows: Ints, most: int) -> Ints:
    """Return at most so many of the rows, evenly spaced."""
    return rows[:: max(1, math.ceil(len(rows) / most))]


def draw_track(figure: SubFigure, product: PlottedProduct) -> None:
    """Draw the result of each fit and its prior against time."""
    axes = figure.subplots()
    time = product["time"]
    value = product[product.column]
    error = product[f"{product.column}_uncertainty"]
    prior = product[f"{product.column}_apriori"]
    good = product.good
    converged = np.isfinite(value)
    converged_count = int(converged.sum())
    for fits, colour, label in ((converged & ~good, FLAGGED_COLOUR, "flagged"), (good, GOOD_COLOUR, "good")):
        if fits.any():
            style = error_bar_style(dot_size(converged_count), colour)
            axes.errorbar(time[fits], value[fits], error[fits], label=f"{label} ({fits.sum():,})", **style)
    _draw_prior(axes, time, prior)

    title = "Along the track, with 1-sigma error bars"
    if good.any():  # Clouds lie far below the other fits, and would flatten the curve.
        margin = _TRACK_MARGIN * prior[good].mean()
        low = (value - error)[good].min() - margin
        high = (value + error)[good].max() + margin
        hidden = np.count_nonzero((value < low) | (value > high))
        if hidden:
            axes.set_ylim(low, high)
            title += f" ({counted(int(hidden), 'flagged fit is', 'flagged fits are')} off the scale)"
    make_space_for_legend(axes, 0.15)
    sounding_times = product["sounding_time"][~np.isnat(product["sounding_time"])]
    if sounding_times.size:
        time_axis(axes, sounding_times, margin_s=2)
    axes.set(ylabel=product.label, title=title)
    axes.legend(ncols=3, fontsize="small")


def _draw_prior(axes: Axes, time: AnyArray, prior: Floats) -> None:
    """Draw the prior as a line that is broken at each long gap in time. A fit that stands alone gets a mark."""
    after_gap = np.flatnonzero(np.abs(np.diff(time)) > _LONGEST_JOINED_GAP) + 1
    time = np.insert(time, after_gap, time[after_gap])
    prior = np.insert(prior, after_gap, np.nan)
    is_drawn = np.pad(np.isfinite(prior) & ~np.isnat(time), 1)
    alone = is_drawn[1:-1] & ~is_drawn[:-2] & ~is_drawn[2:]
    marker = "_" if alone.any() else ""
    axes.plot(time, prior, color="0.4", lw=1, ls="--", marker=marker, ms=10, markevery=alone, label="prior")


def draw_soundings_map(figure: SubFigure, product: PlottedProduct) -> None:
    """Draw each sounding on a map, coloured by the result of its fit: the good fits, or else the flagged fits."""
    axes = figure.subplots()
    fit = product["fit_index"]
    latitude = product["sounding_latitude"]
    longitude = product["sounding_longitude"]
    has_position = is_position(latitude, longitude)
    extent = extent_of(latitude[has_position], longitude[has_position], margin_deg=0.03, width_over_height=(1.4, 1.4))
    draw_map(axes, extent, width_in=3.8)
    longitude = extent.unwrap(longitude)

    value = np.where(product["sounding_status"] == SoundingStatus.USED, product[product.column][fit], np.nan)
    good = np.isfinite(value) & product.good[fit]
    coloured = good if good.any() else np.isfinite(value)
    frame_count = int(np.ptp(product["frame"])) + 1
    style: dict[str, Any] = {"s": 9 * dot_size(frame_count), "linewidths": 0, "rasterized": True}
    axes.scatter(longitude[~coloured], latitude[~coloured], c="0.75", **style)
    norm = Normalize(*colour_range(value[coloured]))
    points = axes.scatter(longitude[coloured], latitude[coloured], c=value[coloured], norm=norm, zorder=3, **style)
    figure.colorbar(points, label=product.label).ax.ticklabel_format(useOffset=False)
    axes.set_title(f"{'Good' if good.any() else 'Flagged'} soundings; the rest in grey")


def draw_kernels(figure: SubFigure, product: PlottedProduct) -> None:
    """Draw the averaging kernel of the chosen sounding's fit, over a sample of the other kernels."""
    axes = figure.subplots()
    kernel = product[f"{product.column}_averaging_kernel"]
    pressure = product["pressure_levels"]
    sample = _thinned(np.flatnonzero(np.isfinite(kernel[:, 0])), _MOST_KERNELS)
    chosen = product["fit_index"][product.sounding]
    axes.plot(kernel[sample].T, pressure[sample].T, color="0.8", lw=0.6)
    axes.plot(kernel[chosen], pressure[chosen], "o-", ms=3, color=GOOD_COLOUR, label=f"fit {chosen}")
    axes.axvline(1, color=REFERENCE_COLOUR, lw=0.6)
    axes.set(
        xlabel="normalized column averaging kernel", ylabel="pressure (hPa)", ylim=(1060, 0), title="Averaging kernels"
    )
    axes.legend(fontsize="small")


def draw_fit(figure: SubFigure, product: PlottedProduct) -> None:
    """Draw the measured and modelled spectra of the chosen sounding, with the residuals below them."""
    row = product.sounding
    grid = figure.subplots(2, len(product.bands), sharex="col", squeeze=False, height_ratios=(2, 1))
    for (top, bottom), band in zip(grid.T, product.bands, strict=True):
        wavenumber = product[f"wavenumber_{band}"][product["footprint"][row] - 1]
        measured = product.radiance("measured", band, row) / _RADIANCE_UNIT
        modelled = product.radiance("modelled", band, row) / _RADIANCE_UNIT
        noise = product.radiance("noise", band, row) / _RADIANCE_UNIT
        used = np.isfinite(measured)
        top.plot(wavenumber[used], modelled[used], color=_BAND_COLOURS[band], lw=0.7, label="modelled")
        top.plot(wavenumber, measured, ".", ms=2, color=REFERENCE_COLOUR, label="measured")
        top.set(
            title=f"{band}, sounding {product['sounding_id'][row]}",
            ylabel="radiance ($10^{19}$ photons\ns$^{-1}$ m$^{-2}$ sr$^{-1}$ µm$^{-1}$)",
        )
        top.legend(fontsize="small", ncols=2, loc="lower center")
        top.set_ylim(bottom=min(0, top.get_ylim()[0]) - 0.15 * np.nanmax(measured))  # Space for the legend.
        bottom.axhspan(-1, 1, color="0.9")
        bottom.plot(wavenumber, (measured - modelled) / noise, ".", ms=2, color=_BAND_COLOURS[band])
        bottom.set(xlabel="wavenumber (cm$^{-1}$)", ylabel="residual / noise")


def draw_residuals(figure: SubFigure, product: PlottedProduct) -> None:
    """Draw the distribution of the residuals, and each spectrum's chi-squared against its signal-to-noise ratio.

    Without saved spectra, the distribution is that of each spectrum's RMS residual.
    """
    chi2 = product["band_chi2"]
    snr = product["snr"]
    panels = figure.subplots(1, 3 if product.has_spectra else 2)
    histogram = panels[0]
    goodness = panels[-1]
    rows = np.flatnonzero(np.isfinite(chi2[:, 0]))
    for index, band in enumerate(product.bands):
        style = {"color": _BAND_COLOURS[band], "label": band}
        goodness.semilogy(snr[rows, index], chi2[rows, index], ".", ms=dot_size(len(rows)), rasterized=True, **style)
    goodness.set(xlabel="SNR", ylabel="mean of (residual / noise)$^2$", title="Goodness of fit")
    low, high = goodness.get_ylim()
    goodness.set_ylim(min(low, 0.5), max(2 * high, 12))
    goodness.legend(fontsize="small")

    if product.has_spectra:
        # A few clouded spectra would set the scale for all, so the good fits are taken if there are any.
        good_rows = rows[product.good[product["fit_index"][rows]]]
        sample = _thinned(good_rows if good_rows.size else rows, _MOST_SPECTRA)
        residuals = {band: _standardized_residuals(product, band, sample) for band in product.bands}
        residual_panels(histogram, panels[1], residuals, "residual / noise")
        histogram.set_title("Residuals of good fits" if good_rows.size else "Residuals")
    else:
        _draw_rms_residuals(histogram, np.sqrt(chi2[rows]), product.bands)


def _draw_rms_residuals(axes: Axes, rms: Floats, bands: list[str]) -> None:
    """Draw a histogram for each band, in the same bins, of the spectra's RMS residuals (sounding, band)."""
    known = rms[np.isfinite(rms)]
    # A few clouded spectra would squeeze all others into one bin. They are counted in the last.
    limit = min(known.max(), max(np.percentile(known, 90) + 1, 3 * np.median(known)))
    edges = np.histogram_bin_edges(known.clip(max=limit), 40)
    for band, values in zip(bands, rms.T, strict=True):
        axes.hist(values.clip(max=limit), edges.tolist(), histtype="step", color=_BAND_COLOURS[band], label=band)
    last_bin = "; the last bin has all beyond" if known.max() > limit else ""
    axes.set(xlabel=f"RMS of residual / noise{last_bin}", ylabel="spectra", title="Residuals of each spectrum")
    axes.locator_params(axis="y", integer=True)
    make_space_for_legend(axes, 0.2)
    axes.legend(fontsize="small", ncols=len(bands), loc="upper center")


def _standardized_residuals(product: PlottedProduct, band: str, rows: Ints) -> Floats:
    """Return (measured - modelled) / noise for all samples that some soundings used, as one flat array."""
    measured = product.radiance("measured", band, rows)
    residual = (measured - product.radiance("modelled", band, rows)) / product.radiance("noise", band, rows)
    return np.asarray(residual[np.isfinite(measured)])


def residual_panels(histogram: Axes, probability: Axes, residuals: Mapping[str, Floats], quantity: str) -> None:
    """Draw a histogram and a normal probability plot of standardized residuals, by band. `quantity` labels them."""
    normal = NormalDist()
    limit = max(4.0, *(float(np.quantile(np.abs(values), 0.999)) for values in residuals.values()))
    for band, values in residuals.items():
        colour = _BAND_COLOURS[band]
        label = f"{band}: RMS {np.sqrt(np.mean(values**2)):.2f}"
        histogram.hist(values, 50, range=(-limit, limit), density=True, histtype="step", color=colour, label=label)
        count = min(len(values), _MOST_QUANTILES)
        probabilities = (np.arange(count) + 0.5) / count
        normal_quantiles = [normal.inv_cdf(p) for p in probabilities]
        probability.plot(normal_quantiles, np.quantile(values, probabilities), ".", ms=3, color=colour)
    x = np.linspace(-limit, limit, 200)
    histogram.plot(x, [normal.pdf(value) for value in x], color=REFERENCE_COLOUR, lw=0.8, label="normal")
    histogram.set(xlabel=quantity, ylabel="density", title="Residuals")
    histogram.set_ylim(top=1.45 * histogram.get_ylim()[1])  # Space for the legend.
    histogram.legend(fontsize="small", loc="upper center")
    probability.axline((0, 0), slope=1, color=REFERENCE_COLOUR, lw=0.8)
    probability.set(xlabel="normal quantile", ylabel=quantity, title="Normal probability plot")
