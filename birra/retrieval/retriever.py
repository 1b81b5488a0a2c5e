"""The retrieval of a block of soundings: set the problem up, fit it, and diagnose the fits."""

import logging
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra._support.scratch import Scratch
from birra._support.timing import stage
from birra.atmosphere.layers import Layers, make_layers
from birra.forward.band import Band
from birra.forward.paths import LayerSeries, Paths
from birra.forward.state import StateVector
from birra.forward.tuned.model import TooSharpError, TunedBand
from birra.forward.tuned.roles import strangers
from birra.forward.unknowns.gas_scale import GasScale
from birra.observation.block import Block
from birra.retrieval.diagnostics import Solution
from birra.retrieval.fitting import fit
from birra.retrieval.flags import FitStatus, SoundingStatus
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Problem, Solver
from birra.retrieval.reference_solver import ReferenceSolver
from birra.retrieval.results import FitResults, Results, SoundingResults
from birra.retrieval.selection import drop
from birra.retrieval.settings import Settings
from birra.retrieval.spectra import Spectra
from birra.retrieval.tuned_solver import TunedSolver
from birra.retrieval.uncertainty import Estimate
from birra.retrieval.verdict import Verdict
from birra.varpro.batched import Outcome, Reductions

_log = logging.getLogger(__name__)

# A spectrum needs this share of its footprint's good samples, and this many more than it has unknowns.
_FEWEST_SHARE, _FEWEST_SPARE = 0.25, 10


