"""The Taylor series of a spectrum in its nonlinear parameters.

Gas scales enter as exp(-alpha tau), so each derivative is the spectrum times a product of optical depths, and a shift
differentiates the cell filter. Convolving these once gives the spectrum and its Jacobian anywhere nearby, at the
instrument's resolution.
"""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, round_up
from birra._support.jit import subroutine
from birra.forward.band import Terms
from birra.spectroscopy.gases import GASES

# How far the series is used from its centre. Gas radii are relative, as tau^k exp(-alpha tau) scales with alpha^-k;
# water lines are few and mostly thin, so their error matters less.
_TARGET_RADIUS, _OTHER_RADIUS, _SMALLEST_SCALE = 0.07, 0.25, 0.2
_SHIFT_RADIUS_CM1 = 0.01
# Temperature has only its first-order term, so nothing may move far while it is fitted.
_TEMPERATURE_RADIUS_K, _TEMPERATURE_TIGHTENING = 0.2, 0.05


class Series(NamedTuple):
    """The terms, padded with empty ones to a multiple of four. Term 0 is the spectrum itself."""

    powers: Ints  # (term, parameter)
    factors: Floats  # (term): sign over factorials, 0 for padding
    # Terms are filtered two at a time. A row holds the two terms, their cell filters, the two optical depths that
    # multiply the first, and one more that makes the second of it; -1 stands for none.
    pairs: Ints

    @classmethod
    def of(cls, terms: Terms, order: int = 2) -> Self:
        """All terms of the gases and shift to `order` (2 at most), each gas's next pure power, and temperature."""
        gases, shift = len(GASES), len(GASES) if terms.shift else None
        monomials: list[tuple[int, ...]] = []
        for degree in range(order + 1):
            monomials += itertools.combinations_with_replacement(range(gases + terms.shift), degree)
        if order:
            monomials += [(gas,) * (order + 1) for gas in range(gases)]
            monomials += [(terms.nonlinear - 1,)] * terms.temperature

        powers = np.zeros((round_up(len(monomials), 4), terms.nonlinear), np.int64)
        factors = np.zeros(len(powers))
        depths = [tuple(min(k, gases) for k in monomial if k != shift) for monomial in monomials]
        for index, monomial in enumerate(monomials):
            powers[index] = np.bincount(np.array(monomial, int), minlength=terms.nonlinear)
            factors[index] = (-1) ** len(depths[index]) / math.prod(map(math.factorial, powers[index]))
        return cls(powers, factors, _pairs(depths, [len(m) - len(d) for m, d in zip(monomials, depths, strict=True)]))


def _pairs(depths: list[tuple[int, ...]], filters: list[int]) -> Ints:
    """Pair each term, the longest first, with one that lacks only its last optical depth; or else with itself."""
    waiting, rows = sorted(range(len(depths)), key=lambda term: len(depths[term])), []
    while waiting:
        second = waiting.pop()
        first = next((term for term in waiting if depths[term] == depths[second][:-1]), second)
        waiting = [term for term in waiting if term != first]
        a, b = (*depths[first], -1, -1)[:2]
        rows.append(
            (first, second, filters[first], filters[second], a, b, (*depths[second][len(depths[first]) :], -1)[0])
        )
    return np.array(rows)


def within_range(terms: Terms, alpha: Floats, centre: Floats) -> Bools:
    """Which rows of (sounding, parameter) the series about `centre` can serve.

    The range is an ellipsoid: the first terms left out are mixed ones, which would be largest in a box's corners.
    """
    relative = np.array([_TARGET_RADIUS] + [_OTHER_RADIUS] * (len(GASES) - 1))
    radius = np.full(centre.shape, _SHIFT_RADIUS_CM1)
    radius[:, : len(GASES)] = relative * np.maximum(centre[:, : len(GASES)], _SMALLEST_SCALE)
    if terms.temperature:
        radius *= _TEMPERATURE_TIGHTENING
        radius[:, -1] = _TEMPERATURE_RADIUS_K
    return np.asarray((((alpha - centre) / radius) ** 2).sum(axis=1) <= 1)


@subroutine
def term_weights(series: Series, delta: Floats, weights: Floats) -> None:
    """Fill `weights` (1 + p or more, term): the terms' shares in the spectrum, then in each of its derivatives."""
    count, p = series.powers.shape
    for row in range(1 + p):
        for term in range(count):
            value = series.factors[term]
            for k in range(p):
                power = series.powers[term, k]
                if k == row - 1:
                    value, power = value * power, power - 1
                for _ in range(power):
                    value *= delta[k]
            weights[row, term] = value
