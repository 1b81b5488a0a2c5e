"""What a calibration holds for. It describes the errors of one forward model of one instrument."""

from collections.abc import Mapping
from typing import NamedTuple


class Validity(NamedTuple):
    """Settings as text, by configuration key. `pipeline.calibration.validity_of` finds those of a run."""

    required: dict[str, str]  # Another value changes the residual pattern, so the calibration is refused.
    expected: dict[str, str]  # Another value may change the bias somewhat, so the run gets a warning.

    @property
    def instrument(self) -> str:
        return self.required["instrument"]


def first_difference(settings: Mapping[str, str], others: Mapping[str, str]) -> str | None:
    """Return the first key that both have, with different values. One that a later release adds is no difference."""
    return next((key for key, value in settings.items() if others.get(key, value) != value), None)
