"""The plain forward model: one spectrum, float64, every step as the equation has it.

    L_i = sum over nu of ILS_i(nu) r(nu) I_sun(nu) exp(-sum over gases of alpha_g tau_g(nu)) + baseline

in units of `Band.illumination`, which holds the Stokes factor, cos(solar zenith) / pi and the Sun's distance, so that
r is the albedo (Barligea, Hochstaffl and Schreier 2023, with those factors and the Doppler shifts added).
The tuned path is tested against this one.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array

from birra._support.arrays import Floats
from birra.forward.band import Band
from birra.forward.paths import COLUMN_UNIT, Paths
from birra.observation.geometry import Geometry
from birra.spectroscopy.gases import GASES


class ReferenceModel:
    """The separable model of one sounding of a block. `Terms` gives the order of the parameters."""

    def __init__(self, band: Band, paths: Paths, geometry: Geometry, row: int) -> None:
        self._band, self._paths, self._row = band, paths, np.array([row])
        self._footprint = int(geometry.footprint[row])
        self._doppler = geometry.doppler[row]
        wavenumber = band.grid.wavenumber_cm1
        at_sun = np.clip(wavenumber * np.exp(geometry.solar_doppler[row]), wavenumber[0], wavenumber[-1])
        self._sun = CubicSpline(wavenumber, band.sun)(at_sun) / band.mean_sun
        x = band.channel.coordinate(wavenumber * np.exp(self._doppler))
        self._powers = np.vander(x, band.terms.degree + 1, increasing=True)

    def __call__(self, alpha: Floats) -> tuple[Floats, Floats]:
        """The basis (sample, n) and its derivatives (p, sample, n); NaN outside the model's range."""
        terms, size = self._band.terms, self._band.channel.size
        if not terms.in_range(alpha):
            return np.full((size, terms.linear), np.nan), np.full((terms.nonlinear, size, terms.linear), np.nan)
        scales, shift_cm1, offset_k = terms.unpack(alpha)
        ils, ils_per_cm1 = self._line_shapes(shift_cm1)
        depths = self._depths(offset_k)
        light = self._light(scales, depths)

        phi = ils @ light
        dphi = [ils @ (-depth[:, None] * light) for depth in depths]
        if terms.shift:
            dphi.append(ils_per_cm1 @ light)
        if terms.temperature:
            dphi.append(ils @ (-(scales @ self._depths(offset_k, per_kelvin=True))[:, None] * light))
        if terms.baseline:
            return np.column_stack([phi, np.ones(size)]), np.pad(dphi, ((0, 0), (0, 0), (0, 1)))
        return phi, np.array(dphi)

    def response(self, alpha: Floats, beta: Floats, gain: Floats) -> Floats:
        """The derivative of gain . L with respect to the first gas's table weights."""
        scales, shift_cm1, offset_k = self._band.terms.unpack(alpha)
        light = self._light(scales, self._depths(offset_k)) @ beta[: self._powers.shape[1]]
        return np.asarray(self._band.tables[0] @ (-light * (gain @ self._line_shapes(shift_cm1)[0])) * COLUMN_UNIT)

    def _depths(self, offset_k: Floats, per_kelvin: bool = False) -> Floats:
        """Prior slant optical depths (gas, wavenumber)."""
        weights = (self._paths.weights(g, self._row, offset_k[None], per_kelvin=per_kelvin) for g in range(len(GASES)))
        return np.vstack([w @ table for w, table in zip(weights, self._band.tables, strict=True)]) * COLUMN_UNIT

    def _light(self, scales: Floats, depths: Floats) -> Floats:
        """Monochromatic radiance (wavenumber, power) for each power of the reflectivity polynomial."""
        # The cap only keeps a wild trial step finite.
        return np.asarray((self._sun * np.exp(np.minimum(-scales @ depths, 30.0)))[:, None] * self._powers)

    def _line_shapes(self, shift_cm1: Floats) -> tuple[csr_array, csr_array]:
        """The convolution as a matrix (sample, wavenumber), and its derivative with respect to the shift."""
        channel, grid = self._band.channel, self._band.grid
        displacement = float(self._band.displacement(self._doppler, shift_cm1))
        half = int(channel.reach / grid.step) + 3
        centres = grid.position(1e4 / channel.wavelength_um[self._footprint]) - displacement / grid.step
        starts = centres.astype(np.int64) - half
        weights, slopes = channel.line_shapes(self._footprint, grid, starts, 2 * half, displacement)
        layout = ((starts[:, None] + np.arange(2 * half)).ravel(), np.arange(channel.size + 1) * 2 * half)
        shape = (channel.size, grid.count)
        return csr_array((weights.ravel(), *layout), shape), csr_array(
            (slopes.ravel() / -channel.centre_cm1, *layout), shape
        )
