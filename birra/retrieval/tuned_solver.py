"""The tuned path's solver: all fits of a block advance together, and a short step needs no new spectrum.

Both methods take Kaufman's Jacobian here. Golub and LeVeque's has the same gradient, and so leads to the same result.
"""

from collections.abc import Sequence

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Problem
from birra.retrieval.tuned_band import TunedBand
from birra.varpro import batched

# A stale Jacobian errs in proportion to the residuals. Beyond this share of the first gas's slope, steps are shorter.
_LARGE_MISFIT = 0.1


class Linearizations:
    """Keeps one band's `reductions` at the states asked for, by a linear step wherever that is short enough."""

    def __init__(self, band: BandProblem, tuned: TunedBand, linear_radius: Floats) -> None:
        """`linear_radius` (parameter) has the half-axes of the ellipsoid within which a step counts as short."""
        self.tuned = tuned
        self._band = band
        self._linear_radius = linear_radius
        # For each spectrum: where it was last linearized, with how many samples, and where it has moved since.
        self.origins = np.full((len(band.spectra.samples), len(band.columns)), np.nan)
        self._samples = band.spectra.samples.copy()
        self._states = self.origins.copy()

    def reaches(self, rows: Ints, alpha: Floats) -> Bools:
        reductions = self._band.reductions
        radii = (alpha - self.origins[rows]) / self._linear_radius
        distance2 = np.einsum("sp,sp->s", radii, radii)
        with np.errstate(all="ignore"):  # NaN if the model has had no value
            misfit2 = reductions.cost[rows] / reductions.information[rows, 0, 0]
        unclipped = self._samples[rows] == self._band.spectra.samples[rows]
        return np.asarray(unclipped & (distance2 * np.maximum(misfit2 / _LARGE_MISFIT**2, 1) <= 1))

    def evaluate(self, rows: Ints, alpha: Floats, near: Bools) -> None:
        """The `near` rows take a linear step, and the others are linearized afresh."""
        reductions = self._band.reductions
        valid = self._band.unknowns.in_range(alpha)
        reductions.cost[rows[~valid]] = np.nan
        if near.any():
            batched.move(reductions, rows[near], alpha[near] - self._states[rows[near]])
        if (far := valid & ~near).any():
            self.tuned.linearize(rows[far], alpha[far])
            self.origins[rows[far]] = alpha[far]
            self._samples[rows[far]] = self._band.spectra.samples[rows[far]]
        self._states[rows] = alpha


class TunedSolver:
    def __init__(self, problem: Problem, bands: Sequence[Linearizations], limit: int) -> None:
        self._problem = problem
        self._bands = bands
        self._limit = limit

    def evaluate(self, rows: Ints, alpha: Floats) -> None:
        near = self._reaches(rows, alpha)
        if self._problem.state.has_light_path:  # It magnifies any difference in where the bands were linearized.
            near[:] = near.all(axis=0)
        for band, linearizations, own in zip(self._problem.bands, self._bands, near, strict=True):
            linearizations.evaluate(rows, alpha[:, band.columns], own)

    def out_of_reach(self, alpha: Floats) -> Bools:
        return np.asarray(~self._reaches(np.arange(len(alpha)), alpha).all(axis=0))

    def _reaches(self, rows: Ints, alpha: Floats) -> Bools:
        """Which spectra (band, row) are within a linear step of `alpha`."""
        bands = zip(self._problem.bands, self._bands, strict=True)
        return np.array([own.reaches(rows, alpha[:, band.columns]) for band, own in bands])

    def solve(self, groups: Groups, members: Bools, start: Floats) -> batched.Outcome:
        problem = self._problem

        def evaluate(alpha: Floats, active: Bools) -> batched.Normal:
            chosen = members & active[groups.index]
            self.evaluate(np.flatnonzero(chosen), alpha[groups.index[chosen]] + problem.departures[chosen])
            return problem.joint_normal(groups, chosen)

        state = problem.state
        active = groups.count(members) > 0
        freedom = problem.freedom(groups, members)
        noise = groups.mean(problem.noise_variance(), members)
        return batched.solve(evaluate, start, active, state.large_change, freedom, self._limit, state.prior, noise)

    def response(self, band: int, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        """It is taken where the Jacobians were, which is within a linear step of `alpha`."""
        linearizations = self._bands[band]
        response = linearizations.tuned.response(rows, linearizations.origins[rows], mixture)
        return _anchored(response, self._problem.bands[band], rows, mixture)

    def node_error(self, rows: Ints) -> Floats:
        return np.asarray(np.max([band.tuned.node_error(rows) for band in self._bands], axis=0))


def _anchored(response: Floats, band: BandProblem, rows: Ints, mixture: Floats) -> Floats:
    """The Jacobians give the response to a scaled prior exactly. What the adjoint misses of it is spread evenly.

    It leaves out the fitted change of the pressure broadening.
    """
    layers = band.paths.layers
    dry = layers.dry_column[rows]
    gas = layers.columns[band.band.absorbers[0].name][rows]
    missed = np.einsum("sj,sj->s", mixture, band.reductions.information[rows, 0]) - (response * gas / dry).sum(axis=1)
    return np.asarray(response + dry * (missed / gas.sum(axis=1))[:, None])
