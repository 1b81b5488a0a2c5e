"""What a converged fit reports: values, uncertainties, goodness of fit and the averaging kernel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from birra._support.arrays import AnyArray, Bools, Floats
from birra.atmosphere.layers import LEVEL_SHARES, LEVELS, Layers
from birra.retrieval.groups import Groups
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.screening import variance_factor
from birra.retrieval.spectra import RADIANCE_UNIT
from birra.spectroscopy.gases import GASES
from birra.varpro.batched import posterior

Variables = dict[str, AnyArray]


@dataclass(frozen=True)
class Solution:
    """The joint fits of a block. `members` are the soundings of those that converged; the others come out NaN."""

    problem: Problem
    fits: Groups
    members: Bools
    alpha: Floats
    weighted: bool

    @cached_property
    def covariance(self) -> Floats:
        """Of alpha, for residuals of unit variance."""
        return posterior(self.fits.sum(self.problem.linearization().information, self.members)).covariance

    def values(self, apriori_ppm: Floats) -> tuple[Variables, Variables]:
        """Variables of the fits, and of their soundings."""
        problem, fits, members = self.problem, self.fits, self.members
        rows, bands, parameters = np.flatnonzero(members), problem.bands, problem.parameters
        cost, freedom = fits.sum(problem.linearization().cost, members), problem.freedom(fits, members)
        errors = np.sqrt(np.einsum("fii->fi", self.covariance) * variance_factor(cost, freedom, self.weighted)[:, None])
        alpha = np.where(np.isfinite(errors), self.alpha, np.nan)

        sums = [band.spectra.sums(band.reductions.projected, rows) for band in bands]
        units = np.column_stack([band.spectra.illumination for band in bands])

        def each(name: str) -> Floats:
            return np.column_stack([getattr(band, name) for band in sums])

        def total(name: str, power: int = 0) -> Floats:
            return fits.sum((each(name) * units**power).sum(axis=1), members)

        count = total("samples")
        mean = total("measured", 1) / count
        explained = total("modelled_squared", 2) - 2 * mean * total("modelled", 1) + count * mean**2
        of_fits = {
            "xco2": alpha[:, 0] * apriori_ppm,
            "xco2_uncertainty": errors[:, 0] * apriori_ppm,
            "sigma": np.sqrt(variance_factor(cost, freedom, False)) * (1.0 if self.weighted else RADIANCE_UNIT),
            "r_score": explained / (total("measured_squared", 2) - count * mean**2),
            "reduced_chi2": variance_factor(total("chi2"), freedom, False),
        }
        named: dict[str, int | list[int]] = {f"{gas.name}_scale": index for index, gas in enumerate(GASES)}
        named |= {"shift": parameters.shifts} if parameters.shifts else {}
        named |= {"temperature_offset": parameters.temperature[0]} if parameters.temperature else {}
        for name, index in named.items():
            of_fits |= {name: alpha[:, index], f"{name}_uncertainty": errors[:, index]}

        degrees = [band.band.terms.degree + 1 for band in bands]
        reflectivity = np.full((len(members), len(bands), max(degrees)), np.nan)
        for index, band in enumerate(bands):
            reflectivity[rows, index] = 0
            reflectivity[rows, index, : degrees[index]] = band.reductions.beta[rows, : degrees[index]]
        of_soundings = {
            "reflectivity": reflectivity,
            "residual_rms": np.sqrt(each("residual_squared") / each("samples")) * units,
            "band_chi2": each("chi2") / each("samples"),
        }
        if bands[0].band.terms.baseline:
            baselines = np.column_stack([band.reductions.beta[:, -1] for band in bands])
            of_soundings["baseline"] = np.where(members[:, None], baselines * units, np.nan)
        return of_fits, of_soundings

    def averaging_kernel(self, solver: Solver, layers: Layers, surface_pa: Floats, apriori_ppm: Floats) -> Variables:
        """On NASA's 20 levels: a = (d XCO2 / d x) / h, for a change x at one level in all of a fit's soundings."""
        fits, members = self.fits, self.members
        rows = np.flatnonzero(members)
        alpha, mixture = self.alpha[fits.index[rows]], self.covariance[fits.index[rows], 0]
        per_layer = np.zeros_like(layers.dry_column)
        for index, band in enumerate(self.problem.bands if rows.size else []):
            own = alpha[:, band.columns]
            per_weight = solver.response(index, rows, own, mixture[:, band.columns])
            per_layer[rows] += band.paths.per_layer(0, rows, band.band.terms.unpack(own)[2], per_weight)

        dry = layers.dry_column.sum(axis=1, keepdims=True)
        weight = fits.mean(layers.dry_column / dry, members) @ LEVEL_SHARES
        # Weighted as the levels are, so that the weights times this profile give the prior XCO2 exactly.
        prior = fits.mean(layers.columns[GASES[0].name] / dry, members) @ LEVEL_SHARES / weight
        return {
            "xco2_averaging_kernel": fits.sum(per_layer, members) @ LEVEL_SHARES * apriori_ppm[:, None] * 1e-6 / weight,
            "pressure_weight": weight,
            "pressure_levels": fits.mean(surface_pa, members)[:, None] * LEVELS / 100,
            "co2_profile_apriori": 1e6 * prior,
        }

    def spectra(self) -> Variables:
        """Measured and modelled radiance and noise, at the samples in use."""
        variables = {}
        for band in self.problem.bands:
            channel, spectra = band.band.channel, band.spectra
            weight = np.where((spectra.weight > 0) & self.members[:, None], spectra.weight, np.nan)
            unit = np.where(np.isnan(weight), np.nan, spectra.illumination[:, None])
            for name, values in (
                ("measured", spectra.measured),
                ("modelled", spectra.measured - band.reductions.projected[:, 0] / weight),
                ("noise", 1 / spectra.inverse_noise),
            ):
                variables[f"radiance_{name}_{channel.name}"] = (values * unit)[:, : channel.size].astype(np.float32)
        return variables
