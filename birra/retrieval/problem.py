"""The fitting problem of one block: its spectra, light paths and unknowns."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.jit import kernel
from birra._support.scratch import Scratch
from birra.forward.band import Band
from birra.forward.light_path import Scattering
from birra.forward.paths import Paths
from birra.forward.state import BandUnknowns, StateVector
from birra.observation.geometry import Geometry
from birra.retrieval.groups import Groups
from birra.retrieval.spectra import Spectra
from birra.varpro.batched import Normal, Outcome, Reductions


@dataclass(frozen=True)
class BandProblem:
    band: Band
    unknowns: BandUnknowns
    columns: Ints  # where they stand in the state vector
    geometry: Geometry
    paths: Paths
    scattering: Scattering
    spectra: Spectra
    reductions: Reductions  # at each sounding's last evaluation; the solver fills them

    @property
    def normal(self) -> Normal:
        """Of each spectrum by itself, without a prior."""
        return Normal(self.reductions.cost, self.reductions.gradient, self.reductions.information)


@dataclass(frozen=True)
class Problem:
    state: StateVector
    bands: list[BandProblem]
    weighted: bool
    scratch: Scratch
    over_water: Bools  # (sounding)
    # A fit of the light path fills these in. They have a row for each sounding.
    inflation: Floats  # a factor on the noise variance, for residuals that do not average down
    departures: Floats  # (parameter): what the solver adds to the state of the sounding's fit
    departure_sigma: Floats  # (parameter): of their prior

    @classmethod
    def of(cls, state: StateVector, bands: list[BandProblem], weighted: bool, scratch: Scratch, water: Bools) -> Self:
        shape = len(water), len(state)
        return cls(state, bands, weighted, scratch, water, np.ones(len(water)), np.zeros(shape), np.zeros(shape))

    def __len__(self) -> int:
        return len(self.bands[0].spectra.samples)

    def normal(self, rows: Ints | None = None) -> Normal:
        """Each sounding's share of the reduced problem, summed over its bands, without the prior."""
        rows = np.arange(len(self)) if rows is None else rows
        return self._gathered(rows, np.arange(len(rows)), len(rows))

    def joint_normal(self, groups: Groups, members: Bools) -> Normal:
        """The same summed over each group's members."""
        return self._gathered(np.flatnonzero(members), groups.index[members], len(groups))

    def _gathered(self, rows: Ints, places: Ints, count: int) -> Normal:
        p = len(self.state)
        normal = Normal(np.zeros(count), np.zeros((count, p)), np.zeros((count, p, p)))
        for band in self.bands:
            _add_band(band.reductions, band.columns, rows, places, normal)
        return normal

    def noise_variance(self, *, inflated: bool = True) -> Floats:
        """That of each sounding's weighted residuals, which a prior is weighed against. Without a prior any will do."""
        variance = self.inflation.copy() if inflated else np.ones(len(self))
        if not self.weighted and self.state.prior is not None:
            variance *= sum(band.spectra.noise_cost for band in self.bands) / self.samples().sum(axis=1)
        return variance

    def samples(self) -> Ints:
        """How many are in use (sounding, band)."""
        return np.column_stack([band.spectra.samples for band in self.bands])

    def freedom(self, groups: Groups, members: Bools) -> Floats:
        """Samples less unknowns, for each group."""
        each = self.samples().sum(axis=1) - sum(band.unknowns.beta_size for band in self.bands)
        departing = np.count_nonzero(self.departure_sigma, axis=1)  # Their mean over a group is no further unknown.
        return groups.sum(each - departing, members) + np.nan_to_num(groups.mean(departing, members)) - len(self.state)


@kernel
def _add_band(reduced: Reductions, columns: Ints, rows: Ints, places: Ints, out: Normal) -> None:
    for index, s in enumerate(rows):
        gradient, matrix = out.gradient[places[index]], out.matrix[places[index]]
        out.cost[places[index]] += reduced.cost[s]
        for i, row in enumerate(columns):
            gradient[row] += reduced.gradient[s, i]
            for j, column in enumerate(columns):
                matrix[np.uintp(row), np.uintp(column)] += reduced.information[s, i, j]


def summed(normal: Normal, groups: Groups, members: Bools) -> Normal:
    """Each group's, from those of its soundings."""
    return Normal(*(groups.sum(part, members) for part in normal))


class Solver(Protocol):
    """Fits the soundings of one `Problem`, in any grouping and as often as asked."""

    def evaluate(self, rows: Ints, alpha: Floats) -> None:
        """Fill the `reductions` of some soundings, each at its own row of `alpha`."""

    def out_of_reach(self, alpha: Floats) -> Bools:
        """Which soundings would not merely follow their last linearization to their rows of `alpha`."""

    def solve(self, groups: Groups, members: Bools, start: Floats) -> Outcome:
        """Fit each group that has members, from its row of `start`, and leave their `reductions` at the result."""

    def response(self, band: int, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        """The change (row, layer) of a fitted parameter per unit of the first absorber's mole fraction in each layer.

        `alpha` holds the band's parameters, and `mixture` that parameter's covariances with them, for each row.
        """

    def node_error(self, rows: Ints) -> Floats:
        """Estimate the error (row) of the node model in its worse band, in units of its tolerance."""
