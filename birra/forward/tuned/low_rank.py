"""Optical depths from a few principal components instead of hundreds of table rows.

The components come from an ensemble of made-up atmospheres, but they only order the table's own space: every
sounding takes as many as its atmosphere needs, so an odd one costs time, not accuracy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from birra._support import cache
from birra._support.arrays import Floats, Ints, round_up
from birra._support.jit import kernel
from birra.atmosphere.layers import LEVEL_SHARES, make_layers
from birra.atmosphere.profiles import Profiles, standard_atmosphere
from birra.forward.band import Band
from birra.forward.light_path import LEVELS
from birra.forward.paths import COLUMN_UNIT, LayerSeries, Paths, per_kelvin
from birra.forward.tuned.rowwise import rowwise_product

# Most soundings need fewer than `_ORDINARY` components, which the first `_FIRST` are enough to show.
_ORDINARY, _FIRST = 24, 32
# Single layers need other components than whole paths do, for the averaging kernel.
LAYER_COMPONENTS = 16

_ENSEMBLE = 600
_RANK_STEP, _HIGH_RANK_STEP = 4, 32
# However little of a gas there is, its scale needs a slope.
_FEWEST = 2


@dataclass(frozen=True, eq=False)
class Components:
    """table ~ projection @ spectra. A coefficient's size is the RMS optical depth it adds where light gets through."""

    projection: Floats  # (table row, component)
    spectra: Floats  # (component, wavenumber)

    @classmethod
    def fit(cls, table: Floats, samples: Floats, visibility: Floats, count: int | None = None) -> Self:
        """The components of a table that best give `samples @ table`, with errors weighted by `visibility`."""
        weighted = table * (visibility / np.sqrt(table.shape[1]))
        space, triangle = np.linalg.qr(weighted.T)
        directions = np.linalg.svd(samples @ triangle.T, full_matrices=False)[2][:count]
        spectra = directions @ space.T * (np.sqrt(table.shape[1]) / visibility)
        return cls((triangle.T @ directions.T).astype(np.float32), spectra.astype(np.float32))

    def project(self, weights: Floats, tolerances: Sequence[float], less: Ints | None = None) -> tuple[Floats, Ints]:
        """Coefficients (sounding, depth, component) of weights (sounding, depth, table row), and each sounding's rank.

        Each optical depth has its tolerance. A sounding's coefficients are zero from its rank on. `less` names for each
        sounding one to subtract from it.
        """

        def truncated(values: Floats) -> Ints:
            needed = np.empty(len(values), np.int64)
            _zero_tails(values, np.square(tolerances), needed)
            return needed

        coefficients = rowwise_product(weights, self.projection[:, :_FIRST])
        if less is not None:
            coefficients -= coefficients[less]
        ranks = truncated(coefficients)
        odd = np.flatnonzero(ranks > _ORDINARY)
        if odd.size:
            own = weights[odd] if less is None else weights[odd] - weights[less[odd]]
            whole = rowwise_product(own, self.projection)
            ranks[odd] = truncated(whole)
            width = max(coefficients.shape[2], ranks.max())
            coefficients = np.pad(coefficients, ((0, 0), (0, 0), (0, width - coefficients.shape[2])))
            coefficients[odd] = whole[..., :width]
        return coefficients[..., : ranks.max()], ranks

    def kept_for(self, rank: int) -> int:
        """How many to have at hand. Each count has its own packed copy of them, so counts go in steps."""
        return min(round_up(rank, _RANK_STEP if rank <= _FIRST else _HIGH_RANK_STEP), len(self.spectra))


@kernel
def _zero_tails(coefficients: Floats, allowed: Floats, ranks: Ints) -> None:
    """Zero each sounding's last components, as far as every depth's sum of squares is allowed."""
    for s, own in enumerate(coefficients):
        rank = _FEWEST
        for depth, row in enumerate(own):
            needed, left_out = len(row), 0.0
            while needed > rank and left_out + row[needed - 1] ** 2 <= allowed[depth]:
                needed -= 1
                left_out += row[needed] ** 2
            rank = needed
        own[:, rank:] = 0
        ranks[s] = rank


def components(band: Band) -> tuple[list[Components], Components]:
    """The components of each gas's paths, and those of the first gas's layers."""
    *paths, layers = _cached(band, LAYER_COMPONENTS, _build)
    return paths, layers


