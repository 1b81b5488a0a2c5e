"""The layout of the unknowns: among the parameters of one spectrum, and in the state vector of a fit.

As in `birra.varpro`, alpha stands for the nonlinear unknowns, which the spectra of a fit share, and beta for the linear
ones, which each spectrum has for itself. The first guess and the prior are gathered here from the `unknowns`.
"""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra.forward.unknowns.gas_scale import GasScale
from birra.forward.unknowns.reflectivity import Reflectivity
from birra.forward.unknowns.scatterers import Scatterer
from birra.forward.unknowns.unknown import Linear, Nonlinear, Scope, Unknown
from birra.spectroscopy.gases import Gas
from birra.varpro import Prior
from birra.varpro.batched import prior_rows


class _Element(NamedTuple):
    """One element of alpha."""

    unknown: Nonlinear
    band: int  # the index of its band, or 0 if all bands share it


class BandUnknowns:
    """The unknowns of a spectrum in one band.

    Attributes:
        nonlinear: The unknowns of the spectrum's alpha, in order. The scales of the absorbers come first.
        linear: The unknowns of its beta, in order. `reflectivity` comes first.
        has_light_path: Whether the scatterers of `light_path` are among the unknowns.
        scale_columns: For each absorber, the index of its scale in alpha.
        beta_columns: For each linear unknown by name, its part of beta.
        prior: The Gaussian prior of alpha, or None if every element is free.
    """

    def __init__(
        self, absorbers: Sequence[Gas], degree: int = 2, optional: Sequence[Unknown] = (), own_scales_band: str = ""
    ) -> None:
        """Lay out the unknowns.

        Args:
            absorbers: The band's gases, each of which gets a scale.
            degree: The degree of the reflectivity polynomial.
            optional: The other unknowns to fit. Any that do not belong with these absorbers are left out.
            own_scales_band: The band's name, if its gases after the first only interfere. Their scales then belong
                to this band, and are not shared with the others.
        """
        self._own_scales_band = own_scales_band
        self.reflectivity = Reflectivity(degree)
        self.has_light_path = any(isinstance(unknown, Scatterer) for unknown in optional)
        optional = [unknown for unknown in optional if unknown.belongs_with(absorbers)]
        if self.has_light_path:
            optional = [unknown.beside_light_path() for unknown in optional]

        self.nonlinear: list[Nonlinear] = [GasScale(absorbers[0])]
        self.nonlinear += [GasScale(gas, own_scales_band) for gas in absorbers[1:]]
        self.nonlinear += [unknown for unknown in optional if isinstance(unknown, Nonlinear)]
        self.alpha_size = len(self.nonlinear)
        self.scale_columns = {gas: column for column, gas in enumerate(absorbers)}
        self.prior = _prior([_Element(unknown, 0) for unknown in self.nonlinear])
        self._lowest, self._highest = np.transpose([unknown.limits for unknown in self.nonlinear])

        self.linear: list[Linear] = [self.reflectivity]
        self.linear += [unknown for unknown in optional if isinstance(unknown, Linear)]
        self.beta_columns: dict[str, slice] = {}
        self.beta_size = 0
        for linear in self.linear:
            self.beta_columns[linear.name] = slice(self.beta_size, self.beta_size + linear.size)
            self.beta_size += linear.size

    def unconstrained_part(self) -> "BandUnknowns":
        """Return the same unknowns without those that have a prior."""
        absorbers = list(self.scale_columns)
        free = [unknown for unknown in self.nonlinear[len(absorbers) :] if np.isinf(unknown.prior_sigma)]
        degree = self.reflectivity.size - 1
        return BandUnknowns(absorbers, degree, [*free, *self.linear[1:]], self._own_scales_band)

    def in_range(self, alpha: Floats) -> Bools:
        """Return whether each alpha (..., parameter) is finite and within the limits of every unknown."""
        return np.asarray((np.isfinite(alpha) & (alpha >= self._lowest) & (alpha <= self._highest)).all(axis=-1))


