"""Teams of soundings of one fit that are so alike that the tuned path does much of their work only for a leader.

A fit's averaging kernel is a sum over its soundings of gain . ILS(dR / d tau), and a team shares dR / d tau. With the
light path, followers also start from their leader's transmittances. Teams never reach beyond a frame and a fit, so no
result depends on which others are retrieved.

A team cannot share its whole Jacobian: with the light path, that moves XCO2 by up to 0.5 ppm.
"""

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.jit import kernel
from birra.retrieval.problem import BandProblem

# How far a sounding may be from its leader: in the logarithms of the surface pressure and of a layer's slant column of
# the first gas and of the others, in a layer's temperature, and in the Doppler shifts of the lines.
_PRESSURE, _FIRST_GAS, _OTHER_GAS, _KELVIN, _DOPPLER = 0.03, 0.04, 0.16, 3.0, 5e-7
# Its state may be this many linear steps away.
RADII = 3
_SOME_LAYERS = slice(None, None, -6)


def leaders(band: BandProblem, rows: Ints, fit: Ints, others: Floats) -> Ints:
    """For each of `rows`, the place among them of its leader. A leader has no two followers of one footprint.

    `fit` numbers the fit of each sounding of the block. `others` (row, trait) may each be 1 from the leader's.
    """
    layers, geometry = band.paths.layers, band.geometry
    new_frame = (np.diff(fit[rows], prepend=-1) != 0) | (np.diff(geometry.footprint[rows], prepend=-1) <= 0)
    result = np.arange(len(rows))
    if new_frame.all():
        return result
    surface_pa, columns = layers.pressure_pa[rows, -1], [slant[rows, _SOME_LAYERS] for slant in band.paths.slants]
    traits = np.column_stack([
        np.log(surface_pa) / _PRESSURE,
        *(np.log(column) / (_OTHER_GAS if gas else _FIRST_GAS) for gas, column in enumerate(columns)),
        layers.temperature_k[rows, _SOME_LAYERS] / _KELVIN,
        geometry.doppler[rows] / _DOPPLER,
        geometry.solar_doppler[rows] / _DOPPLER,
        others,
    ])  # fmt: skip
    order, edges = np.lexsort((surface_pa, np.cumsum(new_frame))), np.append(np.flatnonzero(new_frame), len(rows))
    _form_teams(np.ascontiguousarray(traits), order, edges, result)
    return result


@kernel
def _form_teams(traits: Floats, order: Ints, edges: Ints, out: Ints) -> None:
    """`order` has the rows of each frame, between its `edges`, by surface pressure. It is used up."""
    for frame in range(len(edges) - 1):
        free = order[edges[frame] : edges[frame + 1]]
        while len(free):
            leader, left = free[len(free) // 2], 0  # About the middle, errors of the first order cancel.
            for row in free:
                near = True
                for k in range(traits.shape[1]):
                    near &= abs(traits[row, k] - traits[leader, k]) <= 1
                if near or row == leader:
                    out[row] = leader
                else:
                    free[left] = row
                    left += 1
            free = free[:left]
