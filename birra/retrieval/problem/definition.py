"""The inverse problem of a block: each sounding's spectra, atmosphere and priors, and which soundings share a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, take
from birra._support.buffers import ReusedBuffer
from birra._support.groups import Groups
from birra._support.timing import stage
from birra.atmosphere.layers import Layers, make_layers, raised
from birra.forward.band import Band
from birra.forward.light_path import Scattering
from birra.forward.paths import LayerSeries, Paths
from birra.forward.state import BandUnknowns, StateVector
from birra.observation.block import Block
from birra.observation.geometry import Geometry
from birra.retrieval.problem.spectra import Spectra, prepare_spectra


@dataclass(frozen=True)
class BandProblem:
    """One band's part of a `Problem`."""

    band: Band
    unknowns: BandUnknowns
    indices: Ints  # (parameter of the band): where each nonlinear unknown stands in the state vector
    geometry: Geometry
    paths: Paths  # through the air above the ground that this band sees
    spectra: Spectra
    scattering: Scattering  # the fixed factors of the light path; zeros in a Beer-Lambert fit
    albedo: Floats  # (sounding): from the first fit, which `scattering` assumes; zeros before that fit


@dataclass(frozen=True)
class Problem:
    """All that is given. Arrays have a row for each sounding."""

    state: StateVector  # the nonlinear unknowns alpha, which the soundings of a fit share, and their prior
    bands: list[BandProblem]
    fits: Groups  # the soundings that are fitted jointly: as a rule those of a frame
    weighted: bool  # whether residuals are divided by their noise
    rows: Ints  # in the block
    layers: Layers  # above the sounding's own ground
    surface_pressure_pa: Floats
    over_water: Bools
    target_prior_ppm: Floats  # the prior's column average of the target gas
    reference_gas_prior_ppm: Floats  # likewise; the same unless the target has a proxy
    # The reduced chi-squared that was usual before a calibration removed the pattern, or else 1. The errors of the
    # model that leave no residual are still there, and the tests for cloud must allow for them.
    uncalibrated_chi2: float = 1.0

    def __len__(self) -> int:
        return len(self.rows)

    def samples(self) -> Ints:
        """Return how many samples (sounding, band) are in use."""
        return np.column_stack([band.spectra.samples for band in self.bands])


@stage("atmosphere")
def set_up(
    block: Block,
    rows: Ints,
    fits: Groups,
    bands: Sequence[Band],
    state: StateVector,
    weighted: bool,
    spectra_buffers: Sequence[ReusedBuffer],
) -> Problem:
    """Return the problem of some `rows` of a block, with no scattering. Each band's spectra go into its buffer."""
    chosen = take(replace(block, radiance={}, noise={}), rows)
    soundings = chosen.soundings
    layers = make_layers(chosen.profiles, chosen.mole_fractions, soundings.latitude_deg, soundings.altitude_m)
    common_series = LayerSeries(layers)
    band_problems = []
    for index, band in enumerate(bands):
        geometry = soundings.geometry[band.channel.name]
        series = common_series
        if geometry.height_m.any():  # This band sees other ground, with another surface pressure.
            profiles = raised(chosen.profiles, geometry.height_m)
            band_layers = make_layers(profiles, chosen.mole_fractions, soundings.latitude_deg, soundings.altitude_m)
            series = LayerSeries(band_layers)
        band_problem = BandProblem(
            band=band,
            unknowns=state.bands[index],
            indices=state.band_indices[index],
            geometry=geometry,
            paths=Paths.direct(band, series, geometry),
            spectra=prepare_spectra(band, geometry, block, rows, weighted, spectra_buffers[index]),
            scattering=Scattering.none(len(rows)),
            albedo=np.zeros(len(rows)),
        )
        band_problems.append(band_problem)
    return Problem(
        state=state,
        bands=band_problems,
        fits=fits,
        weighted=weighted,
        rows=rows,
        layers=layers,
        surface_pressure_pa=chosen.profiles.surface_pressure_pa,
        over_water=soundings.over_water,
        target_prior_ppm=layers.column_average_ppm(state.target.name),
        reference_gas_prior_ppm=layers.column_average_ppm(state.reference_gas.name),
    )


@stage("fit")
def with_light_path(problem: Problem, state: StateVector, albedo: Floats, rayleigh: bool) -> Problem:
    """Return the problem of the same spectra with scattering.

    Args:
        problem: As the first, Beer-Lambert fit had it.
        state: All unknowns, the light path's and the nuisance parameters among them.
        albedo: (sounding, band), as the first fit found it.
        rayleigh: Whether the air itself scatters.
    """
    bands = []
    for index, band in enumerate(problem.bands):
        band_albedo = np.nan_to_num(albedo[:, index])
        centre_cm1 = band.band.channel.centre_cm1
        scattering = Scattering.of(band.geometry, band.paths.layers, centre_cm1, band_albedo, problem.over_water)
        if not rayleigh:
            scattering = replace(scattering, rayleigh=np.zeros_like(scattering.rayleigh))
        unknowns = state.bands[index]
        indices = state.band_indices[index]
        bands.append(replace(band, unknowns=unknowns, indices=indices, scattering=scattering, albedo=band_albedo))
    return replace(problem, state=state, bands=bands)
