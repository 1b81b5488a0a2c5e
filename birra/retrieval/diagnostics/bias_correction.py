"""The features of each fit, and the correction that a calibration's bias gives for them.

No feature responds to the CO2 itself, so the averaging kernel holds for the corrected column as for the raw one.
"""

import numpy as np

from birra._support.arrays import Bools, Floats, RowSelection
from birra._support.constants import AVOGADRO_PER_MOL, PA_PER_HPA, WATER_KG_MOL
from birra._support.timing import stage
from birra.atmosphere.layers import fractions_above, two_way_air_mass
from birra.calibration.bias import BIAS_FEATURES, UNCORRECTED_ERROR_PPM, Surface
from birra.calibration.model import Calibration
from birra.forward.light_path import SCATTERING_LEVELS
from birra.forward.unknowns.gas_scale import GasScale
from birra.forward.unknowns.low_water import LowWater
from birra.forward.unknowns.scatterers import REFLECTIONS
from birra.retrieval.diagnostics.posterior import FitPosterior
from birra.retrieval.flags import CalibrationFlag
from birra.retrieval.problem.solution import Solution
from birra.retrieval.results import BiasCorrection, Estimate
from birra.retrieval.screening.scattering import reflected_share
from birra.spectroscopy.gases import H2O

# A round figure below the albedo of any good fit. It keeps the logarithm and the inverse finite.
_LOWEST_ALBEDO = 0.002
_KG_M2_PER_MOLECULES_CM2 = 1e4 * WATER_KG_MOL / AVOGADRO_PER_MOL  # of water


@stage("calibration")
def bias_correction(
    calibration: Calibration, solution: Solution, posterior: FitPosterior, outside_pattern: Bools
) -> BiasCorrection:
    """Return the correction of each fit. `outside_pattern` (sounding) is from `Pattern.removed_from`."""
    problem = posterior.problem
    fits = problem.fits
    members = posterior.members
    features = _features(solution, posterior)
    surface = np.where(fits.mean(problem.over_water, members) > 0.5, Surface.WATER, Surface.LAND)

    bias_ppm = np.zeros(len(fits))
    variance_ppm2 = np.full(len(fits), UNCORRECTED_ERROR_PPM**2)
    flags = np.full(len(fits), CalibrationFlag.NO_BIAS_CORRECTION.value)
    for kind, model in calibration.bias.items():
        rows = (surface == kind) & (fits.count(members) > 0)
        bias_ppm[rows] = model.bias_ppm(features[rows])
        variance_ppm2[rows] = model.variance_ppm2(features[rows])
        flags[rows] = CalibrationFlag.OUTSIDE_BIAS_RANGE * model.is_outside(features[rows])
    flags |= CalibrationFlag.OUTSIDE_PATTERN_RANGE * (fits.count(members & outside_pattern) > 0)
    return BiasCorrection(features, surface, bias_ppm, variance_ppm2, flags)


def corrected(column_ppm: Estimate, correction: BiasCorrection, fits: RowSelection) -> Estimate:
    """Return columns (row) without their bias, and with the error that it leaves. `fits` picks the fit of each row."""
    error_ppm = np.sqrt(column_ppm.error**2 + correction.variance_ppm2[fits])
    return Estimate(column_ppm.value - correction.bias_ppm[fits], error_ppm)


def _features(solution: Solution, posterior: FitPosterior) -> Floats:
    """Return the `BIAS_FEATURES` (fit, feature), with NaN for those that are not fitted, and for a failed fit."""
    problem = posterior.problem
    state = problem.state
    fits = problem.fits
    members = posterior.members
    alpha = np.where(fits.count(members)[:, None] > 0, solution.alpha, np.nan)
    albedo = np.maximum(fits.mean(solution.albedo[:, -1], members), _LOWEST_ALBEDO)
    geometry = problem.bands[-1].geometry
    air_mass = two_way_air_mass(geometry.solar_zenith_deg, geometry.view_zenith_deg)
    values = {
        "ln_albedo": np.log(albedo),
        "inverse_albedo": 1 / albedo,
        "slant_pressure": fits.mean(air_mass * problem.surface_pressure_pa, members) / PA_PER_HPA,
    }
    if GasScale(H2O).name in state.indices:
        values["water_column"] = _water_kg_m2(alpha, posterior)
    if state.has_light_path:
        _, middle, _ = REFLECTIONS
        values["reflected_share"] = reflected_share(problem, alpha, solution.albedo, members)[:, -1]
        values["middle_reflection"] = alpha[:, state.indices[middle.name]].mean(axis=1)
    missing = np.full(len(fits), np.nan)
    features = np.column_stack([values.get(feature.name, missing) for feature in BIAS_FEATURES])
    return features.astype(np.float32).astype(float)  # As in the product, from which the ranges were learnt.


def _water_kg_m2(alpha: Floats, posterior: FitPosterior) -> Floats:
    """Return the fitted column (fit) of water: h2o_scale (W + low_water W_low), for the prior's W and its low part."""
    problem = posterior.problem
    indices = problem.state.indices
    layers_kg_m2 = _KG_M2_PER_MOLECULES_CM2 * problem.fits.mean(problem.layers.columns[H2O.name], posterior.members)
    column_kg_m2 = layers_kg_m2.sum(axis=1)
    if LowWater.name in indices:
        in_lowest_slab = 1 - fractions_above(SCATTERING_LEVELS)[-1]
        column_kg_m2 += alpha[:, indices[LowWater.name]] * (layers_kg_m2 @ in_lowest_slab)
    return np.asarray(alpha[:, indices[GasScale(H2O).name]] * column_kg_m2)
