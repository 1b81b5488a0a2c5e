"""From the cells to the samples and back, for sixteen columns of one footprint at once.

Here each lane is a column, so a sample takes only the cells that its own line shape covers.
"""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import Index, inlined, subroutine
from birra._support.simd import LANES, broadcast, fma, load, splat, store, transpose
from birra.forward.tuned.kernels import (
    CELL_APART,
    OVERLAP,
    Four,
    Work,
    four_products,
    four_zeros,
    load_four,
    store_four,
)
from birra.forward.tuned.spline_ils import CELLS_PER_WIDE, SAMPLES_PER_TILE, WIDE_FILTER, Banded

_TILES = LANES // SAMPLES_PER_TILE  # in a block of 16 samples


class Gains(NamedTuple):
    """Those of teams of soundings, for the averaging kernel."""

    values: Floats  # (row, padded sample), with the reflectivity in them
    members: Ints  # (footprint, team): a row or -1, padded to a multiple of 16 teams


@inlined
def _add_tile(sums: Four, matrix: Banded, tile: Index, cells: Floats) -> Four:
    taps, start = matrix.values.shape[2], LANES * matrix.starts[tile]
    return four_products(sums, matrix.values, tile * SAMPLES_PER_TILE * taps, taps, cells, start, matrix.counts[tile])


@subroutine
def _fill_cells(work: Work, batch: Index) -> None:
    cells, stretch = work.cells, len(work.cells) // LANES
    for cell in range(stretch):
        source = (batch * work.columns.shape[1] + OVERLAP + cell) * CELL_APART
        transpose(cells, LANES * cell, LANES * stretch, work.columns, source, LANES)
    # A wide cell filters three runs of cells. Each run is read once, for all three that it serves.
    second = third = splat(0.0)
    for run in range(len(work.wide)):
        first = splat(0.0)
        for tap in range(CELLS_PER_WIDE):
            value = load(cells, LANES * (run * CELLS_PER_WIDE + tap))
            first = fma(broadcast(WIDE_FILTER, tap), value, first)
            second = fma(broadcast(WIDE_FILTER, CELLS_PER_WIDE + tap), value, second)
            third = fma(broadcast(WIDE_FILTER, 2 * CELLS_PER_WIDE + tap), value, third)
        if run >= 2:
            store(work.wide, LANES * (run - 2), third)
        second, third = first, second


@subroutine
def convolve(work: Work, batch: Index, footprint: Index, first: Index, count: Index, rows: Ints, out: Floats) -> None:
    """Take a batch to `out[rows]` (block, term, 16), among whose terms its `count` columns come from `first` on."""
    (_, blocks, terms, _), square = out.shape, work.square
    first_sounding, first_term = divmod(first, terms)
    _fill_cells(work, batch % len(work.columns))
    for block in range(blocks):
        for part in range(_TILES):
            tile = (footprint * blocks + block) * _TILES + part
            sums = _add_tile(
                _add_tile(four_zeros(), work.operator.core, tile, work.cells), work.operator.wings, tile, work.wide
            )
            store_four(square, part * SAMPLES_PER_TILE * LANES, np.intp(LANES), sums)
        transpose(square, 0, LANES, square, 0, LANES)
        s, term = first_sounding, first_term
        for column in range(count):
            store(out, ((rows[s] * blocks + block) * terms + term) * LANES, load(square, LANES * column))
            s, term = (s, term + 1) if term + 1 < terms else (s + 1, 0)


@inlined
def _spread_tile(gains: Four, matrix: Banded, tile: Index, cells: Floats) -> None:
    values, taps = matrix.values, matrix.values.shape[2]
    for tap in range(matrix.counts[tile]):
        at, x = LANES * (matrix.starts[tile] + tap), tile * SAMPLES_PER_TILE * taps + tap
        first = fma(broadcast(values, x), gains[0], fma(broadcast(values, x + taps), gains[1], load(cells, at)))
        second = fma(broadcast(values, x + 2 * taps), gains[2], broadcast(values, x + 3 * taps) * gains[3])
        store(cells, at, first + second)


@subroutine
def spread(work: Work, gains: Gains, first: Index) -> None:
    """The transpose of `convolve`: the summed gains of sixteen teams, from `first` on, become the first batch."""
    cells, wide, square, stretch = work.cells, work.wide, work.square, len(work.cells) // LANES
    blocks = gains.values.shape[1] // LANES
    for array in (cells, wide):
        for k in range(0, array.size, LANES):
            store(array, k, splat(0.0))
    for footprint in range(len(gains.members)):
        rows = gains.members[footprint, first : first + LANES]
        for block in range(blocks if max(rows) >= 0 else 0):
            for team, row in enumerate(rows):
                store(
                    square, LANES * team, load(gains.values, (row * blocks + block) * LANES) if row >= 0 else splat(0.0)
                )
            transpose(square, 0, LANES, square, 0, LANES)
            for part in range(_TILES):
                tile = (footprint * blocks + block) * _TILES + part
                four = load_four(square, part * SAMPLES_PER_TILE * LANES, np.intp(LANES))
                _spread_tile(four, work.operator.core, tile, cells)
                _spread_tile(four, work.operator.wings, tile, wide)
    for run in range(len(wide) - 2):
        for tap in range(len(WIDE_FILTER)):
            at = LANES * (run * CELLS_PER_WIDE + tap)
            store(cells, at, fma(broadcast(WIDE_FILTER, tap), load(wide, LANES * run), load(cells, at)))
    for cell in range(work.columns.shape[1]):
        if OVERLAP <= cell < OVERLAP + stretch:
            transpose(work.columns, cell * CELL_APART, LANES, cells, LANES * (cell - OVERLAP), LANES * stretch)
        else:  # A lane has the gain of its own cells only.
            for k in range(0, CELL_APART, LANES):
                store(work.columns, cell * CELL_APART + k, splat(0.0))
