"""The unknowns that the tuned path knows, and where it finds them. With any other, the reference path runs."""

from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats
from birra.forward.state import BandUnknowns
from birra.forward.unknowns.baseline import Baseline
from birra.forward.unknowns.gas_scale import GasScale
from birra.forward.unknowns.reflectivity import Reflectivity
from birra.forward.unknowns.shift import Shift
from birra.forward.unknowns.temperature_offset import TemperatureOffset

_KNOWN = (GasScale, Shift, TemperatureOffset, Reflectivity, Baseline)


def strangers(unknowns: BandUnknowns) -> list[str]:
    """The names of those that it does not know. A subclass of a known one may act in any way, so it is one."""
    return [u.name for u in (*unknowns.nonlinear, *unknowns.linear) if type(u) not in _KNOWN]


class Roles(NamedTuple):
    """Columns of a band's alpha; None for what is not fitted."""

    gases: list[int]  # in the order of the absorbers
    shift: int | None
    temperature: int | None
    size: int

    @classmethod
    def of(cls, unknowns: BandUnknowns) -> Self:
        by_type = {type(unknown): column for column, unknown in enumerate(unknowns.nonlinear)}
        gases = list(unknowns.scale_columns.values())
        return cls(gases, by_type.get(Shift), by_type.get(TemperatureOffset), unknowns.alpha_size)

    def shift_cm1(self, alpha: Floats) -> Floats:
        return np.zeros(len(alpha)) if self.shift is None else alpha[:, self.shift]

    def offset_k(self, alpha: Floats) -> Floats:
        return np.zeros(len(alpha)) if self.temperature is None else alpha[:, self.temperature]
