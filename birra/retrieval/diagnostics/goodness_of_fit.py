"""How well the model meets the measured radiances.

Over the samples of a fit, with the measured y, the modelled f, the weights w, the noise n and d degrees of freedom,

    sigma^2 = sum of (w (y - f))^2 / d        reduced chi-squared = sum of ((y - f) / n)^2 / d
    R score = sum of (f - mean y)^2 / sum of (y - mean y)^2.

The sigma of regression and the R score are those of Bärligea, Hochstaffl and Schreier, Mathematics 11, 2839 (2023).
"""

import numpy as np

from birra._support.arrays import Bools, Floats
from birra.retrieval.diagnostics.posterior import FitPosterior
from birra.retrieval.problem.definition import Problem
from birra.retrieval.problem.error_model import mean_square
from birra.retrieval.problem.solution import Solution
from birra.retrieval.problem.spectra import RADIANCE_UNIT, SampleSums, sample_sums
from birra.retrieval.results import Goodness, Radiances


def goodness_of_fit(solution: Solution, posterior: FitPosterior) -> Goodness:
    """Return the statistics of each fit and of each of its spectra."""
    problem = posterior.problem
    rows = np.flatnonzero(posterior.members)
    bands = zip(problem.bands, solution.equations, strict=True)
    by_band = [sample_sums(band.spectra, equations, rows) for band, equations in bands]
    sums = SampleSums(*np.stack(by_band, axis=-1))  # Each is (sounding, band), in units of the illumination.
    illumination = np.column_stack([band.spectra.illumination for band in problem.bands])

    def per_fit(values: Floats) -> Floats:
        return problem.fits.sum(values.sum(axis=1), posterior.members)

    count = per_fit(sums.samples)
    mean = per_fit(sums.measured * illumination) / count
    modelled_squared = per_fit(sums.modelled_squared * illumination**2)
    modelled_variation = modelled_squared - 2 * mean * per_fit(sums.modelled * illumination) + count * mean**2
    measured_variation = per_fit(sums.measured_squared * illumination**2) - count * mean**2
    sigma = np.sqrt(mean_square(posterior.cost, posterior.degrees_of_freedom))
    return Goodness(
        sigma=sigma if problem.weighted else sigma * RADIANCE_UNIT,
        r_score=modelled_variation / measured_variation,
        reduced_chi2=mean_square(per_fit(sums.chi2), posterior.degrees_of_freedom),
        residual_rms=np.sqrt(sums.residual_squared / sums.samples) * illumination,
        band_chi2=sums.chi2 / sums.samples,
    )


def radiances(problem: Problem, solution: Solution, members: Bools) -> dict[str, Radiances]:
    """Return the spectra of the `members` (sounding) by the name of their band."""
    by_band = {}
    for band, equations in zip(problem.bands, solution.equations, strict=True):
        channel = band.band.channel
        spectra = band.spectra
        in_use = (spectra.weight > 0) & members[:, None]
        illumination = np.where(in_use, spectra.illumination[:, None].astype(np.float32), np.float32(np.nan))
        modelled = spectra.measured - equations.residuals() / spectra.weight
        arrays = (spectra.measured, modelled, 1 / spectra.inverse_noise)
        unpadded = [(array * illumination)[:, : channel.size].astype(np.float32, copy=False) for array in arrays]
        by_band[channel.name] = Radiances(*unpadded)
    return by_band
