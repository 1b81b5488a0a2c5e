#!/usr/bin/env python3
"""Redo the experiments of Barligea, Hochstaffl and Schreier (2023) on simulated spectra.

As in the paper, fits are unweighted, with two shared gas scales and three reflectivity terms a spectrum, and noise
multiplies the radiance by 1 + normal / SNR. Tables go to standard output and plots to a folder.
"""

import argparse
import copy
import tempfile
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import birra
from birra._support.arrays import Floats, take
from birra.analysis.figures import new_figure, save
from birra.analysis.plots import residual_panels
from birra.atmosphere.layers import make_layers
from birra.forward.band import Band
from birra.forward.paths import LayerSeries, Paths
from birra.forward.reference import View
from birra.forward.unknowns.reflectivity import Reflectivity
from birra.instruments.oco.bands import DETECTORS, FOOTPRINTS, OCO_2_WINDOWS
from birra.instruments.oco.l1b import Level1B
from birra.simulation.granule import simulate
from birra.simulation.scene import Scenario, Scene, make_scene
from birra.spectroscopy.sources import Spectroscopy
from birra.varpro import Dataset, fit

TRUTH = np.array([1.02, 0.9])
SNRS = (20, 50, 100, 200, 300, 500)
USUAL_SNR = 300
METHODS = ("golub-leveque", "kaufman", "naive", "trf", "lm")
COUNTS = (2, 4, 6, 8, 10, 12, 14, 16)
# One frame at mid-latitude, over land.
FRAME = make_scene(Scenario(), range(44, 45), np.random.default_rng(0))


class BeerLambert:
    """The reference model with only the gases' scales to fit: line shapes and optical depths are made once."""

    def __init__(self, view: View) -> None:
        self._ils = view.line_shapes(0.0, 0.0).matrix
        self._lit = view.sun[:, None] * Reflectivity(2).ground(view.grid_x)
        self._depths = np.array([view.depth(gas, view.weights(gas)[0]).sum(axis=0) for gas in view.band.absorbers])

    def __call__(self, scales: Floats) -> tuple[Floats, Floats]:
        light = np.exp(np.minimum(-scales @ self._depths, 30.0))[:, None] * self._lit
        return self._ils @ light, np.array([self._ils @ (-depth[:, None] * light) for depth in self._depths])


def row(label: str, values: Iterable[float], layout: str) -> None:
    print(f"{label:32}" + "".join(f"{value:10{layout}}" for value in values), flush=True)


