"""What a converged fit reports: values, uncertainties, goodness of fit and the averaging kernel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from birra._support.arrays import Bools, Floats
from birra.atmosphere.layers import LEVEL_SHARES, LEVELS, Layers
from birra.forward.unknowns.lorentz_width import LorentzWidth
from birra.forward.unknowns.scatterers import SCATTERERS, Reflection
from birra.retrieval import low_cloud, proxy
from birra.retrieval.cloud_deck import Deck, hidden_deck
from birra.retrieval.departures import Departures
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.results import Goodness, Kernel, LightPath, Radiances
from birra.retrieval.spectra import RADIANCE_UNIT, Sums
from birra.retrieval.uncertainty import Estimate, inflation, mean_square, residual_variance, standard_errors
from birra.varpro.batched import Normal, Posterior, posterior


def reflected_share(problem: Problem, alpha: Floats, fits: Groups, members: Bools) -> Floats:
    """As in `LightPath`, for each fit's `alpha`."""
    reflection = sum(alpha[:, problem.state.places[u.name]] for u in SCATTERERS if isinstance(u, Reflection))
    aerosol = fits.mean(np.column_stack([band.scattering.aerosol for band in problem.bands]), members)
    albedo = fits.mean(np.column_stack([band.reductions.beta[:, 0] for band in problem.bands]), members)
    return np.asarray(reflection * aerosol / np.abs(albedo))


def deck_of(problem: Problem, alpha: Floats, covariance: Floats, fits: Groups, members: Bools) -> Deck:
    by_chance = inflation(
        1 + 2 * np.sqrt(2 / problem.freedom(fits, members)), fits.count(members)
    )  # The most that noise gives.
    systematic = np.maximum(1 - by_chance / fits.mean(problem.inflation, members), 0)
    return hidden_deck(problem.state, alpha, covariance, systematic, fits.mean(problem.over_water, members))


