"""Light paths through the atmosphere as weights on the rows of a cross-section table.

tau(nu) = sum over layers of column * air mass * sigma(nu; p, T, w) = sum over rows of weight * table[row, nu]
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from birra._support.arrays import Floats, Ints
from birra.atmosphere.layers import Layers, shares_above
from birra.forward import light_path
from birra.forward.band import Band
from birra.observation.geometry import Geometry
from birra.spectroscopy.table import PRESSURE_PA, TEMPERATURE_K, WATER_FRACTION, Axis

# Columns are counted in this many molecules cm-2, which keeps weights and tables within float32's range.
COLUMN_UNIT = 1e21

# The share (slab, layer) of each layer in each slab of `light_path`, and the layers that each slab has part of.
SLAB_SHARES = np.diff(shares_above(np.array([0, *light_path.LEVELS, 1])), axis=0)
_SLAB_LAYERS = [slice(int(own[0]), int(own[-1]) + 1) for own in map(np.flatnonzero, SLAB_SHARES)]


def _derivatives(axis: Axis) -> Floats:
    """Row b holds the series of the derivative of polynomial b, with respect to its variable on [-1, 1]."""
    return np.pad(chebyshev.chebder(np.eye(axis.terms)).T, ((0, 0), (0, 1)))


_PER_KELVIN = _derivatives(TEMPERATURE_K) * 2 / (TEMPERATURE_K.high - TEMPERATURE_K.low)


@dataclass(frozen=True)
class LayerSeries:
    """The table's polynomials at each layer, shared by all gases. Each part is worked out when first asked for."""

    layers: Layers

    @cached_property
    def variables(self) -> Floats:
        """Those of the polynomials in pressure, temperature and water, on [-1, 1]: (3, sounding, layer), in float32."""
        pressure = PRESSURE_PA.reduced(self.layers.pressure_pa.astype(np.float32))
        temperature = TEMPERATURE_K.reduced(self.layers.temperature_k.astype(np.float32))
        water = WATER_FRACTION.reduced(self.layers.water_fraction.astype(np.float32))
        return np.array([pressure, temperature, water])

    @cached_property
    def pressure(self) -> Floats:
        """(sounding, pressure term, layer)."""
        return PRESSURE_PA.basis(self.layers.pressure_pa).swapaxes(1, 2)

    @cached_property
    def state(self) -> Floats:
        """(sounding, water term and temperature term, layer)."""
        temperature = TEMPERATURE_K.basis(self.layers.temperature_k).swapaxes(1, 2)
        water = WATER_FRACTION.basis(self.layers.water_fraction).swapaxes(1, 2)
        return np.asarray(water[:, :, None] * temperature[:, None]).reshape(len(water), -1, water.shape[2])

    @cached_property
    def per_log_pressure(self) -> Floats:
        """The derivative of `pressure` with respect to ln p."""
        return np.asarray(_derivatives(PRESSURE_PA) @ self.pressure * _pressure_rate(self.layers.pressure_pa)[:, None])


