"""What follows from the screening tests: which soundings are fitted, and which fits are flagged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.retrieval import screening
from birra.retrieval.diagnostics import Variables
from birra.retrieval.flags import FitStatus, Quality, SoundingStatus, Suspicion
from birra.retrieval.groups import Groups
from birra.retrieval.selection import drop
from birra.retrieval.settings import QualityLimits, Screening
from birra.spectroscopy.gases import GASES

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

    def variables(self, prior_ppm: Floats) -> Variables:
        return {
            "screening_reasons": self.suspicion,
            "sounding_xco2": self.evidence.scale * prior_ppm,
            "sounding_xco2_uncertainty": np.sqrt(self.evidence.variance) * prior_ppm,
            **{f"{gas.name}_ratio": self.evidence.ratios[:, index] for index, gas in enumerate(GASES)},
        }


def quality_flags(
    values: Variables, verdict: Verdict, fits: Groups, prior_ppm: Floats, limits: QualityLimits
) -> Variables:
    suspect, usable, scale = verdict.suspicion != 0, verdict.usable, values["co2_scale"]
    # Outliers count here even when dropped, unless they look like cloud: a plume must show, not vanish.
    plausible = usable & (verdict.suspicion & ~int(Suspicion.OUTLIER) == 0)
    plausible &= ~(suspect & screening.cloud_like(verdict.evidence, fits, usable & ~suspect))
    scatter, chance = screening.disagreement(verdict.evidence, fits, plausible, _AGREEMENT_FLOOR_PPM / prior_ppm)
    failed = {
        Quality.NOT_RETRIEVED: values["status"] != FitStatus.CONVERGED,
        Quality.SUSPECT_SOUNDINGS_USED: fits.count(verdict.used & suspect) > 0,
        Quality.MOSTLY_SCREENED: 2 * fits.count(usable & suspect) > fits.count(usable),
        Quality.FOOTPRINTS_DISAGREE: chance < limits.disagreement_probability,
        Quality.FAR_FROM_PRIOR: (scale < limits.co2_scale[0]) | (scale > limits.co2_scale[1]),
        Quality.LARGE_UNCERTAINTY: values["xco2_uncertainty"] > limits.max_uncertainty_ppm,
    }
    bits = np.sum([bit * mask for bit, mask in failed.items()], axis=0)
    return {"footprint_chi2": scatter, "xco2_qf_bitflag": bits, "xco2_quality_flag": bits != 0}
