"""Plots of a product."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure

from birra._support.arrays import AnyArray, Floats
from birra._support.errors import refuse
from birra.analysis.coast import draw_map, extent_of
from birra.analysis.figures import FLAGGED, GOOD, REFERENCE, colour_range, column_label, dot_size, new_figure, time_axis
from birra.instruments.registry import BAND_NAMES
from birra.product.integrity import require_own_fits
from birra.product.reader import column_of, open_dataset, open_product
from birra.retrieval.flags import SoundingStatus

_MOST_SPECTRA = 400  # for the residual statistics
_MOST_KERNELS = 60
_TRACK_MARGIN = 0.015  # of the column
_RADIANCE_UNIT = 1e19
_BAND_COLOURS = dict(zip(BAND_NAMES, itertools.cycle(("#2a9d8f", "#8e4a9e", "#b5651d"))))


@dataclass(frozen=True)
class _Subject:
    data: xarray.Dataset
    column: str  # the name of the main result
    sounding: int  # the row to show the fit of

    def __getitem__(self, name: str) -> AnyArray:
        return self.data[name].values

    @property
    def good(self) -> AnyArray:
        return np.asarray(self[f"{self.column}_quality_flag"] == 0)

    @property
    def label(self) -> str:
        return column_label(self.column, self.data[self.column].attrs["units"])

    @property
    def bands(self) -> list[str]:
        return [str(band) for band in self["band"]]

    @property
    def has_spectra(self) -> bool:
        return f"radiance_measured_{self.bands[0]}" in self.data

    def spectra(self, band: str, rows: int | AnyArray) -> tuple[Floats, Floats, Floats]:
        measured, modelled, noise = (
            self.data[f"radiance_{name}_{band}"][rows].values.astype(float)
            for name in ("measured", "modelled", "noise")
        )
        return measured, modelled, noise


def _evenly(rows: AnyArray, most: int) -> AnyArray:
    return rows[:: max(1, -(-len(rows) // most))]


def _track(figure: SubFigure, subject: _Subject) -> None:
    axes = figure.subplots()
    time, good = subject["time"], subject.good
    value, error, prior = (subject[subject.column + ending] for ending in ("", "_uncertainty", "_apriori"))
    known = np.isfinite(value)
    for chosen, colour, label in ((known & ~good, FLAGGED, "flagged"), (good, GOOD, "good")):
        if chosen.any():
            style = {"fmt": "o", "ms": dot_size(int(known.sum())), "elinewidth": 0.6, "color": colour}
            axes.errorbar(time[chosen], value[chosen], error[chosen], label=f"{label} ({chosen.sum():,})", **style)  # type: ignore[arg-type]
    axes.plot(time, prior, color="0.4", lw=1, ls="--", marker="_" * int(known.sum() == 1), label="prior")
    title = "Along the track, with 1-sigma error bars"
    if good.any():  # Clouds lie far below the rest, and would flatten it.
        margin = _TRACK_MARGIN * prior[good].mean()
        low, high = (value - error)[good].min() - margin, (value + error)[good].max() + margin
        if hidden := np.count_nonzero((value < low) | (value > high)):
            axes.set_ylim(low, high)
            title += f" ({hidden:,} flagged fits are off the scale)"
    bottom, top = axes.get_ylim()
    axes.set_ylim(top=top + 0.15 * (top - bottom))  # Room for the legend.
    moments = subject["sounding_time"][~np.isnat(subject["sounding_time"])]
    if moments.size:
        time_axis(axes, moments, margin_s=2)
    axes.set(ylabel=subject.label, title=title)
    axes.legend(ncols=3, fontsize="small")


def _map(figure: SubFigure, subject: _Subject) -> None:
    axes = figure.subplots()
    fit, latitude, longitude = subject["fit_index"], subject["sounding_latitude"], subject["sounding_longitude"]
    placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    extent = extent_of(latitude[placed], longitude[placed], margin_deg=0.03, width_over_height=1.4)
    draw_map(axes, extent)
    longitude = extent.unwrap(longitude)
    value = np.where(subject["sounding_status"] == SoundingStatus.USED, subject[subject.column][fit], np.nan)
    good = np.isfinite(value) & subject.good[fit]
    shown = good if good.any() else np.isfinite(value)
    style: dict[str, Any] = {"s": 9 * dot_size(int(np.ptp(subject["frame"])) + 1), "linewidths": 0, "rasterized": True}
    axes.scatter(longitude[~shown], latitude[~shown], c="0.75", **style)
    norm = Normalize(*colour_range(value[shown]))
    points = axes.scatter(longitude[shown], latitude[shown], c=value[shown], norm=norm, zorder=3, **style)
    figure.colorbar(points, label=subject.label).ax.ticklabel_format(useOffset=False)
    axes.set_title(f"{'Good' if good.any() else 'Flagged'} soundings; the rest in grey")


def _kernel(figure: SubFigure, subject: _Subject) -> None:
    axes = figure.subplots()
    kernel, pressure = subject[f"{subject.column}_averaging_kernel"], subject["pressure_levels"]
    rows, own = (
        _evenly(np.flatnonzero(np.isfinite(kernel[:, 0])), _MOST_KERNELS),
        subject["fit_index"][subject.sounding],
    )
    axes.plot(kernel[rows].T, pressure[rows].T, color="0.8", lw=0.6)
    axes.plot(kernel[own], pressure[own], "o-", ms=3, color=GOOD, label=f"fit {own}")
    axes.axvline(1, color=REFERENCE, lw=0.6)
    axes.set(
        xlabel="normalized column averaging kernel", ylabel="pressure (hPa)", ylim=(1060, 0), title="Averaging kernels"
    )
    axes.legend(fontsize="small")


def _fit(figure: SubFigure, subject: _Subject) -> None:
    row = subject.sounding
    grid = figure.subplots(2, len(subject.bands), sharex="col", squeeze=False, height_ratios=(2, 1))
    for (top, bottom), band in zip(grid.T, subject.bands, strict=True):
        wavenumber = subject[f"wavenumber_{band}"][subject["footprint"][row] - 1]
        measured, modelled, noise = (values / _RADIANCE_UNIT for values in subject.spectra(band, row))
        used = np.isfinite(measured)
        top.plot(wavenumber[used], modelled[used], color=_BAND_COLOURS[band], lw=0.7, label="modelled")
        top.plot(wavenumber, measured, ".", ms=2, color=REFERENCE, label="measured")
        top.set(
            title=f"{band}, sounding {subject['sounding_id'][row]}",
            ylabel="radiance ($10^{19}$ photons\ns$^{-1}$ m$^{-2}$ sr$^{-1}$ µm$^{-1}$)",
        )
        top.legend(fontsize="small", ncols=2, loc="lower center")
        top.set_ylim(bottom=min(0, top.get_ylim()[0]) - 0.15 * np.nanmax(measured))
        bottom.axhspan(-1, 1, color="0.9")
        bottom.plot(wavenumber, (measured - modelled) / noise, ".", ms=2, color=_BAND_COLOURS[band])
        bottom.set(xlabel="wavenumber (cm$^{-1}$)", ylabel="residual / noise")


def residual_panels(histogram: Axes, probability: Axes, residuals: Mapping[str, Floats], quantity: str) -> None:
    """A histogram and a normal probability plot of standardized residuals, by band."""
    normal = NormalDist()
    limit = max(4.0, *(float(np.quantile(np.abs(values), 0.999)) for values in residuals.values()))
    for band, values in residuals.items():
        colour, count = _BAND_COLOURS[band], min(len(values), 2000)
        label = f"{band}: RMS {np.sqrt(np.mean(values**2)):.2f}"
        histogram.hist(values, 50, range=(-limit, limit), density=True, histtype="step", color=colour, label=label)
        chances = (np.arange(count) + 0.5) / count
        probability.plot([normal.inv_cdf(p) for p in chances], np.quantile(values, chances), ".", ms=3, color=colour)
    x = np.linspace(-limit, limit, 200)
    histogram.plot(x, [normal.pdf(value) for value in x], color=REFERENCE, lw=0.8, label="normal")
    histogram.set(xlabel=quantity, ylabel="density", title="Residuals")
    histogram.set_ylim(top=1.45 * histogram.get_ylim()[1])  # Room for the legend.
    histogram.legend(fontsize="small", loc="upper center")
    probability.axline((0, 0), slope=1, color=REFERENCE, lw=0.8)
    probability.set(xlabel="normal quantile", ylabel=quantity, title="Normal probability plot")


def _residuals(figure: SubFigure, subject: _Subject) -> None:
    chi2, snr = subject["band_chi2"], subject["snr"]
    panels = figure.subplots(1, 3 if subject.has_spectra else 2)
    rows = np.flatnonzero(np.isfinite(chi2[:, 0]))
    for index, band in enumerate(subject.bands):
        style = {"color": _BAND_COLOURS[band], "label": band}
        panels[-1].semilogy(snr[rows, index], chi2[rows, index], ".", ms=dot_size(len(rows)), rasterized=True, **style)
        if not subject.has_spectra:
            panels[0].hist(np.sqrt(chi2[rows, index]), 40, histtype="step", **style)
            panels[0].set(xlabel="RMS of residual / noise", ylabel="spectra", title="Residuals of each spectrum")
    panels[-1].set(xlabel="SNR", ylabel="mean of (residual / noise)$^2$", title="Goodness of fit")
    low, high = panels[-1].get_ylim()
    panels[-1].set_ylim(min(low, 0.5), max(2 * high, 12))
    panels[-1].legend(fontsize="small")
    if subject.has_spectra:
        good = rows[subject.good[subject["fit_index"][rows]]]
        rows = good if good.size else rows  # A few clouded spectra would set the scale for all.
        spectra = {band: subject.spectra(band, _evenly(rows, _MOST_SPECTRA)) for band in subject.bands}
        residuals = {band: ((y - model) / noise)[np.isfinite(y)] for band, (y, model, noise) in spectra.items()}
        residual_panels(panels[0], panels[1], residuals, "residual / noise")
        panels[0].set_title("Residuals of good fits" if good.size else "Residuals")


@dataclass(frozen=True)
class _Panel:
    draw: Callable[[SubFigure, _Subject], None]
    height_in: float
    needs: str = "status"  # the start of a variable's name
    cure: str = ""


_PANELS = {
    "track": _Panel(_track, 3.0),
    "map": _Panel(_map, 3.6),
    "kernel": _Panel(_kernel, 3.6, "pressure_levels", "Retrieve again with averaging_kernel: true"),
    "fit": _Panel(_fit, 3.8, "radiance_measured", "Retrieve again with --save-spectra"),
    "residuals": _Panel(_residuals, 2.8),
}


def plot_product(path: Path, kinds: Sequence[str] = (), sounding_id: int | None = None) -> tuple[Figure, list[str]]:
    """The panels asked for, or all that the product allows; and a note on each one that was left out."""
    with open_product(path) as file:
        result = column_of(file)
        require_own_fits(file, result)
    with open_dataset(path) as data:
        possible = [kind for kind, panel in _PANELS.items() if any(str(name).startswith(panel.needs) for name in data)]
        for kind in [*kinds, *(["fit"] if sounding_id and not kinds else [])]:
            if kind not in possible:
                raise refuse(path, f"it lacks what the {kind} plot needs", _PANELS[kind].cure)
        chosen = [kind for kind in possible if kind in kinds or not kinds]
        subject = _Subject(data, result, _choose_sounding(path, data, result, sounding_id))
        # The map and the kernel are narrow, so they share a row.
        rows = [[kind] for kind in chosen if kind != "kernel" or "map" not in chosen]
        rows = [["map", "kernel"] if row == ["map"] and "kernel" in chosen else row for row in rows]
        heights = [_PANELS[row[0]].height_in for row in rows]
        figure = new_figure(path.name, data.attrs.get("spectroscopy") == "synthetic", 11, sum(heights) + 0.4)
        grid = figure.add_gridspec(len(rows), 2, height_ratios=heights)
        for index, row in enumerate(rows):
            for column, kind in enumerate(row):
                _PANELS[kind].draw(
                    figure.add_subfigure(grid[index, column] if len(row) > 1 else grid[index, :]), subject
                )
    return figure, [
        f"No {kind} plot. {panel.cure}." for kind, panel in _PANELS.items() if not kinds and kind not in possible
    ]


def _choose_sounding(path: Path, data: xarray.Dataset, column: str, sounding_id: int | None) -> int:
    """The row of the sounding asked for, or of a used one near the middle, of good quality if there is any."""
    fit, status = data["fit_index"].values, data["sounding_status"].values
    fitted = (status == SoundingStatus.USED) & np.isfinite(data[column].values[fit])
    if not fitted.any():
        raise refuse(path, "no fit converged, so there is nothing to plot", "See birra inspect for why")
    good = fitted & (data[f"{column}_quality_flag"].values[fit] == 0)
    rows = np.flatnonzero(good if good.any() else fitted)
    if sounding_id is None:
        return int(rows[len(rows) // 2])
    cure = f"Choose one that was, such as {data['sounding_id'].values[rows[0]]}"
    for row in np.flatnonzero(data["sounding_id"].values == sounding_id):
        if not fitted[row]:
            why = SoundingStatus(status[row]).name.lower() if status[row] else "its fit failed"
            raise refuse(path, f"sounding {sounding_id} was not retrieved ({why})", cure)
        return int(row)
    raise refuse(path, f"sounding {sounding_id} was not among those retrieved", cure)
