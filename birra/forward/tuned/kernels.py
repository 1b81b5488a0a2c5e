"""The compiled loops of the tuned path.

The monochromatic grid is cut into eight stretches, one for each lane of a vector, and stored as (point, lane), with
some overlap at the ends. A neighbouring point is then the next vector, so a filter slides along in registers and
every load is aligned. Each spectrum goes through the same arithmetic whatever its neighbours are.
"""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import Index, Switch, kernel, subroutine
from birra._support.simd import broadcast, broadcast16, exp, fma, load, load16, splat, splat16, store, total, transpose
from birra.forward.tuned.series import Series
from birra.forward.tuned.spline_ils import TAPS, WIDE_FILTER, Banded, Operator

# Spectra or terms that `multiply` takes at once.
ROWS = 4
# The averaging kernel takes every second monochromatic point.
KERNEL_STRIDE = 2


class Scene(NamedTuple):
    """Soundings at one state each; arrays have a row per sounding."""

    coefficients: Floats  # (job, sounding, component), padded by `ROWS` soundings
    scales: Floats  # (gas), negated
    point: Ints  # the monochromatic point under the first tap of cell 0
    filters: Floats  # (derivative, tap)
    sun_point: Ints  # offset of the first of four solar points
    sun_weights: Floats  # (4)


class Spectra(NamedTuple):
    """Monochromatic data of the band."""

    components: Floats  # (block, component, 16): the components in use of all gases
    jobs: Ints  # (job): first component, count, the optical depth that it adds to
    sun: Floats


class Work(NamedTuple):
    depths: Floats  # (optical depth, ROWS, point, lane)
    light: Floats  # (ROWS, point, lane)
    lanes: Floats  # (2, cell, lane), with 3 cells before the first
    cells: Floats  # (term, cell)
    wide: Floats  # (term, wide cell)
    zeros: Ints


@subroutine
def multiply(
    out: Floats, at: Index, out_row: Index, out_block: Index,
    left: Floats, first: Index, left_row: Index, starts: Ints,
    right: Floats, first_tap: Index, taps: Index, add: Switch,
) -> None:  # fmt: skip
    """Four rows of `left`, each from a block's start on, times each block (tap, 16) of `right`.

    `at` and `first` are flat positions in `out` and `left`; the `_row` and `_block` arguments are their strides.
    """
    for block in range(len(right)):
        o, x, y = at + block * out_block, first + starts[block], (block * right.shape[1] + first_tap) * 16
        o1, o2, o3 = o + out_row, o + 2 * out_row, o + 3 * out_row
        a0 = a1 = a2 = a3 = splat16(0.0)
        if add:
            a0, a1, a2, a3 = load16(out, o), load16(out, o1), load16(out, o2), load16(out, o3)
        for tap in range(taps):
            column = load16(right, y + 16 * tap)
            a0 = fma(broadcast16(left, x + tap), column, a0)
            a1 = fma(broadcast16(left, x + tap + left_row), column, a1)
            a2 = fma(broadcast16(left, x + tap + 2 * left_row), column, a2)
            a3 = fma(broadcast16(left, x + tap + 3 * left_row), column, a3)
        for place, sums in ((o, a0), (o1, a1), (o2, a2), (o3, a3)):
            store(out, place, sums)


@subroutine
def _optical_depths(scene: Scene, spectra: Spectra, work: Work, group: Index, stride: Index) -> None:
    """For four soundings, at the points that their displacements bring under the cells."""
    _, soundings, width = scene.coefficients.shape
    size, jobs, points = work.light[0].size, spectra.jobs, scene.point[group : group + ROWS]
    # With the array methods for min and max, loading this kernel would import scipy.linalg.
    first, last = min(points) // (2 * stride), (max(points) + 4 * work.lanes.shape[1]) // (2 * stride) + 1
    for job in range(len(jobs)):
        add = job > 0 and jobs[job, 2] == jobs[job - 1, 2]
        multiply(
            work.depths, jobs[job, 2] * ROWS * size + 16 * first, size, np.intp(16),
            scene.coefficients, (job * soundings + group) * width, width, work.zeros,
            spectra.components[first:last], jobs[job, 0], jobs[job, 1], add,
        )  # fmt: skip


