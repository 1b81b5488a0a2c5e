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
    weights: Floats  # (power): w_k
    per_albedo: Floats  # 1 / A
    amounts: Floats  # (group of optical depths): minus the sounding's own over its leader's, for the derivatives
    air: Floats  # (2): its temperature and ln p less its leader's, over the first gas's scale
    low_water: Floats  # the derivative of -tau with respect to it, over the leader's lowest optical depth of water
    water: int  # its place among the absorbers


@inlined
def _level(haze: Haze, s: Index, j: Index, light: Floats, at: Index, direct: Vector, sun: Vector) -> Four:
    """Level j's P, its sum over k, and its shares in -dR / d tau: of the depth above it, and of the whole depth.

    The point's T is `at` in `light`.
    """
    early = sun * (load(light, at + (1 + j) * CHUNK_ROW) + splat(_FAINTEST))
    half = load(light, at + (4 + j) * CHUNK_ROW) + splat(_FAINTEST)
    w0, w1, w2 = (
        broadcast(haze.weights, 3 * s),
        broadcast(haze.weights, 3 * s + 1),
        broadcast(haze.weights, 3 * s + 2),
    )
    once = early * half
    first, second = w1 * once, w2 * once * half
    undone = (w0 + w1 + w2) * direct
    longer = fma(w0, early, first + second) - undone
    by_whole = fma(splat(1.5), first, splat(3.0) * second) - undone
    d = broadcast(haze.lengthening, 3 * s + j)
    reflected = broadcast(haze.reflection, 3 * s + j) * broadcast(haze.per_albedo, s) * early
    return early, longer, fma(d, longer - by_whole, reflected), d * by_whole


@inlined
def _leaders_rows(work: Work) -> int:
    return (len(work.light) - 2 * TRANSMITTANCES) * CHUNK_ROW


@subroutine
def _terms(scene: Scene, haze: Haze, work: Work, s: Index, first: Index, transmittances: Index) -> None:
    """Fill a row of `light` for each term."""
    light, depths, gases = work.light, work.depths, scene.scales.shape[1]
    aerosol, zero = broadcast(haze.aerosol, s), splat(0.0)
    for point in range(CHUNK_POINTS):
        k, sun = LANES * point, sunlight(scene, s, first + point)
        at = transmittances + k
        direct = sun * load(light, at)
        p0, d0, above0, whole0 = _level(haze, s, np.intp(0), light, at, direct, sun)
        p1, d1, above1, whole1 = _level(haze, s, np.intp(1), light, at, direct, sun)
        p2, d2, above2, whole2 = _level(haze, s, np.intp(2), light, at, direct, sun)
        ground, early = direct, zero
        for j, p, d in ((0, p0, d0), (1, p1, d1), (2, p2, d2)):
            ground = fma(broadcast(haze.lengthening, 3 * s + j), d, ground)
            early = fma(broadcast(haze.reflection, 3 * s + j), p, early)
            store(light, (Term.REFLECTION + j) * CHUNK_ROW + k, aerosol * p)
            store(light, (Term.LENGTHENING + j) * CHUNK_ROW + k, d)
        store(light, Term.GROUND * CHUNK_ROW + k, ground)
        store(light, Term.EARLY * CHUNK_ROW + k, early)

        lowest = direct + whole0 + whole1 + whole2  # -dR / d tau in the lowest slab
        store(light, Term.SHIFT * CHUNK_ROW + k, lowest + above0 + above1 + above2)  # which is R itself in the highest
        for group in range(gases + 2):
            x = 4 * group * CHUNK_ROW + k
            slope = fma(load(depths, x), above0, load(depths, x + CHUNK_ROW) * above1)
            slope = fma(load(depths, x + 2 * CHUNK_ROW), above2, fma(load(depths, x + 3 * CHUNK_ROW), lowest, slope))
            term = Term.GASES + group if group < gases else Term.TEMPERATURE + group - gases
            store(light, term * CHUNK_ROW + k, broadcast(haze.amounts, s * (gases + 2) + group) * slope)
        # The fit rests on the first gas's derivative, so that gets the shape of the sounding's own air too.
        slope = fma(
            broadcast(haze.air, 2 * s),
            load(light, Term.TEMPERATURE * CHUNK_ROW + k),
            load(light, Term.GASES * CHUNK_ROW + k),
        )
        slope = fma(broadcast(haze.air, 2 * s + 1), load(light, Term.BROADENING * CHUNK_ROW + k), slope)
        store(light, Term.GASES * CHUNK_ROW + k, slope)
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
        direct = sun * load(light, at)
        _, _, above0, whole0 = _level(haze, s, np.intp(0), light, at, direct, sun)
        _, _, above1, whole1 = _level(haze, s, np.intp(1), light, at, direct, sun)
        _, _, above2, whole2 = _level(haze, s, np.intp(2), light, at, direct, sun)
        lowest = direct + whole0 + whole1 + whole2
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
