"""One band's training, joined to one granule's line shapes: the matrices M that take scores to samples.

With the Doppler shift x of the spectrum and y of the Sun, let C_k(x, y) be component k, lit by the Sun and convolved.
Shifts are sorted into fixed bins, and about a bin's middle

    C_k(x + dx, y + dy) = C_k + dx dC_k/dx + (dx^2 / 2 + widening s^2) d^2C_k/dx^2 + dy dC_k/dy,

where s is the standard deviation of a line shape. Each of these four functions of each component is a *term*, and a row
of M. The terms are in descending order of their size, so that the first so many meet any given tolerance.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_empty, round_up
from birra._support.matmul import PANEL, TILE_ROWS, in_panels, transposed
from birra._support.timing import stage
from birra.forward.band import Band
from birra.forward.tuned.convolution import Convolution
from birra.forward.tuned.depths import MOST_SCORES, pressure_last
from birra.forward.tuned.training import SHIFT_BIN, SOLAR_BIN, trained
from birra.observation.geometry import Geometry
from birra.spectroscopy.table import PRESSURE_PA, TEMPERATURE_K

# What the terms that no fit takes may add to a spectrum, in units of the training's tolerance.
SPECTRUM_TOLERANCE = 3.5
_PER_SOLAR_SHIFT = 3  # the kind of term that dC/dy is; the others are the order of their derivative in x
_KEPT_BINS_BYTES = 40 << 20
# So many soundings of one footprint are convolved together.
BATCH = TILE_ROWS


class Bin(NamedTuple):
    """The soundings of one Doppler bin, in the order of their footprints, and its matrices."""

    places: Ints  # (sounding): among those that were asked for
    rows: Ints  # (sounding): in the block
    batches: Ints  # the first sounding of each, and then their number
    factors: Floats  # (sounding, 3, kind of term): in the spectrum, its derivative per cm-1, and that in the widening
    matrices: Floats  # (footprint, panel, term, 32): M
    adjoints: Floats  # (footprint, panel, sample, 32): M transposed


class NodeModel:
    """Prepared once for a granule. Threads may share it. Matrices are float32, and in the panels of `matmul`.

    Attributes:
        projections: (gas, panel, table row, 32), from a path's weights to its scores.
        depths: (gas, 4, panel, score, 32), from those to the optical depth at the nodes and to its derivatives.
        first_table: (panel, node, 32), the transposed table of the first absorber.
        regression: (panel, node, 32): U, with the column of its component for each term.
        adjoint_regression: (panel, term, 32), its transpose.
        kinds: (term), which of the four functions it is.
        samples: How many a spectrum has, with its padding.
    """

    def __init__(self, band: Band, each: Callable[..., Iterable[Any]] = map) -> None:
        """`each` maps a function over the footprints, perhaps in parallel."""
        self.band = band
        convolution = Convolution(band, each)
        training = trained(band)
        self.node_count = len(training.nodes)
        self.innovations = training.innovations.astype(float)
        self.water_terms = np.array([source.water_terms for source in band.sources])
        projections = np.zeros_like(training.projections[..., :MOST_SCORES])
        for gas, rows in enumerate(self.water_terms * PRESSURE_PA.terms * TEMPERATURE_K.terms):
            projections[gas, :rows] = pressure_last(training.projections[gas, :rows, :MOST_SCORES])
        self.projections = in_panels(projections)
        self.depths = in_panels(training.depths[:, :, :MOST_SCORES])
        self.first_table = in_panels(pressure_last(training.first_table).T)

        order = np.argsort(-training.sizes, axis=None, kind="stable")
        self._left_out = np.sqrt(np.cumsum(training.sizes.ravel()[order[::-1]] ** 2))[::-1]
        self.kinds, components = np.unravel_index(order[: self.terms_for(SPECTRUM_TOLERANCE)], training.sizes.shape)
        self.kinds = self.kinds.copy()
        self.regression = in_panels(training.regression[:, components])
        self.adjoint_regression = in_panels(training.regression[:, components].T)
        self.samples = convolution.samples

        self._sigma = band.channel.spread / band.grid.step
        self._bin_widths = self._sigma * np.array([SHIFT_BIN, SOLAR_BIN])
        spectra = np.ascontiguousarray(training.components[components][:, convolution.points])
        build = functools.partial(_matrices, band, convolution, spectra, self.kinds, self._bin_widths)
        bin_bytes = 8 * band.channel.footprints * self.samples * len(self.kinds)
        # A cache of a method would tie this object into a cycle, and keep its arrays long after the granule.
        self._matrices = functools.lru_cache(max(_KEPT_BINS_BYTES // bin_bytes, 4))(build)

    def terms_for(self, tolerance: float) -> int:
        """How many terms leave out no more than this many times the training's tolerance."""
        return round_up(max(int((self._left_out > tolerance).sum()), 1), TILE_ROWS)

    def by_bin(self, geometry: Geometry, rows: Ints, shift_cm1: Floats, widening: Floats) -> Iterator[Bin]:
        """Sort some soundings into their Doppler bins. `shift_cm1` and `widening` have a value for each of `rows`."""
        step = self.band.grid.step
        x = self.band.displacement(geometry.doppler[rows], shift_cm1) / step
        y = geometry.solar_doppler[rows] / step
        x_bins = np.round(x / self._bin_widths[0])
        y_bins = np.round(y / self._bin_widths[1])
        dx = x - x_bins * self._bin_widths[0]
        steps_per_cm1 = -1 / (self.band.channel.centre_cm1 * step)
        factors = np.zeros((len(rows), 3, 4), np.float32)
        factors[:, 0, 0] = 1
        factors[:, 0, 1] = dx
        factors[:, 0, 2] = dx**2 / 2 + widening * self._sigma**2
        factors[:, 0, _PER_SOLAR_SHIFT] = y - y_bins * self._bin_widths[1]
        factors[:, 1, 1] = steps_per_cm1
        factors[:, 1, 2] = steps_per_cm1 * dx
        factors[:, 2, 2] = self._sigma**2
        bins = x_bins * (np.ptp(y_bins) + 1) + y_bins
        groups = bins * self.band.channel.footprints + geometry.footprint[rows]
        order = np.argsort(groups)
        for places in np.split(order, np.flatnonzero(np.diff(bins[order])) + 1):
            place_in_group = np.arange(len(places)) - np.searchsorted(groups[places], groups[places])
            batches = np.append(np.flatnonzero(place_in_group % BATCH == 0), len(places))
            matrices = self._matrices(int(x_bins[places[0]]), int(y_bins[places[0]]))
            yield Bin(places, rows[places], batches, factors[places], *matrices)


def _matrices(
    band: Band, convolution: Convolution, spectra: Floats, kinds: Ints, widths: Floats, shift_bin: int, solar_bin: int
) -> tuple[Floats, Floats]:
    """Return M of one bin, and its transpose.

    `spectra` (term, point) has each term's component, and `widths` are those of the two kinds of bin, in grid steps.
    """
    with stage("doppler bins"):
        middle, below, above = convolution.sunlight((solar_bin + np.array([0, -0.5, 0.5])) * widths[1])
        suns = np.array([middle, (above - below) / widths[1]], np.float32)
        solar = kinds == _PER_SOLAR_SHIFT
        shift = np.full(len(kinds), shift_bin * widths[0])
        filtered = convolution.filtered(spectra, suns, solar.astype(np.int64), shift, np.where(solar, 0, kinds))
        adjoint = aligned_empty(band.channel.footprints, len(filtered.cells), convolution.samples, PANEL)
        for footprint, out in enumerate(adjoint):
            convolution.samples_into(out, filtered, footprint)
        return transposed(adjoint), adjoint
