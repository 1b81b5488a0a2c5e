"""The compiled loops of the Beer-Lambert model. Arrays are laid out as in `kernels`.

Soundings go in groups of `ROWS`, which share each load of a component. Optical depth d of member i of a group is row
d ROWS + i of `Work.depths`.
"""

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import Index, inlined, kernel, subroutine
from birra._support.simd import LANES, Vector, broadcast, exp, fma, load, splat, store
from birra.forward.tuned.convolution import Gains, convolve, spread
from birra.forward.tuned.kernels import (
    CELL_APART,
    CHUNK_CELLS,
    CHUNK_POINTS,
    KERNEL_STRIDE,
    ROWS,
    Depths,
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
from birra.forward.tuned.series import Series
from birra.forward.tuned.spline_ils import TAPS


@subroutine
def _optical_depths(
    scene: Scene, depths: Depths, work: Work, first: Index, last: Index, stride: Index
) -> tuple[int, int]:
    """For a group, at every `stride`-th point that lies under the cells of any member. Returns the range of those."""
    (jobs, soundings, _, width), size, components = depths.coefficients.shape, work.depths[0].size, depths.components
    # With the array methods for min and max, loading this kernel would import scipy.linalg.
    start = min(scene.point[first:last]) // stride
    stop = -(-(max(scene.point[first:last]) + chunks(work) * CHUNK_POINTS) // stride)
    for job in range(jobs):
        rank, own, adds = max(depths.ranks[job, first:last]), (job * soundings + first) * width, depths.adds[job, 0]
        depth, component = depths.targets[job, 0] * ROWS * size, depths.first[job]
        for point in range(start, stop):
            at, source = depth + LANES * point, LANES * (point * components.shape[1] + component)
            sums = load_four(work.depths, at, size) if adds else four_zeros()
            sums = four_products(sums, depths.coefficients, own, width, components, source, rank)
            store_four(work.depths, at, size, sums)
    return start, stop


@inlined
def _transmittance(scene: Scene, depths: Floats, s: Index, at: Index) -> Vector:
    """`at` is the point's place in the first gas's optical depth."""
    gases, exponent = scene.scales.shape[1], splat(0.0)
    for gas in range(gases):
        depth = load(depths, at + gas * ROWS * depths.shape[1] * LANES)
        exponent = fma(broadcast(scene.scales, s * gases + gas), depth, exponent)
    return exp(exponent)


@subroutine
def _columns(scene: Scene, series: Series, work: Work, s: Index, member: Index, column: Index) -> None:
    """Filter all terms of one sounding onto the columns from `column` on."""
    light, depths, size, terms = work.light, work.depths, work.depths[0].size, len(series.powers)
    for chunk in range(chunks(work)):
        point = scene.point[s] + chunk * CHUNK_POINTS
        at = member * size + LANES * point
        for k in range(CHUNK_POINTS):
            store(light, LANES * k, sunlight(scene, s, point + k) * _transmittance(scene, depths, s, at + LANES * k))
        for row in range(1, len(series.parents)):
            parent, depth = series.parents[row] * CHUNK_POINTS * LANES, at + series.depths[row] * ROWS * size
            for k in range(0, CHUNK_POINTS * LANES, LANES):
                store(light, row * CHUNK_POINTS * LANES + k, load(light, parent + k) * load(depths, depth + k))
        for term in range(terms):
            cell = column_start(work, column + term) + chunk * CHUNK_CELLS * CELL_APART
            filter_chunk(
                light, series.lights[term], scene.filters, (3 * s + series.filters[term]) * TAPS, work.columns, cell
            )


@kernel
def expand(scene: Scene, depths: Depths, series: Series, work: Work, rows: Ints, out: Floats) -> None:
    """Convolve the soundings' series into `out[rows]` (block, term, 16). They are best in order of footprint."""
    terms, footprints = out.shape[2], scene.footprints
    batch = done = np.intp(0)  # How many batches, and columns, have been convolved.
    for first in range(0, len(rows), ROWS):
        last = min(first + ROWS, len(rows))
        _optical_depths(scene, depths, work, first, last, np.intp(1))
        for s in range(first, last):
            fewest = LANES if s + 1 < len(rows) and footprints[s + 1] == footprints[s] else 1  # for a batch
            _columns(scene, series, work, s, s - first, batch * LANES + s * terms - done)
            while (s + 1) * terms - done >= fewest:
                count = min((s + 1) * terms - done, LANES)
                convolve(work, batch, footprints[s], done, count, rows, out)
                batch, done = batch + 1, done + count


@kernel
def respond(scene: Scene, depths: Depths, work: Work, gains: Gains, components: Floats, out: Floats) -> None:
    """gain . ILS(radiance * component) for each team and each of `components` (point and lane, 16).

    The scene is that of the teams' leaders. `out` has `ROWS` rows to spare.
    """
    light, size = work.light, work.light[0].size
    for first in range(0, len(scene.point), ROWS):
        last, column = min(first + ROWS, len(scene.point)), first % LANES
        if column == 0:
            spread(work, gains, first)
        start, stop = _optical_depths(scene, depths, work, first, last, np.intp(KERNEL_STRIDE))
        for s in range(first, last):
            cells, own = column_start(work, column + s - first), (s - first) * size
            for k in range(start, stop):
                point, value = KERNEL_STRIDE * k, splat(0.0)
                if 0 <= point - scene.point[s] < chunks(work) * CHUNK_POINTS:
                    value = gain_at(scene, work.columns, cells, s, point) * sunlight(scene, s, point)
                    value = value * _transmittance(scene, work.depths, s, own + LANES * k)
                store(light, own + LANES * k, value)
        at, count = LANES * start, LANES * (stop - start)
        store_four(
            out,
            first * LANES,
            np.intp(LANES),
            four_products(four_zeros(), light, at, size, components, LANES * at, count),
        )
