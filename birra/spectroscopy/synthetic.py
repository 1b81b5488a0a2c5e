"""Generated spectroscopy, for simulations that need no download. It must never meet a measured spectrum.

CO2 is two rigid-rotor bands from published band constants, with made-up widths. Water and solar lines are invented.
A granule that was simulated with this module can be retrieved correctly only as long as the module's numbers stay.
"""

import numpy as np

from birra._support.arrays import Floats, joined
from birra.spectroscopy.gases import CO2, H2O
from birra.spectroscopy.lines import QUANTA_DTYPE, Lines
from birra.spectroscopy.solar import SolarLines

# Coefficients of nu(m) in cm-1, and the summed intensity at 296 K in cm per molecule: 30013-00001, 20013-00001.
_CO2_BANDS = (
    ((6227.9176, 0.776917, -3.5138e-3, -5.95e-7, -3.33e-8), 4.53e-22),
    ((4853.6236, 0.778410, -2.0244e-3, -6.22e-7, -4.57e-8), 7.17e-21),
)
_ROTATION_CM1 = 0.390219  # B of the lower state
_DISTORTION_CM1 = 1.334e-7  # D of the lower state
_THERMAL_CM1 = 205.727  # k T / (h c) at 296 K
# Range in cm-1, and the intensity of the strongest water line in it.
_REGIONS = ((6140.0, 6310.0, 1.5e-25), (4775.0, 4925.0, 3e-24))


def _scatter(count: int, prime: int) -> Floats:
    """Return evenly scattered numbers in [0, 1), a different sequence for each prime.

    Unlike a random generator's numbers, these cannot change with numpy's version.
    """
    return np.asarray(np.arange(1, count + 1) ** 2 * np.sqrt(prime) % 1.0)


def _positions(low_cm1: float, high_cm1: float, count: int) -> Floats:
    """Return one wavenumber in each of `count` equal parts of a range."""
    return low_cm1 + (np.arange(count) + _scatter(count, 2)) * (high_cm1 - low_cm1) / count


def _co2_band(coefficients: tuple[float, ...], summed_intensity_cm: float) -> Lines:
    """Return the lines of one band up to J = 100. Their index m is -J in the P branch and J + 1 in the R branch."""
    even = np.arange(0, 102, 2)
    j = np.concatenate([even[1:], even])
    m = np.concatenate([-even[1:], even + 1])
    energy = _ROTATION_CM1 * j * (j + 1) - _DISTORTION_CM1 * (j * (j + 1.0)) ** 2
    weight = np.abs(m) * np.exp(-energy / _THERMAL_CM1)
    width = 0.066 + 0.026 * np.exp(-np.abs(m) / 12)
    return Lines(
        molecule=np.full(len(m), CO2.hitran_molecule),
        isotopologue=np.ones(len(m), int),
        wavenumber_cm1=np.polynomial.polynomial.polyval(m, coefficients),
        intensity_cm=summed_intensity_cm * weight / weight.sum(),
        air_width_cm1=width,
        self_width_cm1=1.3 * width,
        lower_energy_cm1=energy,
        width_exponent=np.full(len(m), 0.72),
        air_shift_cm1=np.full(len(m), -0.006),
        quanta=np.zeros(len(m), QUANTA_DTYPE),
    )


def _water(low_cm1: float, high_cm1: float, strongest_cm: float, count: int = 90) -> Lines:
    """Return invented water lines in a range, with intensities down to 2.5 decades below `strongest_cm`."""
    width = 0.05 + 0.05 * _scatter(count, 5)
    return Lines(
        molecule=np.full(count, H2O.hitran_molecule),
        isotopologue=np.ones(count, int),
        wavenumber_cm1=_positions(low_cm1, high_cm1, count),
        intensity_cm=strongest_cm * 10 ** (-2.5 * _scatter(count, 3)),
        air_width_cm1=width,
        self_width_cm1=4.5 * width,
        lower_energy_cm1=100 + 1100 * _scatter(count, 7),
        width_exponent=0.5 + 0.25 * _scatter(count, 11),
        air_shift_cm1=-0.012 * _scatter(count, 13),
        quanta=np.zeros(count, QUANTA_DTYPE),
    )


def lines() -> Lines:
    """Return the generated lines of CO2 and water in both CO2 bands."""
    return joined([_co2_band(*band) for band in _CO2_BANDS] + [_water(*region) for region in _REGIONS])


def sun() -> SolarLines:
    """Return invented solar lines in both CO2 bands, on a black body."""
    centre = np.concatenate([_positions(low - 0.7, high + 0.4, 110) for low, high, _ in _REGIONS])
    thickness = 0.5 * 10 ** (-2.5 * _scatter(len(centre), 17))
    return SolarLines(
        centre_cm1=centre,
        thickness=thickness,
        folding_width_cm1=0.06 * _scatter(len(centre), 19),
        doppler_width_cm1=0.04 + 0.06 * _scatter(len(centre), 23),
        continuum=None,
    )
