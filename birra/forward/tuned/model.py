"""The tuned forward model: blocks of soundings in float32, by way of `low_rank`, `spline_ils` and `series`."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_copy, aligned_zeros, round_up
from birra._support.scratch import Scratch
from birra._support.simd import LANES
from birra.forward.band import Band
from birra.forward.paths import Paths
from birra.forward.state import BandUnknowns
from birra.forward.tuned import kernels, low_rank
from birra.forward.tuned.roles import Roles
from birra.forward.tuned.series import Series
from birra.forward.tuned.spline_ils import (
    CELLS_PER_WIDE,
    POINTS_PER_CELL,
    TAPS,
    Banded,
    Layout,
    Operator,
    cell_filters,
    fit_operator,
)
from birra.observation.geometry import LIGHT_M_S, MAX_SPEED_M_S, Geometry

# RMS optical depth that the components may leave out, of the first gas and of the others: for the spectrum, and for
# the averaging kernel. The first figure costs about 0.004 ppm in the weak band.
_DEPTH_TOLERANCES, _KERNEL_TOLERANCES = (1e-5, 5e-5), (2e-3, 2e-3)
# Cubic interpolation through points -1, 0, 1 and 2 (ascending power, point).
_LAGRANGE = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True))


class TooSharpError(Exception):
    """The line shapes are too narrow or too ragged for the splines on this grid."""


class _Job(NamedTuple):
    """Adding one gas's table, with these weights (sounding, row), to one optical depth."""

    gas: int
    depth: int
    weights: Floats
    tolerance: float


