"""The compiled loops of the light path. Arrays are laid out as in `kernels`, and the symbols are `light_path`'s.

`Work.depths` and `Work.light` hold one chunk. The latter has a row for each term, then a leader's `transmittances`, and
last a follower's.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import Index, inlined, kernel, subroutine
from birra._support.simd import LANES, Vector, broadcast, fma, load, splat, store
from birra.forward.tuned.convolution import Gains, convolve, spread
from birra.forward.tuned.kernels import (
    CELL_APART,
    CHUNK_CELLS,
    CHUNK_POINTS,
    CHUNK_ROW,
    KERNEL_STRIDE,
    Depths,
    Four,
    Scene,
    Work,
    chunks,
    column_start,
    filter_chunk,
    four_products,
    four_zeros,
    gain_at,
    load_four,
    store_four,
    sunlight,
)
from birra.forward.tuned.spline_ils import TAPS
from birra.forward.tuned.transmittances import TRANSMITTANCES, follow, lead, optical_depths

# Added to transmittances that are multiplied together, so that no product is subnormal, which is slow.
_FAINTEST = 1e-7


class Term(IntEnum):
    """The parts of R, and then its derivatives. The albedo multiplies all but `EARLY` and those of `REFLECTION`."""

    GROUND = 0
    EARLY = 1
    SHIFT = 2
    WIDENING = 3
    TEMPERATURE = 4
    BROADENING = 5
    LOW_WATER = 6
    REFLECTION = 7  # a term for each level, as the next has
    LENGTHENING = 10
    GASES = 13  # one for each absorber


class Haze(NamedTuple):
    """float32, with a row for each sounding of a `Scene`."""

    aerosol: Floats  # what a unit of p adds to `reflection`
    reflection: Floats  # (level): the factor on P_j
    lengthening: Floats  # (level): d_j
    weights: Floats  # (power): w_k, and last their sum
    # (level, 5): the factors on P_j, P_j E_j^1.5 and P_j E_j^3 in -dR / d tau of the depth above the level, and those
    # on the last two in that of the whole depth
    slopes: Floats
    direct: Floats  # the factor on T in the latter
    amounts: Floats  # (gas): minus the sounding's own over its leader's, for the derivatives
    air: Floats  # (2): its temperature and ln p less its leader's, over the first gas's scale
    low_water: Floats  # the derivative of -tau with respect to it, over the leader's lowest optical depth of water
    water: int  # its place among the absorbers


@inlined
def _level(haze: Haze, s: Index, j: Index, light: Floats, at: Index, sun: Vector, lowest: Vector) -> Four:
    """Level j's P, its sum over k of w_k P E^k, its -dR / d tau, and `lowest` with its share of the whole depth's.

    The point's T is `at` in `light`.
    """
    early = sun * (load(light, at + (1 + j) * CHUNK_ROW) + splat(_FAINTEST))
    half = load(light, at + (4 + j) * CHUNK_ROW) + splat(_FAINTEST)
    once, weights, slopes, own = early * half, haze.weights, haze.slopes, 5 * (3 * s + j)
    twice = once * half
    longer = fma(broadcast(weights, 4 * s + 1), once, broadcast(weights, 4 * s + 2) * twice)
    above = fma(broadcast(slopes, own + 1), once, broadcast(slopes, own + 2) * twice)
    lowest = fma(broadcast(slopes, own + 3), once, fma(broadcast(slopes, own + 4), twice, lowest))
    return early, fma(broadcast(weights, 4 * s), early, longer), fma(broadcast(slopes, own), early, above), lowest


@inlined
def _leaders_rows(work: Work) -> int:
    return (len(work.light) - 2 * TRANSMITTANCES) * CHUNK_ROW


@inlined
def _slope(depths: Floats, group: Index, k: Index, per_depth: Four) -> Vector:
    a, b, c, d = load_four(depths, 4 * group * CHUNK_ROW + k, np.intp(CHUNK_ROW))
    return fma(a, per_depth[0], fma(b, per_depth[1], fma(c, per_depth[2], d * per_depth[3])))


@subroutine
def _terms(scene: Scene, haze: Haze, work: Work, s: Index, first: Index, transmittances: Index) -> None:
    """Fill a row of `light` for each term."""
    light, depths, gases = work.light, work.depths, scene.scales.shape[1]
    aerosol, amount = broadcast(haze.aerosol, s), broadcast(haze.amounts, s * gases)
    for point in range(CHUNK_POINTS):
        k, sun, at = LANES * point, sunlight(scene, s, first + point), transmittances + LANES * point
        direct = sun * load(light, at)
        p0, d0, above0, lowest = _level(haze, s, np.intp(0), light, at, sun, broadcast(haze.direct, s) * direct)
        p1, d1, above1, lowest = _level(haze, s, np.intp(1), light, at, sun, lowest)
        p2, d2, above2, lowest = _level(haze, s, np.intp(2), light, at, sun, lowest)
        ground, early, undone = direct, splat(0.0), broadcast(haze.weights, 4 * s + 3) * direct
        for j, p, d in ((0, p0, d0 - undone), (1, p1, d1 - undone), (2, p2, d2 - undone)):
            ground = fma(broadcast(haze.lengthening, 3 * s + j), d, ground)
            early = fma(broadcast(haze.reflection, 3 * s + j), p, early)
            store(light, (Term.REFLECTION + j) * CHUNK_ROW + k, aerosol * p)
            store(light, (Term.LENGTHENING + j) * CHUNK_ROW + k, d)
        store(light, Term.GROUND * CHUNK_ROW + k, ground)
        store(light, Term.EARLY * CHUNK_ROW + k, early)
        store(light, Term.SHIFT * CHUNK_ROW + k, lowest + above0 + above1 + above2)  # which is R itself

        per_depth = above0, above1, above2, lowest
        kelvin, broadening = (
            amount * _slope(depths, gases, k, per_depth),
            amount * _slope(depths, gases + 1, k, per_depth),
        )
        store(light, Term.TEMPERATURE * CHUNK_ROW + k, kelvin)
        store(light, Term.BROADENING * CHUNK_ROW + k, broadening)
        # The fit rests on the first gas's derivative, so that gets the shape of the sounding's own air too.
        shape = fma(broadcast(haze.air, 2 * s), kelvin, broadcast(haze.air, 2 * s + 1) * broadening)
        store(light, Term.GASES * CHUNK_ROW + k, fma(amount, _slope(depths, np.intp(0), k, per_depth), shape))
        for gas in range(1, gases):
            slope = broadcast(haze.amounts, s * gases + gas) * _slope(depths, gas, k, per_depth)
            store(light, (Term.GASES + gas) * CHUNK_ROW + k, slope)
        x = (4 * haze.water + 2) * CHUNK_ROW + k
        slab = load(depths, x + CHUNK_ROW) - load(depths, x)
        store(light, Term.LOW_WATER * CHUNK_ROW + k, broadcast(haze.low_water, s) * slab * lowest)


class Teams(NamedTuple):
    """The soundings of a `Scene` come team by team, each with its leader first, whose `point` they all have."""

    edges: Ints  # where each team starts, and last where all end
    leaders: Depths  # with a row for each team
    differences: Depths  # with one for each sounding


@subroutine
def _filter_terms(scene: Scene, work: Work, s: Index, column: Index, chunk: Index) -> None:
    for term in range(Term.GASES + scene.scales.shape[1]):
        # The shift and the widening put their own filters on the same light.
        row, order = (term - 1, 2) if term == Term.WIDENING else (term, int(term == Term.SHIFT))
        at = column_start(work, column + term) + chunk * CHUNK_CELLS * CELL_APART
        filter_chunk(work.light, row, scene.filters, (3 * s + order) * TAPS, work.columns, at)


@kernel
def expand(scene: Scene, teams: Teams, haze: Haze, some: Ints, work: Work, places: Ints, out: Floats) -> None:
    """Convolve the terms of the soundings of `some` teams into `out[places]` (block, term, 16)."""
    terms, points, source = out.shape[2], np.intp(CHUNK_POINTS), _leaders_rows(work)
    batches, target = -(-terms // LANES), source + TRANSMITTANCES * CHUNK_ROW  # Each sounding has its own batches.
    for team in some:
        leader, end = teams.edges[team], teams.edges[team + 1]
        for chunk in range(chunks(work)):
            first = scene.point[leader] + chunk * points
            optical_depths(teams.leaders, team, first, points, work.depths)
            lead(work.depths, scene.scales[leader], points, work.light, source)
            for s in range(leader, end):
                if s != leader:
                    follow(teams.differences, s, first, work.light, source, target)
                _terms(scene, haze, work, s, first, source if s == leader else target)
                _filter_terms(scene, work, s, (s - leader) * batches * LANES, chunk)
        for s in range(leader, end):
            for term in range(0, terms, LANES):
                batch, count = (s - leader) * batches + term // LANES, min(LANES, terms - term)
                convolve(work, batch, scene.footprints[s], s * terms + term, count, places, out)


@subroutine
def _slabs(scene: Scene, haze: Haze, work: Work, s: Index, column: Index, first: Index) -> None:
    """Fill a row of `light` for each slab of one chunk: its -dR / d tau, times the gain."""
    for k in range(CHUNK_POINTS // KERNEL_STRIDE):
        point = KERNEL_STRIDE * (first + k)
        sun = sunlight(scene, s, point) * gain_at(scene, work.columns, column_start(work, column), s, point)
        light, at = work.light, _leaders_rows(work) + LANES * k
        lowest = broadcast(haze.direct, s) * sun * load(light, at)
        _, _, above0, lowest = _level(haze, s, np.intp(0), light, at, sun, lowest)
        _, _, above1, lowest = _level(haze, s, np.intp(1), light, at, sun, lowest)
        _, _, above2, lowest = _level(haze, s, np.intp(2), light, at, sun, lowest)
        third = lowest + above2
        store_four(work.light, LANES * k, np.intp(CHUNK_ROW), (third + above1 + above0, third + above1, third, lowest))


@kernel
def respond(
    scene: Scene, depths: Depths, haze: Haze, work: Work, gains: Gains, components: Floats, out: Floats
) -> None:
    """As `clear_kernels.respond`, with -dR / d tau of each slab for the radiance: `out` is (team, slab, 16)."""
    points, row = np.intp(CHUNK_POINTS // KERNEL_STRIDE), np.intp(CHUNK_ROW)
    for s in range(len(scene.point)):
        column, sums = s % LANES, four_zeros()
        if column == 0:
            spread(work, gains, s)
        for chunk in range(chunks(work)):
            first = -(-scene.point[s] // KERNEL_STRIDE) + chunk * points
            optical_depths(depths, s, first, points, work.depths)
            lead(work.depths, scene.scales[s], points, work.light, _leaders_rows(work))
            _slabs(scene, haze, work, s, column, first)
            sums = four_products(sums, work.light, np.intp(0), row, components, first * LANES * LANES, points * LANES)
        store_four(out, 4 * s * LANES, np.intp(LANES), sums)
