"""The description of a feature: a property of a scene that the residual pattern or the bias depends on."""

from typing import NamedTuple


class Feature(NamedTuple):
    name: str
    long_name: str
    units: str = "1"  # as UDUNITS spells them
