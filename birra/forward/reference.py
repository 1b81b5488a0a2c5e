"""The plain forward model: one spectrum, float64, every step as the equation has it.

    L_i = sum over nu of ILS_i(nu) R(nu) I_sun(nu) + baseline
    R = r(nu) exp(-sum over gases of alpha_g tau_g(nu))  under a clear sky; `light_path` has it with scatterers

in units of `Band.illumination`, which holds the Stokes factor, cos(solar zenith) / pi and the Sun's distance, so that
r is the albedo (Barligea, Hochstaffl and Schreier 2023, with those factors and the Doppler shifts added).

A `View` is all that is not fitted. The unknowns set the `Conditions`, and take their derivatives from the `Spectrum`.
The tuned path is tested against this one. scipy is slow to import and most runs need none of it, so methods import it.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from birra._support.arrays import Floats, take
from birra.forward.band import Band
from birra.forward.light_path import LEVELS, POWERS, SLABS, Scattering
from birra.forward.paths import COLUMN_UNIT, Paths, per_kelvin
from birra.observation.geometry import Geometry
from birra.spectroscopy.gases import H2O, Gas

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# How often each of R's transmittances (term, slab) has each slab's optical depth: T, then P_j E_j^k for each j and k.
PASSES = np.array([np.ones(SLABS), *(np.where(np.arange(SLABS) <= j, 1, k) for j in range(SLABS - 1) for k in POWERS)])


class LineShapes(NamedTuple):
    """The convolution as a matrix (sample, wavenumber), and its derivatives."""

    matrix: "csr_array"
    per_cm1: "csr_array"  # of shift
    per_widening: "csr_array"


class View:
    """One sounding of a block, in one band."""

    def __init__(
        self, band: Band, paths: Paths, geometry: Geometry, row: int, scattering: Scattering | None = None
    ) -> None:
        from scipy.interpolate import CubicSpline

        self.band, self.paths, self.row = band, paths, row
        self.scattering = take(scattering, np.array(row)) if scattering else take(Scattering.none(1), np.array(0))
        self.footprint, self.doppler = int(geometry.footprint[row]), geometry.doppler[row]
        self.wavenumber_cm1 = wavenumber = band.grid.wavenumber_cm1  # at the ground
        at_sun = np.clip(wavenumber * np.exp(geometry.solar_doppler[row]), wavenumber[0], wavenumber[-1])
        self.sun = CubicSpline(wavenumber, band.sun)(at_sun) / band.mean_sun
        # The window as [-1, 1], on the grid and at the samples.
        self.grid_x = band.channel.coordinate(wavenumber * np.exp(self.doppler))
        self.sample_x = band.channel.coordinate(1e4 / band.channel.wavelength_um[self.footprint])

    def weights(self, gas: Gas, offset_k: float = 0.0) -> tuple[Floats, Floats]:
        """Weights (slab, table row) of a gas's prior in air warmer by `offset_k`, and their derivative in ln p."""
        both = self.paths.slab_weights(self.band.absorbers.index(gas), np.array([self.row]), np.array([offset_k]))
        return both[0][0], both[1][0]

    def depth(self, gas: Gas, weights: Floats) -> Floats:
        """The slant optical depth (slab, wavenumber) that goes with some weights."""
        return np.asarray(weights @ self.band.tables[self.band.absorbers.index(gas)] * COLUMN_UNIT)

    def line_shapes(self, shift_cm1: float, widening: float) -> LineShapes:
        """Widening a Gaussian of variance s^2 by a small share adds that share of s^2 times its second derivative."""
        from scipy.sparse import csr_array

        channel, grid = self.band.channel, self.band.grid
        displacement = float(self.band.displacement(self.doppler, np.array(shift_cm1)))
        half = int(channel.reach / grid.step) + 3
        centres = grid.position(1e4 / channel.wavelength_um[self.footprint]) - displacement / grid.step
        starts = centres.astype(np.int64) - half
        weights, slopes = channel.line_shapes(self.footprint, grid, starts, 2 * half, displacement)
        layout = ((starts[:, None] + np.arange(2 * half)).ravel(), np.arange(channel.size + 1) * 2 * half)

        def widened(values: Floats) -> Floats:
            return np.asarray(np.diff(values, 2, prepend=0, append=0) * (channel.spread / grid.step) ** 2)

        per_widening = widened(weights)
        if widening:
            weights, slopes = weights + widening * per_widening, slopes + widening * widened(slopes)
        matrices = weights, slopes / -channel.centre_cm1, per_widening
        return LineShapes(*(csr_array((values.ravel(), *layout), (channel.size, grid.count)) for values in matrices))


@dataclass
class Conditions:
    """What the nonlinear unknowns may set. Left alone, they describe the inputs as given, with no aerosol."""

    view: View
    gas_scales: dict[Gas, float]
    temperature_offset_k: float = 0.0
    shift_cm1: float = 0.0
    # Relative changes of the water in the lowest slab, the pressure that broadens the lines, and the ILS's width.
    low_water: float = 0.0
    broadening: float = 0.0
    widening: float = 0.0
    # p and d of `light_path`, at each level.
    reflection: Floats = field(default_factory=lambda: np.zeros(len(LEVELS)))
    lengthening: Floats = field(default_factory=lambda: np.zeros(len(LEVELS)))
    # An unknown adds its share to these two. It must not depend on the other conditions.
    extra_depth: Floats | float = 0.0  # (wavenumber): slant optical depth, above all scatterers
    zero_level: Floats | float = 0.0  # (sample): radiance, per unit of the albedo at the window's middle

    def slab_factors(self, gas: Gas) -> Floats:
        """What multiplies a gas's prior (slab, 1), besides its scale."""
        return np.append(np.ones(SLABS - 1), 1 + self.low_water * (gas is H2O))[:, None]


