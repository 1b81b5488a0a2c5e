"""The contrast of a spectrum's lines, and a small table of what a clear sky gives.

Contrast is the scatter of the samples about their local mean, over that mean. It needs no fit: a shift or the albedo
hardly changes it, and whatever else a spectrum holds, such as noise or a spike, raises it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from birra._support import cache
from birra._support.arrays import Bools, Floats, Ints
from birra.atmosphere.layers import make_layers
from birra.atmosphere.profiles import Profiles, standard_atmosphere
from birra.forward.band import Band
from birra.forward.paths import COLUMN_UNIT, LayerSeries, Paths
from birra.observation.geometry import LIGHT_M_S, MAX_SPEED_M_S
from birra.retrieval.uncertainty import Estimate
from birra.spectroscopy.gases import H2O
from birra.spectroscopy.grid import Grid

_SKIES = 128
# A local mean spans about this many samples: several lines, yet little of the albedo's course.
_STRETCH = 64
# The square of the Earth's radius over that of the middle of its air.
_SHELL = 0.998
# Where ln(contrast) rises by less than this with ln(amount), it tells of other things than the gas.
_LEAST_SLOPE = 0.2
# The table's line shapes are sampled at up to this share of their spread.
_COARSEST = 0.3


def contrast(measured: Floats, good: Bools) -> Floats:
    """Of spectra (sounding, sample) that have zeros where they are not `good`."""
    size = measured.shape[1]
    starts = np.linspace(0, size, max(round(size / _STRETCH), 1), endpoint=False).astype(np.intp)
    # Not a matrix product, whose rounding depends on the other rows: that must not tip a verdict.
    parts = good.astype(np.float32), measured, measured**2
    count, total, squares = (np.add.reduceat(part, starts, axis=1).astype(float) for part in parts)
    excess = np.where(count > 0, squares * count / total**2 - 1, 0)
    return np.asarray(np.sqrt((excess * count).sum(axis=1) / count.sum(axis=1)))


class Sky(NamedTuple):
    """The little of each sounding's atmosphere that the contrast depends on."""

    amount: Floats  # ln of the first absorber's slant column, in Pa of the pure gas
    pressure: Floats  # ln of its mean pressure in Pa
    temperature_k: Floats  # likewise weighted
    water: Floats  # the square root of its slant column, in the same unit

    @classmethod
    def of(cls, band: Band, profiles: Profiles, fractions: Mapping[str, Floats], *zeniths_deg: Floats) -> Self:
        """`fractions` are those of `Block`. A gas counts as much more as its cross-sections are scaled."""
        pressure, surface = profiles.pressure_pa, profiles.surface_pressure_pa[:, None]
        edges = np.minimum((pressure[:, 1:] + pressure[:, :-1]) / 2, surface)
        thickness, humidity = np.diff(edges, prepend=0 * surface, append=surface), profiles.specific_humidity
        water = thickness * np.maximum(humidity, 0) / 0.622
        gas = band.absorbers[0].name
        own = thickness * (1 - humidity) * fractions[gas] if gas in fractions else water
        air_mass = sum(1 / np.sqrt(1 - _SHELL * np.sin(np.radians(angle, dtype=float)) ** 2) for angle in zeniths_deg)
        column, scales = np.einsum("sl->s", own), band.cross_section_scale
        return cls(
            amount=np.log(column * air_mass * scales.get(gas, 1.0)),
            pressure=np.log(np.einsum("sl,sl->s", own, pressure) / column),
            temperature_k=np.einsum("sl,sl->s", own, profiles.temperature_k) / column,
            water=np.sqrt(np.einsum("sl->s", water) * air_mass * scales.get(H2O.name, 1.0)),
        )


