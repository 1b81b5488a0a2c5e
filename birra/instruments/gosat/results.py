"""The output of NASA's full-physics retrieval: a reference to compare with, and the only file that has its prior."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.errors import refuse
from birra._support.hdf5 import Hdf5File
from birra.instruments.gosat import kinds
from birra.observation.fill import without_fill
from birra.observation.reference import Profile, Reference, known_prior

_CONVERGED = (1, 2)  # values of outcome_flag; 2 has a poor chi-squared in some band
_GROUP = "RetrievalResults/"


def _prior(file: Hdf5File, count: int) -> Profile:
    pressure = file.need(f"{_GROUP}vector_pressure_levels_apriori", f"{_GROUP}vector_pressure_levels").shaped(
        count, None
    )
    fraction = file.need(f"{_GROUP}co2_profile_apriori").shaped(*pressure.shape)
    return Profile(without_fill(pressure[()]) / 100, 1e6 * without_fill(fraction[()]))


def read_results(file: Hdf5File) -> Reference:
    """Not bias-corrected. What converged counts as good."""
    ids = kinds.sounding_ids(file, kinds.RESULT_IDS)
    fraction, outcome = (file.need(_GROUP + name).shaped(len(ids))[()] for name in ("xco2", "outcome_flag"))
    ppm = np.where(fraction > 0, 1e6 * without_fill(fraction), np.nan)
    has_levels = file.find(f"{_GROUP}vector_pressure_levels_apriori", f"{_GROUP}vector_pressure_levels")
    profile = known_prior(*_prior(file, len(ids))) if has_levels and f"{_GROUP}co2_profile_apriori" in file else None
    return Reference("sounding_id", ids, ppm, np.isin(outcome, _CONVERGED), profile)


class Priors:
    """NASA's CO2 profiles for a granule, from files that may hold as little as one sounding each."""

    def __init__(self, paths: Sequence[Path], granule: Path, granule_ids: Ints) -> None:
        self._by_id: dict[int, tuple[Floats, Floats]] = {}
        for path in paths:
            with kinds.open_as(path, kinds.RESULTS) as file:
                ids = kinds.sounding_ids(file, kinds.RESULT_IDS)
                prior = _prior(file, len(ids))
            if not np.isin(ids, granule_ids).any():
                cure = "Give NASA's results for this granule, or --co2-prior with a number of ppm or 'climatology'"
                raise refuse(path, f"none of its soundings is in {granule.name}", cure)
            self._by_id |= zip(ids.tolist(), zip(*prior, strict=True), strict=True)

    def mole_fraction(self, ids: Ints, pressure_pa: Floats) -> Floats:
        """Linear in pressure; NaN for a sounding that no file has."""
        fraction = np.full(pressure_pa.shape, np.nan)
        for row, sounding in enumerate(ids.tolist()):
            if sounding in self._by_id:
                fraction[row] = 1e-6 * np.interp(pressure_pa[row] / 100, *self._by_id[sounding])
        return fraction
