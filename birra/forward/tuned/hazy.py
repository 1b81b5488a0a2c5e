"""The tuned model with the light path and its companions: each spectrum as a series of first order.

The spectrum itself is the reference's. Its derivatives take two shortcuts: the light that never reached the ground
takes the slope of the albedo, and a follower's have its leader's optical depths, scaled to its own amounts of gas.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints
from birra.forward.light_path import LEVELS, POWERS, SLABS, Scattering
from birra.forward.paths import Paths
from birra.forward.state import BandUnknowns
from birra.forward.tuned import hazy_kernels, kernels, low_rank
from birra.forward.tuned.convolution import Gains
from birra.forward.tuned.hazy_depths import Air, HazyDepths
from birra.forward.tuned.hazy_kernels import Term
from birra.forward.tuned.optics import Optics
from birra.forward.tuned.transmittances import TRANSMITTANCES
from birra.forward.unknowns.gas_scale import GasScale
from birra.forward.unknowns.ils_width import IlsWidth
from birra.forward.unknowns.lorentz_width import LorentzWidth
from birra.forward.unknowns.low_water import LowWater
from birra.forward.unknowns.scatterers import Lengthening, Reflection, Scatterer
from birra.forward.unknowns.shift import Shift
from birra.forward.unknowns.temperature_offset import TemperatureOffset
from birra.forward.unknowns.unknown import Nonlinear
from birra.forward.unknowns.zero_offset import ZeroOffset
from birra.observation.geometry import Geometry
from birra.spectroscopy.gases import H2O, Gas

# The term of a zero offset, which needs no convolution.
NO_TERM = -1
# For each kind of unknown, its first term and how far the series is used from its centre.
ROLES: dict[type[Nonlinear], tuple[int, float]] = {
    GasScale: (Term.GASES, 0.04),
    Shift: (Term.SHIFT, 0.004),
    TemperatureOffset: (Term.TEMPERATURE, 1.0),
    LowWater: (Term.LOW_WATER, 0.08),
    IlsWidth: (Term.WIDENING, 0.02),
    LorentzWidth: (Term.BROADENING, 0.02),
    ZeroOffset: (NO_TERM, np.inf),
    Reflection: (Term.REFLECTION, 0.04),
    Lengthening: (Term.LENGTHENING, 0.04),
}
_FIRST_GAS_RADIUS = 0.008
_AT_ONCE = 64  # soundings, whose terms fit into the cache
_DARKEST, _SMALLEST_SCALE = 1e-3, 0.1  # The derivatives divide by the albedo, and by the first gas's scale.


class Sight(NamedTuple):
    """All that is not fitted, for the soundings of a block."""

    paths: Paths
    geometry: Geometry
    scattering: Scattering


class HazyBand:
    """Threads may share it."""

    def __init__(self, optics: Optics, unknowns: BandUnknowns) -> None:
        self.optics, self.unknowns, self.powers = optics, unknowns, optics.powers(unknowns.reflectivity)
        absorbers = optics.band.absorbers
        self.terms = np.array([_term(unknown, absorbers) for unknown in unknowns.nonlinear])  # of each parameter
        self.radius = np.array([_FIRST_GAS_RADIUS, *(ROLES[type(u)][1] for u in unknowns.nonlinear[1:])])
        self._count = Term.GASES + len(absorbers)
        self._depths = HazyDepths(optics)
        self._spread2_cm2 = (optics.band.channel.spread * optics.band.channel.centre_cm1) ** 2

    def by_term(self, alpha: Floats) -> Floats:
        """(row, term): the parameter of which each term is the derivative, or 0 if that is not fitted."""
        values = np.zeros((len(alpha), self._count + 1))  # `NO_TERM` is the last.
        values[:, self.terms] = alpha
        return values

    def expand(
        self, sight: Sight, rows: Ints, alpha: Floats, albedo: Floats, leaders: Ints
    ) -> Iterator[tuple[Ints, Floats]]:
        """The convolved terms about `alpha` (row, parameter), over ground of about `albedo`.

        `leaders` has for each row the place of a like one, which is its own leader. This yields some places with their
        terms (place, block, term, 16), which the next will overwrite: used at once, they never leave the cache.
        """
        optics, places = self.optics, np.arange(len(rows))
        order = np.lexsort((leaders != places, leaders))
        rows, values, leaders = rows[order], self.by_term(alpha[order]), np.searchsorted(leaders[order], leaders[order])
        first = np.flatnonzero(leaders == places)
        differences = depths = self._depths.of_leaders(Air(sight.paths, rows[first], values[first]))
        if len(first) < len(rows):  # Else they are never read.
            differences = self._depths.differences(Air(sight.paths, rows, values), leaders)
        teams = hazy_kernels.Teams(np.append(first, len(rows)), depths, differences)
        scene, haze = self._scene(sight, rows, values, leaders), self._haze(sight, rows, values, albedo[order], leaders)
        work = self._work()
        for some in np.split(np.arange(len(first)), np.flatnonzero(np.diff(first // _AT_ONCE)) + 1):
            start, stop = teams.edges[some[0]], teams.edges[some[-1] + 1]
            out = optics.scratch.get("terms", stop - start, optics.layout.samples // 16, self._count, 16)
            hazy_kernels.expand(scene, teams, haze, some, work, places - start, out)
            yield order[start:stop], out

    def response(self, sight: Sight, rows: Ints, alpha: Floats, albedo: Floats, gains: Gains) -> Floats:
        """As `ClearBand.response`, for each slab: (row, slab, table row)."""
        optics, values, own = self.optics, self.by_term(alpha), np.arange(len(rows))
        depths = self._depths.for_averaging_kernel(Air(sight.paths, rows, values))
        scene, haze = self._scene(sight, rows, values, own), self._haze(sight, rows, values, albedo, own)
        out = np.empty((len(rows) * SLABS, low_rank.LAYER_COMPONENTS), np.float32)
        hazy_kernels.respond(scene, depths, haze, self._work(), gains, optics.layer_spectra, out)
        return np.asarray(-out @ optics.layer_components.projection.T).reshape(len(rows), SLABS, -1)

    def _scene(self, sight: Sight, rows: Ints, values: Floats, leaders: Ints) -> kernels.Scene:
        scene = self.optics.scene(sight.geometry, rows, values[:, Term.GASES : -1], values[:, Term.SHIFT], leaders)
        scene.filters[:, 2] *= self._spread2_cm2
        scene.filters[:, 0] += values[:, [Term.WIDENING]].astype(np.float32) * scene.filters[:, 2]
        return scene

    def _haze(self, sight: Sight, rows: Ints, values: Floats, albedo: Floats, leaders: Ints) -> hazy_kernels.Haze:
        absorbers, levels, scattering = self.optics.band.absorbers, np.arange(len(LEVELS)), sight.scattering
        slants, layers = [slant[rows] for slant in sight.paths.slants], sight.paths.layers
        columns = np.column_stack([slant.sum(axis=1) for slant in slants])
        amounts = np.nan_to_num(columns / columns[leaders], nan=1.0)
        kelvin = np.einsum("sl,sl->s", slants[0], layers.temperature_k[rows]) / columns[:, 0]
        air = np.column_stack([kelvin, np.log(layers.pressure_pa[rows, -1])])
        water = absorbers.index(H2O) if H2O in absorbers else 0
        aerosol, weights = scattering.aerosol[rows], scattering.lengthening[rows]
        lengthening = values[:, Term.LENGTHENING + levels]
        reflection = values[:, Term.REFLECTION + levels] * aerosol[:, None] + scattering.rayleigh[rows]
        # P E^k has the depth above its level 1 - k times, and the whole depth k times.
        shares = lengthening[:, :, None] * weights[:, None]
        slopes = np.concatenate([shares * (1 - POWERS), (shares * POWERS)[..., 1:]], axis=2)
        slopes[..., 0] += reflection / np.maximum(albedo, _DARKEST)[:, None]
        single = functools.partial(np.ascontiguousarray, dtype=np.float32)
        return hazy_kernels.Haze(
            aerosol=single(aerosol),
            reflection=single(reflection),
            lengthening=single(lengthening),
            weights=single(np.column_stack([weights, weights.sum(axis=1)])),
            slopes=single(slopes),
            direct=single(1 - shares.sum(axis=(1, 2))),
            amounts=single(-amounts),
            air=single((air - air[leaders]) / np.maximum(values[:, [Term.GASES]], _SMALLEST_SCALE)),
            low_water=single(-amounts[:, water] * values[:, Term.GASES + water] / (1 + values[:, Term.LOW_WATER])),
            water=water,
        )

    def _work(self) -> kernels.Work:
        depths, light = SLABS * (len(self.optics.band.absorbers) + 2), self._count + 2 * TRANSMITTANCES
        batches = self.optics.band.channel.footprints * -(-self._count // 16)
        return self.optics.work((depths, kernels.CHUNK_POINTS), (light, kernels.CHUNK_POINTS), batches)


def _term(unknown: Nonlinear, absorbers: Sequence[Gas]) -> int:
    first = int(ROLES[type(unknown)][0])
    if isinstance(unknown, GasScale):
        return first + absorbers.index(unknown.gas)
    return first + unknown.level if isinstance(unknown, Scatterer) else first
