"""A made-up linear fit with the light path's unknowns, whose statistics dense algebra can work out separately."""

from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np

from birra._support.groups import Groups
from birra.forward.state import BandUnknowns, StateVector
from birra.forward.unknowns.scatterers import SCATTERERS
from birra.forward.unknowns.shift import Shift
from birra.retrieval.problem.definition import Problem
from birra.retrieval.problem.error_model import ErrorModel
from birra.retrieval.results import Estimate
from birra.retrieval.screening.metrics import ScreeningMetrics
from birra.spectroscopy.gases import CO2, H2O

SOUNDINGS = 4
SAMPLES = 50
PRIOR_PPM = 400.0
EVERYONE = np.ones(SOUNDINGS, bool)
ONE_FIT = Groups(np.zeros(SOUNDINGS, int))
STATE = StateVector(CO2, [BandUnknowns((CO2, H2O), optional=[Shift(), *SCATTERERS])])
# (sounding, sample, parameter), over the noise. The columns have much in common, as real ones do.
_RNG = np.random.default_rng(0)
JACOBIANS = 8 * _RNG.normal(size=(SOUNDINGS, SAMPLES, len(STATE))) + 30 * _RNG.normal(size=(SOUNDINGS, SAMPLES, 1))
MATRICES = JACOBIANS.swapaxes(1, 2) @ JACOBIANS

_BAND = SimpleNamespace(indices=np.arange(len(STATE)), scattering=SimpleNamespace(aerosol=np.full(SOUNDINGS, 0.05)))
PROBLEM = replace(
    Problem(**dict.fromkeys(field.name for field in fields(Problem))),
    state=STATE,
    bands=[_BAND],
    fits=ONE_FIT,
    weighted=True,
    uncalibrated_chi2=1.0,
    rows=np.arange(SOUNDINGS),
    over_water=~EVERYONE,
    reference_gas_prior_ppm=np.full(SOUNDINGS, PRIOR_PPM),
)
NOISE_ALONE = ErrorModel(
    noise_variance=np.ones(SOUNDINGS),
    inflation=np.ones(SOUNDINGS),
    random_effect_sigma=np.zeros((SOUNDINGS, len(STATE))),
    spare_samples=np.full(SOUNDINGS, SAMPLES),
)


def clear_metrics(co2_ratio=1.0, h2o_ratio=1.0, **changed):
    """Those of soundings that pass every test, but for the values that are changed, for all or for each."""
    values = {
        "scale": 1.0,
        "scale_variance": 1e-6,
        "excess_residual": 0.0,
        "albedo": 0.2,
        "glint_angle_deg": 0.0,
    } | changed
    ones = np.ones(SOUNDINGS)
    return ScreeningMetrics(
        first_estimate=None,
        prior_ppm=PRIOR_PPM * ones,
        band_ratios={"co2": Estimate(co2_ratio * ones, 0.001 * ones), "h2o": Estimate(h2o_ratio * ones, 0.01 * ones)},
        **{name: value * ones for name, value in values.items()},
    )
