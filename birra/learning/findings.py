"""All that `birra calibrate` has learnt and measured, and its summary in words."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from birra._support.arrays import Floats
from birra.calibration.bias import BIAS_FEATURES, UNCORRECTED_ERROR_PPM, Surface
from birra.calibration.feature import Feature
from birra.calibration.model import Calibration
from birra.calibration.pattern import PATTERN_FEATURES, pattern_terms
from birra.learning.bias_regression import FEWEST_PAIRS_FOR_SLOPES, LearntBias
from birra.learning.first_pass import ResidualSums
from birra.learning.granules import CheckedGranules
from birra.learning.second_pass import Fits
from birra.observation.channel import Channel
from birra.observation.summary import counted


@dataclass(frozen=True)
class Findings:
    calibration: Calibration
    checked: CheckedGranules
    granules: list[Path]  # those that were learnt from
    references: list[Path]  # those that gave a pair
    passed_over: list[Path]  # granules and references
    first_pass: ResidualSums
    good_fits: Fits  # of the second pass
    bias: dict[Surface, LearntBias]

    def usual_pattern(self, channel: Channel) -> Floats:
        """Return the pattern (footprint, sample of the window) in the middle of the learnt range; NaN where unused."""
        pattern = self.calibration.pattern
        (terms,) = pattern_terms((pattern.lowest + pattern.highest)[None] / 2)
        coefficients = pattern.coefficients[channel.name][:, :, channel.detector_indices]
        return np.where(coefficients.any(axis=1), terms @ coefficients, np.nan)

    def describe(self) -> dict[str, str]:
        """Return the lines of a summary, by heading."""
        lines = {"spectroscopy": "SYNTHETIC"} if self.checked.synthetic else {}
        instrument = self.calibration.validity.instrument
        lines["granules"] = f"{len(self.granules):,} of {instrument}"
        if self.passed_over:
            lines["passed over"] = counted(len(self.passed_over), "file")
        lines |= self._describe_pattern()
        for surface in Surface:
            name = surface.name.lower()
            if surface in self.bias:
                lines |= {f"{name} {heading}": text for heading, text in self._describe_bias(surface).items()}
            else:
                lines[f"{name} bias"] = f"no reference: not corrected, and errors gain {UNCORRECTED_ERROR_PPM} ppm"
        return lines

    def _describe_pattern(self) -> dict[str, str]:
        pattern = self.calibration.pattern
        before = self.first_pass.reduced_chi2
        after = self.good_fits.reduced_chi2
        sizes = [
            f"{100 * np.sqrt(np.nanmean(self.usual_pattern(channel) ** 2)):.2f} % in {channel.name}"
            for channel in self.checked.channels
        ]
        lines = {
            "good fits": f"{len(before):,} before, {len(after):,} after",
            "chi-squared": f"median {np.median(before):.2f} before, {np.median(after):.2f} after, on the same frames",
            "pattern": f"RMS {', '.join(sizes)}",
        }
        for feature, lowest, highest in zip(PATTERN_FEATURES, pattern.lowest, pattern.highest, strict=True):
            lines[f"pattern {feature.name}"] = _range_text(feature, lowest, highest)
        return lines

    def _describe_bias(self, surface: Surface) -> dict[str, str]:
        learnt = self.bias[surface]
        model = learnt.model
        pairs = learnt.pairs
        features = self.good_fits.features[self.good_fits.surface == surface]
        with_kernel = np.count_nonzero(pairs.through_kernel)
        lines = {"pairs": f"{len(pairs):,}; the kernel was applied to {with_kernel:,}"}
        if not learnt.has_slopes:
            lines["bias"] = f"only the constant is fitted: slopes need {FEWEST_PAIRS_FOR_SLOPES} frames or overpasses"
        lines["before"] = _statistics(pairs.difference_ppm)
        if learnt.folds.any():
            folds = "folds of whole overpasses" if learnt.folds_are_overpasses else "stretches of track"
            lines["after"] = f"{_statistics(learnt.held_out_ppm)}, cross-validated on {learnt.folds.max() + 1} {folds}"
        else:
            lines["after"] = "one pair cannot be cross-validated"
        lines["error"] = f"{model.added_error_ppm:.2f} ppm are added in quadrature, and more outside the range"
        inside = ~model.is_outside(features)
        lines["range"] = f"{100 * inside.mean():.0f} % of the good fits lie within it"
        for index, feature in enumerate(BIAS_FEATURES):
            lowest = model.lowest[index]
            highest = model.highest[index]
            if learnt.has_slopes and np.isfinite(lowest):
                change_ppm = model.slopes[index] * (highest - lowest)
                lines[feature.name] = (
                    f"{_range_text(feature, lowest, highest)}; {change_ppm:+.2f} ppm of bias across it"
                )
        return lines


def _range_text(feature: Feature, lowest: float, highest: float) -> str:
    units = "" if feature.units == "1" else f" {feature.units}"
    return f"{lowest:.4g} to {highest:.4g}{units}"


def _statistics(difference_ppm: Floats) -> str:
    scatter = f", scatter {difference_ppm.std(ddof=1):.2f}" if len(difference_ppm) > 1 else ""
    return f"bias {difference_ppm.mean():+.2f}{scatter} ppm"
