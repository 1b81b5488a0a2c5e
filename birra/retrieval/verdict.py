"""What follows from the screening tests: which soundings are fitted, and which fits are flagged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.retrieval import screening
from birra.retrieval.flags import Quality, SoundingStatus, Suspicion
from birra.retrieval.groups import Groups
from birra.retrieval.selection import drop
from birra.retrieval.settings import QualityLimits, Screening
from birra.retrieval.uncertainty import Estimate

# Differences between soundings smaller than this are rounding, whatever the noise.
_AGREEMENT_FLOOR_PPM = 0.03


@dataclass(frozen=True)
class Verdict:
    """Arrays have a row per sounding."""

    evidence: screening.Evidence
    suspicion: Ints
    usable: Bools
    used: Bools

    @classmethod
    def of(
        cls, evidence: screening.Evidence, fits: Groups, usable: Bools, prior_ppm: Floats, limits: Screening
    ) -> Self:
        """Where no sounding passes, all are fitted and the result is flagged: a doubtful value says more than none."""
        suspicion = screening.judge(evidence, fits, usable, prior_ppm, limits)
        passed = usable & (suspicion == 0) if limits.enabled else usable
        return cls(evidence, suspicion, usable, np.where(fits.count(passed)[fits.index] > 0, passed, usable))

    def record(self, status: Ints) -> None:
        """Give each sounding that was dropped its first reason."""
        for test in Suspicion:
            drop(status, ~self.used & (self.suspicion & test != 0), SoundingStatus[f"SCREENED_{test.name}"])

    def column_ppm(self, prior_ppm: Floats) -> Estimate:
        """Of each sounding by itself."""
        return Estimate(self.evidence.scale * prior_ppm, np.sqrt(self.evidence.variance) * prior_ppm)

    def disagreement(self, fits: Groups, prior_ppm: Floats) -> tuple[Floats, Floats]:
        """Each fit's reduced chi-squared among its soundings, and the chance of one so large."""
        suspect = self.suspicion != 0
        # Outliers count here even when dropped, unless they look like cloud: a plume must show, not vanish.
        plausible = self.usable & (self.suspicion & ~int(Suspicion.OUTLIER) == 0)
        plausible &= ~(suspect & screening.cloud_like(self.evidence, fits, self.usable & ~suspect))
        return screening.disagreement(self.evidence, fits, plausible, _AGREEMENT_FLOOR_PPM / prior_ppm)

    def quality(self, fits: Groups, scale: Floats, error_ppm: Floats, chance: Floats, limits: QualityLimits) -> Ints:
        """The `Quality` bits of each fit, from its target's scale (NaN if it failed) and `disagreement`'s chance."""
        suspect, usable = self.suspicion != 0, self.usable
        failed = {
            Quality.NOT_RETRIEVED: ~np.isfinite(scale),
            Quality.SUSPECT_SOUNDINGS_USED: fits.count(self.used & suspect) > 0,
            Quality.MOSTLY_SCREENED: 2 * fits.count(usable & suspect) > fits.count(usable),
            Quality.FOOTPRINTS_DISAGREE: chance < limits.disagreement_probability,
            Quality.FAR_FROM_PRIOR: (scale < limits.co2_scale[0]) | (scale > limits.co2_scale[1]),
            Quality.LARGE_UNCERTAINTY: error_ppm > limits.max_uncertainty_ppm,
        }
        return np.asarray(np.sum([bit * mask for bit, mask in failed.items()], axis=0))
