"""What a calibration holds for. It is the errors of one forward model of one instrument, and of no other."""

from collections.abc import Mapping
from typing import NamedTuple


class Validity(NamedTuple):
    """Settings as text, by configuration key. `pipeline.calibration.validity_of` finds those of a run."""

    required: dict[str, str]  # With another value, the pattern is another: the calibration is refused.
    expected: dict[str, str]  # With another value, only the bias may differ somewhat: that draws a warning.

    @property
    def instrument(self) -> str:
        return self.required["instrument"]


def first_difference(settings: Mapping[str, str], others: Mapping[str, str]) -> str | None:
    """Return the first key that both have, with different values. One that a later release adds is no difference."""
    return next((key for key, value in settings.items() if others.get(key, value) != value), None)
