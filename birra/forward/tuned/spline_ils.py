"""Line shapes as splines, so that the convolution needs sixty products a sample instead of eight hundred.

Write the line shape of sample i as a sum of B-splines, ILS_i = sum of a_ij B_j. Then

    sum over nu of ILS_i(nu + d) f(nu) = sum over j of a_ij c_j,    c_j = sum over nu of B_j(nu + d) f(nu).

This module fits the a_ij, once a granule. The c_j are a short filter of the spectrum f, whose taps take any
displacement d. Cubic splines on *cells* of 4 grid points carry the core of a line shape. Its wings are smooth:
quadratic splines on *wide cells* of 8 cells carry them.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.matmul import PANEL, TILE_ROWS
from birra.forward.band import Band
from birra.spectroscopy.grid import DEFAULT_STEP

POINTS_PER_CELL = 4
CELLS_PER_WIDE = 8
TAPS = 4 * POINTS_PER_CELL

_POINTS_PER_WIDE = POINTS_PER_CELL * CELLS_PER_WIDE
_CORE_CELLS = 10  # on each side of the wide cell that holds the sample's centre
# Misfit of a line shape, relative to its norm, beyond which the fit is not trusted: of the whole, and of the wings.
_TOLERANCE, _WING_TOLERANCE = 0.02, 1e-3
# Misfit over a whole window that costs about 0.05 ppm on the default grid.
_TYPICAL_TOLERANCE = 0.004

# The four pieces of the cubic B-spline (piece, ascending power).
_CUBIC = np.array([[0, 0, 0, 1], [1, 3, 3, -3], [4, 0, -6, 3], [1, -3, 3, -1]]) / 6
_U = (np.arange(CELLS_PER_WIDE) + 0.5) / CELLS_PER_WIDE
WIDE_FILTER = (np.concatenate([_U**2 / 2, 0.75 - (_U - 0.5) ** 2, (1 - _U) ** 2 / 2]) / CELLS_PER_WIDE).astype(
    np.float32
)


def _filter_polynomials() -> Floats:
    """(power of the fraction, derivative, tap): each tap and its first two derivatives as polynomials."""
    result = np.zeros((4, 3, TAPS))
    for tap in range(TAPS):
        piece, phase = divmod(tap, POINTS_PER_CELL)
        inner = np.polynomial.Polynomial(np.array([phase, 1]) / POINTS_PER_CELL)
        polynomial = np.polynomial.Polynomial(_CUBIC[piece])(inner) / POINTS_PER_CELL
        for order in range(3):
            result[: 4 - order, order, tap] = polynomial.deriv(order).coef
    return result


_FILTER_POLYNOMIALS = _filter_polynomials()


def cell_filters(fraction: Floats) -> Floats:
    """Taps (sounding, derivative, tap) for displacements of a fraction of a grid step; derivatives are per step."""
    return np.asarray(np.tensordot(np.vander(fraction, 4, increasing=True), _FILTER_POLYNOMIALS, 1))


class Banded(NamedTuple):
    """A band matrix of the a_ij, in tiles of 4 samples. It is padded with zeros to whole panels of samples."""

    values: Floats  # (tile, sample, spline), float32
    first: Ints  # (tile): the j of its first spline
    counts: Ints  # (tile): how many it has


class Splines(NamedTuple):
    """The line shapes of one footprint."""

    core: Banded
    wings: Banded  # on the wide cells


class Cells(NamedTuple):
    """The cells of a band: cell j filters the grid points from `first_point + 4 j` on."""

    first_point: int
    size: int
    reach: int  # of a line shape, in wide cells

    @classmethod
    def of(cls, band: Band) -> "Cells":
        reach = math.ceil(band.channel.reach / band.grid.step / _POINTS_PER_WIDE) + 2
        low, high = (band.grid.position(np.array(band.channel.window_cm1)) // _POINTS_PER_WIDE).astype(int).tolist()
        size = (high - low + 2 * reach + 1) * CELLS_PER_WIDE
        return cls((low - reach) * _POINTS_PER_WIDE, size, reach)


def _sampled(band: Band, layout: Cells, footprint: int) -> tuple[Floats, Ints]:
    """A footprint's line shapes on the grid (sample, point), and the wide cell at which each starts."""
    channel, width = band.channel, (2 * layout.reach + 1) * _POINTS_PER_WIDE
    centres = band.grid.position(1e4 / channel.wavelength_um[footprint]) - layout.first_point
    first_wide = np.maximum((centres // _POINTS_PER_WIDE).astype(np.int64) - layout.reach, 0)
    starts = layout.first_point + first_wide * _POINTS_PER_WIDE
    return channel.line_shapes(footprint, band.grid, starts, width)[0].astype(np.float32), first_wide


def resolved(band: Band) -> Band:
    """The band, on a grid twice as fine as the default if its line shapes are unusually sharp."""
    if band.grid_step <= DEFAULT_STEP / 2:
        return band
    layout = Cells.of(band)
    shapes = _sampled(band, layout, int(band.channel.good.sum(axis=1).argmax()))[0]
    for core_cells in _core_sizes(layout):
        *_, splines, fitter = _dictionary(layout.reach, core_cells)
        if np.linalg.norm(shapes @ fitter @ splines - shapes) <= _TYPICAL_TOLERANCE * np.linalg.norm(shapes):
            return band
    return replace(band, grid_step=DEFAULT_STEP / 2)


def _core_sizes(layout: Cells) -> tuple[int, int]:
    """To try in turn. Wings with structure of their own, such as ghosts or a sinc's lobes, need cells throughout."""
    return _CORE_CELLS, layout.reach * CELLS_PER_WIDE


def fit_splines(band: Band, layout: Cells, footprint: int) -> Splines | None:
    """The spline form of a footprint's line shapes; None if they are too sharp for the cells."""
    shapes, first_wide = _sampled(band, layout, footprint)
    norms = np.einsum("ij,ij->i", shapes, shapes)
    for core_cells in _core_sizes(layout):
        cells, wide, splines, fitter = _dictionary(layout.reach, core_cells)
        coefficients = shapes @ fitter
        misfit = (coefficients @ splines - shapes) ** 2
        outside = misfit[:, : (cells[0] + 2) * POINTS_PER_CELL].sum(axis=1)
        outside += misfit[:, (cells[-1] + 2) * POINTS_PER_CELL :].sum(axis=1)
        if (outside <= _WING_TOLERANCE**2 * norms).all() and (misfit.sum(axis=1) <= _TOLERANCE**2 * norms).all():
            core = _banded(coefficients[:, : len(cells)], first_wide[:, None] * CELLS_PER_WIDE + cells)
            wings = _banded(coefficients[:, len(cells) :], first_wide[:, None] + wide)
            return Splines(core, wings)
    return None


@functools.lru_cache(maxsize=8)
def _dictionary(reach: int, core_cells: int) -> tuple[Ints, Ints, Floats, Floats]:
    """The cells and wide cells that a line shape uses, their splines on the grid, and their pseudo-inverse."""
    wide_count = 2 * reach + 1
    cell_count = wide_count * CELLS_PER_WIDE - 3
    fine = np.zeros((cell_count, wide_count * _POINTS_PER_WIDE))
    for cell in range(cell_count):
        fine[cell, cell * POINTS_PER_CELL :][:TAPS] = _FILTER_POLYNOMIALS[0, 0]
    middle = reach * CELLS_PER_WIDE - 2
    cells = np.arange(max(middle - core_cells, 0), min(middle + CELLS_PER_WIDE + core_cells, cell_count))
    wide = np.arange(max(wide_count - 3, 1))
    splines = np.vstack([fine[cells], *(WIDE_FILTER @ fine[w * CELLS_PER_WIDE :][: len(WIDE_FILTER)] for w in wide)])
    # Wide splines inside the core repeat what the cells can do: a slight ridge shares the work out.
    gram = splines @ splines.T
    fitter = np.linalg.solve(gram + 1e-7 * np.diag(np.diag(gram)), splines).T
    return cells, wide, splines.astype(np.float32), np.ascontiguousarray(fitter, np.float32)


def _banded(coefficients: Floats, cells: Ints) -> Banded:
    """Both arguments are (sample, spline): the a_ij and their j."""
    padding = ((0, -len(cells) % PANEL), (0, 0))
    shape = (-1, TILE_ROWS, cells.shape[1])
    cells = np.pad(cells, padding, "edge").reshape(shape)
    first = cells[..., 0].min(axis=1)
    counts = cells[..., -1].max(axis=1) + 1 - first
    values = np.zeros((len(cells), TILE_ROWS, counts.max()), np.float32)
    np.put_along_axis(values, cells - first[:, None, None], np.pad(coefficients, padding).reshape(shape), axis=2)
    return Banded(values, first, counts)