class StateVector:
    """The alpha of a fit: an element for each nonlinear unknown, or one for each band if that is the unknown's scope.

    Attributes:
        target: The gas that is retrieved.
        reference_gas: The gas that is known well enough for its scale to show cloud and haze. Screening and flags go
            by it. It is the target's proxy, or else the target.
        common_gases: The gases that every band has, whose ratios between the bands tell of the light path.
        nonlinear, linear: The unknowns of all bands, each once. A linear one is taken from the band in which it has
            the most coefficients.
        indices: For each nonlinear unknown by name, its index in alpha: a scalar array, or (band).
        target_index, reference_gas_index: The indices of the scales of those two gases.
        band_indices: For each band, the index in the fit's alpha of each of the band's parameters.
        first_guess, large_change, footprint_sigma: (parameter), as each `Nonlinear` states them, in its unit.
        prior: The Gaussian prior of alpha, or None if every element is free.
    """

    def __init__(self, target: Gas, bands: Sequence[BandUnknowns]) -> None:
        self.target = target
        self.bands = bands
        self.has_light_path = bands[0].has_light_path
        self.reference_gas = target.proxy or target
        self.common_gases: list[Gas] = []
        # The bands of a proxy are chosen to see the same light path, so their ratios would show nothing of it.
        if not target.proxy:
            self.common_gases = [
                gas for gas in bands[0].scale_columns if all(gas in band.scale_columns for band in bands)
            ]

        # Of unknowns with one name, a dict keeps the last.
        self.nonlinear = list({unknown.name: unknown for band in bands for unknown in band.nonlinear}.values())
        all_linear = [unknown for band in bands for unknown in band.linear]
        all_linear.sort(key=lambda unknown: unknown.size)
        self.linear = list({unknown.name: unknown for unknown in all_linear}.values())

        elements: list[_Element] = []
        self.indices: dict[str, Ints] = {}
        for unknown in self.nonlinear:
            offsets = np.arange(len(bands)) if unknown.scope is Scope.BAND else np.array(0)
            self.indices[unknown.name] = len(elements) + offsets
            elements += [_Element(unknown, band) for band in range(offsets.size)]
        self.target_index = int(self.indices[GasScale(target).name])
        self.reference_gas_index = int(self.indices[GasScale(self.reference_gas).name])
        self.band_indices = [self._indices_of_band(band) for band in range(len(bands))]

        self.first_guess = np.array([element.unknown.prior for element in elements], float)
        self.large_change = np.array([element.unknown.large_change for element in elements], float)
        self.footprint_sigma = np.array([element.unknown.footprint_sigma for element in elements], float)
        self.prior = _prior(elements)

    def _indices_of_band(self, band: int) -> Ints:
        indices = []
        for unknown in self.bands[band].nonlinear:
            index = self.indices[unknown.name]
            indices.append(index[band] if unknown.scope is Scope.BAND else index)
        return np.array(indices)

    def __len__(self) -> int:
        return len(self.first_guess)

    @cached_property
    def precision(self) -> Floats:
        """The inverse (parameter, parameter) of the prior's covariance, with zeros for the elements that are free."""
        return prior_rows(self.prior, len(self)).precision

    def unconstrained_part(self) -> "StateVector":
        """Return the state vector without the unknowns that have a prior."""
        return StateVector(self.target, [band.unconstrained_part() for band in self.bands])

    def with_prior_means(self, means: Mapping[str, Floats]) -> "StateVector":
        """Return the state vector with other means of its prior, which are also its first guess.

        `means` has one value, or one for each band, by the unknown's name. Other unknowns keep their means.
        """
        if self.prior is None:
            return self
        state = copy.copy(self)
        state.first_guess = self.first_guess.copy()
        for name in means.keys() & self.indices.keys():
            state.first_guess[self.indices[name]] = means[name]
        state.prior = Prior(state.first_guess, self.prior.covariance)
        state.bands = [copy.copy(band) for band in self.bands]
        for band, indices in zip(state.bands, self.band_indices, strict=True):
            if band.prior is not None:
                band.prior = Prior(state.first_guess[indices], band.prior.covariance)
        return state

    def extended(self, part: "StateVector", alpha: Floats) -> Floats:
        """Return whole states (row, parameter), from states `alpha` (row, parameter of `part`) of some of the unknowns.

        The unknowns that `part` lacks are at their first guess.
        """
        whole = np.tile(self.first_guess, (len(alpha), 1))
        for name, index in part.indices.items():
            whole[:, self.indices[name]] = alpha[:, index]
        return whole


def _prior(elements: Sequence[_Element]) -> Prior | None:
    """Return the joint prior of the elements, in which a free one has infinite variance; None if all are free."""
    covariance = np.empty((len(elements), len(elements)))
    for row, first in enumerate(elements):
        for column, second in enumerate(elements):
            covariance[row, column] = first.unknown.prior_covariance(second.unknown, first.band == second.band)
    if not np.isfinite(covariance.diagonal()).any():
        return None
    return Prior([element.unknown.prior for element in elements], covariance)
