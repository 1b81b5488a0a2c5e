"""XCO2 from elsewhere, to compare a product with."""

from typing import NamedTuple

from birra._support.arrays import Bools, Floats, Ints


class Reference(NamedTuple):
    key: str  # the product variable that `keys` are values of
    keys: Ints
    xco2_ppm: Floats
    good: Bools
