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
from birra.forward.tuned.roles import Roles

# How far the series is used from its centre. Gas radii are relative, as tau^k exp(-alpha tau) scales with alpha^-k;
# water lines are few and mostly thin, so their error matters less.
_FIRST_RADIUS, _OTHER_RADIUS, _SMALLEST_SCALE = 0.07, 0.25, 0.2
_SHIFT_RADIUS_CM1 = 0.01
# Temperature has only its first-order term, so nothing may move far while it is fitted.
_TEMPERATURE_RADIUS_K, _TEMPERATURE_TIGHTENING = 0.2, 0.05


class Series(NamedTuple):
    """The terms, padded with empty ones to a multiple of four. Term 0 is the spectrum itself."""

    powers: Ints  # (term, parameter)
    factors: Floats  # (term): sign over factorials, 0 for padding
    # Terms are filtered two at a time.
    pairs: Ints  # (pair, 2): the terms
    pair_filters: Ints  # (pair, 2): how often each differentiates the cell filter
    # (pair, 3): two optical depths that multiply the first term, and one more that makes the second of it. They are
    # numbered as the absorbers are, with temperature's after them; -1 stands for none.
    pair_depths: Ints

    @classmethod
    def of(cls, roles: Roles, order: int = 2) -> Self:
        """All terms of the gases and shift to `order` (2 at most), each gas's next pure power, and temperature."""
        depth_of = {column: depth for depth, column in enumerate([*roles.gases, roles.temperature])}
        mixed = roles.gases if roles.shift is None else [*roles.gases, roles.shift]
        monomials: list[tuple[int, ...]] = []  # each lists the columns of alpha that are its factors
        for degree in range(order + 1):
            monomials += itertools.combinations_with_replacement(mixed, degree)
        if order:
            monomials += [(gas,) * (order + 1) for gas in roles.gases]
            monomials += [] if roles.temperature is None else [(roles.temperature,)]

        powers = np.zeros((round_up(len(monomials), 4), roles.size), np.int64)
        factors = np.zeros(len(powers))
        depths = [tuple(depth_of[column] for column in monomial if column != roles.shift) for monomial in monomials]
        for index, monomial in enumerate(monomials):
            powers[index] = np.bincount(np.array(monomial, int), minlength=roles.size)
            factors[index] = (-1) ** len(depths[index]) / math.prod(map(math.factorial, powers[index]))
        pairs, pair_depths = _pairs(depths)
        filters = np.array([monomial.count(roles.shift) for monomial in monomials])
        return cls(powers, factors, pairs, filters[pairs], pair_depths)


def _pairs(depths: list[tuple[int, ...]]) -> tuple[Ints, Ints]:
    """Pair each term, the longest first, with one that lacks only its last optical depth; or else with itself."""
    waiting, pairs, pair_depths = sorted(range(len(depths)), key=lambda term: len(depths[term])), [], []
    while waiting:
        second = waiting.pop()
        first = next((term for term in waiting if depths[term] == depths[second][:-1]), second)
        waiting = [term for term in waiting if term != first]
        further = depths[second][len(depths[first]) :]
        pairs.append((first, second))
        pair_depths.append((*depths[first], -1, -1)[:2] + (*further, -1)[:1])
    return np.array(pairs), np.array(pair_depths)


def within_range(roles: Roles, alpha: Floats, centre: Floats) -> Bools:
    """Which rows of (sounding, parameter) the series about `centre` can serve.

    The range is an ellipsoid: the first terms left out are mixed ones, which would be largest in a box's corners.
    """
    relative = np.array([_FIRST_RADIUS] + [_OTHER_RADIUS] * (len(roles.gases) - 1))
    radius = np.full(centre.shape, _SHIFT_RADIUS_CM1)
    radius[:, roles.gases] = relative * np.maximum(centre[:, roles.gases], _SMALLEST_SCALE)
    if roles.temperature is not None:
        radius *= _TEMPERATURE_TIGHTENING
        radius[:, roles.temperature] = _TEMPERATURE_RADIUS_K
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