class TunedBand:
    """Everything that can be prepared once for a band. Threads may share it."""

    def __init__(
        self, band: Band, unknowns: BandUnknowns, order: int = 2, each: Callable[..., Iterable[Any]] = map
    ) -> None:
        """`order` is that of the series; `each` maps a function over the footprints, perhaps in parallel."""
        self.band, self.unknowns, self.roles = band, unknowns, Roles.of(unknowns)
        self.layout, self.series = Layout.of(band), Series.of(self.roles, order)
        pending = each(functools.partial(fit_operator, band, self.layout), range(band.channel.footprints))
        self._components, self._layer_components = low_rank.components(band)
        self._operators: list[Operator] = list(pending)
        if None in self._operators:
            raise TooSharpError
        self._transposed = [Operator(*map(_transpose, operator)) for operator in self._operators]

        # Room on both sides for any displacement. Past the grid's ends the line shapes are zero.
        self._margin = math.ceil((band.max_displacement + MAX_SPEED_M_S / LIGHT_M_S) / band.grid.step) + 4
        stretch = POINTS_PER_CELL * self.layout.cells // LANES
        points = np.arange(round_up(stretch + TAPS + 2 * self._margin, 8))[:, None] + stretch * np.arange(LANES)
        self._order = np.clip(self.layout.first_point - self._margin + points, 0, band.grid.count - 1)
        self._sun = aligned_copy(band.sun[self._order] / band.mean_sun)
        sparse = self._layer_components.spectra[:, self._order[:: kernels.KERNEL_STRIDE].ravel()]
        self._layer_spectra = aligned_copy(kernels.KERNEL_STRIDE * sparse.T[None])
        self._packed = functools.lru_cache(maxsize=24)(self._pack)
        self._scratch = Scratch()

        x = band.channel.coordinate(1e4 / band.channel.wavelength_um)
        # (footprint, power, sample). The polynomial is smooth enough to stand outside the convolution.
        self.powers = aligned_zeros(len(x), unknowns.reflectivity.size, self.layout.samples)
        self.powers[..., : x.shape[1]] = [unknowns.reflectivity.ground(own).T for own in x]

    def storage(self, count: int) -> Floats:
        """Room for the series of `count` soundings (sounding, block, term, 16); one per thread."""
        return self._scratch.get("series", count, self.layout.samples // 16, len(self.series.powers), 16)

    def gain_storage(self, count: int) -> Floats:
        """Room for the argument of `response`; one per thread."""
        return self._scratch.get("gain", count, self.layout.samples)

    def expand(self, paths: Paths, geometry: Geometry, rows: Ints, alpha: Floats, out: Floats) -> None:
        """Put into `out[rows]` the convolved series of those soundings about `alpha` (row, parameter)."""
        order = np.argsort(geometry.footprint[rows], kind="stable")
        rows = rows[order]
        scene, spectra = self._scene(paths, geometry, rows, alpha[order], _DEPTH_TOLERANCES, 1)
        work = self._work(1)
        for run in _runs(geometry.footprint[rows], self._operators):
            kernels.expand(scene, spectra, self.series, run, work, rows, out)

    def spectrum(self, paths: Paths, geometry: Geometry, alpha: Floats) -> Floats:
        """The radiance (sounding, sample) over a white ground, in units of `Band.illumination`."""
        out = self.storage(len(alpha))
        self.expand(paths, geometry, np.arange(len(alpha)), alpha, out)
        return out[:, :, 0].reshape(len(alpha), -1)[:, : self.band.channel.size].copy()

    def response(self, paths: Paths, geometry: Geometry, rows: Ints, alpha: Floats, gain: Floats) -> Floats:
        """The derivative of gain . L with respect to the first absorber's table weights, for each row.

        `gain` (row, padded sample) already holds the reflectivity, and `rows` come in order of footprint. This
        takes one transposed convolution, where the derivatives themselves would take one for each layer.
        """
        scene, spectra = self._scene(paths, geometry, rows, alpha, _KERNEL_TOLERANCES, kernels.KERNEL_STRIDE)
        out = np.empty((len(rows) + kernels.ROWS, low_rank.LAYER_COMPONENTS), np.float32)
        work = self._work(kernels.KERNEL_STRIDE)
        for run in _runs(geometry.footprint[rows], self._transposed):
            kernels.respond(scene, spectra, run, work, gain, self._layer_spectra, out)
        return np.asarray(-out[: len(rows)] @ self._layer_components.projection.T)

    def _scene(
        self, paths: Paths, geometry: Geometry, rows: Ints, alpha: Floats, tolerances: tuple[float, float], stride: int
    ) -> tuple[kernels.Scene, kernels.Spectra]:
        band, step, gases = self.band, self.band.grid.step, range(len(self.band.absorbers))
        scales = alpha[:, self.roles.gases]
        shift_cm1, offset_k = self.roles.shift_cm1(alpha), self.roles.offset_k(alpha)
        jobs = [_Job(gas, gas, paths.weights(gas, rows, offset_k), tolerances[gas > 0]) for gas in gases]
        if self.roles.temperature is not None:  # Its optical depth comes after the gases', and is a sum over them.
            slopes = [paths.weights(gas, rows, offset_k, per_kelvin=True) * scales[:, [gas]] for gas in gases]
            jobs += [_Job(gas, len(gases), slopes[gas], tolerances[1] / 10) for gas in gases]
        projected = [(job.gas, self._components[job.gas].project(job.weights, job.tolerance)) for job in jobs]
        ranks = [max(values.shape[1] for of, values in projected if of == gas) for gas in gases]
        coefficients = np.zeros((len(jobs), len(rows) + kernels.ROWS, max(ranks)), np.float32)
        for index, (_, values) in enumerate(projected):
            coefficients[index, : len(rows), : values.shape[1]] = values
        first, count, depth = np.array([(sum(ranks[: job.gas]), ranks[job.gas], job.depth) for job in jobs]).T.copy()

        whole, fraction = np.divmod(band.displacement(geometry.doppler[rows], shift_cm1) / step, 1)
        steps_per_cm1 = -1 / (band.channel.centre_cm1 * step)
        sun_whole, sun_fraction = np.divmod(geometry.solar_doppler[rows] / step, 1)
        scene = kernels.Scene(
            coefficients=coefficients,
            scales=np.ascontiguousarray(-scales, np.float32),
            point=self._margin - whole.astype(np.int64),
            filters=(cell_filters(fraction) * steps_per_cm1 ** np.arange(3)[:, None]).astype(np.float32),
            sun_point=sun_whole.astype(np.int64) - 1,
            sun_weights=(np.vander(sun_fraction, 4, increasing=True) @ _LAGRANGE).astype(np.float32),
        )
        return scene, kernels.Spectra(self._packed(stride, *ranks), first, count, depth, self._sun)

    def _pack(self, stride: int, *ranks: int) -> Floats:
        spectra = np.vstack([gas.spectra[:rank] for gas, rank in zip(self._components, ranks, strict=True)])
        return aligned_copy(spectra.take(self._order[::stride], axis=1).reshape(sum(ranks), -1, 16).swapaxes(0, 1))

    def _work(self, stride: int) -> kernels.Work:
        get, terms, points = self._scratch.get, len(self.series.powers), len(self._sun) // stride
        return kernels.Work(
            depths=get("depths", len(self.band.absorbers) + 1, kernels.ROWS, points, LANES),
            light=get("light", kernels.ROWS, points, LANES),
            lanes=get("lanes", 2, self.layout.cells // LANES + 3, LANES),
            cells=get("cells", terms, self.layout.cells),
            wide=get("wide", terms, self.layout.cells // CELLS_PER_WIDE),
            zeros=np.zeros(points, np.int64),
        )


def _transpose(matrix: Banded) -> Banded:
    taps = matrix.values.shape[1]
    padded = np.pad(matrix.values, ((0, 0), (0, round_up(taps, 16) - taps), (0, 0)))
    return Banded(aligned_copy(padded.swapaxes(1, 2)), matrix.starts)


def _runs(footprints: Ints, operators: list[Operator]) -> Iterator[kernels.Run]:
    """One for each footprint of a sorted array."""
    edges = [0, *(np.flatnonzero(np.diff(footprints)) + 1).tolist(), len(footprints)]
    for first, last in itertools.pairwise(edges):
        yield kernels.Run(first, last, operators[footprints[first]])
