"""The retrieval of a block of soundings, from radiances to flagged results.

With clipping or screening, every sounding is first fitted alone: there a cloudy neighbour cannot spoil the evidence.
The soundings that pass are then fitted jointly, from the weighted mean of their own results.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, take
from birra._support.scratch import Scratch
from birra._support.timing import stage
from birra.atmosphere.layers import Layers, make_layers
from birra.forward.band import Band
from birra.forward.paths import LayerSeries, Paths
from birra.forward.tuned.model import TooSharpError, TunedBand
from birra.observation.block import Block
from birra.retrieval import screening
from birra.retrieval.diagnostics import Solution, Variables
from birra.retrieval.flags import FitStatus, SoundingStatus
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Parameters, Problem, Solver
from birra.retrieval.selection import drop
from birra.retrieval.settings import Settings
from birra.retrieval.spectra import Spectra
from birra.retrieval.tuned_solver import TunedSolver
from birra.retrieval.verdict import Verdict, quality_flags
from birra.spectroscopy.gases import GASES
from birra.varpro.batched import Outcome, Reductions

_log = logging.getLogger(__name__)

_CLIPPING_PASSES = 3
# A spectrum needs this share of its footprint's good samples, and this many more than it has unknowns.
_FEWEST_SHARE, _FEWEST_SPARE = 0.25, 10


@dataclass(frozen=True)
class Results:
    """Product variables for some rows of a block: the fits with these labels, and these soundings."""

    fit_rows: Ints
    sounding_rows: Ints
    fits: Variables
    soundings: Variables


class Retriever:
    """Settings and forward models of one granule. Threads may share it."""

    def __init__(self, settings: Settings, bands: Sequence[Band], each: Callable[..., Iterable[Any]] = map) -> None:
        self._settings, self._bands, self._parameters = settings, bands, Parameters(bands)
        self._scratch = Scratch()
        self._tuned: list[TunedBand] = []
        if settings.wants_tuned_path:
            try:
                self._tuned = [TunedBand(band, each=each) for band in bands]
            except TooSharpError:
                _log.warning(
                    "The instrument line shapes are too sharp for the tuned path on this grid, so the slow "
                    "reference path is used. A smaller grid_step may bring the speed back."
                )
        for band in [] if self._tuned else bands:
            _ = band.tables  # Built here, not by several threads at once.

    @property
    def tuned(self) -> bool:
        return bool(self._tuned)

    def retrieve(self, block: Block, rows: Ints, fit_labels: Ints) -> Results:
        """Fit some rows of a block, all with usable geometry and profiles; equal labels are fitted jointly."""
        settings, fits = self._settings, Groups(fit_labels)
        with np.errstate(all="ignore"):  # What cannot be computed is NaN, and has a status.
            with stage("atmosphere"):
                chosen = take(Block(block.soundings, block.profiles, block.mole_fractions, {}), rows)
                where = chosen.soundings.latitude_deg, chosen.soundings.altitude_m
                layers = make_layers(chosen.profiles, chosen.mole_fractions, *where)
                problem = self._problem(block, rows, chosen, layers)
            solver, surface_pa = self._solver(problem), chosen.profiles.surface_pressure_pa
            prior = layers.column_average_ppm(GASES[0].name)
            status, unclipped = self._usable(problem), problem.samples()
            outcome, verdict = self._fit(problem, solver, fits, status == SoundingStatus.USED, prior)
            verdict.record(status)

            with stage("diagnostics"):
                used, apriori = verdict.used, fits.mean(prior, verdict.used)
                solution = Solution(
                    problem, fits, used & outcome.converged[fits.index], outcome.alpha, settings.weighted
                )
                of_fits, of_soundings = solution.values(apriori)
                of_fits |= {"xco2_apriori": apriori, "n_soundings": fits.count(used), "iterations": outcome.iterations}
                of_fits["status"] = np.select(
                    [np.isfinite(of_fits["xco2"]), fits.count(used) == 0, outcome.singular | outcome.converged],
                    [FitStatus.CONVERGED, FitStatus.NO_SOUNDINGS, FitStatus.UNDETERMINED],
                    FitStatus.NOT_CONVERGED,
                )
                of_fits |= quality_flags(of_fits, verdict, fits, prior, settings.quality)
                of_soundings |= verdict.variables(prior) | {
                    "sounding_status": status,
                    "snr": np.column_stack([band.spectra.snr for band in problem.bands]),
                    "samples_used": problem.samples() * used[:, None],
                    "samples_clipped": unclipped - problem.samples(),
                    "surface_pressure": surface_pa / 100,
                }
                if settings.save_spectra:
                    of_soundings |= solution.spectra()
            if settings.averaging_kernel:
                with stage("averaging kernel"):
                    of_fits |= solution.averaging_kernel(solver, layers, surface_pa, apriori)
        return Results(fits.labels, rows, of_fits, of_soundings)

    def _fit(
        self, problem: Problem, solver: Solver, fits: Groups, usable: Bools, prior: Floats
    ) -> tuple[Outcome, Verdict]:
        settings, start = self._settings, np.tile(self._parameters.prior, (len(fits), 1))

        def judge(alpha: Floats, members: Bools) -> Verdict:
            with stage("screening"):
                evidence = screening.Evidence.gather(problem, alpha, members, settings.weighted)
                return Verdict.of(evidence, fits, usable, prior, settings.screening)

        with stage("fit"):
            if not (settings.clip_sigma or settings.screening.enabled):
                outcome = solver.solve(fits, usable, start)
                return outcome, judge(outcome.alpha[fits.index], usable & outcome.converged[fits.index])
            alone = self._fit_alone(problem, solver, usable)
            verdict = judge(alone.alpha, alone.converged)
            start = _pooled(problem, fits, verdict.used & alone.converged, alone.alpha, start)
            outcome = solver.solve(fits, verdict.used, start)
            before = np.nan_to_num(fits.mean(alone.iterations, verdict.used)).round().astype(np.int64)
            return outcome._replace(iterations=outcome.iterations + before), verdict

    def _problem(self, block: Block, rows: Ints, chosen: Block, layers: Layers) -> Problem:
        series = LayerSeries.of(layers, np.float32 if self._tuned else np.float64)
        problems = []
        for band, columns in zip(self._bands, self._parameters.columns, strict=True):
            name = band.channel.name
            geometry = chosen.soundings.geometry[name]
            spectra = Spectra.of(band, geometry, block.radiance[name], rows, self._settings.weighted, self._scratch)
            projected = self._scratch.get(f"{name} projected", len(rows), 1 + len(columns), spectra.weight.shape[1])
            reductions = Reductions.around(projected, band.terms.linear)
            problems.append(BandProblem(band, columns, geometry, Paths(band, series, geometry), spectra, reductions))
        return Problem(self._parameters, problems)

    def _solver(self, problem: Problem) -> Solver:
        method, limit = self._settings.method, self._settings.max_iterations
        if self._tuned:
            return TunedSolver(problem, self._tuned, method == "golub-leveque", limit)
        from birra.retrieval.reference_solver import ReferenceSolver  # It imports scipy, which is slow.

        return ReferenceSolver(problem, method, limit)

    def _usable(self, problem: Problem) -> Ints:
        """`SoundingStatus` from the radiances. One band is not used without the other, as their biases differ."""
        status = np.zeros(len(problem.bands[0].spectra.samples), np.int8)
        for band in problem.bands:
            terms, good = band.band.terms, band.band.channel.good.sum(axis=1)[band.geometry.footprint]
            fewest = np.maximum(_FEWEST_SHARE * good, terms.linear + terms.nonlinear + _FEWEST_SPARE)
            drop(status, band.spectra.samples < fewest, SoundingStatus.NO_RADIANCE)
        for band in problem.bands:
            drop(status, ~(band.spectra.snr > self._settings.select.min_snr), SoundingStatus.DARK)
        return status

    def _fit_alone(self, problem: Problem, solver: Solver, usable: Bools) -> Outcome:
        """Fit each sounding by itself, clipping spikes."""
        alone, sigmas, prior = Groups(np.arange(len(usable))), self._settings.clip_sigma, self._parameters.prior
        outcome, pending = solver.solve(alone, usable, np.tile(prior, (len(usable), 1))), usable
        if sigmas is None:
            return outcome
        for _ in range(_CLIPPING_PASSES):
            changed = np.zeros_like(pending)
            for band in problem.bands:
                reduced = band.reductions
                steps = np.nan_to_num(screening.linear_step(reduced.gradient, reduced.information)[0])
                rows = np.flatnonzero(pending & np.isfinite(reduced.cost))
                changed |= band.spectra.clip(reduced.projected, steps, rows, sigmas)
            if not changed.any():
                break
            pending = changed
            again = solver.solve(alone, pending, np.where(outcome.converged[:, None], outcome.alpha, prior))
            outcome.alpha[pending], outcome.converged[pending] = again.alpha[pending], again.converged[pending]
            outcome.iterations[:] += again.iterations
        return outcome


def _pooled(problem: Problem, fits: Groups, members: Bools, own: Floats, fallback: Floats) -> Floats:
    """The joint solution of the members' linearized problems."""
    _, gradient, information = problem.linearization()
    pulled = gradient + np.einsum("sij,sj->si", information, own)
    pooled = screening.linear_step(fits.sum(pulled, members), fits.sum(information, members))[0]
    return np.where(np.isfinite(pooled).all(axis=1, keepdims=True), pooled, fallback)