class ContrastTable:
    """ln(contrast) in one band: for each footprint, a polynomial that is fitted to the spectra of made-up skies."""

    @np.errstate(all="ignore")  # A footprint may have no good sample.
    def __init__(self, band: Band) -> None:
        channel = band.channel
        key = cache.content_key(*(source.key for source in band.sources))
        skies, transmittance = cache.cached_arrays(f"skies/{key}", lambda: _made_up_skies(band))
        self._lowest, self._highest = skies.min(axis=1, keepdims=True), skies.max(axis=1, keepdims=True)

        reach = int(MAX_SPEED_M_S / LIGHT_M_S / band.grid.step)
        steps = np.random.default_rng(0).integers(-reach, reach + 1, _SKIES)
        moved = [
            np.roll(row, step) for row, step in zip(transmittance * band.sun.astype(np.float32), steps, strict=True)
        ]
        grid, light = _coarsened(band, np.array(moved) / np.float32(band.mean_sun))
        spectra = (_convolved(band, footprint, grid, light) for footprint in range(channel.footprints))
        found = np.log([contrast(own, good[None]) for own, good in zip(spectra, channel.good, strict=True)]).T
        terms = self._terms(Sky(*skies), steps * band.grid.step)
        self._coefficients = (np.linalg.pinv(terms) @ found).T  # (footprint, term)
        misfit = found - terms @ self._coefficients.T
        error = np.sqrt((misfit**2).sum(axis=0) / (_SKIES - terms.shape[1]))
        slope = 2 * self._coefficients[:, 1] / np.ptp(skies[0])
        self._error = np.where(slope > _LEAST_SLOPE, error, np.nan)

    def expected(self, sky: Sky, doppler: Floats, footprint: Ints) -> Estimate:
        """The value is NaN beyond the table, and the error for a footprint whose contrast hardly shows the gas."""
        value = np.einsum("st,st->s", self._terms(sky, doppler), self._coefficients[footprint])
        return Estimate(value, self._error[footprint])

    def _terms(self, sky: Sky, doppler: Floats) -> Floats:
        reduced = 2 * (np.array(sky) - self._lowest) / (self._highest - self._lowest) - 1
        a, p, t, w = np.where(np.abs(reduced) < 1.2, reduced, np.nan)
        # Motion matters, as it moves the lines across the bad samples.
        v, a2 = doppler * (LIGHT_M_S / MAX_SPEED_M_S), a * a
        of_amount, of_motion = [np.ones_like(a), a, a2, a2 * a], [v, v * v, v * v * v, v * a]
        return np.column_stack([*of_amount, p, p * a, p * p, t, t * a, t * t, w, w * a, w * w, *of_motion])


def _made_up_skies(band: Band) -> list[Floats]:
    """Each `Sky` (field, sky) and its transmittance (sky, wavenumber): polar to tropical, from sea to plateau."""
    rng, band = np.random.default_rng(0), replace(band, cross_section_scale={})

    def uniform(low: float, high: float) -> Floats:
        return np.asarray(low + (high - low) * rng.permutation(np.linspace(0, 1, _SKIES)))

    altitude_m = 7000 * uniform(0, 1) ** 2 - 600
    base = standard_atmosphere(altitude_m)
    sigma, warmth = base.pressure_pa / base.surface_pressure_pa[:, None], uniform(-2, 1.9)[:, None]
    stated = replace(
        base,
        temperature_k=base.temperature_k + warmth * (30 * sigma**0.7 - 10) + uniform(-6, 6)[:, None],
        specific_humidity=base.specific_humidity * np.exp(np.minimum(warmth, 1) + uniform(-1.5, 0.5)[:, None]),
    )
    fractions = {
        gas.name: gas.self_fraction * np.exp(uniform(-0.5, 0.3))[:, None] * np.ones_like(sigma)
        for gas in band.absorbers
        if gas.self_fraction
    }
    zeniths_deg = np.degrees(np.arccos(np.exp([uniform(-2.3, 0), -(uniform(0, 1) ** 2)])))
    # The meteorology's water is not the true one, and the table's error must show what that costs.
    true = replace(stated, specific_humidity=stated.specific_humidity * np.exp(uniform(-0.5, 0.5))[:, None])
    layers = make_layers(true, fractions, 45 + 0 * altitude_m, altitude_m)
    paths = Paths(band, LayerSeries(layers), layers.air_mass(*zeniths_deg))
    depth = sum(paths.weights(gas) @ table for gas, table in enumerate(band.tables))
    return [np.array(Sky.of(band, stated, fractions, *zeniths_deg)), np.exp(-COLUMN_UNIT * depth).astype(np.float32)]


def _coarsened(band: Band, light: Floats) -> tuple[Grid, Floats]:
    """Sums over a few grid points each, which save most of the convolution."""
    grid, half = band.grid, int(_COARSEST * band.channel.spread / band.grid.step / 2)
    width = 2 * half + 1
    first = -(-(grid.first + half) // width)
    skipped = first * width - half - grid.first
    count = (grid.count - skipped) // width
    sums = sum(light[:, skipped + k :: width][:, :count] for k in range(width))
    return Grid(grid.step * width, first, count), np.asarray(sums)


def _convolved(band: Band, footprint: int, grid: Grid, light: Floats) -> Floats:
    """What a footprint records (sky, sample) of light (sky, wavenumber); zeros at its bad samples."""
    channel, width = band.channel, 2 * int(band.channel.reach / grid.step) + 4
    starts = grid.position(1e4 / channel.wavelength_um[footprint]).astype(np.int64) - width // 2 + 1
    weights, parts = channel.line_shapes(footprint, grid, starts, width)[0], []
    for first in range(0, channel.size, _STRETCH):
        own = starts[first : first + _STRETCH]
        matrix = np.zeros((len(own), np.ptp(own) + width), np.float32)
        np.put_along_axis(matrix, (own - own.min())[:, None] + np.arange(width), weights[first : first + _STRETCH], 1)
        parts.append(light[:, own.min() : own.max() + width] @ matrix.T)
    return np.hstack(parts)
