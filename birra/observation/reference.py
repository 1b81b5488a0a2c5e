"""Columns of a gas from elsewhere, to compare a product with. They are in the units of that product."""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints

# What `known_prior` needs, as Lite files and products call it.
PRIOR_NAMES = ("pressure_levels", "co2_profile_apriori")


class Profile(NamedTuple):
    """Dry-air mole fractions (row, level), top first."""

    pressure_hpa: Floats
    fractions: Floats


class Reference(NamedTuple):
    key: str  # the product variable that `keys` are values of
    keys: Ints
    column: Floats
    good: Bools
    profile: Profile | None = None  # its prior; only the shape counts
    instrument: Ints | None = None  # each row's place in the registry, if the rows state theirs


def known_prior(pressure_hpa: Floats, prior: Floats) -> Profile:
    """A prior (row, level) as a `Profile`, with NaN throughout any row that has a fill value."""
    known = ((pressure_hpa > 0) & (prior > 0)).all(axis=1, keepdims=True)
    return Profile(pressure_hpa, np.where(known, prior.astype(float), np.nan))
