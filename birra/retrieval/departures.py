"""Small differences between the footprints of a fit: in their gas columns, line shapes, shifts and zero levels.

Haze shows itself by lowering XCO2 more over the darker footprints. Unless footprints may differ for other reasons too,
the light path takes every such difference for haze. So each sounding's state is its fit's plus a departure with a
Gaussian prior of covariance D. In the linearized problem the departures can be eliminated one sounding at a time: with
its normal matrix H, gradient g and noise variance v, and K = (H + v D^-1)^-1 over the elements that may depart,

    departure = K g        H' = H - H K H        g' = g - H K g.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.jit import kernel
from birra.retrieval.groups import Groups
from birra.varpro.batched import Normal, inverses


@dataclass(frozen=True)
class Departures:
    """Arrays have a row for each sounding."""

    normal: Normal
    places: Ints  # in the state vector, of the elements that may depart
    gain: Floats  # K

    @classmethod
    def of(cls, normal: Normal, sigma: Floats, noise_variance: Floats) -> Self:
        """`sigma` (sounding, parameter) is the prior's standard deviation, and may be 0."""
        places = np.flatnonzero(sigma.any(axis=0))
        products = sigma[:, places, None] * sigma[:, None, places]
        scaled = products * normal.matrix[:, places[:, None], places]
        return cls(normal, places, products * inverses(scaled + noise_variance[:, None, None] * np.eye(len(places))))

    def eliminated(self, fits: Groups, members: Bools) -> Normal:
        """Each fit's problem of the shared state alone. Its cost is not adjusted."""
        p, rows = self.normal.gradient.shape[1], np.flatnonzero(members)
        joint = Normal(fits.sum(self.normal.cost, members), np.zeros((len(fits), p)), np.zeros((len(fits), p, p)))
        _eliminate(self.normal, self.places, self.gain, rows, fits.index, np.empty(p), joint)
        return joint

    def following(self, gradient: Floats) -> Floats:
        """The departures (sounding, parameter) that such a gradient leads to."""
        departures = np.zeros_like(gradient)
        departures[:, self.places] = np.einsum("sij,sj->si", self.gain, gradient[:, self.places])
        return departures


@kernel
def _eliminate(normal: Normal, places: Ints, gain: Floats, rows: Ints, fit: Ints, moved: Floats, out: Normal) -> None:
    """Add each row's H' and g' to its fit's. `moved` is room for a row of K H."""
    p = len(moved)
    for s in rows:
        own, gradient, matrix = normal.matrix[s], out.gradient[fit[s]], out.matrix[fit[s]]
        for i in range(p):
            gradient[i] += normal.gradient[s, i]
            for j in range(p):
                matrix[i, j] += own[i, j]
        for k, place in enumerate(places):
            for j in range(p):
                moved[j] = 0.0
            for other, row in enumerate(places):
                for j in range(p):
                    moved[j] += gain[s, k, other] * own[row, j]
            for i in range(p):
                gradient[i] -= moved[i] * normal.gradient[s, place]
                factor = own[place, i]
                if factor != 0:  # Many are zero, as a band's unknowns do not act on the others.
                    for j in range(p):
                        matrix[i, j] -= factor * moved[j]
