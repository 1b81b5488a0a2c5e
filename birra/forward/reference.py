"""The plain forward model: one spectrum, float64, every step as the equation has it.

    L_i = sum over nu of ILS_i(nu) r(nu) I_sun(nu) exp(-sum over gases of alpha_g tau_g(nu)) + baseline

in units of `Band.illumination`, which holds the Stokes factor, cos(solar zenith) / pi and the Sun's distance, so that
r is the albedo (Barligea, Hochstaffl and Schreier 2023, with those factors and the Doppler shifts added).

A `View` is all that is not fitted. The unknowns set the `Conditions`, and take their derivatives from the `Spectrum`.
The tuned path is tested against this one. scipy is slow to import and most runs need none of it, so methods import it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from birra._support.arrays import Floats
from birra.forward.band import Band
from birra.forward.paths import COLUMN_UNIT, Paths
from birra.observation.geometry import Geometry
from birra.spectroscopy.gases import Gas

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class View:
    """One sounding of a block, in one band."""

    def __init__(self, band: Band, paths: Paths, geometry: Geometry, row: int) -> None:
        from scipy.interpolate import CubicSpline

        self.band, self.paths, self.row = band, paths, row
        self.footprint, self.doppler = int(geometry.footprint[row]), geometry.doppler[row]
        self.wavenumber_cm1 = wavenumber = band.grid.wavenumber_cm1  # at the ground
        at_sun = np.clip(wavenumber * np.exp(geometry.solar_doppler[row]), wavenumber[0], wavenumber[-1])
        self.sun = CubicSpline(wavenumber, band.sun)(at_sun) / band.mean_sun
        # The window as [-1, 1], on the grid and at the samples.
        self.grid_x = band.channel.coordinate(wavenumber * np.exp(self.doppler))
        self.sample_x = band.channel.coordinate(1e4 / band.channel.wavelength_um[self.footprint])

    def depth(self, gas: Gas, offset_k: float = 0.0, *, per_kelvin: bool = False) -> Floats:
        """The slant optical depth (wavenumber) of a gas's prior in air warmer by `offset_k`, or its derivative."""
        index = self.band.absorbers.index(gas)
        weights = self.paths.weights(index, np.array([self.row]), np.array([offset_k]), per_kelvin=per_kelvin)
        return np.asarray(weights[0] @ self.band.tables[index] * COLUMN_UNIT)

    def line_shapes(self, shift_cm1: float) -> "tuple[csr_array, csr_array]":
        """The convolution as a matrix (sample, wavenumber), and its derivative with respect to the shift."""
        from scipy.sparse import csr_array

        channel, grid = self.band.channel, self.band.grid
        displacement = float(self.band.displacement(self.doppler, np.array(shift_cm1)))
        half = int(channel.reach / grid.step) + 3
        centres = grid.position(1e4 / channel.wavelength_um[self.footprint]) - displacement / grid.step
        starts = centres.astype(np.int64) - half
        weights, slopes = channel.line_shapes(self.footprint, grid, starts, 2 * half, displacement)
        layout = ((starts[:, None] + np.arange(2 * half)).ravel(), np.arange(channel.size + 1) * 2 * half)
        shape = (channel.size, grid.count)
        per_cm1 = slopes / -channel.centre_cm1
        return csr_array((weights.ravel(), *layout), shape), csr_array((per_cm1.ravel(), *layout), shape)


@dataclass
class Conditions:
    """What the nonlinear unknowns may set. Left alone, they describe the inputs as given."""

    view: View
    gas_scales: dict[Gas, float]
    temperature_offset_k: float = 0.0
    shift_cm1: float = 0.0
    # An unknown adds its share to these two. It must not depend on the other conditions.
    extra_depth: Floats | float = 0.0  # (wavenumber): slant optical depth
    zero_level: Floats | float = 0.0  # (sample): radiance, per unit of the albedo at the window's middle


class Spectrum:
    """The equation, for each of n linear coefficients: L = basis @ beta.

    `ground` (wavenumber, n) is each coefficient's share of r, and `detector` (sample, n) its share of the baseline.
    The first coefficient is the albedo at the window's middle.
    """

    def __init__(self, conditions: Conditions, ground: Floats, detector: Floats) -> None:
        self.conditions, self.view = conditions, conditions.view
        view, scales = conditions.view, conditions.gas_scales
        self.depths = {gas: view.depth(gas, conditions.temperature_offset_k) for gas in scales}
        depth = sum(scales[gas] * self.depths[gas] for gas in scales) + conditions.extra_depth
        transmittance = np.exp(np.minimum(-depth, 30.0))  # The cap only keeps a wild trial step finite.
        self.light = (view.sun * transmittance)[:, None] * ground
        self.ils, self.ils_per_cm1 = view.line_shapes(conditions.shift_cm1)
        self.basis = self.ils @ self.light + detector + self.of_zero_level(conditions.zero_level)

    def of_depth(self, change: Floats) -> Floats:
        """The change of the basis for a small change (wavenumber) of the optical depth."""
        return np.asarray(self.ils @ (-change[:, None] * self.light))

    def of_zero_level(self, change: Floats | float) -> Floats:
        """The change of the basis for a change (sample) of the zero level."""
        basis = np.zeros((self.view.band.channel.size, self.light.shape[1]))
        basis[:, 0] = change
        return basis

    def response(self, beta: Floats, gain: Floats) -> Floats:
        """The derivative of gain . L with respect to the first absorber's mole fraction in each layer."""
        view, offset_k = self.view, np.array([self.conditions.temperature_offset_k])
        per_weight = view.band.tables[0] @ (-(self.light @ beta) * (gain @ self.ils)) * COLUMN_UNIT
        return np.asarray(view.paths.per_layer(0, np.array([view.row]), offset_k, per_weight[None])[0])
