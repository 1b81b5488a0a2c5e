"""The first pass over a granule: retrieve it as it is, and sum up the residuals and the states of its good fits.

The fits keep their noise inflation (see `retrieval.problem.error_model`). Without it, the light path would take up much
of the residual pattern, and hide it.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.progress import progress
from birra.batch.task import TaskResult
from birra.calibration.pattern import Pattern, pattern_features, pattern_terms
from birra.learning.granules import PassTask
from birra.learning.pattern_regression import PatternEquations
from birra.observation.block import Block
from birra.pipeline.frame_range import FrameRangeWorker
from birra.pipeline.granule import prepare_worker
from birra.pipeline.inputs import open_inputs, wanted_ids
from birra.pipeline.spectroscopy import SpectroscopyChoice
from birra.pipeline.workers import running_workers, thread_pool, worker_count
from birra.retrieval.flags import SoundingStatus
from birra.retrieval.results import Radiances, Results


@dataclass(frozen=True)
class ResidualSums:
    """What some good fits, at least one, contribute to a calibration. Sums of other fits can be added to it."""

    equations: dict[str, PatternEquations]  # by band
    soundings: Ints  # (footprint): how many the fits used
    frames: int  # how many frames those are in
    lowest: Floats  # (feature of the pattern), among those soundings
    highest: Floats  # likewise
    state_sums: dict[str, Floats]  # over the fits, of each unknown that has a prior
    reduced_chi2: Floats  # (fit)

    def __add__(self, other: "ResidualSums") -> "ResidualSums":
        return ResidualSums(
            equations={band: equations + other.equations[band] for band, equations in self.equations.items()},
            soundings=self.soundings + other.soundings,
            frames=self.frames + other.frames,
            lowest=np.minimum(self.lowest, other.lowest),
            highest=np.maximum(self.highest, other.highest),
            state_sums={name: own + other.state_sums[name] for name, own in self.state_sums.items()},
            reduced_chi2=np.concatenate([self.reduced_chi2, other.reduced_chi2]),
        )

    def pattern(self) -> Pattern:
        coefficients = {band: equations.coefficients() for band, equations in self.equations.items()}
        return Pattern(coefficients, self.lowest, self.highest, self.soundings)

    def prior_means(self) -> dict[str, Floats]:
        return {name: state_sum / len(self.reduced_chi2) for name, state_sum in self.state_sums.items()}


def total(parts: Iterable[ResidualSums | None]) -> ResidualSums | None:
    """Add up sums as they arrive. None stands for no good fit."""
    result = None
    for part in parts:
        if part:
            result = result + part if result else part
    return result


class FirstPass(PassTask):
    """Its `findings` are the granule's `ResidualSums`, or None."""

    def run(self) -> TaskResult:
        config = self.config.model_copy(update={"save_spectra": True, "averaging_kernel": False})
        workers = worker_count(config)
        with open_inputs(self.l1b, config) as inputs, thread_pool(workers) as pool:
            spectroscopy = SpectroscopyChoice.of(inputs).load()
            worker = prepare_worker(inputs, wanted_ids(config), spectroscopy, None, pool, in_job=True)
            ranges = worker.frame_ranges(workers)
            work = functools.partial(_sums_of_range, worker)
            with (
                running_workers(work, inputs, ranges, pool, workers, self.may_fork) as sums_of_ranges,
                progress("Learning the pattern", inputs.frame_count) as advance,
            ):
                sums = None
                for frames, sums_of_range in zip(ranges, sums_of_ranges, strict=True):
                    sums = total([sums, sums_of_range])
                    advance(frames.stop - frames.start)
        return TaskResult(findings=sums)


def _sums_of_range(worker: FrameRangeWorker, frames: slice) -> ResidualSums | None:
    _, block, status = worker.read(frames)
    if block is None:
        return None
    fit_labels = worker.layout.fit_labels(frames)
    return total(_sums_of(worker, block, fit_labels, results) for results in worker.retrieve(frames, block, status))


def _sums_of(worker: FrameRangeWorker, block: Block, fit_labels: Ints, results: Results) -> ResidualSums | None:
    """Sum over the good fits among some results. `fit_labels` (sounding of the block) are as the results have them."""
    layout = worker.layout
    good_fits = results.fits.quality == 0
    if not good_fits.any():
        return None
    in_good_fit = np.isin(fit_labels[results.soundings.rows], results.fits.labels[good_fits])
    chosen = in_good_fit & (results.soundings.status == SoundingStatus.USED)
    rows = results.soundings.rows[chosen]
    features = pattern_features(block, rows)
    terms = pattern_terms(features)
    footprints = block.soundings.footprint[rows]

    equations = {}
    for window, channel in zip(worker.inputs.windows, layout.channels, strict=True):
        spectra = Radiances(*(array[chosen] for array in results.radiances[channel.name]))
        detector = (layout.footprints, window.detector_samples)
        equations[channel.name] = PatternEquations.of(spectra, terms, footprints, channel.detector_indices, detector)
    with_prior = [unknown.name for unknown in layout.state.nonlinear if np.isfinite(unknown.prior_sigma)]
    return ResidualSums(
        equations=equations,
        soundings=np.bincount(footprints, minlength=layout.footprints),
        frames=len(np.unique(rows // layout.footprints)),
        lowest=features.min(axis=0),
        highest=features.max(axis=0),
        state_sums={name: results.fits.nonlinear[name].value[good_fits].sum(axis=0) for name in with_prior},
        reduced_chi2=results.goodness.reduced_chi2[good_fits].astype(np.float32),
    )
