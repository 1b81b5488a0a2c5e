"""Where each unknown stands: among the parameters of one spectrum, and in the state vector of a fit."""

import itertools
from collections.abc import Sequence

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.forward.unknowns.gas_scale import GasScale
from birra.forward.unknowns.reflectivity import Reflectivity
from birra.forward.unknowns.unknown import Linear, Nonlinear, Scope, Unknown
from birra.spectroscopy.gases import Gas
from birra.varpro import Prior


class BandUnknowns:
    """Those of a spectrum in one band. Its alpha follows `nonlinear`, and its beta `linear`."""

    def __init__(self, absorbers: Sequence[Gas], degree: int = 2, optional: Sequence[Unknown] = ()) -> None:
        self.reflectivity = Reflectivity(degree)
        self.nonlinear: list[Nonlinear] = [
            *map(GasScale, absorbers),
            *(u for u in optional if isinstance(u, Nonlinear)),
        ]
        self.linear: list[Linear] = [self.reflectivity, *(u for u in optional if isinstance(u, Linear))]
        self.scale_columns = {u.gas: column for column, u in enumerate(self.nonlinear) if isinstance(u, GasScale)}
        edges = [0, *itertools.accumulate(u.size for u in self.linear)]
        self.beta_columns = {
            u.name: slice(*ends) for u, ends in zip(self.linear, itertools.pairwise(edges), strict=True)
        }
        self.alpha_size, self.beta_size = len(self.nonlinear), edges[-1]
        self.prior = _prior(self.nonlinear)
        self._lowest, self._highest = np.transpose([u.limits for u in self.nonlinear])

    def in_range(self, alpha: Floats) -> Bools:
        """Where the model has a value, for parameters along the last axis."""
        return np.asarray((np.isfinite(alpha) & (alpha >= self._lowest) & (alpha <= self._highest)).all(axis=-1))


class StateVector:
    """The alpha of a fit: an element for each nonlinear unknown, or one for each band if that is its scope."""

    def __init__(self, target: Gas, bands: Sequence[BandUnknowns]) -> None:
        self.target, self.bands = target, bands
        self.nonlinear = list({u.name: u for band in bands for u in band.nonlinear}.values())
        # Of each linear unknown, that of the band in which it has most coefficients.
        by_size = sorted((u for band in bands for u in band.linear), key=lambda u: u.size)
        self.linear = list({u.name: u for u in by_size}.values())
        self.common_gases = [gas for gas in bands[0].scale_columns if all(gas in b.scale_columns for b in bands)]

        elements: list[Nonlinear] = []
        self.places: dict[str, Ints] = {}  # by name: one place, with no axis, or one for each band
        for unknown in self.nonlinear:
            place = len(elements) + (np.arange(len(bands)) if unknown.scope is Scope.BAND else np.array(0))
            self.places[unknown.name] = place
            elements += [unknown] * place.size
        self.target_place = int(self.places[GasScale(target).name])
        # For each band, where its own parameters stand.
        self.columns = [
            np.array([np.broadcast_to(self.places[u.name], len(bands))[index] for u in band.nonlinear])
            for index, band in enumerate(bands)
        ]
        self.start = np.array([u.prior for u in elements], float)
        self.large_change = np.array([u.large_change for u in elements], float)
        self.prior = _prior(elements)

    def __len__(self) -> int:
        return len(self.start)


def _prior(elements: Sequence[Nonlinear]) -> Prior | None:
    sigmas = np.array([u.prior_sigma for u in elements], float)
    return Prior([u.prior for u in elements], sigmas**2) if np.isfinite(sigmas).any() else None
