"""The fitting problem of one block: its spectra, light paths and parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.forward.band import Band
from birra.forward.paths import Paths
from birra.observation.geometry import Geometry
from birra.retrieval.groups import Groups
from birra.retrieval.spectra import Spectra
from birra.spectroscopy.gases import GASES
from birra.varpro.batched import Outcome, Reductions

# A large change of a shift in cm-1 and of the temperature offset in K; that of a gas scale is 1.
_SHIFT_SCALE_CM1, _TEMPERATURE_SCALE_K = 1.0, 200.0


class Parameters:
    """The nonlinear parameters of a fit: the gas scales, a shift for each band, the temperature offset."""

    def __init__(self, bands: Sequence[Band]) -> None:
        terms, gases = bands[0].terms, len(GASES)
        self.shifts = list(range(gases, gases + len(bands) * terms.shift))
        self.temperature = [gases + len(self.shifts)] * terms.temperature
        self.scale = np.array(
            [1.0] * gases + [_SHIFT_SCALE_CM1] * len(self.shifts) + [_TEMPERATURE_SCALE_K] * terms.temperature
        )
        self.prior = (np.arange(len(self.scale)) < gases).astype(float)
        # For each band, where its own parameters stand among the fit's.
        self.columns = [
            np.array([*range(gases), *self.shifts[b : b + 1], *self.temperature]) for b in range(len(bands))
        ]

    def __len__(self) -> int:
        return len(self.scale)


@dataclass(frozen=True)
class BandProblem:
    band: Band
    columns: Ints
    geometry: Geometry
    paths: Paths
    spectra: Spectra
    reductions: Reductions  # at each sounding's last evaluation; the solver fills them


class Linearization(NamedTuple):
    """Each sounding's share of the reduced problem, summed over its bands."""

    cost: Floats
    gradient: Floats
    information: Floats


@dataclass(frozen=True)
class Problem:
    parameters: Parameters
    bands: list[BandProblem]

    def linearization(self, with_curvature: bool = False) -> Linearization:
        count, p = len(self.bands[0].spectra.samples), len(self.parameters)
        cost, gradient, information = np.zeros(count), np.zeros((count, p)), np.zeros((count, p, p))
        for band in self.bands:
            reduced, columns = band.reductions, band.columns
            cost += reduced.cost
            gradient[:, columns] += reduced.gradient
            information[:, columns[:, None], columns] += reduced.information + with_curvature * reduced.curvature
        return Linearization(cost, gradient, information)

    def samples(self) -> Ints:
        """How many are in use (sounding, band)."""
        return np.column_stack([band.spectra.samples for band in self.bands])

    def freedom(self, groups: Groups, members: Bools) -> Floats:
        """Samples less unknowns, for each group."""
        each = self.samples().sum(axis=1) - sum(band.band.terms.linear for band in self.bands)
        return groups.sum(each, members) - len(self.parameters)


class Solver(Protocol):
    """Fits the soundings of one `Problem`, in any grouping and as often as asked."""

    def solve(self, groups: Groups, members: Bools, start: Floats) -> Outcome:
        """Fit each group that has members, from its row of `start`, and leave their `reductions` at the result."""

    def response(self, band: int, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        """The change of a fitted parameter per unit of each table weight of the first gas, for some soundings.

        `alpha` holds the band's parameters, and `mixture` that parameter's covariances with them, for each row.
        """
