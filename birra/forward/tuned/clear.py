"""The tuned Beer-Lambert model: blocks of soundings in float32, each spectrum as a `series` of second order."""

import numpy as np

from birra._support.arrays import Floats, Ints
from birra.forward.paths import Paths, per_kelvin
from birra.forward.state import BandUnknowns
from birra.forward.tuned import clear_kernels, kernels, low_rank
from birra.forward.tuned.convolution import Gains
from birra.forward.tuned.optics import Job, Optics
from birra.forward.tuned.roles import Roles
from birra.forward.tuned.series import Series
from birra.observation.geometry import Geometry

# RMS optical depth that the components may leave out, of the first gas and of the others: for the spectrum, and for
# the averaging kernel. The first figure costs about 0.004 ppm in the weak band.
_DEPTH_TOLERANCES, _KERNEL_TOLERANCES = (1e-5, 5e-5), (2e-3, 2e-3)


class ClearBand:
    """Threads may share it."""

    def __init__(self, optics: Optics, unknowns: BandUnknowns, order: int = 2, rough: bool = False) -> None:
        """`order` and `rough` are as in `Series.of`."""
        self.optics, self.unknowns, self.roles = optics, unknowns, Roles.of(unknowns)
        self.rough = rough
        self.series, self.powers = Series.of(self.roles, order, rough), optics.powers(unknowns.reflectivity)

    def storage(self, count: int) -> Floats:
        """Room for the series of `count` soundings (sounding, block, term, 16); one per thread."""
        return self.optics.scratch.get("series", count, self.optics.layout.samples // 16, len(self.series.powers), 16)

    def expand(self, paths: Paths, geometry: Geometry, rows: Ints, alpha: Floats, out: Floats) -> None:
        """Put into `out[rows]` the convolved series of those soundings about `alpha` (row, parameter)."""
        order = np.argsort(geometry.footprint[rows], kind="stable")
        rows = rows[order]
        scene, depths = self._scene(paths, geometry, rows, alpha[order], _DEPTH_TOLERANCES, 1)
        work = self._work(1, (len(self.series.parents), kernels.CHUNK_POINTS))
        clear_kernels.expand(scene, depths, self.series, work, rows, out)

    def spectrum(self, paths: Paths, geometry: Geometry, alpha: Floats) -> Floats:
        """The radiance (sounding, sample) over a white ground, in units of `Band.illumination`."""
        out = self.storage(len(alpha))
        self.expand(paths, geometry, np.arange(len(alpha)), alpha, out)
        return out[:, :, 0].reshape(len(alpha), -1)[:, : self.optics.band.channel.size].copy()

    def response(self, paths: Paths, geometry: Geometry, rows: Ints, alpha: Floats, gains: Gains) -> Floats:
        """The derivative of gain . L with respect to the first absorber's table weights, for the teams of `rows`.

        This takes one transposed convolution, where the derivatives themselves would take one for each layer.
        """
        optics = self.optics
        scene, depths = self._scene(paths, geometry, rows, alpha, _KERNEL_TOLERANCES, kernels.KERNEL_STRIDE)
        out = np.empty((len(rows) + kernels.ROWS, low_rank.LAYER_COMPONENTS), np.float32)
        work = self._work(kernels.KERNEL_STRIDE, (kernels.ROWS, optics.points(kernels.KERNEL_STRIDE)))
        clear_kernels.respond(scene, depths, work, gains, optics.layer_spectra, out)
        return np.asarray(-out[: len(rows)] @ optics.layer_components.projection.T)

    def _scene(
        self, paths: Paths, geometry: Geometry, rows: Ints, alpha: Floats, tolerances: tuple[float, float], stride: int
    ) -> tuple[kernels.Scene, kernels.Depths]:
        scales, offset_k = alpha[:, self.roles.gases], self.roles.offset_k(alpha)
        jobs, slopes = [], []
        for gas, own in enumerate(self.optics.components):
            weights = paths.weights(gas, rows, offset_k)[:, None]
            jobs.append(Job(own, [gas], weights, [tolerances[gas > 0]]))
            if self.roles.temperature is not None:  # Its optical depth comes after the gases', and is a sum over them.
                slope = per_kelvin(weights) * scales[:, gas, None, None]
                slopes.append(Job(own, [len(self.roles.gases)], slope, [tolerances[1] / 10]))
        return self.optics.scene(geometry, rows, scales, self.roles.shift_cm1(alpha)), self.optics.depths(
            jobs + slopes, stride
        )

    def _work(self, stride: int, light: tuple[int, int]) -> kernels.Work:
        depths = (len(self.roles.gases) + 1) * kernels.ROWS, self.optics.points(stride)
        return self.optics.work(depths, light, len(self.series.powers) // 16 + 2)