def _cached(band: Band, setting: object, build: Callable[[Band], list[Components]]) -> list[Components]:
    key = cache.content_key(setting, *(source.key for source in band.sources))
    arrays = cache.cached_arrays(f"components/{key}", lambda: [a for c in build(band) for a in vars(c).values()])
    return [Components(*arrays[index : index + 2]) for index in range(0, len(arrays), 2)]


def _visibility(depths: Floats) -> Floats:
    """An error in the core of a line that is black even on the thinnest paths does not reach the radiance."""
    return np.asarray(1 / (1 + np.maximum(np.quantile(depths, 0.02, axis=0), 0)))


def _build(band: Band) -> list[Components]:
    rng = np.random.default_rng(0)
    unscaled = replace(band, cross_section_scale={})
    rows, no_offset = np.arange(_ENSEMBLE), np.zeros(_ENSEMBLE)
    usual, wild = (_ensemble(unscaled, rng, roughness) for roughness in (1.0, 5.0))
    tables = [table * COLUMN_UNIT for table in unscaled.tables]
    result, visibilities = [], []
    for gas, table in enumerate(tables):
        samples = usual.weights(gas, rows, no_offset)
        visibilities.append(_visibility(samples @ table))
        extremes = [0.01 * wild.weights(gas, rows, no_offset), per_kelvin(wild.weights(gas, rows, no_offset)) / 10]
        result.append(Components.fit(table, np.vstack([samples, *extremes]), visibilities[-1]))

    few, units = rows[:100], np.eye(len(tables[0]))
    levels = np.stack([usual.per_layer(0, few, no_offset[few], np.tile(unit, (len(few), 1))) for unit in units])
    samples = (levels @ LEVEL_SHARES).reshape(len(units), -1).T
    return [*result, Components.fit(tables[0], samples, visibilities[0] ** 2, LAYER_COMPONENTS)]


def components_above(band: Band) -> list[Components]:
    """Those of each gas's paths above the levels of the light path."""
    return _cached(band, LEVELS.tolist(), _build_above)


def _build_above(band: Band) -> list[Components]:
    rng, unscaled, result = np.random.default_rng(0), replace(band, cross_section_scale={}), []
    usual, wild = (_ensemble(unscaled, rng, roughness) for roughness in (1.0, 5.0))
    for gas, table in enumerate(table * COLUMN_UNIT for table in unscaled.tables):
        slabs = (paths.slab_weights(gas, np.arange(_ENSEMBLE), np.zeros(_ENSEMBLE))[0] for paths in (usual, wild))
        above, extremes = (np.cumsum(weights[:, :-1], axis=1) for weights in slabs)
        visibility = _visibility(above[:, 1] @ table)
        result.append(Components.fit(table, np.vstack([*above, *(0.01 * extremes)]), visibility))
    return result


def _ensemble(band: Band, rng: np.random.Generator, roughness: float) -> Paths:
    """Atmospheres from polar to tropical and from sea to plateau, with random vertical structure."""

    def uniform(low: float, high: float) -> Floats:
        return rng.uniform(low, high, _ENSEMBLE)

    altitude_m = 5500 * uniform(0, 1) ** 3 - 300
    base = standard_atmosphere(altitude_m)
    sigma = base.pressure_pa / base.surface_pressure_pa[:, None]

    def wiggles() -> Floats:
        waves = (rng.normal(size=(_ENSEMBLE, 1)) * np.cos(k * np.pi * sigma**0.7) / k for k in range(1, 13))
        return np.asarray(roughness * np.sum(list(waves), axis=0))

    warmth = uniform(-1.8, 1)[:, None]
    temperature = np.clip(base.temperature_k + warmth * (30 * sigma**0.7 - 10) + 4 * wiggles(), 160, 335)
    humidity = np.minimum(base.specific_humidity * np.exp(warmth + 0.35 * wiggles()), 0.035)
    profiles = Profiles(base.pressure_pa, temperature, humidity, base.surface_pressure_pa)
    fractions = {gas.name: gas.self_fraction * (1 + 0.01 * wiggles()) for gas in band.absorbers if gas.self_fraction}
    layers = make_layers(profiles, fractions, uniform(-80, 80), altitude_m)
    return Paths(band, LayerSeries.of(layers), layers.air_mass(uniform(10, 80), uniform(0, 60)))