class Paths:
    """The slant paths of a block of soundings in one band. A `gas` is a place among its absorbers."""

    def __init__(self, band: Band, series: LayerSeries, air_mass: Floats) -> None:
        """`air_mass` (sounding, layer) is the length of the path in each layer, over the layer's thickness."""
        self.layers = series.layers
        self._band = band
        self.series = series
        self._air_mass = air_mass

    @classmethod
    def direct(cls, band: Band, series: LayerSeries, geometry: Geometry) -> Self:
        """From the Sun to the ground and up to the instrument."""
        return cls(band, series, series.layers.air_mass(geometry.solar_zenith_deg, geometry.view_zenith_deg))

    def slant_column(self, gas: int, of_dry_air: bool = False) -> Floats:
        """That of the gas's prior (sounding, layer) in `COLUMN_UNIT`, times the factor on its cross-sections.

        With `of_dry_air`, it is what a mole fraction of 1 would give.
        """
        name = self._band.absorbers[gas].name
        column = self.layers.dry_column if of_dry_air else self.layers.columns[name]
        return np.asarray(column * self._air_mass * (self._band.cross_section_scale.get(name, 1.0) / COLUMN_UNIT))

    def _state(self, gas: int) -> Floats:
        """The part of `LayerSeries.state` that the gas's table has."""
        return self.series.state[:, : self._band.sources[gas].water_terms * TEMPERATURE_K.terms]

    @cached_property
    def _by_slab(self) -> list[Floats]:
        """For each gas, (sounding, slab, weights or their derivative in ln p, table row)."""
        both = np.concatenate([self.series.pressure, self.series.per_log_pressure], axis=1)
        result = []
        for gas in range(len(self._band.absorbers)):
            slant = self.slant_column(gas)
            state = self._state(gas).swapaxes(1, 2)
            slabs = [
                (both[..., own] * (slant * shares)[:, None, own]) @ state[:, own]
                for shares, own in zip(SLAB_SHARES, _SLAB_LAYERS, strict=True)
            ]
            result.append(np.stack(slabs, axis=1).reshape(len(both), light_path.SLABS, 2, -1))
        return result

    def weights(self, gas: int) -> Floats:
        """Weights (sounding, table row) of a gas's prior."""
        weights = (self.series.pressure * self.slant_column(gas)[:, None]) @ self._state(gas).swapaxes(1, 2)
        return np.asarray(weights.reshape(len(weights), -1))

    def slab_weights(self, gas: int, rows: Ints, offset_k: Floats) -> tuple[Floats, Floats]:
        """Weights (sounding, slab, table row) in air warmer by `offset_k`, and their derivative in ln p."""
        both = _warmed(self._by_slab[gas][rows], offset_k)
        return both[:, :, 0], both[:, :, 1]

    def per_layer(self, gas: int, rows: Ints, offset_k: Floats, per_weight: Floats, broadening: Floats) -> Floats:
        """Turn derivatives with respect to the weights into ones with respect to each layer's mole fraction.

        `per_weight` is (sounding, slab, table row), for weights to which `broadening` times their derivative in ln p
        was added.
        """
        series = self.series
        state = self._state(gas)[rows]
        per_weight = per_weight.reshape(len(rows), -1, TEMPERATURE_K.terms) @ _warming(offset_k)
        per_weight = per_weight.reshape(len(rows), light_path.SLABS, PRESSURE_PA.terms, -1)
        pressure = series.pressure[rows] + broadening[:, None, None] * series.per_log_pressure[rows]
        per_column = np.einsum("sjpl,spl,jl->sl", per_weight @ state[:, None], pressure, SLAB_SHARES)
        return np.asarray(per_column * self.slant_column(gas, of_dry_air=True)[rows])


def per_kelvin(weights: Floats) -> Floats:
    """The derivative of any weights (..., table row) with respect to the temperature of all layers."""
    derivative = weights.reshape(-1, TEMPERATURE_K.terms) @ _PER_KELVIN.T
    return np.asarray(derivative.reshape(weights.shape))


def table_per_log_pressure(table: Floats) -> Floats:
    """The series (table row, wavenumber) of a table's derivative in ln p, exact at the pressures it was made at."""
    basis = PRESSURE_PA.basis(PRESSURE_PA.nodes)
    slopes = basis @ _derivatives(PRESSURE_PA).T * _pressure_rate(PRESSURE_PA.nodes)[:, None]
    return np.asarray(np.linalg.solve(basis, slopes) @ table.reshape(PRESSURE_PA.terms, -1)).reshape(table.shape)


def _pressure_rate(pressure_pa: Floats) -> Floats:
    """The derivative of the pressure polynomials' variable with respect to ln p."""
    offset = PRESSURE_PA.log_offset or 0.0
    span = math.log((PRESSURE_PA.high + offset) / (PRESSURE_PA.low + offset))
    return np.asarray(2 / span * pressure_pa / (pressure_pa + offset))


def _warmed(weights: Floats, offset_k: Floats) -> Floats:
    if not offset_k.any():
        return weights
    by_temperature = weights.reshape(len(weights), -1, TEMPERATURE_K.terms)
    return np.asarray((by_temperature @ _warming(offset_k).swapaxes(1, 2)).reshape(weights.shape))


def _warming(offset_k: Floats) -> Floats:
    """Matrices that take the temperature polynomials from T to T + offset; the Taylor series is finite."""
    terms = [np.eye(TEMPERATURE_K.terms)]
    for order in range(1, TEMPERATURE_K.terms):
        terms.append(terms[-1] @ _PER_KELVIN / order)
    return np.tensordot(np.vander(offset_k, len(terms), increasing=True), terms, 1)
