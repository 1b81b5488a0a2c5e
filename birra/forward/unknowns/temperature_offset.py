"""One offset to the whole temperature profile. It changes the cross-sections, and leaves the columns as they are."""

import numpy as np

from birra._support.arrays import Floats
from birra.forward.reference import Conditions, Spectrum
from birra.forward.unknowns.unknown import Nonlinear, Scope


class TemperatureOffset(Nonlinear):
    name = "temperature_offset"
    long_name = "offset to the temperature profile"
    units = "K"
    scope = Scope.FIT
    key = "fit_temperature"
    limits = (-40.0, 40.0)
    large_change = 200.0

    def apply(self, value: float, conditions: Conditions) -> None:
        conditions.temperature_offset_k = value

    def derivative(self, value: float, spectrum: Spectrum) -> Floats:
        scales = spectrum.conditions.gas_scales
        per_kelvin = [scales[gas] * spectrum.view.depth(gas, value, per_kelvin=True) for gas in scales]
        return spectrum.of_depth(np.sum(per_kelvin, axis=0))