@subroutine
def _transmit(scene: Scene, sun: Floats, work: Work, s: Index, stride: Index, at: Index) -> None:
    """Sun times transmittance under the cells of one sounding, at every `stride`-th point, into `light` from `at`."""
    light, depths, weights, size, gases = (
        work.light,
        work.depths,
        scene.sun_weights,
        work.light[0].size,
        scene.scales.shape[1],
    )
    first, count = -(-scene.point[s] // stride), 32 * work.lanes.shape[1] // stride
    here, solar, at = s % ROWS * size + 8 * first, 8 * (first * stride + scene.sun_point[s]), at + 8 * first
    # The last two gases are added in the loop that takes the exponential; any others before it.
    for gas in range(gases - 2):
        scale, depth = broadcast(scene.scales, s * gases + gas), here + gas * ROWS * size
        for k in range(0, count, 8):
            store(light, at + k, fma(scale, load(depths, depth + k), load(light, at + k) if gas else splat(0.0)))
    a, b = broadcast(scene.scales, (s + 1) * gases - 2), broadcast(scene.scales, (s + 1) * gases - 1)
    depth_a, depth_b = here + (gases - 2) * ROWS * size, here + (gases - 1) * ROWS * size
    for k in range(0, count, 8):
        depth = fma(a, load(depths, depth_a + k), b * load(depths, depth_b + k))
        store(light, at + k, exp(depth + load(light, at + k) if gases > 2 else depth))
    w0, w1 = broadcast(weights, 4 * s), broadcast(weights, 4 * s + 1)
    w2, w3 = broadcast(weights, 4 * s + 2), broadcast(weights, 4 * s + 3)
    for k in range(0, count, 8):
        x = solar + stride * k
        value = fma(w0, load(sun, x), w1 * load(sun, x + 8)) + fma(w2, load(sun, x + 16), w3 * load(sun, x + 24))
        store(light, at + k, value * load(light, at + k))


@subroutine
def _filter_pair(scene: Scene, series: Series, work: Work, s: int, pair: int) -> None:
    """Two terms on the cells, by lane. A point falls under the filters of four cells, whose sums move along."""
    light, depths, out, filters, size = work.light, work.depths, work.lanes, scene.filters, work.light[0].size
    count, point = out.shape[1], 8 * scene.point[s]
    u, v = (3 * s + series.pair_filters[pair, 0]) * TAPS, (3 * s + series.pair_filters[pair, 1]) * TAPS
    a = (series.pair_depths[pair, 0] * ROWS + s % ROWS) * size
    b = (series.pair_depths[pair, 1] * ROWS + s % ROWS) * size
    c = (series.pair_depths[pair, 2] * ROWS + s % ROWS) * size
    x1 = x2 = x3 = y1 = y2 = y3 = splat(0.0)
    for cell in range(count):
        x0 = y0 = splat(0.0)
        for tap in range(4):
            k = point + 32 * cell + 8 * tap
            m = load(light, k)
            if a >= 0:
                m = m * load(depths, a + k)
            if b >= 0:
                m = m * load(depths, b + k)
            x0, x1 = fma(broadcast(filters, u + tap), m, x0), fma(broadcast(filters, u + tap + 4), m, x1)
            x2, x3 = fma(broadcast(filters, u + tap + 8), m, x2), fma(broadcast(filters, u + tap + 12), m, x3)
            if c >= 0:
                m = m * load(depths, c + k)
            y0, y1 = fma(broadcast(filters, v + tap), m, y0), fma(broadcast(filters, v + tap + 4), m, y1)
            y2, y3 = fma(broadcast(filters, v + tap + 8), m, y2), fma(broadcast(filters, v + tap + 12), m, y3)
        store(out, 8 * cell, x3)
        store(out, 8 * (count + cell), y3)
        x1, x2, x3, y1, y2, y3 = x0, x1, x2, y0, y1, y2


@subroutine
def _exchange(
    out: Floats,
    at: Index,
    out_row: Index,
    out_step: Index,
    source: Floats,
    x: Index,
    row: Index,
    step: Index,
    count: Index,
) -> None:
    """Transpose `count` squares of 8 by 8 values; rows and squares have their own strides on either side."""
    for _ in range(count):
        square = transpose((
            load(source, x), load(source, x + row), load(source, x + 2 * row), load(source, x + 3 * row),
            load(source, x + 4 * row), load(source, x + 5 * row), load(source, x + 6 * row), load(source, x + 7 * row),
        ))  # fmt: skip
        store(out, at, square[0])
        store(out, at + out_row, square[1])
        store(out, at + 2 * out_row, square[2])
        store(out, at + 3 * out_row, square[3])
        store(out, at + 4 * out_row, square[4])
        store(out, at + 5 * out_row, square[5])
        store(out, at + 6 * out_row, square[6])
        store(out, at + 7 * out_row, square[7])
        at, x = at + out_step, x + step


@subroutine
def _cells(scene: Scene, sun: Floats, series: Series, work: Work, s: int) -> None:
    """Every term of one spectrum on the cells and the wide cells."""
    cells, wide, count, per_lane = work.cells, work.wide, work.cells.shape[1], work.cells.shape[1] // 8
    h0, h1, h2 = load(WIDE_FILTER, 0), load(WIDE_FILTER, 8), load(WIDE_FILTER, 16)
    _transmit(scene, sun, work, s, np.intp(1), np.intp(0))
    for pair in range(len(series.pairs)):
        _filter_pair(scene, series, work, s, pair)
        for half in range(2):
            term, first = series.pairs[pair, half], 8 * (half * work.lanes.shape[1] + 3)
            _exchange(
                cells, term * count, per_lane, np.intp(8), work.lanes, first, np.intp(8), np.intp(64), per_lane // 8
            )
            for k in range(per_lane - 2):
                x = term * count + 8 * k
                wide[term, k] = total(fma(h0, load(cells, x), fma(h1, load(cells, x + 8), h2 * load(cells, x + 16))))


@subroutine
def _convolve(out: Floats, row: Index, source: Floats, matrix: Banded, add: Switch) -> None:
    _, blocks, terms, _ = out.shape
    for term in range(0, terms, ROWS):
        multiply(
            out, (row * blocks * terms + term) * 16, np.intp(16), terms * 16,
            source, term * source.shape[1], source.shape[1], matrix.starts,
            matrix.values, np.intp(0), matrix.values.shape[1], add,
        )  # fmt: skip


@kernel
def expand(
    scene: Scene, first: int, last: int, spectra: Spectra, series: Series, operator: Operator, work: Work,
    rows: Ints, out: Floats,
) -> None:  # fmt: skip
    """Convolve the series of soundings `first` to `last`, of one footprint, into `out[rows]` (block, term, 16)."""
    for s in range(first, last):
        if s == first or s % ROWS == 0:
            _optical_depths(scene, spectra, work, s - s % ROWS, np.intp(1))
        _cells(scene, spectra.sun, series, work, s)
        _convolve(out, rows[s], work.cells, operator.core, np.bool_(False))
        _convolve(out, rows[s], work.wide, operator.wings, np.bool_(True))


@subroutine
def _add_transposed(out: Floats, at: Index, matrix: Banded, gain: Floats, s: Index) -> None:
    """Add gain @ matrix. `matrix.values` is laid out (block, sample, tap) here, with taps in multiples of 16."""
    blocks, _, taps = matrix.values.shape
    for block in range(blocks):
        g = s * gain.shape[1] + 16 * block
        for tap in range(0, taps, 16):
            place, x = at + matrix.starts[block] + tap, block * 16 * taps + tap
            even, odd = splat16(0.0), splat16(0.0)
            for i in range(0, 16, 2):
                even = fma(broadcast16(gain, g + i), load16(matrix.values, x + i * taps), even)
                odd = fma(broadcast16(gain, g + i + 1), load16(matrix.values, x + (i + 1) * taps), odd)
            store(out, place, load16(out, place) + (even + odd))


@subroutine
def _spread(transposed: Operator, gain: Floats, s: int, cells: Floats, wide: Floats, lanes: Floats) -> None:
    """Take a gain from the samples back to the cells, by lane."""
    per_lane = lanes.shape[1] - 3
    cells[:] = 0
    wide[:] = 0
    _add_transposed(cells, np.intp(0), transposed.core, gain, s)
    _add_transposed(wide, np.intp(2), transposed.wings, gain, s)
    h0, h1, h2 = load(WIDE_FILTER, 0), load(WIDE_FILTER, 8), load(WIDE_FILTER, 16)
    for k in range(per_lane):
        value = fma(h1, broadcast(wide, k + 1), fma(h2, broadcast(wide, k), load(cells, 8 * k)))
        store(cells, 8 * k, fma(h0, broadcast(wide, k + 2), value))
    _exchange(lanes, np.intp(0), np.intp(8), np.intp(64), cells, np.intp(0), per_lane, np.intp(8), per_lane // 8)
    lanes[0, per_lane:] = 0


@kernel
def respond(
    scene: Scene, first: int, last: int, spectra: Spectra, transposed: Operator, work: Work,
    gain: Floats, layer_components: Floats, out: Floats,
) -> None:  # fmt: skip
    """For soundings of one footprint, gain . ILS(radiance * component) for each component (1, point and lane, 16)."""
    light, lanes, size, width = work.light, work.lanes, work.light[0].size, out.shape[1]
    cells, wide = np.empty(work.cells.shape[1] + 16, np.float32), np.empty(lanes.shape[1] + 16, np.float32)
    for s in range(first, last):
        row = s % ROWS
        if s == first or row == 0:
            _optical_depths(scene, spectra, work, s - row, np.intp(KERNEL_STRIDE))
        _spread(transposed, gain, s, cells, wide, lanes)
        _transmit(scene, spectra.sun, work, s, np.intp(KERNEL_STRIDE), row * size)
        start = -(-scene.point[s] // KERNEL_STRIDE)
        light[row, :start] = 0
        light[row, start + 4 // KERNEL_STRIDE * lanes.shape[1] :] = 0
        for phase in range(4 // KERNEL_STRIDE):
            tap = 3 * s * TAPS + (start + phase) * KERNEL_STRIDE - scene.point[s]
            w0, w1 = broadcast(scene.filters, tap), broadcast(scene.filters, tap + 4)
            w2, w3 = broadcast(scene.filters, tap + 8), broadcast(scene.filters, tap + 12)
            c1 = c2 = c3 = splat(0.0)
            for cell in range(lanes.shape[1]):
                c0, k = load(lanes, 8 * cell), row * size + 8 * (start + phase + 4 // KERNEL_STRIDE * cell)
                store(light, k, (fma(w0, c0, w1 * c1) + fma(w2, c2, w3 * c3)) * load(light, k))
                c1, c2, c3 = c0, c1, c2
        if s + 1 == last or row + 1 == ROWS:
            # Rows of the group that belong to the footprint before are still in `light`, and give the same again.
            multiply(
                out, (s - row) * width, width, np.intp(16), light, np.intp(0), size, work.zeros,
                layer_components, np.intp(0), size, np.bool_(False),
            )  # fmt: skip
