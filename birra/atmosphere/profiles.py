"""Vertical profiles of many soundings, as the meteorology gives them or from a standard atmosphere."""

from dataclasses import dataclass, replace

import numpy as np

from birra._support.arrays import Bools, Floats
from birra._support.constants import PA_PER_HPA, STANDARD_ATMOSPHERE_PA, STANDARD_GRAVITY_M_S2

# The 1976 US Standard Atmosphere: geopotential height and temperature at the base of each of its layers.
_STANDARD_HEIGHT_M = (-1000.0, 11000.0, 20000.0, 32000.0, 47000.0, 51000.0, 71000.0, 84852.0)
_STANDARD_TEMPERATURE_K = (294.65, 216.65, 216.65, 228.65, 270.65, 270.65, 214.65, 186.95)
_HYDROSTATIC_K_M = 0.0341632  # g M / R
_HEIGHT_STEP_M = 100.0  # of the hydrostatic integration

# No surface pressure is below 1200 Pa or above 1200 hPa, so a value tells its unit.
_HIGHEST_HPA = 1200


@dataclass(frozen=True)
class Profiles:
    """The meteorology of some soundings, top level first. Values hold above the first level and below the last."""

    pressure_pa: Floats  # (sounding, level)
    temperature_k: Floats  # (sounding, level)
    specific_humidity: Floats  # (sounding, level), in kg of water per kg of moist air
    surface_pressure_pa: Floats  # (sounding)

    def in_pascal(self) -> "Profiles":
        """Return the profiles with any pressures that are in hPa converted to Pa."""
        pressure_pa = self.pressure_pa.copy()
        pressure_pa[pressure_pa[:, -1] < _HIGHEST_HPA] *= PA_PER_HPA
        surface_pa = self.surface_pressure_pa.copy()
        surface_pa[surface_pa < _HIGHEST_HPA] *= PA_PER_HPA
        return replace(self, pressure_pa=pressure_pa, surface_pressure_pa=surface_pa)

    def faults(self) -> dict[str, Bools]:
        """Return, for the description of each possible fault, which soundings have it. NaN and fill values are faults.

        The limits are round figures beyond any weather on Earth.
        """
        p = self.pressure_pa
        t = self.temperature_k
        q = self.specific_humidity
        surface = self.surface_pressure_pa
        passed = {
            "its temperatures are not 100 to 350 K; they may be in degrees Celsius (\u00b0C)": (t > 100) & (t < 350),
            # Weather models leave slightly negative humidities.
            "its specific humidity is not 0 to 0.06 kg/kg; it may be in g/kg": (q > -1e-4) & (q < 0.06),
            "its surface pressure is not 250 to 1120 hPa": ((surface > 25000) & (surface < 112000))[:, None],
            "its levels do not run from the top down": p[:, 1:] > p[:, :-1],
            "its levels are not at 0 to 1200 hPa": (p >= 0) & (p < 120000),
            "its levels do not span the column": ((p[:, 0] < 0.2 * surface) & (p[:, -1] > 0.7 * surface))[:, None],
        }
        return {fault: ~np.asarray(levels.all(axis=1)) for fault, levels in passed.items()}

    def common_fault(self) -> str | None:
        """Return the first fault that every sounding has, as wrong units would give, or None."""
        for fault, failed in self.faults().items():
            if failed.size and failed.all():
                return fault
        return None

    def water_kg_m2(self) -> Floats:
        """Return the column (sounding) of water above the surface: the integral of q dp / g, by trapezoids."""
        surface_pa = self.surface_pressure_pa.astype(float)
        pressure_pa = np.minimum(self.pressure_pa, surface_pa[:, None])
        humidity = self.specific_humidity
        within_levels = ((humidity[:, 1:] + humidity[:, :-1]) / 2 * np.diff(pressure_pa)).sum(axis=1)
        below_levels = humidity[:, -1] * (surface_pa - pressure_pa[:, -1])
        return np.asarray((within_levels + below_levels) / STANDARD_GRAVITY_M_S2)

    def usable(self) -> Bools:
        """Return which soundings have no fault."""
        return ~np.asarray(np.any(list(self.faults().values()), axis=0))


def standard_atmosphere(altitude_m: Floats, levels: int = 72) -> Profiles:
    """Return the US Standard Atmosphere above ground at each `altitude_m` (sounding).

    The standard is dry. The humidity is a judgement of mid-latitude air: 6 g/kg at sea level, falling as a power of the
    pressure to 3 mg/kg in the stratosphere. The levels are evenly spaced in the square root of the pressure.
    """
    height_m = np.arange(-1000.0, 84001.0, _HEIGHT_STEP_M)
    temperature_k = np.interp(height_m, _STANDARD_HEIGHT_M, _STANDARD_TEMPERATURE_K)
    # Over each step, ln p falls by g M dz / (R T), with the step's mean temperature.
    fall_per_step = _HYDROSTATIC_K_M * (2 * _HEIGHT_STEP_M) / (temperature_k[1:] + temperature_k[:-1])
    fall = np.concatenate([[0.0], np.cumsum(fall_per_step)])
    log_pressure = np.log(STANDARD_ATMOSPHERE_PA) - fall + np.interp(0.0, height_m, fall)
    surface_pa = np.exp(np.interp(altitude_m, height_m, log_pressure, left=np.nan, right=np.nan))
    pressure_pa = surface_pa[:, None] * ((np.arange(levels) + 0.75) / levels) ** 2
    return Profiles(
        pressure_pa=pressure_pa,
        temperature_k=np.interp(-np.log(pressure_pa), -log_pressure, temperature_k),
        specific_humidity=3e-6 + 6e-3 * (pressure_pa / STANDARD_ATMOSPHERE_PA) ** 3.3,
        surface_pressure_pa=surface_pa,
    )


def climate_offset_k(warmth: Floats, sigma: Floats) -> Floats:
    """Return what turns the standard atmosphere's temperatures into those of another climate, for made-up skies.

    The shape is a judgement, and no fit to a climatology.

    Args:
        warmth: About -2 at the poles and 1 in the tropics. A unit warms the ground by 20 K and cools the top by 10 K.
        sigma: Pressure over surface pressure.
    """
    return np.asarray(warmth * (30 * sigma**0.7 - 10))
