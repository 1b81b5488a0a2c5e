"""The target gas of some products. Tables use the names for CO2 throughout, and take the gas's names on output."""

import re
from dataclasses import replace
from typing import NamedTuple

from birra.instruments import registry
from birra.observation.instrument import windows_for
from birra.product.variable import Variable
from birra.product.variables import PROXY_APRIORI
from birra.spectroscopy.gases import CO2, PER_PPM, Gas

# By birra's name for a band, the name in the columns of NASA's Lite files: wco2 for weak_co2.
LITE_BAND_NAMES = {window.name: window.lite_name or window.name for window in registry.WINDOWS}


class Target(NamedTuple):
    """The gas that products hold, and the units that they state."""

    gas: str  # such as co2
    units: str

    @property
    def label(self) -> str:
        """The name of the column average in running text, such as XCO2."""
        return self.name("xco2").upper()

    @property
    def definition(self) -> Gas:
        return registry.TARGETS[self.gas]

    @property
    def plausible_range(self) -> tuple[float, float]:
        """The range of the column average, in `units`. A value beyond it must be in other units.

        The factors are round figures: wide for any real air, and narrow beside the 1,000 between ppm and ppb.
        """
        usual = round(1e6 * PER_PPM[self.definition.units] * (self.definition.self_fraction or 0.0), 9)
        return usual / 4, usual * 5

    @property
    def bands(self) -> list[str]:
        """The Lite names of the bands that any instrument fits for this gas."""
        windows = windows_for(self.gas, registry.WINDOWS)
        return list(dict.fromkeys(LITE_BAND_NAMES[window.name] for window in windows))

    def name(self, co2_name: str) -> str:
        """Translate the name of a column for CO2 to this gas: xco2_noise to xch4_noise. Names of bands stay."""
        if self.gas == CO2.name:
            return co2_name
        return re.sub(r"(^|x)co2", rf"\g<1>{self.gas}", co2_name)

    def variable(self, co2_variable: Variable) -> Variable:
        """Translate the name, long name and units of a variable for CO2 to this gas."""
        if co2_variable.name == PROXY_APRIORI:  # It is in ppm, whatever the target.
            return co2_variable
        long_name = self.name(co2_variable.long_name).replace("CO2", self.gas.upper())
        units = self.units if co2_variable.units == "ppm" else co2_variable.units
        return replace(co2_variable, name=self.name(co2_variable.name), long_name=long_name, units=units)


XCO2 = Target(CO2.name, CO2.units)
