"""A cheap start for a fit of the light path, close enough that most soundings need the full model only once.

One sounding of each fit, the scout, is linearized at its Beer-Lambert result. The others lend it their residuals,
interpolated to its samples, so that its step is nearly that which all would take together. A poor start costs time only.
"""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.jit import kernel
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem, Problem, Solver
from birra.retrieval.uncertainty import inflation
from birra.varpro.batched import Normal


def scouted(problem: Problem, solver: Solver, plain: Problem, alone: Floats, fits: Groups, members: Bools) -> Floats:
    """Each sounding's start, from the residuals of `plain` at the states `alone`. It sets the first inflation too."""
    state, led = problem.state, np.flatnonzero(fits.count(members))
    # Haze acts most over dark ground, so the scout has a middling albedo.
    scouts = fits.middle(plain.bands[-1].reductions.beta[:, 0], members)
    solver.evaluate(scouts[led], alone[scouts[led]])

    gradient, matrix = np.zeros((len(fits), len(state))), np.zeros((len(fits), len(state), len(state)))
    for band, seen in zip(problem.bands, plain.bands, strict=True):
        change, worth = _pooled(seen, scouts, fits, members)
        reduced, columns = band.reductions, band.columns
        lent = (reduced.projected[scouts, 1:] @ change[:, :, None])[:, :, 0]
        gradient[:, columns] += worth[:, None] * (reduced.gradient[scouts] + lent)
        matrix[:, columns[:, None], columns] += worth[:, None, None] * reduced.information[scouts]
    joint = Normal(plain.joint_normal(fits, members).cost, gradient, matrix)

    noise = fits.mean(problem.noise_variance(), members)
    cost = joint.moved(joint.with_prior(state.prior, alone[scouts], noise).step()).cost
    factor = inflation(cost / noise / problem.freedom(fits, members), fits.count(members))
    problem.inflation[:] = factor[fits.index]
    step = np.nan_to_num(joint.with_prior(state.prior, alone[scouts], factor * noise).step())
    return np.asarray(alone + step[fits.index])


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
