"""The Taylor series of a spectrum in its nonlinear parameters.

Gas scales enter as exp(-alpha tau), so each derivative is the spectrum times a product of optical depths, and a shift
differentiates the cell filter. Convolving these once gives the spectrum and its Jacobian anywhere nearby, at the
instrument's resolution.
"""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.jit import subroutine
from birra.forward.tuned.roles import Roles

# How far the series is used from its centre. Gas radii are relative, as tau^k exp(-alpha tau) scales with alpha^-k;
# water lines are few and mostly thin, so their error matters less.
_FIRST_RADIUS, _OTHER_RADIUS, _SMALLEST_SCALE = 0.05, 0.2, 0.2
_ROUGH_RADII = 0.15, 0.35  # the first two, for a rough series
_SHIFT_RADIUS_CM1 = 0.01
# Temperature has only its first-order term, so nothing may move far while it is fitted.
_TEMPERATURE_RADIUS_K, _TEMPERATURE_TIGHTENING = 0.2, 0.05
_LINEAR_FIRST, _LINEAR_OTHER, _LINEAR_SHIFT_CM1, _LINEAR_K = 0.002, 0.015, 0.001, 0.05


class Series(NamedTuple):
    """Term 0 is the spectrum itself. Each term is a row of monochromatic light under one of the cell filters."""

    powers: Ints  # (term, parameter)
    factors: Floats  # (term): sign over factorials
    lights: Ints  # (term): its row
    filters: Ints  # (term): how often it differentiates the cell filter
    # Each row but the first is an earlier one times an optical depth. Those are numbered as the absorbers are, with
    # temperature's after them.
    parents: Ints  # (row)
    depths: Ints  # (row)

    @classmethod
    def of(cls, roles: Roles, order: int = 2, rough: bool = False) -> Self:
        """All terms of the gases and shift to `order` (2 at most), and temperature's first.

        A `rough` series, for fits that only screen and start others, has the shift to first order only.
        """
        depth_of = {column: depth for depth, column in enumerate([*roles.gases, roles.temperature])}
        mixed = roles.gases if roles.shift is None else [*roles.gases, roles.shift]
        monomials: list[tuple[int, ...]] = []  # each lists the columns of alpha that are its factors
        for degree in range(order + 1):
            monomials += itertools.combinations_with_replacement(mixed, degree)
        if rough:
            monomials = [monomial for monomial in monomials if len(monomial) < 2 or roles.shift not in monomial]
        if order and roles.temperature is not None:
            monomials.append((roles.temperature,))

        powers = np.array([np.bincount(np.array(monomial, int), minlength=roles.size) for monomial in monomials])
        products = [tuple(depth_of[column] for column in monomial if column != roles.shift) for monomial in monomials]
        rows = list(dict.fromkeys(products))
        signs = [(-1) ** len(product) for product in products]
        return cls(
            powers=powers,
            factors=np.divide(signs, [math.prod(map(math.factorial, own)) for own in powers]),
            lights=np.array([rows.index(product) for product in products]),
            filters=np.array([monomial.count(roles.shift) for monomial in monomials]),
            parents=np.array([rows.index(product[:-1]) for product in rows]),
            depths=np.array([product[-1] if product else 0 for product in rows]),
        )


def within_range(roles: Roles, alpha: Floats, centre: Floats, rough: bool) -> Bools:
    """Which rows of (sounding, parameter) the series about `centre` can serve.

    The range is an ellipsoid: the first terms left out are mixed ones, which would be largest in a box's corners.
    """
    first, other = _ROUGH_RADII if rough else (_FIRST_RADIUS, _OTHER_RADIUS)
    relative = np.array([first] + [other] * (len(roles.gases) - 1))
    radius = np.full(centre.shape, _SHIFT_RADIUS_CM1)
    radius[:, roles.gases] = relative * np.maximum(centre[:, roles.gases], _SMALLEST_SCALE)
    if roles.temperature is not None:
        radius *= _TEMPERATURE_TIGHTENING
        radius[:, roles.temperature] = _TEMPERATURE_RADIUS_K
    return np.asarray((((alpha - centre) / radius) ** 2).sum(axis=1) <= 1)


def linear_radius(roles: Roles) -> Floats:
    """How far each parameter may go with the first order alone."""
    radius = np.full(roles.size, _LINEAR_SHIFT_CM1)
    radius[roles.gases] = [_LINEAR_FIRST] + [_LINEAR_OTHER] * (len(roles.gases) - 1)
    if roles.temperature is not None:
        radius[roles.temperature] = _LINEAR_K
    return radius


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
