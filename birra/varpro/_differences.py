"""Second-order finite differences of a basis, with steps that find their own size.

A step in proportion to alpha fails at 0 and at 1e-9; a fixed one fails for a parameter whose natural size is 1e-7.
Three values of Phi give both its first difference d1 and its second difference d2, and from them the relative errors

    rounding ~ eps |Phi| / |d1|,  falling as 1 / h        truncation ~ (|d2| / |d1|)^2,  growing as h^2.

When their sum is far above the attainable eps^(2/3), the step is multiplied by (rounding / truncation)^(1/3), which
balances them. The step is kept for the next alpha, so a derivative usually costs two evaluations.
"""

from typing import NamedTuple

import numpy as np

from birra.varpro._arguments import Bounds
from birra.varpro._model import CheckedModel
from birra.varpro._statistics import Array

_ATTEMPTS = 6
_SLACK = 30  # how far above the attainable error a difference may be
_LARGEST_CHANGE = 1e3  # of the step, from one attempt to the next
_LONGEST_STEP = 2**-7  # of max(|alpha|, 1): a parameter with no effect must not be sent to infinity


class _Estimate(NamedTuple):
    derivative: Array
    rounding: float
    truncation: float


class Differences:
    """Differentiates one model, without leaving the bounds."""

    def __init__(self, model: CheckedModel, bounds: Bounds) -> None:
        self._model = model
        self._bounds = bounds
        self._steps: dict[int, float] = {}

    @property
    def accuracy(self) -> float:
        """The relative error that the steps are chosen to stay under."""
        return float(_SLACK * self._model.precision ** (2 / 3))

    def __call__(self, alpha: Array, phi: Array) -> Array:
        """The derivatives (p, m, n) at alpha, where the basis is phi; NaN if the model has no value nearby."""
        return np.stack([self._derivative(alpha, phi, index) for index in range(len(alpha))])

    def _derivative(self, alpha: Array, phi: Array, index: int) -> Array:
        size = abs(float(alpha[index]))
        room = self._bounds.upper[index] - self._bounds.lower[index]
        shortest, longest = 16 * np.spacing(size), min(_LONGEST_STEP * max(size, 1), room / 4)
        step = self._steps.get(index, 0.0)
        if step <= _LARGEST_CHANGE * shortest:  # None is kept, or alpha has outgrown it.
            step = self._model.precision ** (1 / 3) * (size or 1)
        values: dict[float, Array | None] = {}
        best, least = np.full_like(phi, np.nan), np.inf
        for _ in range(_ATTEMPTS):
            step = min(max(step, shortest), longest)
            estimate = self._estimate(alpha, phi, index, step, values)
            if estimate is None:
                step /= _LARGEST_CHANGE
                continue
            derivative, rounding, truncation = estimate
            if rounding + truncation <= least:
                best, least, self._steps[index] = derivative, rounding + truncation, step
            change = (rounding / truncation) ** (1 / 3) if truncation else np.inf
            if least <= self.accuracy or 0.5 < change < 2:
                break
            step *= min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        return best

    def _estimate(
        self, alpha: Array, phi: Array, index: int, step: float, values: dict[float, Array | None]
    ) -> _Estimate | None:
        """Use the first stencil, central or one-sided, on which the model has values."""
        centre = float(alpha[index])
        for first, second in ((step, -step), (step, 2 * step), (-step, -2 * step)):
            if (near := self._value(alpha, index, centre + first, values)) is None:
                continue
            if (far := self._value(alpha, index, centre + second, values)) is None:
                continue
            h1, h2 = (centre + first) - centre, (centre + second) - centre  # as rounded
            slope = (near - phi) / h1
            bend = ((far - phi) / h2 - slope) / (h2 - h1)
            derivative = slope - h1 * bend
            # Columns may differ by many orders of magnitude, so each is measured against itself.
            size = np.maximum(np.abs(phi), np.abs(near)).max(axis=0)
            size[size == 0] = 1
            d1, d2 = step * np.abs(derivative / size).max(), 2 * step**2 * np.abs(bend / size).max()
            if d1 <= self._model.precision:
                return _Estimate(derivative, 1.0, 0.0)
            return _Estimate(derivative, self._model.precision / d1, min(d2 / d1, 1e3) ** 2)
        return None

    def _value(self, alpha: Array, index: int, value: float, values: dict[float, Array | None]) -> Array | None:
        if value == alpha[index] or not self._bounds.lower[index] <= value <= self._bounds.upper[index]:
            return None
        if value not in values:
            moved = alpha.copy()
            moved[index] = value
            phi, _ = self._model(moved)
            values[value] = phi if np.isfinite(phi).all() else None
        return values[value]
