"""What the tuned models of one band share: its line shapes as splines, and the Sun and the tables laid out by lane."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_copy, aligned_zeros, round_up
from birra._support.scratch import Scratch
from birra._support.simd import LANES
from birra.forward.band import Band
from birra.forward.tuned import kernels, low_rank
from birra.forward.tuned.low_rank import Components
from birra.forward.tuned.spline_ils import (
    CELLS_PER_WIDE,
    POINTS_PER_CELL,
    Banded,
    Layout,
    Operator,
    cell_filters,
    fit_operator,
)
from birra.forward.unknowns.reflectivity import Reflectivity
from birra.observation.geometry import LIGHT_M_S, MAX_SPEED_M_S, Geometry

# Cubic interpolation through points -1, 0, 1 and 2 (ascending power, point).
_LAGRANGE = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True))


class TooSharpError(Exception):
    """The line shapes are too narrow or too ragged for the splines on this grid."""


class Job(NamedTuple):
    """Adding one gas's table to some optical depths, with these weights (sounding, depth, table row)."""

    components: Components
    depths: Sequence[int]
    weights: Floats
    tolerances: Sequence[float]


class Optics:
    """Prepared once for a granule. Threads may share it."""

    def __init__(self, band: Band, each: Callable[..., Iterable[Any]] = map) -> None:
        """`each` maps a function over the footprints, perhaps in parallel."""
        self.band, self.layout = band, Layout.of(band)
        pending = each(functools.partial(fit_operator, band, self.layout), range(band.channel.footprints))
        self.components, self.layer_components = low_rank.components(band)
        operators = list(pending)
        if None in operators:
            raise TooSharpError
        self._operator = Operator(*map(_joined, zip(*operators, strict=True)))

        # Room on both sides for any displacement. Past the grid's ends the line shapes are zero.
        self._margin = math.ceil((band.max_displacement + MAX_SPEED_M_S / LIGHT_M_S) / band.grid.step) + 4
        stretch = POINTS_PER_CELL * self.layout.cells // LANES
        self._covered = round_up(stretch + kernels.OVERLAP * POINTS_PER_CELL, kernels.CHUNK_POINTS)
        points = np.arange(self._covered + 2 * self._margin)[:, None] + stretch * np.arange(LANES)
        self._order = np.clip(self.layout.first_point - self._margin + points, 0, band.grid.count - 1)
        self._sun = aligned_copy(band.sun[self._order] / band.mean_sun)
        sparse = self.layer_components.spectra[:, self._order[:: kernels.KERNEL_STRIDE].ravel()]
        self.layer_spectra = aligned_copy(kernels.KERNEL_STRIDE * sparse.T)
        # A cache of a method would tie this object into a cycle, and keep its tables long after the granule.
        self._packed = functools.lru_cache(maxsize=24)(functools.partial(_pack, self._order))
        self.scratch = Scratch()

    def powers(self, reflectivity: Reflectivity) -> Floats:
        """(footprint, power, sample). The polynomial is smooth enough to stand outside the convolution."""
        x = self.band.channel.coordinate(1e4 / self.band.channel.wavelength_um)
        powers = aligned_zeros(len(x), reflectivity.size, self.layout.samples)
        powers[..., : x.shape[1]] = [reflectivity.ground(own).T for own in x]
        return powers

    def depths(self, jobs: Sequence[Job], stride: int, less: Ints | None = None) -> kernels.Depths:
        """With the components of every `stride`-th point. `less` names for each sounding one to subtract from it."""
        both = (job.components.project(job.weights, job.tolerances, less) for job in jobs)
        projected, ranks = zip(*both, strict=True)
        count, most, width = np.max([values.shape for values in projected], axis=0)
        coefficients = np.zeros((len(jobs), count + kernels.ROWS, most, width), np.float32)
        targets, adds = np.zeros((len(jobs), most), np.int64), np.zeros((len(jobs), most), bool)
        in_use, filled = dict[Components, int](), set[int]()
        for index, (job, values) in enumerate(zip(jobs, projected, strict=True)):
            _, size, rank = values.shape
            coefficients[index, :count, :size, :rank] = values
            targets[index, :size], adds[index, :size] = job.depths, [depth in filled for depth in job.depths]
            in_use[job.components] = max(in_use.get(job.components, 0), job.components.kept_for(rank))
            filled.update(job.depths)
        starts = dict(zip(in_use, itertools.accumulate(in_use.values(), initial=0), strict=False))
        first = np.array([starts[job.components] for job in jobs])
        return kernels.Depths(
            coefficients, np.array(ranks), self._packed(stride, *in_use.items()), first, targets, adds
        )

    def scene(
        self, geometry: Geometry, rows: Ints, scales: Floats, shift_cm1: Floats, leaders: Ints | None = None
    ) -> kernels.Scene:
        """`leaders` names for each row one whose `point` it takes.

        Its filters are then used up to a step beyond their range, where they are still exact for a cubic.
        """
        band, step = self.band, self.band.grid.step
        steps = band.displacement(geometry.doppler[rows], shift_cm1) / step
        whole = np.floor(steps if leaders is None else steps[leaders])
        steps_per_cm1 = -1 / (band.channel.centre_cm1 * step)
        sun_whole, sun_fraction = np.divmod(geometry.solar_doppler[rows] / step, 1)
        return kernels.Scene(
            footprints=geometry.footprint[rows],
            scales=np.ascontiguousarray(-scales, np.float32),
            point=self._margin - whole.astype(np.int64),
            filters=(cell_filters(steps - whole) * steps_per_cm1 ** np.arange(3)[:, None]).astype(np.float32),
            sun_point=sun_whole.astype(np.int64) - 1,
            sun_weights=(np.vander(sun_fraction, 4, increasing=True) @ _LAGRANGE).astype(np.float32),
            sun=self._sun,
        )

    def points(self, stride: int) -> int:
        """How many vectors a monochromatic row has."""
        return len(self._sun) // stride

    def work(self, depths: tuple[int, int], light: tuple[int, int], batches: int) -> kernels.Work:
        """`depths` and `light` are numbers of rows and of points."""
        get, cells = self.scratch.get, self._covered // POINTS_PER_CELL + kernels.OVERLAP
        return kernels.Work(
            operator=self._operator,
            depths=get("depths", *depths, LANES),
            light=get("light", *light, LANES),
            columns=get("columns", batches, cells, LANES, LANES),
            cells=get("cells", self.layout.cells, LANES),
            wide=get("wide", self.layout.cells // CELLS_PER_WIDE, LANES),
            square=get("square", LANES, LANES),
        )


def _pack(order: Ints, stride: int, *in_use: tuple[Components, int]) -> Floats:
    spectra = np.vstack([components.spectra[:rank] for components, rank in in_use])
    return aligned_copy(spectra.take(order[::stride], axis=1).swapaxes(0, 1))


def _joined(matrices: Sequence[Banded]) -> Banded:
    values, starts, counts = zip(*matrices, strict=True)
    taps = max(own.shape[2] for own in values)
    padded = [np.pad(own, ((0, 0), (0, 0), (0, taps - own.shape[2]))) for own in values]
    return Banded(*map(np.concatenate, (padded, starts, counts)))
