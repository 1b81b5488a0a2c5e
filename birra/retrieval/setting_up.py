"""Making the fitting problem of some soundings of a block."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from birra._support.arrays import Ints, take
from birra._support.scratch import Scratch
from birra.atmosphere.layers import Layers, make_layers, raised
from birra.forward.band import Band
from birra.forward.light_path import Scattering
from birra.forward.paths import LayerSeries, Paths
from birra.forward.state import BandUnknowns, StateVector
from birra.observation.block import Block
from birra.retrieval.problem import BandProblem, Problem
from birra.retrieval.spectra import Spectra
from birra.varpro.batched import Reductions


def set_up(
    block: Block,
    rows: Ints,
    bands: Sequence[Band],
    state: StateVector,
    weighted: bool,
    scratch: Scratch,
) -> tuple[Problem, Layers]:
    """The problem with no scattering, and the soundings' own layers. A band that sees other ground gets others."""
    chosen = take(replace(block, radiance={}, noise={}), rows)
    soundings, problems, no_scattering = chosen.soundings, [], Scattering.none(len(rows))
    where = chosen.mole_fractions, soundings.latitude_deg, soundings.altitude_m
    layers = make_layers(chosen.profiles, *where)
    own_series = LayerSeries(layers)
    for band, unknowns, columns in zip(bands, state.bands, state.columns, strict=True):
        name = band.channel.name
        geometry = soundings.geometry[name]
        if geometry.height_m.any():
            series = LayerSeries(make_layers(raised(chosen.profiles, geometry.height_m), *where))
        else:
            series = own_series
        spectra = Spectra.of(band, geometry, block, rows, weighted, scratch)
        paths, reductions = Paths.direct(band, series, geometry), _reductions(name, spectra, unknowns, scratch)
        problems.append(BandProblem(band, unknowns, columns, geometry, paths, no_scattering, spectra, reductions))
    return Problem.of(state, problems, weighted, scratch, soundings.over_water), layers


def with_light_path(first: Problem, state: StateVector, rayleigh: bool) -> Problem:
    """The same spectra with all the unknowns, over ground of the albedo that the first fit found."""
    problems = []
    for band, unknowns, columns in zip(first.bands, state.bands, state.columns, strict=True):
        channel, beta = band.band.channel, np.nan_to_num(band.reductions.beta)
        scattering = Scattering.of(band.geometry, band.paths.layers, channel.centre_cm1, beta[:, 0], first.over_water)
        scattering = replace(scattering, rayleigh=rayleigh * scattering.rayleigh)
        reductions = _reductions(f"{channel.name} light path", band.spectra, unknowns, first.scratch)
        reductions.beta[:] = beta
        problems.append(replace(band, unknowns=unknowns, columns=columns, scattering=scattering, reductions=reductions))
    return Problem.of(state, problems, first.weighted, first.scratch, first.over_water)


def _reductions(name: str, spectra: Spectra, unknowns: BandUnknowns, scratch: Scratch) -> Reductions:
    count, samples = spectra.weight.shape
    projected = scratch.get(f"{name} projected", count, 1 + unknowns.alpha_size, samples)
    return Reductions.around(projected, unknowns.beta_size)