class Spectrum:
    """The equation, for each of n linear coefficients: L = basis @ (beta, 1).

    The last of the n + 1 columns is the light that never reached the ground. `ground` (wavenumber, n) is each
    coefficient's share of r, and `detector` (sample, n) its share of the baseline. The first coefficient is the albedo
    at the window's middle.
    """

    def __init__(self, conditions: Conditions, ground: Floats, detector: Floats) -> None:
        self.conditions, self.view, self._ground = conditions, conditions.view, ground
        view = conditions.view
        self._weights, self._per_broadening = {}, {}
        for gas in conditions.gas_scales:
            weights, self._per_broadening[gas] = view.weights(gas, conditions.temperature_offset_k)
            self._weights[gas] = weights + conditions.broadening * self._per_broadening[gas]
        # By gas, (slab, wavenumber): before its scale and `slab_factors`.
        self.depths = {gas: view.depth(gas, weights) for gas, weights in self._weights.items()}
        depth = self._summed(self.depths)
        depth[0] += conditions.extra_depth
        # The cap only keeps a wild trial step finite.
        self._transmittances = np.exp(np.minimum(-PASSES @ depth, 30.0))
        self._shares = self._shares_of(1.0, conditions.reflection, conditions.lengthening, view.scattering.rayleigh)
        self.light = self._light(self._shares @ self._transmittances)
        self.ils = view.line_shapes(conditions.shift_cm1, conditions.widening)
        self.basis = self.ils.matrix @ self.light + np.pad(detector, ((0, 0), (0, 1)))
        self.basis += self.of_zero_level(conditions.zero_level)

    def _summed(self, depths: dict[Gas, Floats]) -> Floats:
        scales = self.conditions.gas_scales
        return np.asarray(sum(scales[gas] * self.conditions.slab_factors(gas) * depths[gas] for gas in scales))

    def _shares_of(self, direct: float, reflection: Floats, lengthening: Floats, rayleigh: Floats | float) -> Floats:
        """The factors (2, term) of the transmittances in R: in the part that r multiplies, and in the rest."""
        scattering = self.view.scattering
        diffuse = np.outer(lengthening, scattering.lengthening)
        early = np.outer(reflection * scattering.aerosol + rayleigh, POWERS == 0)
        return np.array([[direct - diffuse.sum(), *diffuse.ravel()], [0, *early.ravel()]])

    def _light(self, parts: Floats) -> Floats:
        """What reaches the instrument (wavenumber, n + 1), for the two parts (2, wavenumber) of R."""
        return np.asarray(self.view.sun[:, None] * np.column_stack([parts[0, :, None] * self._ground, parts[1]]))

    def _light_of_depth(self, change: Floats) -> Floats:
        return self._light(self._shares @ (-PASSES @ change * self._transmittances))

    def of_depth(self, change: Floats) -> Floats:
        """The change of the basis for a small change of the optical depth: (slab, wavenumber), or `extra_depth`'s."""
        if change.ndim == 1:
            change = np.pad(change[None], ((0, SLABS - 1), (0, 0)))
        return np.asarray(self.ils.matrix @ self._light_of_depth(change))

    def per_kelvin(self) -> Floats:
        depths = {gas: self.view.depth(gas, per_kelvin(weights)) for gas, weights in self._weights.items()}
        return self.of_depth(self._summed(depths))

    def per_broadening(self) -> Floats:
        depths = {gas: self.view.depth(gas, weights) for gas, weights in self._per_broadening.items()}
        return self.of_depth(self._summed(depths))

    def of_scatterers(self, reflection: Floats, lengthening: Floats) -> Floats:
        """The change of the basis for a change (level) of p and of d."""
        shares = self._shares_of(0.0, reflection, lengthening, 0.0)
        return np.asarray(self.ils.matrix @ self._light(shares @ self._transmittances))

    def of_zero_level(self, change: Floats | float) -> Floats:
        """The change of the basis for a change (sample) of the zero level."""
        basis = np.zeros((self.view.band.channel.size, self.light.shape[1]))
        basis[:, 0] = change
        return basis

    def response(self, beta: Floats, gain: Floats) -> Floats:
        """The derivative of gain . L with respect to the first absorber's mole fraction in each layer."""
        view, conditions = self.view, self.conditions
        per_depth = [self._light_of_depth(slab[:, None]) @ [*beta, 1] for slab in np.eye(SLABS)]
        per_weight = per_depth * (gain @ self.ils.matrix) @ view.band.tables[0].T * COLUMN_UNIT
        row, offset_k, broadening = (
            np.array([value]) for value in (view.row, conditions.temperature_offset_k, conditions.broadening)
        )
        return np.asarray(view.paths.per_layer(0, row, offset_k, per_weight[None], broadening)[0])