class Retriever:
    """Settings and forward models of one granule. Threads may share it."""

    def __init__(
        self, settings: Settings, bands: Sequence[Band], state: StateVector, each: Callable[..., Iterable[Any]] = map
    ) -> None:
        self._settings, self._bands, self._state, self._scratch = settings, bands, state, Scratch()
        self._tuned = _tuned_models(bands, state, each) if settings.wants_tuned_path else []
        for band in [] if self._tuned else bands:
            _ = band.tables  # Built here, not by several threads at once.

    @property
    def tuned(self) -> bool:
        return bool(self._tuned)

    @np.errstate(all="ignore")  # What cannot be computed is NaN, and has a status.
    def retrieve(self, block: Block, rows: Ints, fit_labels: Ints) -> Results:
        """Fit some rows of a block, all with usable geometry and profiles; equal labels are fitted jointly."""
        settings, fits = self._settings, Groups(fit_labels)
        with stage("atmosphere"):
            chosen = take(Block(block.soundings, block.profiles, block.mole_fractions, {}), rows)
            where = chosen.soundings.latitude_deg, chosen.soundings.altitude_m
            layers = make_layers(chosen.profiles, chosen.mole_fractions, *where)
            problem = self._problem(block, rows, chosen, layers)
        solver, surface_pa = self._solver(problem), chosen.profiles.surface_pressure_pa
        prior_ppm = layers.column_average_ppm(self._state.target.name)
        status, unclipped = self._usable(problem), problem.samples()
        with stage("fit"):
            outcome, verdict = fit(problem, solver, fits, status == SoundingStatus.USED, prior_ppm, settings)
        verdict.record(status)

        with stage("diagnostics"):
            solution = Solution(problem, fits, verdict.used & outcome.converged[fits.index], outcome.alpha)
            of_fits = self._fit_results(solution, outcome, verdict, prior_ppm)
            of_soundings = SoundingResults(
                rows=rows,
                status=status,
                suspicion=verdict.suspicion,
                column_ppm=verdict.column_ppm(prior_ppm),
                ratios=verdict.evidence.ratios,
                linear=solution.linear(),
                snr=np.column_stack([band.spectra.snr for band in problem.bands]),
                samples_used=problem.samples() * verdict.used[:, None],
                samples_clipped=unclipped - problem.samples(),
                surface_pressure_pa=surface_pa,
            )
            goodness, radiances = solution.goodness(), solution.radiances() if settings.save_spectra else {}
        kernel = None
        if settings.averaging_kernel:
            with stage("averaging kernel"):
                kernel = solution.kernel(solver, layers, surface_pa, of_fits.apriori_ppm)
        return Results(of_fits, of_soundings, goodness, kernel, radiances)

    def _problem(self, block: Block, rows: Ints, chosen: Block, layers: Layers) -> Problem:
        series, weighted = LayerSeries.of(layers, np.float32 if self._tuned else np.float64), self._settings.weighted
        problems = []
        for band, unknowns, columns in zip(self._bands, self._state.bands, self._state.columns, strict=True):
            name = band.channel.name
            geometry = chosen.soundings.geometry[name]
            spectra = Spectra.of(band, geometry, block.radiance[name], rows, weighted, self._scratch)
            projected = self._scratch.get(f"{name} projected", len(rows), 1 + len(columns), spectra.weight.shape[1])
            paths, reductions = Paths(band, series, geometry), Reductions.around(projected, unknowns.beta_size)
            problems.append(BandProblem(band, unknowns, columns, geometry, paths, spectra, reductions))
        return Problem(self._state, problems, weighted)

    def _solver(self, problem: Problem) -> Solver:
        method, limit = self._settings.method, self._settings.max_iterations
        if self._tuned:
            return TunedSolver(problem, self._tuned, method == "golub-leveque", limit)
        return ReferenceSolver(problem, method, limit)

    def _usable(self, problem: Problem) -> Ints:
        """`SoundingStatus` from the radiances. One band is not used without the other, as their biases differ."""
        status = np.zeros(len(problem), np.int8)
        for band in problem.bands:
            unknowns, good = band.unknowns, band.band.channel.good.sum(axis=1)[band.geometry.footprint]
            fewest = np.maximum(_FEWEST_SHARE * good, unknowns.beta_size + unknowns.alpha_size + _FEWEST_SPARE)
            drop(status, band.spectra.samples < fewest, SoundingStatus.NO_RADIANCE)
        for band in problem.bands:
            drop(status, ~(band.spectra.snr > self._settings.select.min_snr), SoundingStatus.DARK)
        return status

    def _fit_results(self, solution: Solution, outcome: Outcome, verdict: Verdict, prior_ppm: Floats) -> FitResults:
        fits, nonlinear = solution.fits, solution.nonlinear()
        scale, apriori_ppm = nonlinear[GasScale(self._state.target).name], fits.mean(prior_ppm, verdict.used)
        column_ppm = Estimate(scale.value * apriori_ppm, scale.error * apriori_ppm)
        footprint_chi2, chance = verdict.disagreement(fits, prior_ppm)
        return FitResults(
            labels=fits.labels,
            status=np.select(
                [np.isfinite(scale.value), fits.count(verdict.used) == 0, outcome.singular | outcome.converged],
                [FitStatus.CONVERGED, FitStatus.NO_SOUNDINGS, FitStatus.UNDETERMINED],
                FitStatus.NOT_CONVERGED,
            ),
            quality=verdict.quality(fits, scale.value, column_ppm.error, chance, self._settings.quality),
            soundings_used=fits.count(verdict.used),
            iterations=outcome.iterations,
            column_ppm=column_ppm,
            apriori_ppm=apriori_ppm,
            nonlinear=nonlinear,
            footprint_chi2=footprint_chi2,
        )


def _tuned_models(bands: Sequence[Band], state: StateVector, each: Callable[..., Iterable[Any]]) -> list[TunedBand]:
    """One for each band, or none if the tuned path cannot serve."""
    if names := dict.fromkeys(name for unknowns in state.bands for name in strangers(unknowns)):
        _log.warning("The tuned path does not know %s, so the slow reference path is used.", " or ".join(names))
        return []
    try:
        return [TunedBand(band, unknowns, each=each) for band, unknowns in zip(bands, state.bands, strict=True)]
    except TooSharpError:
        _log.warning(
            "The instrument line shapes are too sharp for the tuned path on this grid, so the slow "
            "reference path is used. A smaller grid_step may bring the speed back."
        )
        return []
