"""What can be fitted, a file each. Every band has a `GasScale` for each absorber and a `Reflectivity`."""

from birra.forward.unknowns.baseline import Baseline
from birra.forward.unknowns.shift import Shift
from birra.forward.unknowns.temperature_offset import TemperatureOffset
from birra.forward.unknowns.unknown import Unknown

# The others. Each brings its configuration key.
OPTIONAL: tuple[Unknown, ...] = (
    Shift(),
    TemperatureOffset(),
    Baseline(),
)
