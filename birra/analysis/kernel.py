"""What birra would retrieve if the air held a reference's profile."""

import numpy as np

from birra._support.arrays import Floats
from birra._support.errors import refuse
from birra.analysis.soundings import Source, Table
from birra.atmosphere.layers import LEVELS
from birra.observation.reference import Profile

# Thin layers, as fractions of the surface pressure, and the share (layer, level) of each level in them.
_FINE_SIGMA = (np.arange(380) + 0.5) / 380
_SHARES = np.column_stack([np.interp(_FINE_SIGMA, LEVELS, one) for one in np.eye(len(LEVELS))])


def require_kernel(source: Source) -> None:
    if not source.has_kernel:
        cure = "Retrieve again with averaging_kernel: true, or compare with --no-kernel"
        raise refuse(source.path, "it has no averaging kernel", cure)


def through_kernel(table: Table, profile: Profile, column: Floats | float) -> Floats:
    """X_prior + sum(h a (x - x_prior)), with the pressure weights h and the kernel a of each row of the table.

    x has the shape of `profile`, which has a row for each row of the table, and is scaled so that sum(h x) is the
    reference's `column`. So an ideal kernel gives that column back, whatever scale or surface it is stated for.

    The profile is linear in pressure between its levels and constant beyond them, as over ground that lies below a
    station. If it has more levels than the product, it is averaged around each of the product's levels, as the prior
    was: samples would miss how steeply a gas can fall in the top layer.
    """
    pressure_hpa, finer = table["pressure_levels"], profile.pressure_hpa.shape[1] > len(LEVELS)
    at_hpa = pressure_hpa[:, -1:] * _FINE_SIGMA if finer else pressure_hpa
    fractions = np.reshape([np.interp(*row) for row in zip(at_hpa, *profile, strict=True)], at_hpa.shape)
    if finer:
        fractions = fractions @ (_SHARES / _SHARES.sum(axis=0))
    fractions = fractions * (column / (table["pressure_weight"] * fractions).sum(axis=1))[:, None]
    change = table["pressure_weight"] * table["xco2_averaging_kernel"] * (fractions - table["co2_profile_apriori"])
    return np.asarray(table["xco2_apriori"] + change.sum(axis=1))
