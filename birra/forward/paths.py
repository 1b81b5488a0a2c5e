"""Light paths through the atmosphere as weights on the rows of a cross-section table.

tau(nu) = sum over layers of column * air mass * sigma(nu; p, T, w) = sum over rows of weight * table[row, nu]
"""

import math
from dataclasses import dataclass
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
    """The table's polynomials at each layer, shared by all gases."""

    layers: Layers
    pressure: Floats  # (sounding, pressure term, layer)
    state: Floats  # (sounding, water term and temperature term, layer)

    @classmethod
    def of(cls, layers: Layers, dtype: type[np.floating] = np.float64) -> Self:
        pressure, temperature, water = (
            axis.basis(values.astype(dtype)).transpose(2, 0, 1)
            for axis, values in (
                (PRESSURE_PA, layers.pressure_pa),
                (TEMPERATURE_K, layers.temperature_k),
                (WATER_FRACTION, layers.water_fraction),
            )
        )
        state = (water[:, None] * temperature).reshape(-1, *temperature.shape[1:])
        return cls(layers, pressure.swapaxes(0, 1), state.swapaxes(0, 1))

    def pressure_rate(self) -> Floats:
        """The derivative (sounding, layer) of the pressure polynomials' variable with respect to ln p."""
        axis, pressure_pa = PRESSURE_PA, self.layers.pressure_pa.astype(self.pressure.dtype)
        offset = axis.log_offset or 0.0
        return np.asarray(
            2 / math.log((axis.high + offset) / (axis.low + offset)) * pressure_pa / (pressure_pa + offset)
        )

    def per_log_pressure(self) -> Floats:
        """The derivative of `pressure` with respect to ln p."""
        by_variable = _derivatives(PRESSURE_PA).astype(self.pressure.dtype) @ self.pressure
        return np.asarray(by_variable * self.pressure_rate()[:, None])


class Paths:
    """The slant paths of a block of soundings in one band. A `gas` is a place among its absorbers."""

    def __init__(self, band: Band, series: LayerSeries, air_mass: Floats) -> None:
        """`air_mass` (sounding, layer) is the length of the path in each layer, over the layer's thickness."""
        self.layers, self.series = series.layers, series
        scales = [band.cross_section_scale.get(gas.name, 1.0) for gas in band.absorbers]
        self._paths = [air_mass / COLUMN_UNIT * scale for scale in scales]
        self._states = [series.state[:, : source.water_terms * TEMPERATURE_K.terms] for source in band.sources]
        self.slants = [  # each gas's slant column (sounding, layer), in `COLUMN_UNIT`
            (series.layers.columns[gas.name] * path).astype(series.pressure.dtype)
            for gas, path in zip(band.absorbers, self._paths, strict=True)
        ]
        pairs = zip(self.slants, self._states, strict=True)
        self._weights = [(series.pressure * slant[:, None]) @ state.swapaxes(1, 2) for slant, state in pairs]
        self._slab_weights: list[Floats] = []  # made when they are first asked for

    @classmethod
    def direct(cls, band: Band, series: LayerSeries, geometry: Geometry) -> Self:
        """From the Sun to the ground and up to the instrument."""
        return cls(band, series, series.layers.air_mass(geometry.solar_zenith_deg, geometry.view_zenith_deg))

    def state_terms(self, gas: int) -> int:
        """How many products of a water and a temperature polynomial its table has."""
        return int(self._states[gas].shape[1])

    def _by_slab(self) -> list[Floats]:
        both, result = np.concatenate([self.series.pressure, self.series.per_log_pressure()], axis=1), []
        for slant, state in zip(self.slants, self._states, strict=True):
            slabs = [
                (both[..., own] * (slant * shares.astype(both.dtype))[:, None, own]) @ state[..., own].swapaxes(1, 2)
                for shares, own in zip(SLAB_SHARES, _SLAB_LAYERS, strict=True)
            ]
            result.append(np.stack(slabs, axis=1).reshape(len(both), light_path.SLABS, 2, -1))
        return result

    def weights(self, gas: int, rows: Ints, offset_k: Floats) -> Floats:
        """Weights (sounding, table row) of a gas's prior in air warmer by `offset_k`."""
        return _warmed(self._weights[gas][rows].reshape(len(rows), -1), offset_k)

    def slab_weights(self, gas: int, rows: Ints, offset_k: Floats) -> tuple[Floats, Floats]:
        """The same as (sounding, slab, table row), and their derivative with respect to ln p at fixed columns."""
        self._slab_weights = self._slab_weights or self._by_slab()
        both = _warmed(self._slab_weights[gas][rows], offset_k)
        return both[:, :, 0], both[:, :, 1]

    def per_layer(
        self, gas: int, rows: Ints, offset_k: Floats, per_weight: Floats, broadening: Floats | None = None
    ) -> Floats:
        """Turn derivatives with respect to the weights into ones with respect to each layer's mole fraction.

        `per_weight` is (sounding, table row). Or it is (sounding, slab, table row), for weights to which `broadening`
        times their derivative in ln p was added.
        """
        series, count = self.series, len(self._paths[gas])
        own = slice(None) if np.array_equal(rows, np.arange(count)) else rows  # A slice copies nothing.
        pressure, state, shape = series.pressure[own], self._states[gas][own], per_weight.shape
        if offset_k.any():
            per_weight = per_weight.reshape(len(rows), -1, TEMPERATURE_K.terms) @ _warming(offset_k, pressure.dtype)
        per_weight = per_weight.reshape(*shape[:-1], PRESSURE_PA.terms, -1).astype(pressure.dtype, copy=False)
        if broadening is None:
            per_column = np.einsum("spl,spl->sl", per_weight @ state, pressure)
        else:
            pressure = pressure + broadening.astype(pressure.dtype)[:, None, None] * series.per_log_pressure()[own]
            per_column = np.zeros((len(rows), pressure.shape[2]))
            for slab, (shares, part) in enumerate(zip(SLAB_SHARES, _SLAB_LAYERS, strict=True)):
                by_pressure = per_weight[:, slab] @ state[..., part]
                per_column[:, part] += shares[part] * np.einsum("spl,spl->sl", by_pressure, pressure[..., part])
        return np.asarray(per_column * self._paths[gas][own] * series.layers.dry_column[own])


def per_kelvin(weights: Floats) -> Floats:
    """The derivative of any weights (..., table row) with respect to the temperature of all layers."""
    derivative = weights.reshape(-1, TEMPERATURE_K.terms) @ _PER_KELVIN.T.astype(weights.dtype)
    return np.asarray(derivative.reshape(weights.shape))


def _warmed(weights: Floats, offset_k: Floats) -> Floats:
    if not offset_k.any():
        return weights
    by_temperature = weights.reshape(len(weights), -1, TEMPERATURE_K.terms)
    return np.asarray((by_temperature @ _warming(offset_k, weights.dtype).swapaxes(1, 2)).reshape(weights.shape))


def _warming(offset_k: Floats, dtype: np.dtype[np.floating]) -> Floats:
    """Matrices that take the temperature polynomials from T to T + offset; the Taylor series is finite."""
    terms = [np.eye(TEMPERATURE_K.terms)]
    for order in range(1, TEMPERATURE_K.terms):
        terms.append(terms[-1] @ _PER_KELVIN / order)
    return np.tensordot(np.vander(offset_k, len(terms), increasing=True), terms, 1).astype(dtype)