class Experiments:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.rng = options, np.random.default_rng(0)
        self.spectroscopy = Spectroscopy(options.lines, options.solar)

        def same_frame(scene: Scene) -> Scene:
            repeated = take(FRAME, np.arange(len(scene.scales)) % FOOTPRINTS)
            soundings = replace(repeated.soundings, id=scene.soundings.id)
            return replace(repeated, soundings=soundings, scales=np.tile(TRUTH, (len(soundings), 1)))

        scenario = Scenario(options.trials, noise=False, compact=True)
        self.l1b = simulate(folder, scenario, self.spectroscopy, alter=same_frame).l1b
        self.spectra = self._spectra()

    def _spectra(self) -> list[tuple[BeerLambert, Floats, Floats]]:
        """Model, noiseless radiance and weights of the frame's 16 spectra, the two bands in turn."""
        where = FRAME.soundings.latitude_deg, FRAME.soundings.altitude_m
        series = LayerSeries(make_layers(FRAME.profiles, {"co2": FRAME.co2_prior}, *where))
        with closing(Level1B(self.l1b, OCO_2_WINDOWS)) as granule:
            bands = {w.name: Band(granule.channel(w), self.spectroscopy, w.absorbers) for w in OCO_2_WINDOWS}
        spectra = []
        for footprint in range(FOOTPRINTS):
            for name, band in bands.items():
                geometry = FRAME.soundings.geometry[name]
                model = BeerLambert(View(band, Paths.direct(band, series, geometry), geometry, footprint))
                radiance = model(TRUTH)[0] @ FRAME.albedo[name][footprint] * band.illumination(geometry)[footprint]
                spectra.append((model, radiance, band.channel.good[footprint].astype(float)))
        return spectra

    def datasets(self, count: int) -> list[Dataset]:
        """Each has its own noise and its own model object, so that the solver shares nothing between them."""
        chosen = (self.spectra[index % len(self.spectra)] for index in range(count))
        return [
            Dataset(y * (1 + self.rng.normal(size=len(y)) / USUAL_SNR), copy.copy(model), weights)
            for model, y, weights in chosen
        ]

    def figure(self, title: str) -> Figure:
        return new_figure(title, self.spectroscopy.synthetic, 10, 3.8)

    def noise(self) -> Figure:
        """By the retrieval itself, with the paper's preset."""
        setups = {
            "one spectrum (16 fits)": [{"mode": "sounding", "band": band} for band in DETECTORS],
            "one sounding (8 fits)": [{"mode": "sounding"}],
            "joint (1 fit)": [{"mode": "frame"}],
        }
        common = {"preset": "paper", "lines": self.options.lines, "solar": self.options.solar}
        with h5py.File(self.l1b) as file:
            clean = {name: values[()] for name, values in file["SoundingMeasurements"].items()}
        errors, stated, sigmas = np.zeros((3, len(setups), len(SNRS)))
        for column, snr in enumerate(SNRS):
            with h5py.File(self.l1b, "r+") as file:
                for name, values in clean.items():
                    file["SoundingMeasurements"][name][...] = values * (1 + self.rng.normal(size=values.shape) / snr)
            for index, runs in enumerate(setups.values()):
                products = [birra.retrieve(self.l1b, None, config=None, **common, **run) for run in runs]
                scale, uncertainty, sigma = (
                    np.concatenate([product[name].values for product in products]).astype(float)
                    for name in ("co2_scale", "co2_scale_uncertainty", "sigma")
                )
                for table, values in ((errors, scale - TRUTH[0]), (stated, uncertainty), (sigmas, sigma)):
                    table[index, column] = np.sqrt(np.mean(values**2))

        figure = self.figure(f"Single against joint fits, {self.options.trials} frames at each SNR")
        left, right = figure.subplots(1, 2)
        row("SNR", SNRS, "d")
        for index, label in enumerate(setups):
            row(f"error, {label}", errors[index] / TRUTH[0], ".2e")
            row("  over the stated error", errors[index] / stated[index], ".2f")
            row("  sigma", sigmas[index], ".3e")
            left.loglog(SNRS, errors[index] / TRUTH[0], "o-", label=label)
            right.loglog(SNRS, sigmas[index], "o+x"[index] + "-", label=label, ms=9 - 2 * index)
        row("one sounding over joint", errors[1] / errors[2], ".2f")
        left.set(ylabel="RMS relative error of the CO$_2$ scale")
        right.set(ylabel="RMS sigma (photons s$^{-1}$ m$^{-2}$ sr$^{-1}$ µm$^{-1}$)")
        for axes in (left, right):
            axes.set_xlabel("SNR")
            axes.set_xticks(SNRS, list(map(str, SNRS)))
            axes.set_xticks([], minor=True)
            axes.legend(fontsize="small")
        return figure

    def bounds(self) -> Figure:
        figure = self.figure(f"Confidence bounds at SNR {USUAL_SNR}")
        axes, problems = figure.subplots(), [self.datasets(count) for count in COUNTS]
        row("datasets", COUNTS, "d")
        for index, method in enumerate(METHODS):
            bounds = [fit(datasets, [1, 1], method).confidence_bounds()[0] for datasets in problems]
            row(f"95 % bound, {method}", bounds, ".3e")
            axes.plot(np.array(COUNTS) + 0.12 * (index - 2), bounds, "o", ms=4, label=method)
        axes.plot(
            COUNTS, bounds[-1] * np.sqrt(COUNTS[-1] / np.array(COUNTS)), "k-", lw=0.7, label="1 / root of datasets"
        )
        axes.set(xlabel="datasets (methods set side by side)", ylabel="95 % bound of the CO$_2$ scale", ylim=(0, None))
        axes.legend(fontsize="small", ncols=2)
        return figure

    def residuals(self) -> Figure:
        result = fit(self.datasets(16), [1, 1])
        print(f"R-score at SNR {USUAL_SNR}: {result.r_score:.5f}")
        by_band = {band: np.concatenate(result.standardized_residuals[k::2]) for k, band in enumerate(DETECTORS)}
        figure = self.figure(f"Residuals of one joint fit at SNR {USUAL_SNR}")
        left, right = figure.subplots(1, 2)
        residual_panels(left, right, {band: z[np.isfinite(z)] for band, z in by_band.items()}, "residual / sigma")
        return figure

    def times(self) -> Figure:
        counts = np.array([*COUNTS, 32, 64, 128, 256])
        problems = [self.datasets(count) for count in counts]
        figure = self.figure("Time of one fit, on one core")
        few, many = figure.subplots(1, 2)
        row("datasets", counts, "d")
        for method in METHODS:
            seconds = np.full(len(counts), np.nan)
            for index, datasets in enumerate(problems):
                seconds[index] = min(_seconds(datasets, method) for _ in range(3 if len(datasets) <= 16 else 1))
                if seconds[index] > self.options.patience:
                    break
            row(f"seconds, {method}", seconds, ".2f")
            few.plot(COUNTS, seconds[: len(COUNTS)], "o-", ms=4, label=method)
            many.loglog(counts, seconds, "o-", ms=4)
        few.set(xlabel="datasets", ylabel="seconds", ylim=(0, None))
        few.legend(fontsize="small")
        many.set(xlabel="datasets", ylabel="seconds")
        many.set_xticks(2 ** np.arange(1, 9), [str(2**power) for power in range(1, 9)])
        many.set_xticks([], minor=True)
        return figure


def _seconds(datasets: list[Dataset], method: str) -> float:
    start = time.process_time()
    result = fit(datasets, [1, 1], method)
    if not (result.success and np.isfinite(result.standard_errors).all()):
        raise SystemExit(f"{method} failed on {len(datasets)} datasets: {result.status.message}")
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("results/paper"), help="folder for the plots")
    parser.add_argument("--trials", type=int, default=200, help="frames at each SNR")
    parser.add_argument("--patience", type=float, default=5, help="seconds a fit after which a method goes no further")
    parser.add_argument("--lines", type=Path, action="append", default=[], help="real lines; synthetic by default")
    parser.add_argument("--solar", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1, "blas"):
        experiments = Experiments(options, Path(folder))
        for experiment in (experiments.noise, experiments.bounds, experiments.residuals, experiments.times):
            path = options.output / f"paper-{experiment.__name__}.png"
            save(experiment(), path, overwrite=True)
            print(f"Wrote {path}\n")


if __name__ == "__main__":
    main()
