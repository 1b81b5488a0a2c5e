"""The features of each fit, and the correction that a calibration's bias gives for them.

Some features are retrieved, and so respond to the true profile as XCO2 does. The corrected column is therefore a
quantity q = X - bias(x(alpha)) of its own, whose gradient in the state is

    dq / dalpha = dX / dalpha - sum over the features of b_k dx_k / dalpha.

The averaging kernel and the error from noise are those of q. The albedo responds too little to count.
"""

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, RowSelection
from birra._support.constants import AVOGADRO_PER_MOL, PA_PER_HPA, WATER_KG_MOL
from birra.atmosphere.layers import fractions_above, two_way_air_mass
from birra.calibration.bias import BIAS_FEATURES, UNCORRECTED_ERROR_PPM, Surface
from birra.calibration.model import Calibration
from birra.forward.light_path import SCATTERING_LEVELS
from birra.forward.unknowns.gas_scale import GasScale
from birra.forward.unknowns.lorentz_width import LorentzWidth
from birra.forward.unknowns.low_water import LowWater
from birra.forward.unknowns.scatterers import REFLECTIONS
from birra.retrieval.diagnostics.posterior import FitPosterior
from birra.retrieval.flags import CalibrationFlag
from birra.retrieval.problem.solution import Solution
from birra.retrieval.results import BiasCorrection, Estimate
from birra.spectroscopy.gases import H2O

# A round figure below the albedo of any good fit. It keeps the logarithm and the inverse finite.
_LOWEST_ALBEDO = 0.002
_KG_M2_PER_MOLECULES_CM2 = 1e4 * WATER_KG_MOL / AVOGADRO_PER_MOL  # of water


def bias_correction(
    calibration: Calibration, solution: Solution, posterior: FitPosterior, outside_pattern: Bools
) -> BiasCorrection:
    """Return the correction of each fit. `outside_pattern` (sounding) is from `Pattern.removed_from`."""
    problem = posterior.problem
    fits = problem.fits
    members = posterior.members
    features, feature_gradients = _features(solution, posterior)
    surface = np.where(fits.mean(problem.over_water, members) > 0.5, Surface.WATER, Surface.LAND)

    bias_ppm = np.zeros(len(fits))
    variance_ppm2 = np.full(len(fits), UNCORRECTED_ERROR_PPM**2)
    gradient_ppm = np.zeros_like(solution.alpha)
    flags = np.full(len(fits), CalibrationFlag.NO_BIAS_CORRECTION.value)
    for kind, model in calibration.bias.items():
        rows = (surface == kind) & (fits.count(members) > 0)
        outside = model.is_outside(features[rows])
        bias_ppm[rows] = model.bias_ppm(features[rows])
        variance_ppm2[rows] = model.variance_ppm2(features[rows])
        gradient_ppm[rows] = np.einsum("fk,fkp->fp", model.slopes * ~outside, feature_gradients[rows])
        flags[rows] = CalibrationFlag.OUTSIDE_BIAS_RANGE * outside.any(axis=1)
    flags |= CalibrationFlag.OUTSIDE_PATTERN_RANGE * (fits.count(members & outside_pattern) > 0)
    return BiasCorrection(features, surface, bias_ppm, variance_ppm2, gradient_ppm, flags)


def corrected(column_ppm: Estimate, correction: BiasCorrection, fits: RowSelection) -> Estimate:
    """Return columns (row) without their bias, and with the error that it leaves. `fits` picks the fit of each row."""
    error_ppm = np.sqrt(column_ppm.error**2 + correction.variance_ppm2[fits])
    return Estimate(column_ppm.value - correction.bias_ppm[fits], error_ppm)


def _features(solution: Solution, posterior: FitPosterior) -> tuple[Floats, Floats]:
    """Return the `BIAS_FEATURES` (fit, feature), and their gradients (fit, feature, parameter) in the state."""
    problem = posterior.problem
    state = problem.state
    alpha = solution.alpha
    last_band = problem.bands[-1]

    def mean(values: Floats) -> Floats:
        return problem.fits.mean(values, posterior.members)

    def unit_vector(indices: Ints) -> Floats:
        """Return the gradient (fit, parameter) of the sum of some elements of the state."""
        gradient = np.zeros_like(alpha)
        gradient[:, indices] = 1
        return gradient

    albedo = np.maximum(mean(solution.albedo[:, -1]), _LOWEST_ALBEDO)
    air_mass = two_way_air_mass(last_band.geometry.solar_zenith_deg, last_band.geometry.view_zenith_deg)
    values = {
        "ln_albedo": np.log(albedo),
        "inverse_albedo": 1 / albedo,
        "slant_pressure": mean(air_mass * problem.surface_pressure_pa) / PA_PER_HPA,
    }

    # These are linear in the state, so each is its gradient times alpha.
    gradients: dict[str, Floats] = {}
    if state.has_light_path:
        reflections = np.array([state.indices[unknown.name] for unknown in REFLECTIONS])  # (level, band)
        share_per_reflection = mean(last_band.scattering.aerosol) / albedo
        gradients["reflected_share"] = share_per_reflection[:, None] * unit_vector(reflections[:, -1])
        gradients["middle_reflection"] = unit_vector(reflections[1]) / len(problem.bands)
    if LorentzWidth.name in state.indices:
        gradients["lorentz_width"] = unit_vector(state.indices[LorentzWidth.name][-1])
    values |= {name: (gradient * alpha).sum(axis=1) for name, gradient in gradients.items()}

    if GasScale(H2O).name in state.indices:
        values["water"], gradients["water"] = _water_column(alpha, posterior)

    missing = np.full(len(alpha), np.nan)
    # In the precision of the product, from which the ranges were learnt.
    features = np.column_stack([values.get(feature.name, missing) for feature in BIAS_FEATURES]).astype(np.float32)
    features[problem.fits.count(posterior.members) == 0] = np.nan
    in_order = [gradients.get(feature.name, np.zeros_like(alpha)) for feature in BIAS_FEATURES]
    return features.astype(float), np.stack(in_order, axis=1)


def _water_column(alpha: Floats, posterior: FitPosterior) -> tuple[Floats, Floats]:
    """Return the fitted column (fit) of water in kg m-2, and its gradient (fit, parameter).

    It is h2o_scale (W + low_water W_low), for the prior's column W and its part W_low in the lowest slab.
    """
    problem = posterior.problem
    indices = problem.state.indices
    layers_kg_m2 = _KG_M2_PER_MOLECULES_CM2 * problem.fits.mean(problem.layers.columns[H2O.name], posterior.members)
    scale_index = indices[GasScale(H2O).name]
    scale = alpha[:, scale_index]
    gradient = np.zeros_like(alpha)
    gradient[:, scale_index] = layers_kg_m2.sum(axis=1)
    if LowWater.name in indices:
        low_kg_m2 = layers_kg_m2 @ (1 - fractions_above(SCATTERING_LEVELS[-1:])[0])
        gradient[:, scale_index] += alpha[:, indices[LowWater.name]] * low_kg_m2
        gradient[:, indices[LowWater.name]] = scale * low_kg_m2
    return scale * gradient[:, scale_index], gradient
