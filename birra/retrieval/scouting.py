"""A cheap start for a fit of the light path, close enough that most soundings need the full model only once.

One sounding of each fit, the scout, is linearized at its Beer-Lambert result. The others lend it their residuals,
interpolated to its samples, so that its step is nearly that which all would take together. A poor start costs time.
"""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.jit import kernel
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Problem, Solver
from birra.retrieval.uncertainty import inflation
from birra.varpro.batched import Normal, inverses


class Forecast(NamedTuple):
    states: Floats  # (sounding, parameter)
    covariance: Floats  # (fit, parameter, parameter), as if the footprints could not depart


class Scouts:
    def __init__(self, problem: Problem, plain: Problem, alone: Floats, fits: Groups, members: Bools) -> None:
        """The residuals of `plain` are those of the Beer-Lambert fits, which ended at the states `alone`."""
        self._problem, self._alone, self._fits, self._members = problem, alone, fits, members
        # Haze acts most over dark ground, so the scout has a middling albedo.
        self._rows = fits.middle(plain.bands[-1].reductions.beta[:, 0], members)
        self._loans = [_pooled(band, self._rows, fits, members) for band in plain.bands]
        # The members' cost that the scout cannot see: that of their residuals about the mean.
        self._unseen = plain.joint_normal(fits, members).cost - _lent(plain, self._rows, self._loans).cost
        self._alpha = alone[self._rows]

    def step(self, solver: Solver, wanted: Bools) -> Forecast:
        """A Gauss-Newton step in the fits of the wanted soundings. It renews the problem's inflation too."""
        problem, fits, members, prior = self._problem, self._fits, self._members, self._problem.state.prior
        active = fits.count(members & wanted) > 0
        solver.evaluate(self._rows[active], self._alpha[active])
        joint = _lent(problem, self._rows, self._loans)
        noise = fits.mean(problem.noise_variance(inflated=False), members)
        trial = joint.with_prior(prior, self._alpha, fits.mean(problem.noise_variance(), members)).step()
        chi2 = (self._unseen + joint.moved(trial).cost) / noise / problem.freedom(fits, members)
        factor = inflation(chi2, fits.count(members))
        problem.inflation[:] = factor[fits.index]

        held = joint.with_prior(prior, self._alpha, factor * noise)
        inverse = inverses(held.matrix)
        self._alpha[active] += np.nan_to_num(np.einsum("fij,fj->fi", inverse, held.gradient))[active]
        states = self._alone + (self._alpha - self._alone[self._rows])[fits.index]
        return Forecast(states, (factor * noise)[:, None, None] * inverse)


def _lent(problem: Problem, scouts: Ints, loans: list[tuple[Floats, Floats]]) -> Normal:
    """Each fit's problem as its scout sees it, the cost up to a constant."""
    count, p = len(scouts), len(problem.state)
    cost, gradient, matrix = np.zeros(count), np.zeros((count, p)), np.zeros((count, p, p))
    for band, (change, worth) in zip(problem.bands, loans, strict=True):
        reduced, columns = band.reductions, band.columns
        products = (reduced.projected[scouts] @ change[:, :, None])[:, :, 0]
        cost += worth * (reduced.cost[scouts] + 2 * products[:, 0])
        gradient[:, columns] += worth[:, None] * (reduced.gradient[scouts] + products[:, 1:])
        matrix[:, columns[:, None], columns] += worth[:, None, None] * reduced.information[scouts]
    return Normal(cost, gradient, matrix)


class _Residuals(NamedTuple):
    """Of the Beer-Lambert fit in one band."""

    projected: Floats
    weight: Floats
    albedo: Floats
    footprint: Ints
    places: Floats  # (footprint, footprint, sample): where the first one's samples lie among the second's


def _pooled(band: BandProblem, scouts: Ints, fits: Groups, members: Bools) -> tuple[Floats, Floats]:
    """What turns each scout's weighted residuals into the members' mean, and how many scouts that mean is worth."""
    wavelength, reduced, footprint = band.band.channel.wavelength_um, band.reductions, band.geometry.footprint
    size, weight, albedo = wavelength.shape[1], band.spectra.weight, reduced.beta[:, 0].astype(np.float32)
    # The factor keeps the last sample's upper neighbour inside the window.
    places = np.stack([np.interp(wavelength, own, np.arange(size) * (1 - 1e-6)) for own in wavelength], axis=1)
    sums = np.zeros((2, len(fits), weight.shape[1]), np.float32)
    given = _Residuals(reduced.projected, weight, albedo, footprint, places.astype(np.float32))
    _add_members(given, np.flatnonzero(members), fits.index, scouts, sums)
    own = weight[scouts] * albedo[scouts, None]
    change = np.where(own > 0, sums[0] / sums[1] * own - reduced.projected[scouts, 0], 0)
    return change, np.einsum("fi,fi->f", sums[1], own > 0) / np.einsum("fi,fi->f", own, own)


@kernel
def _add_members(given: _Residuals, rows: Ints, fit: Ints, scouts: Ints, out: Floats) -> None:
    """`out` (2, fit, sample): the weighted sum of the residuals over the albedo, and the sum of the weights."""
    for s in rows:
        places, albedo = given.places[given.footprint[scouts[fit[s]]], given.footprint[s]], given.albedo[s]
        residual, weight, total, weights = given.projected[s, 0], given.weight[s], out[0, fit[s]], out[1, fit[s]]
        for i in range(len(places)):
            k = np.uint32(places[i])
            above = places[i] - np.float32(k)
            here, there = albedo * weight[k], albedo * weight[k + np.uint32(1)]
            total[i] += (np.float32(1) - above) * here * residual[k] + above * there * residual[k + np.uint32(1)]
            weights[i] += (np.float32(1) - above) * here * here + above * there * there
