"""What the compiled loops of the tuned models share.

The monochromatic grid is cut into sixteen stretches, one for each lane of a vector, and stored as (point, lane), with
some overlap at the ends. A neighbouring point is then the next vector, so a filter slides along in registers and
every load is aligned. Vector loads and stores take an array and a flat position in it.

A spectrum is made a *chunk* of points at a time, which stays in the nearest cache until it is filtered onto the cells.
Each term of each sounding is a *column* there, and `convolution` takes sixteen columns at once to the samples. A
spectrum goes through the same arithmetic whatever its neighbours are.
"""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.jit import Index, inlined
from birra._support.simd import LANES, Vector, broadcast, fma, load, splat, store
from birra.forward.tuned.spline_ils import POINTS_PER_CELL, TAPS, Operator

# Rows that `four_products` takes at once.
ROWS = 4
CHUNK_CELLS = 4
CHUNK_POINTS = CHUNK_CELLS * POINTS_PER_CELL
CHUNK_ROW = CHUNK_POINTS * LANES
# The filter of a cell covers the points of this many more.
OVERLAP = TAPS // POINTS_PER_CELL - 1
# From one cell of a column to the next, in `Work.columns`.
CELL_APART = LANES * LANES
# The averaging kernel takes every second monochromatic point.
KERNEL_STRIDE = 2

Four = tuple[Vector, Vector, Vector, Vector]


class Depths(NamedTuple):
    """Optical depths of some soundings. A job gives the components of one gas to one or three of them."""

    coefficients: Floats  # (job, sounding, optical depth of the job, component), padded by `ROWS` soundings
    ranks: Ints  # (job, sounding): how many of those are not zero
    components: Floats  # (point, component, lane): those in use of all gases
    first: Ints  # (job): its first among them
    targets: Ints  # (job, optical depth of the job): their numbers
    adds: Bools  # likewise: whether an earlier job has filled it


class Scene(NamedTuple):
    """Soundings at one state each. Arrays but the last have a row for each."""

    footprints: Ints
    scales: Floats  # (gas), negated
    point: Ints  # the monochromatic point under the first tap of cell 0
    filters: Floats  # (derivative, tap)
    sun_point: Ints  # offset of the first of four solar points
    sun_weights: Floats  # (4)
    sun: Floats  # (point, lane)


class Work(NamedTuple):
    """Room for one thread, and the line shapes."""

    operator: Operator  # of one footprint after another
    depths: Floats  # (optical depth, point, lane)
    light: Floats  # (row, point, lane)
    columns: Floats  # (batch, cell, column of the batch, lane), with `OVERLAP` cells before the first
    cells: Floats  # (cell, column of a batch)
    wide: Floats  # (wide cell, column of a batch)
    square: Floats  # (16, 16)


@inlined
def four_zeros() -> Four:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inlined
def four_products(sums: Four, left: Floats, at: Index, apart: Index, right: Floats, start: Index, count: Index) -> Four:
    """Add to `sums` the product of four rows of `count` numbers, `apart` in `left`, with as many vectors of `right`."""
    a, b, c, d = sums
    for k in range(count):
        vector = load(right, start + LANES * k)
        a, b = fma(broadcast(left, at + k), vector, a), fma(broadcast(left, at + apart + k), vector, b)
        c, d = fma(broadcast(left, at + 2 * apart + k), vector, c), fma(broadcast(left, at + 3 * apart + k), vector, d)
    return a, b, c, d


@inlined
def load_four(source: Floats, at: Index, apart: Index) -> Four:
    return load(source, at), load(source, at + apart), load(source, at + 2 * apart), load(source, at + 3 * apart)


@inlined
def store_four(target: Floats, at: Index, apart: Index, vectors: Four) -> None:
    store(target, at, vectors[0])
    store(target, at + apart, vectors[1])
    store(target, at + 2 * apart, vectors[2])
    store(target, at + 3 * apart, vectors[3])


@inlined
def chunks(work: Work) -> int:
    """How many cover the points under a spectrum's cells."""
    return int((work.columns.shape[1] - OVERLAP) // CHUNK_CELLS)


@inlined
def column_start(work: Work, column: Index) -> int:
    """The batches take turns in `Work.columns`."""
    return int(column // LANES % len(work.columns) * work.columns.shape[1] * CELL_APART + column % LANES * LANES)


@inlined
def sunlight(scene: Scene, s: Index, point: Index) -> Vector:
    """At one point, with sounding `s`'s Doppler shift."""
    (a, b, c, d), weights = (
        load_four(scene.sun, LANES * (point + scene.sun_point[s]), np.intp(LANES)),
        scene.sun_weights,
    )
    first = fma(broadcast(weights, 4 * s), a, broadcast(weights, 4 * s + 1) * b)
    return first + fma(broadcast(weights, 4 * s + 2), c, broadcast(weights, 4 * s + 3) * d)


@inlined
def filter_chunk(light: Floats, row: Index, filters: Floats, first_tap: Index, columns: Floats, at: Index) -> None:
    """Put a row of light onto a column's cells from `at` on. A point falls under four, whose sums move along.

    The last sums are left unfinished in the cells, where the next chunk takes them up. The first chunk finds leftovers
    there, but those cells come before the first.
    """
    x3, x2, x1 = load(columns, at), load(columns, at + CELL_APART), load(columns, at + 2 * CELL_APART)
    for cell in range(CHUNK_CELLS):
        x0 = splat(0.0)
        for phase in range(POINTS_PER_CELL):
            value, tap = load(light, row * CHUNK_ROW + LANES * (cell * POINTS_PER_CELL + phase)), first_tap + phase
            x0, x1 = fma(broadcast(filters, tap), value, x0), fma(broadcast(filters, tap + 4), value, x1)
            x2, x3 = fma(broadcast(filters, tap + 8), value, x2), fma(broadcast(filters, tap + 12), value, x3)
        store(columns, at + cell * CELL_APART, x3)
        x1, x2, x3 = x0, x1, x2
    store(columns, at + CHUNK_CELLS * CELL_APART, x3)
    store(columns, at + (CHUNK_CELLS + 1) * CELL_APART, x2)
    store(columns, at + (CHUNK_CELLS + 2) * CELL_APART, x1)


@inlined
def gain_at(scene: Scene, columns: Floats, start: Index, s: Index, point: Index) -> Vector:
    """The filter transposed: what a point gathers from the four cells above it, of the column that is at `start`."""
    cell, phase = (point - scene.point[s]) >> 2, (point - scene.point[s]) & 3
    a, b, c, d = load_four(columns, start + cell * CELL_APART, np.intp(CELL_APART))
    filters, tap = scene.filters, 3 * s * TAPS + phase
    first = fma(broadcast(filters, tap + 12), a, broadcast(filters, tap + 8) * b)
    return first + fma(broadcast(filters, tap + 4), c, broadcast(filters, tap) * d)
