"""Teams of soundings of one fit that are so alike that the tuned path does much of their work only for a leader.

A fit's averaging kernel is a sum over its soundings of gain . ILS(dR / d tau), and a team shares dR / d tau. With the
light path, followers also start from their leader's transmittances. Teams never reach beyond a frame and a fit, so no
result depends on which others are retrieved.

A team cannot share its Jacobians: with the light path, that moves XCO2 by up to 0.5 ppm.
"""

import numpy as np

from birra._support.arrays import Floats, Ints
from birra.retrieval.groups import Groups
from birra.retrieval.problem import BandProblem

# How far a sounding may be from its leader: in the logarithms of the surface pressure and of a layer's slant column of
# the first gas and of the others, in a layer's temperature, and in the Doppler shifts of the lines.
_PRESSURE, _FIRST_GAS, _OTHER_GAS, _KELVIN, _DOPPLER = 0.015, 0.02, 0.1, 3.0, 5e-7
# Its state may be this many linear steps away.
RADII = 2
_SOME_LAYERS = slice(None, None, -4)


def leaders(band: BandProblem, rows: Ints, fit: Ints, others: Floats) -> Ints:
    """For each of `rows`, the place among them of its leader. A leader has no two followers of one footprint.

    `fit` numbers the fit of each sounding of the block. `others` (row, trait) may each be 1 from the leader's.
    """
    layers, geometry = band.paths.layers, band.geometry
    surface_pa = layers.surface_pressure_pa[rows]
    columns = [slant[rows, _SOME_LAYERS] for slant in band.paths.slants]
    traits = np.column_stack([
        np.log(surface_pa) / _PRESSURE,
        *(np.log(column) / (_OTHER_GAS if gas else _FIRST_GAS) for gas, column in enumerate(columns)),
        layers.temperature_k[rows, _SOME_LAYERS] / _KELVIN,
        geometry.doppler[rows] / _DOPPLER,
        geometry.solar_doppler[rows] / _DOPPLER,
        others,
    ])  # fmt: skip
    new_frame = (np.diff(fit[rows], prepend=-1) != 0) | (np.diff(geometry.footprint[rows], prepend=-1) <= 0)
    frames, places = Groups(np.cumsum(new_frame)), np.arange(len(rows))
    result, free = places.copy(), np.ones(len(rows), bool)
    while free.any():
        # About the middle, errors of the first order cancel.
        leader = frames.middle(surface_pa, free)[frames.index]
        follows = free & ((np.abs(traits - traits[leader]) <= 1).all(axis=1) | (leader == places))
        result[follows], free = leader[follows], free & ~follows
    return result
