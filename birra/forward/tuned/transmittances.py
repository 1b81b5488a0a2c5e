"""The seven transmittances of the light path in one chunk: T, the three P_j, and the three E_j^1.5.

Optical depth 4 g + j is that of gas g above level j, and 4 g + 3 its whole. Two more groups of four follow: the
derivatives per kelvin and with respect to broadening, summed over the gases.

Only the leader of a team of like soundings has these worked out in full. A follower's optical depths differ from them
by so little that a few components give the difference, to the same tolerance, and a cubic its exponential.
"""

import numpy as np

from birra._support.arrays import Floats
from birra._support.jit import Index, inlined, subroutine
from birra._support.simd import LANES, Vector, broadcast, exp, fma, load, splat, store
from birra.forward.tuned.kernels import CHUNK_ROW, Depths, Four, four_zeros, load_four, store_four

TRANSMITTANCES = 7

Three = tuple[Four, Four, Four]


@inlined
def _add_four(sums: Four, factor: Vector, x: Four) -> Four:
    (a, b, c, d), (e, f, g, h) = sums, x
    return fma(factor, e, a), fma(factor, f, b), fma(factor, g, c), fma(factor, h, d)


@inlined
def _component(depths: Depths, job: Index, n: Index, point: Index) -> Four:
    """Number n of a job, at four points."""
    apart = depths.components.shape[1] * LANES
    return load_four(depths.components, point * apart + LANES * (depths.first[job] + n), apart)


@inlined
def _add_job(sums: Three, depths: Depths, job: Index, s: Index, point: Index) -> Three:
    """A job's three optical depths at four points, which share their loads."""
    (_, soundings, _, width), factors, (a, b, c) = depths.coefficients.shape, depths.coefficients, sums
    own = (job * soundings + s) * 3 * width
    for n in range(depths.ranks[job, s]):
        component = _component(depths, job, n, point)
        a = _add_four(a, broadcast(factors, own + n), component)
        b = _add_four(b, broadcast(factors, own + width + n), component)
        c = _add_four(c, broadcast(factors, own + 2 * width + n), component)
    return a, b, c


@inlined
def _so_far(depths: Depths, job: Index, place: Index, out: Floats, at: Index) -> Four:
    if depths.adds[job, place]:
        return load_four(out, depths.targets[job, place] * CHUNK_ROW + at, np.intp(LANES))
    return four_zeros()


@subroutine
def optical_depths(depths: Depths, team: Index, first: Index, points: Index, out: Floats) -> None:
    """A leader's, at so many points from `first` on."""
    for job in range(len(depths.ranks)):
        for k in range(0, points, 4):
            at = LANES * k
            a, b = _so_far(depths, job, np.intp(0), out, at), _so_far(depths, job, np.intp(1), out, at)
            a, b, c = _add_job((a, b, _so_far(depths, job, np.intp(2), out, at)), depths, job, team, first + k)
            store_four(out, depths.targets[job, 0] * CHUNK_ROW + at, np.intp(LANES), a)
            store_four(out, depths.targets[job, 1] * CHUNK_ROW + at, np.intp(LANES), b)
            store_four(out, depths.targets[job, 2] * CHUNK_ROW + at, np.intp(LANES), c)


@subroutine
def lead(depths: Floats, scales: Floats, points: Index, out: Floats, start: Index) -> None:
    """A leader's transmittances, from its optical depths and its negated `scales`, into the rows from `start` on."""
    for k in range(0, LANES * points, LANES):
        exponents = four_zeros()
        for gas in range(len(scales)):
            own = load_four(depths, 4 * gas * CHUNK_ROW + k, np.intp(CHUNK_ROW))
            exponents = _add_four(exponents, broadcast(scales, gas), own)
        store(out, start + k, exponents[3])
        for j in range(3):
            store(out, start + (1 + j) * CHUNK_ROW + k, exponents[j])
            store(out, start + (4 + j) * CHUNK_ROW + k, splat(1.5) * (exponents[3] - exponents[j]))
    # One exponential after another in a short loop lets the processor overlap them.
    for row in range(start, start + TRANSMITTANCES * CHUNK_ROW, CHUNK_ROW):
        for k in range(row, row + LANES * points, LANES):
            store(out, k, exp(load(out, k)))


@inlined
def _dim(light: Floats, source: Index, target: Index, depth: Vector) -> None:
    series = fma(depth, fma(depth, fma(depth, splat(-1 / 6), splat(0.5)), splat(-1.0)), splat(1.0))
    store(light, target, load(light, source) * series)


@subroutine
def follow(differences: Depths, s: Index, first: Index, light: Floats, source: Index, target: Index) -> None:
    """A follower's transmittances into the rows from `target` on, from its leader's at `source`.

    `differences` has two jobs for each gas, with its scale in them: above the levels, and the whole air.
    """
    (jobs, soundings, _, width), factors = differences.coefficients.shape, differences.coefficients
    for at in range(0, CHUNK_ROW, 4 * LANES):
        point, above, whole = first + at // LANES, (four_zeros(), four_zeros(), four_zeros()), four_zeros()
        for job in range(0, jobs, 2):
            above, own = _add_job(above, differences, job, s, point), ((job + 1) * soundings + s) * 3 * width
            for n in range(differences.ranks[job + 1, s]):
                whole = _add_four(whole, broadcast(factors, own + n), _component(differences, job + 1, n, point))
        for k in range(4):
            here, there = source + at + LANES * k, target + at + LANES * k
            _dim(light, here, there, whole[k])
            for j in range(3):
                _dim(light, here + (1 + j) * CHUNK_ROW, there + (1 + j) * CHUNK_ROW, above[j][k])
                below = splat(1.5) * (whole[k] - above[j][k])
                _dim(light, here + (4 + j) * CHUNK_ROW, there + (4 + j) * CHUNK_ROW, below)
