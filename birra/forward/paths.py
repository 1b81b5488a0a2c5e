"""Light paths through the atmosphere as weights on the rows of a cross-section table.

tau(nu) = sum over layers of column * air mass * sigma(nu; p, T, w) = sum over rows of weight * table[row, nu]
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from birra._support.arrays import Floats, Ints
from birra.atmosphere.layers import Layers
from birra.forward.band import Band
from birra.observation.geometry import Geometry
from birra.spectroscopy.table import PRESSURE_PA, TEMPERATURE_K, WATER_FRACTION

# Columns are counted in this many molecules cm-2, which keeps weights and tables within float32's range.
COLUMN_UNIT = 1e21

# Row b holds the series of the derivative, per kelvin, of temperature polynomial b.
_PER_KELVIN = np.pad(chebyshev.chebder(np.eye(TEMPERATURE_K.terms)).T, ((0, 0), (0, 1)))
_PER_KELVIN *= 2 / (TEMPERATURE_K.high - TEMPERATURE_K.low)


@dataclass(frozen=True)
class LayerSeries:
    """The table's polynomials at each layer, shared by all bands and gases."""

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


class Paths:
    """The slant paths of a block of soundings in one band. A `gas` is a place among its absorbers."""

    def __init__(self, band: Band, series: LayerSeries, geometry: Geometry) -> None:
        self._series = series
        air_mass = series.layers.air_mass(geometry.solar_zenith_deg, geometry.view_zenith_deg) / COLUMN_UNIT
        self._paths = [air_mass * band.cross_section_scale.get(gas.name, 1.0) for gas in band.absorbers]
        self._states = [source.water_terms * TEMPERATURE_K.terms for source in band.sources]
        self._weights = []
        for gas, path, states in zip(band.absorbers, self._paths, self._states, strict=True):
            slant = (series.layers.columns[gas.name] * path).astype(series.pressure.dtype)
            self._weights.append((series.pressure * slant[:, None]) @ series.state[:, :states].swapaxes(1, 2))

    def weights(self, gas: int, rows: Ints, offset_k: Floats, *, per_kelvin: bool = False) -> Floats:
        """Weights (sounding, table row) of a gas's prior in air warmer by `offset_k`, or their derivative."""
        weights = self._weights[gas][rows].reshape(len(rows), -1, TEMPERATURE_K.terms)
        if offset_k.any():
            weights = weights @ _warming(offset_k).swapaxes(1, 2)
        if per_kelvin:
            weights = weights @ _PER_KELVIN.T
        return weights.reshape(len(rows), -1)

    def per_layer(self, gas: int, rows: Ints, offset_k: Floats, per_weight: Floats) -> Floats:
        """Turn derivatives with respect to the weights into ones with respect to each layer's mole fraction."""
        series, count = self._series, len(self._paths[gas])
        own = slice(None) if np.array_equal(rows, np.arange(count)) else rows  # A slice copies nothing.
        if offset_k.any():
            per_weight = per_weight.reshape(len(rows), -1, TEMPERATURE_K.terms) @ _warming(offset_k)
        per_weight = per_weight.reshape(len(rows), PRESSURE_PA.terms, -1).astype(series.pressure.dtype, copy=False)
        by_pressure = per_weight @ series.state[own, : self._states[gas]]
        per_column = np.einsum("spl,spl->sl", by_pressure, series.pressure[own])
        return np.asarray(per_column * self._paths[gas][own] * series.layers.dry_column[own])


def _warming(offset_k: Floats) -> Floats:
    """Matrices that take the temperature polynomials from T to T + offset; the Taylor series is finite."""
    term = np.broadcast_to(np.eye(TEMPERATURE_K.terms), (len(offset_k), TEMPERATURE_K.terms, TEMPERATURE_K.terms))
    result = term.copy()
    for order in range(1, TEMPERATURE_K.terms):
        term = term @ _PER_KELVIN * (offset_k[:, None, None] / order)
        result += term
    return result
