"""The absorbing gases. One takes part in a fit when an instrument's window lists it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from birra._support.arrays import Bools, Floats


@dataclass(frozen=True)
class Gas:
    """Its `repr` goes into the names of cached tables, so it leaves out what they do not depend on."""

    name: str
    hitran_molecule: int
    # Mole fraction for self-broadening; None for water, whose fraction is an axis of the table.
    self_fraction: float | None
    # HITRAN's numbers and the names of the minor isotopologues that absorb enough to matter.
    minor_isotopologues: tuple[tuple[int, str], ...] = ()
    # The mole fraction in dry air where no file gives one, from the Unix time in s (sounding) and the pressure in Pa
    # (sounding, level). None for water, which comes with the meteorology.
    prior: Callable[[Floats, Floats], Floats] | None = field(default=None, repr=False)
    plausible_fractions: tuple[float, float] = field(default=(0.0, 1.0), repr=False)

    def plausible(self, mole_fraction: Floats) -> Bools:
        """Which profiles (sounding, level) could be the Earth's."""
        low, high = self.plausible_fractions
        return np.asarray(((mole_fraction > low) & (mole_fraction < high)).all(axis=1))


def _co2_by_date(unix_time_s: Floats, pressure_pa: Floats) -> Floats:
    """A smooth curve within a few ppm of the global mean: 399 ppm at the start of 2015, 423.5 ten years on."""
    years = unix_time_s[:, None] / (365.25 * 86400) + 1970 - 2015
    return np.broadcast_to(1e-6 * (399.0 + 2.3 * years + 0.015 * years**2), pressure_pa.shape)


CO2 = Gas("co2", 2, 4e-4, ((2, "13CO2"), (3, "16O12C18O")), _co2_by_date, (5e-5, 5e-3))
H2O = Gas("h2o", 1, None)