@dataclass(frozen=True)
class Solution:
    """The joint fits of a block. `members` are the soundings of those that converged; the others come out NaN."""

    problem: Problem
    fits: Groups
    members: Bools
    alpha: Floats

    @cached_property
    def _departures(self) -> Departures:
        return Departures.of(self.problem.normal(), self.problem.departure_sigma, self.problem.noise_variance())

    @cached_property
    def _normal(self) -> Normal:
        return self._departures.eliminated(self.fits, self.members)

    @cached_property
    def _freedom(self) -> Floats:
        return self.problem.freedom(self.fits, self.members)

    @cached_property
    def _noise_variance(self) -> Floats:
        return self.fits.mean(self.problem.noise_variance(), self.members)

    @cached_property
    def _residual_variance(self) -> Floats:
        return residual_variance(self._normal.cost, self._freedom, self.problem.weighted)

    @cached_property
    def _posterior(self) -> Posterior:
        return posterior(self._normal.matrix, self.problem.state.prior, self._noise_variance)

    @cached_property
    def _mixture(self) -> Floats:
        """The change of what `proxy.gradient` is of, per unit of each element of each sounding's gradient."""
        slope = proxy.gradient(self.problem.state, self.alpha)
        covariances = np.einsum("fi,fij->fj", slope, self._posterior.covariance) / self._noise_variance[:, None]
        mixture, departures = covariances[self.fits.index], self._departures
        return np.asarray(mixture - departures.following(np.einsum("sij,sj->si", departures.normal.matrix, mixture)))

    def nonlinear(self) -> dict[str, Estimate]:
        state, fits = self.problem.state, self.fits
        if state.has_light_path:  # The fit itself has allowed for its residuals.
            # What is reported of a free unknown is its mean over these soundings, not over all that might have been.
            sampling = fits.mean(self.problem.departure_sigma**2, self.members) / fits.count(self.members)[:, None]
            variance = np.einsum("fii->fi", self._posterior.covariance) - sampling * ~state.precision.any(axis=0)
            errors = np.sqrt(variance)
        else:
            errors = standard_errors(self._posterior, self._residual_variance / self._noise_variance)
        alpha = np.where(np.isfinite(errors), self.alpha, np.nan)
        return {name: Estimate(alpha[:, place], errors[:, place]) for name, place in state.places.items()}

    def error_without_inflation(self, name: str) -> Floats:
        """Return the standard error (fit) that an unknown would have if the residuals were no larger than the noise."""
        problem = replace(self.problem, inflation=np.ones(len(self.problem)))
        return replace(self, problem=problem).nonlinear()[name].error

    def proxy_ratio(self) -> Estimate:
        state = self.problem.state
        share = np.ones(len(self.fits)) if state.has_light_path else self._residual_variance / self._noise_variance
        return proxy.ratio(state, self.alpha, self._posterior, share)

    def target_noise(self) -> Floats:
        """The error of the target's scale, or of its ratio to its proxy's, if all residuals were noise."""
        each = np.einsum("si,sij,sj->s", self._mixture, self._departures.normal.matrix, self._mixture)
        noise, state = np.sqrt(self.fits.sum(each, self.members) * self._residual_variance), self.problem.state
        return np.asarray(noise / self.alpha[:, state.gauge_place] if state.target.proxy else noise)

    def light_path(self) -> LightPath | None:
        state, fits, members = self.problem.state, self.fits, self.members
        if not state.has_light_path:
            return None
        alpha = np.where(np.isfinite(self._posterior.covariance[:, 0]), self.alpha, np.nan)
        places = np.concatenate([state.places[u.name] for u in SCATTERERS])
        cost = np.einsum("fi,ij,fj->f", alpha[:, places], state.precision[np.ix_(places, places)], alpha[:, places])
        deck = deck_of(self.problem, alpha, self._posterior.covariance, fits, members)
        factor = fits.mean(self.problem.inflation, members)
        narrowing = np.full(len(fits), np.nan)
        if LorentzWidth.name in state.places:
            narrowing = low_cloud.narrowing(alpha[:, state.places[LorentzWidth.name]], self.goodness.reduced_chi2)
        return LightPath(reflected_share(self.problem, alpha, fits, members), cost, factor, deck, narrowing)

    def linear(self) -> dict[str, Floats]:
        """A band with fewer coefficients than another gets zeros for the rest."""
        bands, result = self.problem.bands, dict[str, Floats]()
        for unknown in self.problem.state.linear:
            values = np.zeros((len(self.members), len(bands), unknown.size))
            for index, band in enumerate(bands):
                own = band.reductions.beta[:, band.unknowns.beta_columns[unknown.name]]
                values[:, index, : own.shape[1]] = unknown.in_product(own, band.spectra.illumination)
            values[~self.members] = np.nan
            result[unknown.name] = values
        return result

    @cached_property
    def goodness(self) -> Goodness:
        bands, rows = self.problem.bands, np.flatnonzero(self.members)
        # Each field is (sounding, band), in units of `unit`.
        sums = Sums(*np.stack([band.spectra.sums(band.reductions, rows) for band in bands], axis=-1))
        unit = np.column_stack([band.spectra.illumination for band in bands])

        def total(values: Floats) -> Floats:
            return self.fits.sum(values.sum(axis=1), self.members)

        count = total(sums.samples)
        mean = total(sums.measured * unit) / count
        explained = total(sums.modelled_squared * unit**2) - 2 * mean * total(sums.modelled * unit) + count * mean**2
        sigma = np.sqrt(mean_square(self._normal.cost, self._freedom))
        return Goodness(
            sigma=sigma * (1.0 if self.problem.weighted else RADIANCE_UNIT),
            r_score=explained / (total(sums.measured_squared * unit**2) - count * mean**2),
            reduced_chi2=mean_square(total(sums.chi2), self._freedom),
            residual_rms=np.sqrt(sums.residual_squared / sums.samples) * unit,
            band_chi2=sums.chi2 / sums.samples,
        )

    def kernel(self, solver: Solver, layers: Layers, surface_pa: Floats, apriori_ppm: Floats) -> Kernel:
        """On NASA's 20 levels: a = (d column / d x) / h, for a change x at one level in all of a fit's soundings."""
        fits, members, state = self.fits, self.members, self.problem.state
        rows = np.flatnonzero(members)
        alpha, mixture = self.alpha[fits.index[rows]] + self.problem.departures[rows], self._mixture[rows]
        per_layer = np.zeros_like(layers.dry_column)
        for index, band in enumerate(self.problem.bands):
            if rows.size and band.band.absorbers[0] is state.target:
                per_layer[rows] += solver.response(index, rows, alpha[:, band.columns], mixture[:, band.columns])

        dry = layers.dry_column.sum(axis=1, keepdims=True)
        weight = fits.mean(layers.dry_column / dry, members) @ LEVEL_SHARES
        # Weighted as the levels are, so that the weights times this profile give the prior column exactly.
        prior = fits.mean(layers.columns[state.target.name] / dry, members) @ LEVEL_SHARES / weight
        return Kernel(
            averaging_kernel=fits.sum(per_layer, members) @ LEVEL_SHARES * apriori_ppm[:, None] * 1e-6 / weight,
            pressure_pa=fits.mean(surface_pa, members)[:, None] * LEVELS,
            pressure_weight=weight,
            apriori_ppm=1e6 * prior,
        )

    def radiances(self) -> dict[str, Radiances]:
        result = {}
        for band in self.problem.bands:
            channel, spectra = band.band.channel, band.spectra
            weight = np.where((spectra.weight > 0) & self.members[:, None], spectra.weight, np.nan)
            unit = np.where(np.isnan(weight), np.nan, spectra.illumination[:, None])
            modelled = spectra.measured - band.reductions.residuals() / weight
            arrays = (spectra.measured, modelled, 1 / spectra.inverse_noise)
            result[channel.name] = Radiances(*((a * unit)[:, : channel.size].astype(np.float32) for a in arrays))
        return result
