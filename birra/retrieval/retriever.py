"""The retrieval of a block of soundings: set the problem up, fit it, and diagnose the fits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.scratch import Scratch
from birra._support.timing import stage
from birra.forward.band import Band
from birra.forward.state import StateVector
from birra.forward.unknowns.gas_scale import GasScale
from birra.observation.block import Block
from birra.retrieval import proxy
from birra.retrieval.diagnostics import Solution
from birra.retrieval.early_stop import remnants_of_cloud
from birra.retrieval.engine import Engine, node_models
from birra.retrieval.fitting import fit, fit_alone, judge
from birra.retrieval.flags import FitStatus, Quality, SoundingStatus
from birra.retrieval.groups import Groups
from birra.retrieval.light_path_fit import fit_with_light_path
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.results import FitResults, Results, SoundingResults
from birra.retrieval.selection import drop, too_dark, too_few
from birra.retrieval.setting_up import set_up, with_light_path
from birra.retrieval.settings import Settings
from birra.retrieval.tuned_band import PathScores
from birra.retrieval.uncertainty import Estimate
from birra.retrieval.verdict import Verdict
from birra.varpro.batched import Outcome

# A fit of the light path is not flagged for the error that its residuals add, up to this reduced chi-squared. Bright,
# clear scenes reach such values through errors of the spectroscopy alone.
_LARGEST_SYSTEMATIC_CHI2 = 40.0
# In units of the node model's tolerance. Each costs about 0.005 ppm, or 0.03 ppm with the light path.
_LARGEST_NODE_ERROR = 5.0


class Retriever:
    """Settings and forward models of one granule. Threads may share it."""

    def __init__(
        self, settings: Settings, bands: Sequence[Band], state: StateVector, each: Callable[..., Iterable[Any]] = map
    ) -> None:
        self._settings, self._bands, self._state, self._scratch = settings, bands, state, Scratch()
        self._nodes = nodes = node_models(bands, state, each) if settings.wants_tuned_path else []
        self.tuned, self._engine = bool(nodes), Engine(settings, state, nodes)
        # The light path is fitted after a Beer-Lambert fit of each sounding.
        self._first = Engine(settings, state.free_part(), nodes, rough=True) if state.has_light_path else self._engine
        for band in [] if nodes else bands:
            _ = band.tables  # Built here, not by several threads at once.

    @np.errstate(all="ignore")  # What cannot be computed is NaN, and has a status.
    def retrieve(self, block: Block, rows: Ints, fit_labels: Ints, prescreened: Ints | int = 0) -> Results:
        """Fit some rows of a block, all with usable geometry and profiles; equal labels are fitted jointly.

        `prescreened` is how many soundings each of these fits has already lost to the prescreen.
        """
        settings, fits = self._settings, Groups(fit_labels)
        with stage("atmosphere"):
            problem, layers = set_up(block, rows, self._bands, self._first.state, settings.weighted, self._scratch)
        prior_ppm, target_ppm = (layers.column_average_ppm(gas.name) for gas in (self._state.gauge, self._state.target))
        surface_pa = block.profiles.surface_pressure_pa[rows]
        status, unclipped = self._usable(problem), problem.samples()
        with stage("fit"):
            problem, solver, outcome, verdict = self._fit(
                problem, fits, status == SoundingStatus.USED, prior_ppm, prescreened
            )
        verdict.record(status)

        with stage("diagnostics"):
            solution = Solution(problem, fits, verdict.used & outcome.converged[fits.index], outcome.alpha)
            goodness = solution.goodness
            of_fits = self._fit_results(solution, outcome, verdict, target_ppm, surface_pa, prescreened)
            outside = Quality.OUTSIDE_TRAINING * _outside_training(solver, fits, solution.members)
            of_fits = replace(of_fits, quality=of_fits.quality | outside)
            of_soundings = SoundingResults(
                rows=rows,
                status=status,
                suspicion=verdict.suspicion,
                column_ppm=self._own_columns(verdict, of_fits, target_ppm),
                ratios=verdict.evidence.ratios,
                linear=solution.linear(),
                snr=np.column_stack([band.spectra.snr for band in problem.bands]),
                samples_used=problem.samples() * verdict.used[:, None],
                samples_clipped=unclipped - problem.samples(),
                surface_pressure_pa=surface_pa,
                band_surface_pressure_pa=np.column_stack([b.paths.layers.surface_pressure_pa for b in problem.bands]),
            )
            radiances = solution.radiances() if settings.save_spectra else {}
        kernel = None
        if settings.averaging_kernel:
            with stage("averaging kernel"):
                kernel = solution.kernel(solver, layers, surface_pa, of_fits.apriori_ppm)
        return Results(of_fits, of_soundings, goodness, kernel, radiances)

    def _fit(
        self, first: Problem, fits: Groups, usable: Bools, prior_ppm: Floats, prescreened: Ints | int
    ) -> tuple[Problem, Solver, Outcome, Verdict]:
        settings = self._settings
        paths = [PathScores(*pair, self._scratch) for pair in zip(first.bands, self._nodes, strict=False)]
        solver = self._first.solver(first, paths)
        if not self._state.has_light_path:
            return first, solver, *fit(first, solver, fits, usable, prior_ppm, settings)
        alone = fit_alone(first, solver, fits, usable, settings.clip_sigma)
        verdict = judge(first, alone, fits, usable, prior_ppm, settings)
        if settings.screening.stops_early:
            verdict = verdict.without(remnants_of_cloud(verdict, prescreened))
        own = np.where(alone.converged[:, None], alone.alpha, first.state.start)
        alone = alone._replace(alpha=self._state.extended(first.state, own))
        problem = with_light_path(first, self._state, settings.rayleigh)
        solver = self._engine.solver(problem, paths)
        return problem, solver, *fit_with_light_path(problem, solver, alone, verdict)

    def _usable(self, problem: Problem) -> Ints:
        """`SoundingStatus` from the radiances. One band is not used without the other, as their biases differ."""
        status = np.zeros(len(problem), np.int8)
        for band in problem.bands:
            good = band.band.channel.good.sum(axis=1)[band.geometry.footprint]
            drop(status, too_few(band.spectra.samples, good, band.unknowns), SoundingStatus.NO_RADIANCE)
        for band in problem.bands:
            drop(status, too_dark(band.spectra.snr, self._settings.select), SoundingStatus.DARK)
        return status

    def _own_columns(self, verdict: Verdict, of_fits: FitResults, target_ppm: Floats) -> Estimate:
        """Those of the soundings. `target_ppm` is their prior."""
        if ratio := verdict.evidence.proxy_ratio:
            prior_error = self._settings.proxy_prior_error_ppm / verdict.prior_ppm
            error = proxy.whole_error(ratio, verdict.evidence.scale, prior_error)
            return Estimate(ratio.value * target_ppm, error * target_ppm)
        joint_scale = Estimate(*(ppm / of_fits.apriori_ppm for ppm in of_fits.column_ppm))
        return verdict.column_ppm(joint_scale if self._state.has_light_path else None)

    def _fit_results(
        self,
        solution: Solution,
        outcome: Outcome,
        verdict: Verdict,
        target_ppm: Floats,
        surface_pa: Floats,
        prescreened: Ints | int,
    ) -> FitResults:
        fits, nonlinear, light_path = solution.fits, solution.nonlinear(), solution.light_path()
        apriori_ppm, gauge_ppm = (fits.mean(ppm, verdict.used) for ppm in (target_ppm, verdict.prior_ppm))
        settings = self._settings
        gauge_name = GasScale(self._state.gauge).name
        gauge = nonlinear[gauge_name]
        if self._state.target.proxy:
            scale = solution.proxy_ratio()
            error = proxy.whole_error(scale, gauge.value, settings.proxy_prior_error_ppm / gauge_ppm)
            # Neither allowance flags a fit: the light path has its own limits, and the prior's error is alike for all.
            judged = scale.error
        else:
            scale, deck = gauge, light_path.deck.variance if light_path else 0.0
            # An error in the surface pressure that all soundings share changes the column of air by as much.
            pressure = scale.value * 100 * settings.surface_pressure_error_hpa / fits.mean(surface_pa, verdict.used)
            allowances = verdict.scatter_variance() + pressure**2 + deck
            error = np.sqrt(scale.error**2 + allowances)
            judged = error
            # It can only be smaller, so it matters only to a fit that is beyond the limit.
            if light_path and (error * gauge_ppm >= settings.quality.max_uncertainty_ppm).any():
                without_residuals = np.sqrt(solution.error_without_inflation(gauge_name) ** 2 + allowances)
                within_limit = solution.goodness.reduced_chi2 <= _LARGEST_SYSTEMATIC_CHI2
                judged = np.where(within_limit, without_residuals, error)
        return FitResults(
            labels=fits.labels,
            status=np.select(
                [np.isfinite(scale.value), fits.count(verdict.used) == 0, outcome.singular | outcome.converged],
                [FitStatus.CONVERGED, FitStatus.NO_SOUNDINGS, FitStatus.UNDETERMINED],
                FitStatus.NOT_CONVERGED,
            ),
            quality=verdict.quality(gauge.value, judged * gauge_ppm, light_path, prescreened),
            soundings_used=fits.count(verdict.used),
            iterations=outcome.iterations,
            column_ppm=Estimate(scale.value * apriori_ppm, error * apriori_ppm),
            noise_ppm=solution.target_noise() * apriori_ppm,
            apriori_ppm=apriori_ppm,
            gauge_apriori_ppm=gauge_ppm,
            nonlinear=nonlinear,
            footprint_chi2=verdict.footprint_chi2(),
            light_path=light_path,
        )


def _outside_training(solver: Solver, fits: Groups, members: Bools) -> Bools:
    """Tell which fits have skies too unlike those that the node model was trained on."""
    errors = np.zeros(len(members))
    errors[members] = solver.node_error(np.flatnonzero(members))
    return np.asarray(fits.mean(errors, members) > _LARGEST_NODE_ERROR)
