"""Each optional unknown finds the fault that it is there for, and XCO2 stays right."""

import numpy as np
from support import BANDS, frame_truth, poke, put, read

import birra


def test_a_baseline_is_fitted(noiseless):
    for name in (f"SoundingMeasurements/radiance_{band}" for band in BANDS):
        put(noiseless.l1b, name, read(noiseless.l1b, name) + 1e17)
    product = birra.retrieve(noiseless.l1b, fit_baseline=True)
    np.testing.assert_allclose(product.baseline, 1e17, rtol=0.05)
    np.testing.assert_allclose(product.xco2, frame_truth(noiseless), atol=0.05)


def test_a_temperature_offset_is_fitted(noiseless):
    put(
        noiseless.met,
        "Meteorology/temperature_profile_met",
        read(noiseless.met, "Meteorology/temperature_profile_met") - 3,
    )
    product = birra.retrieve(noiseless.l1b, fit_temperature=True)
    np.testing.assert_allclose(product.temperature_offset, 3, atol=0.03)
    np.testing.assert_allclose(product.xco2, frame_truth(noiseless), atol=0.1)


def test_a_shift_is_fitted(noiseless):
    name = "InstrumentHeader/dispersion_coef_samp"
    poke(noiseless.l1b, name, 1, read(noiseless.l1b, name)[1] * (1 + 1e-5))
    product = birra.retrieve(noiseless.l1b)
    np.testing.assert_allclose(product["shift"], np.tile([0.0622, 0], (3, 1)), atol=3e-4)
    np.testing.assert_allclose(product.xco2, frame_truth(noiseless), atol=0.05)
