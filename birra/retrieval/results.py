"""What the retrieval of a block finds. Whatever was not retrieved is NaN.

Radiances are in photons s-1 m-2 sr-1 um-1. A column is the average mole fraction of the target gas in dry air.
"""

from dataclasses import dataclass
from typing import NamedTuple

from birra._support.arrays import Floats, Ints


class Estimate(NamedTuple):
    value: Floats
    error: Floats  # one standard error


class Goodness(NamedTuple):
    """`diagnostics.goodness_of_fit` has the formulas."""

    sigma: Floats  # (fit): of regression; a radiance if the fit is not weighted
    r_score: Floats  # (fit)
    reduced_chi2: Floats  # (fit)
    residual_rms: Floats  # (sounding, band): a radiance
    band_chi2: Floats  # (sounding, band): chi-squared over the number of samples


class AveragingKernel(NamedTuple):
    """Arrays (fit, level), top first."""

    averaging_kernel: Floats  # normalized: 1 where the retrieval follows the truth exactly
    pressure_pa: Floats
    pressure_weight: Floats  # each level's fraction of the dry-air column
    apriori_ppm: Floats  # the prior profile


class CloudDeck(NamedTuple):
    """The result of `screening.cloud_deck`, with a row for each fit."""

    score: Floats  # z, the deck's reflection in standard errors, at the level where that is largest
    variance: Floats  # of the reference gas's scale, from the error that a deck could hide


class LightPathResults(NamedTuple):
    """What the tests of a fitted light path look at, with a row for each fit."""

    reflected_share: Floats  # (band): the light that the scatterers send back, over that from the ground
    prior_cost: Floats  # of all the light path's terms
    noise_inflation: Floats  # the factor on the noise variance
    deck: CloudDeck
    narrowing: Floats  # of the lines, as `screening.low_cloud` defines it; NaN if their width is not fitted


class BiasCorrection(NamedTuple):
    """The result of `diagnostics.bias_correction`, with a row for each fit."""

    features: Floats  # (feature of `BIAS_FEATURES`); NaN for one that is not fitted
    surface: Ints  # `Surface`
    bias_ppm: Floats  # to subtract; 0 where the surface has no bias model
    variance_ppm2: Floats  # to add
    flags: Ints  # `CalibrationFlag` bits


class Radiances(NamedTuple):
    """Arrays (sounding, sample of the window), NaN at samples that are not in use."""

    measured: Floats
    modelled: Floats
    noise: Floats  # one standard error


@dataclass(frozen=True)
class FitResults:
    """Arrays have a row for each fit."""

    labels: Ints  # as the caller gave them
    status: Ints  # `FitStatus`
    quality: Ints  # `Quality` bits
    soundings_used: Ints
    iterations: Ints  # of the joint fit, plus the mean over its soundings of their earlier ones
    column_ppm: Estimate  # with the total error, and after any bias correction
    raw_ppm: Floats  # before that correction
    noise_ppm: Floats  # the error if all residuals were noise
    apriori_ppm: Floats  # the prior's column
    reference_gas_apriori_ppm: Floats  # the same for the proxy, if the target has one
    nonlinear: dict[str, Estimate]  # by the unknown's name, with an axis of bands if each band has its own
    footprint_chi2: Floats  # the reduced chi-squared of its soundings' own scales about their mean
    light_path: LightPathResults | None  # None if it is not fitted
    correction: BiasCorrection | None  # None without a calibration


@dataclass(frozen=True)
class SoundingResults:
    """Arrays have a row for each sounding."""

    rows: Ints  # in the block
    status: Ints  # `SoundingStatus`
    screening_flags: Ints  # `ScreeningFlag` bits
    column_ppm: Estimate  # its own
    ratios: dict[str, Estimate]  # by gas: its scale in the first band over that in the second
    linear: dict[str, Floats]  # by the unknown's name: (band, coefficient)
    snr: Floats  # (band)
    samples_used: Ints  # (band)
    samples_clipped: Ints  # (band)
    surface_pressure_pa: Floats
    band_surface_pressure_pa: Floats  # (band): at the ground that each band sees


@dataclass(frozen=True)
class Results:
    fits: FitResults
    soundings: SoundingResults
    goodness: Goodness
    kernel: AveragingKernel | None  # None unless the settings ask for it
    radiances: dict[str, Radiances]  # by band; empty unless the settings ask for them
