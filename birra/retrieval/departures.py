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
from birra.retrieval.groups import Groups
from birra.retrieval.problem import summed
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
        cost, gradient, matrix = self.normal
        rows = matrix[:, self.places]
        moved = self.gain @ rows
        gradient = gradient - np.einsum("sji,sj->si", moved, gradient[:, self.places])
        return summed(Normal(cost, gradient, matrix - moved.swapaxes(1, 2) @ rows), fits, members)

    def following(self, gradient: Floats) -> Floats:
        """The departures (sounding, parameter) that such a gradient leads to."""
        departures = np.zeros_like(gradient)
        departures[:, self.places] = np.einsum("sij,sj->si", self.gain, gradient[:, self.places])
        return departures
