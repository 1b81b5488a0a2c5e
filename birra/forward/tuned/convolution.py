"""Convolving spectra on the whole grid with the line shapes of `spline_ils`, at any Doppler shift."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from birra._support.arrays import Floats, Ints, aligned_copy, aligned_zeros, round_up
from birra._support.jit import kernel
from birra._support.matmul import PANEL, TILE_ROWS, tile_product
from birra._support.simd import LANES, load, store, total
from birra.forward.band import Band
from birra.forward.tuned import spline_ils
from birra.forward.tuned.spline_ils import CELLS_PER_WIDE, POINTS_PER_CELL, TAPS, WIDE_FILTER, Cells, Splines
from birra.observation.geometry import LIGHT_M_S, MAX_SPEED_M_S

# Cubic interpolation through points -1, 0, 1 and 2 (ascending power, point).
_LAGRANGE = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True))


class TooSharpError(Exception):
    """The line shapes are too narrow or too ragged for the splines on this grid."""


class Filtered(NamedTuple):
    """The c_j of some spectra, which serve every footprint."""

    cells: Floats  # (panel of 32 spectra, cell, spectrum of the panel)
    wide_cells: Floats  # likewise


class Convolution:
    """Of one band. Threads may share it. Shifts are in grid steps.

    Attributes:
        points: The grid points at which it wants a spectrum. They go beyond the cells by the largest displacement.
        samples: How many a convolved spectrum has, padded to a multiple of 32.
    """

    def __init__(self, band: Band, each: Callable[..., Iterable[Any]] = map) -> None:
        """`each` maps a function over the footprints, perhaps in parallel."""
        self._cells = Cells.of(band)
        fit = functools.partial(spline_ils.fit_splines, band, self._cells)
        self._splines = list(each(fit, range(band.channel.footprints)))
        if None in self._splines:
            raise TooSharpError
        self.samples = round_up(band.channel.size, PANEL)
        self._margin = math.ceil((band.max_displacement + MAX_SPEED_M_S / LIGHT_M_S) / band.grid.step) + TAPS
        points = self._cells.first_point + np.arange(-self._margin, self._cells.size * POINTS_PER_CELL + self._margin)
        self.points = np.clip(points, 0, band.grid.count - 1)  # Past the grid's ends the line shapes are zero.
        sun = (band.sun[self.points] / band.mean_sun).astype(np.float32)
        self._moved_suns = sliding_window_view(np.pad(sun, self._margin, "edge"), len(sun))

    def sunlight(self, solar_shift: Floats) -> Floats:
        """Return the Sun (shift, point) as the ground sees it, over its mean."""
        whole, fraction = np.divmod(solar_shift, 1)
        weights = (np.vander(fraction, 4, increasing=True) @ _LAGRANGE).astype(np.float32)
        first = self._margin + whole.astype(int) - 1
        return np.asarray(sum(weights[:, [k]] * self._moved_suns[first + k] for k in range(4)))

    def filtered(self, reflectance: Floats, sunlight: Floats, suns: Ints, shift: Floats, derivative: Ints) -> Filtered:
        """Take the first half of the convolution.

        Args:
            reflectance: (spectrum, point), float32.
            sunlight: (sun, point), float32.
            suns: (spectrum), the row of `sunlight` that multiplies it.
            shift: (spectrum), its displacement.
            derivative: (spectrum), the order from 0 to 2 of the derivative in that displacement which is wanted.
        """
        whole, fraction = np.divmod(shift, 1)
        taps = spline_ils.cell_filters(fraction)[np.arange(len(shift)), derivative].astype(np.float32)
        cells = aligned_zeros(round_up(len(shift), PANEL) // PANEL, self._cells.size, PANEL)
        _filter_into(cells, reflectance, sunlight, suns, self._margin - whole.astype(np.int64), taps)
        # A wide cell filters three runs of 8 cells.
        thirds = WIDE_FILTER.reshape(3, -1) @ cells.reshape(len(cells), -1, CELLS_PER_WIDE, PANEL)
        return Filtered(cells, aligned_copy(thirds[:, :-2, 0] + thirds[:, 1:-1, 1] + thirds[:, 2:, 2]))

    def samples_into(self, out: Floats, filtered: Filtered, footprint: int) -> None:
        """Finish the convolution for one footprint. Bad samples and the padding are 0.

        `out` is (panel of 32 spectra, padded sample, spectrum of the panel), float32.
        """
        _samples_into(out, filtered, self._splines[footprint])


@kernel
def _filter_into(cells: Floats, reflectance: Floats, sunlight: Floats, suns: Ints, first: Ints, taps: Floats) -> None:
    """Fill `Filtered.cells`. `first` (spectrum) is the point under the first of its `taps` (spectrum, 16).

    The other arguments are those of `Convolution.filtered`.
    """
    for row in range(len(taps)):
        own_taps = load(taps[row], 0)
        own_reflectance = reflectance[row]
        sun = sunlight[suns[row]]
        out = cells[row // PANEL, :, row % PANEL]
        for cell in range(len(out)):
            point = first[row] + POINTS_PER_CELL * cell
            out[cell] = total(own_taps * load(own_reflectance, point) * load(sun, point))


@kernel
def _samples_into(out: Floats, filtered: Filtered, splines: Splines) -> None:
    """As `Convolution.samples_into`."""
    core, wings = splines
    for panel in range(len(out)):
        for tile in range(len(core.values)):
            cells = filtered.cells[panel, core.first[tile] :]
            wide_cells = filtered.wide_cells[panel, wings.first[tile] :]
            fine = tile_product(core.values[tile], cells, range(core.counts[tile]))
            wide = tile_product(wings.values[tile], wide_cells, range(wings.counts[tile]))
            for i in range(TILE_ROWS):
                store(out[panel, tile * TILE_ROWS + i], 0, fine[0][i] + wide[0][i])
                store(out[panel, tile * TILE_ROWS + i], LANES, fine[1][i] + wide[1][i])
