"""The whole retrieval against a model that is written out here."""

from dataclasses import replace

import numpy as np
import pytest
from support import BANDS, make_granule, poke, read

import birra
from birra._support.arrays import take
from birra.spectroscopy.lines import read_lines
from birra.spectroscopy.solar import read_sun
from birra.spectroscopy.voigt import cross_section_cm2


def slant_layers(files, footprint, solar_zenith_deg, view_zenith_deg):
    """Pressure, temperature, water fraction, and slant columns of dry air, by midpoint sums from the ground up."""
    p, t, q, surface = (
        read(files.met, f"Meteorology/{name}_met")[0, footprint].astype(float)
        for name in ("vector_pressure_levels", "temperature_profile", "specific_humidity_profile", "surface_pressure")
    )
    latitude, ground = (
        read(files.l1b, f"SoundingGeometry/sounding_{n}")[0, footprint] for n in ("latitude", "altitude")
    )
    edges, earth, height = surface * np.linspace(1, 0, 41) ** 1.5, 6371e3, float(ground)
    for bottom, top in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        middle = (bottom + top) / 2
        kelvin, humidity = np.interp(middle, p, t), np.interp(middle, p, q)
        gravity = 9.780327 * (1 + 0.0053024 * np.sin(np.radians(latitude)) ** 2) * (earth / (earth + height)) ** 2
        scale_height = 287.05 * kelvin * (1 + 0.608 * humidity) / gravity
        here = height + scale_height * np.log(bottom / middle)
        gravity *= ((earth + height) / (earth + here)) ** 2
        height += scale_height * np.log(bottom / max(top, 1))
        sines = np.sin(np.radians([solar_zenith_deg, view_zenith_deg])) * (earth + ground) / (earth + here)
        dry = (bottom - top) / gravity * (1 - humidity) / 28.9644e-3 * 6.02214e19 * (1 / np.sqrt(1 - sines**2)).sum()
        yield middle, kelvin, humidity / (1 - humidity) * 28.9644 / 18.015, dry


@pytest.mark.slow
def test_line_by_line_spectra_at_the_ends_of_the_range_give_their_xco2_and_albedo(real, real_spectroscopy, tmp_path):
    """Nothing of birra's tables, layers, grid or convolution goes into these spectra."""
    cases = [(550, 75, 6500), (1050, 75, -6500), (1050, 10, 6500)]  # hPa, degrees, m/s

    def alter(scene):
        surface = np.resize([100.0 * case[0] for case in cases], 8)
        levels = scene.profiles.pressure_pa * (surface / scene.profiles.surface_pressure_pa)[:, None]
        return replace(scene, profiles=replace(scene.profiles, pressure_pa=levels, surface_pressure_pa=surface))

    files = make_granule(tmp_path, real_spectroscopy, alter, frames=1, compact=False)
    lines, sun, light = [read_lines(path) for path in real["lines"]], read_sun(real["solar"]), 299792458.0
    header = {n: read(files.l1b, f"InstrumentHeader/{n}") for n in ("ils_delta_lambda", "ils_relative_response")}
    for footprint, (_, zenith, speed) in enumerate(cases):
        for name, value in (
            ("relative_velocity", speed),
            ("solar_relative_velocity", -700),
            ("solar_distance", 1.5e11),
        ):
            poke(files.l1b, f"SoundingGeometry/sounding_{name}", (0, footprint), value)
        for name, value in (("solar_zenith", zenith), ("zenith", 0.8 * zenith)):
            poke(files.l1b, f"FootprintGeometry/footprint_{name}", (0, footprint), value)
        for index, (band, cut_um) in enumerate(zip(BANDS, (1.08e-3, 1.4e-3), strict=True), 1):
            dispersion = read(files.l1b, "InstrumentHeader/dispersion_coef_samp")[index, footprint]
            centres = np.polyval(dispersion[::-1], np.arange(1, 1017))
            nu = np.arange(1e4 / centres[910] - 5, 1e4 / centres[97] + 5, 0.006)
            co2, water = (take(gas, np.abs(gas.wavenumber_cm1 - nu.mean()) < 100) for gas in lines)
            depth = sum(
                dry * (415e-6 * cross_section_cm2(co2, nu, p, t) + w * cross_section_cm2(water, nu, p, t, w / (1 + w)))
                for p, t, w, dry in slant_layers(files, footprint, zenith, 0.8 * zenith)
            )
            irradiance = sun.irradiance(nu * (1 - 700 / light)) * (1.495978707 / 1.5) ** 2
            radiance = 0.5 * 0.25 * np.cos(np.radians(zenith)) / np.pi * irradiance * np.exp(-depth)
            arriving, spectrum = 1e4 / nu / (1 + speed / light), np.zeros(1016)
            for i in range(99, 908):
                near = np.abs(arriving - centres[i]) < cut_um
                shape = np.interp(arriving[near] - centres[i], *(h[index, footprint, i] for h in header.values()))
                spectrum[i] = np.average(radiance[near], weights=shape * arriving[near] ** 2)
            poke(files.l1b, f"SoundingMeasurements/radiance_{band}", (0, footprint), spectrum)

    for preset in ("default", "paper"):
        product = birra.retrieve(files.l1b, **real, co2_prior=400, mode="sounding", preset=preset)
        np.testing.assert_allclose(product.xco2[:3], 415, atol=0.3)
        np.testing.assert_allclose(product.reflectivity[:3, :, 0], 0.25, rtol=2e-3)
