"""The tuned model with the light path and its companions: each spectrum as a series of first order.

The spectrum itself is the reference's. Its derivatives take a shortcut, as an error of a percent in them moves the
result by about a percent of its noise: there the light that never reached the ground takes the slope of the albedo.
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
from birra.forward.tuned.hazy_kernels import Term
from birra.forward.tuned.optics import Job, Optics
from birra.forward.tuned.slab_weights import KINDS, Changes, slab_weights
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
# RMS optical depth that the components may leave out, as in `clear`; this fit is five times as sensitive.
_DEPTH_TOLERANCES, _KERNEL_TOLERANCES = (2e-6, 1e-5), (1e-3, 1e-3)
# The same of a follower's difference from its leader. These errors cancel about the middle of a team.
_DIFFERENCE_TOLERANCES = (6e-6, 3e-5)
# The same of the derivatives per kelvin and in ln p.
_KELVIN_TOLERANCE, _BROADENING_TOLERANCE = 1e-5, 5e-4
# Above a level they may leave out this many times more of each kind, as little of the light is scattered.
_ABOVE_SLACK = (10, 100, 100)
_SMALLEST_SCALE = 0.1
_AT_ONCE = 64  # soundings
_DARKEST = 1e-3  # The shortcut divides by the albedo.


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
        self._components = list(zip(low_rank.components_above(optics.band), optics.components, strict=True))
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
        depths = optics.depths(self._jobs(sight.paths, rows[first], values[first], KINDS, _DEPTH_TOLERANCES), 1)
        differences = depths  # Any will do where nobody follows.
        if len(first) < len(rows):
            differences = optics.depths(self._scaled_jobs(sight.paths, rows, values), 1, less=leaders)
        teams = hazy_kernels.Teams(
            edges=np.append(first, len(rows)),
            leaders=depths,
            differences=differences,
        )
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
        depths = optics.depths(self._jobs(sight.paths, rows, values, 1, _KERNEL_TOLERANCES), kernels.KERNEL_STRIDE)
        scene, haze = self._scene(sight, rows, values, own), self._haze(sight, rows, values, albedo, own)
        out = np.empty((len(rows) * SLABS, low_rank.LAYER_COMPONENTS), np.float32)
        hazy_kernels.respond(scene, depths, haze, self._work(), gains, optics.layer_spectra, out)
        return np.asarray(-out @ optics.layer_components.projection.T).reshape(len(rows), SLABS, -1)

    def _weights(self, paths: Paths, gas: int, rows: Ints, values: Floats, kinds: int, scaled: bool = False) -> Floats:
        single, factors = values.T.astype(np.float32, order="C"), np.ones((len(rows), SLABS), np.float32)
        if self.optics.band.absorbers[gas] is H2O:
            factors[:, -1] += single[Term.LOW_WATER]
        if scaled:
            factors *= single[Term.GASES + gas, :, None]
        changes = Changes(single[Term.TEMPERATURE], single[Term.BROADENING], single[Term.GASES + gas], factors)
        return slab_weights(paths, gas, rows, changes, kinds, self.optics.scratch)

    def _jobs(self, paths: Paths, rows: Ints, values: Floats, kinds: int, of_gases: tuple[float, float]) -> list[Job]:
        """For the optical depths that `transmittances` lists, with or without their derivatives."""
        gases, jobs = len(self._components), []
        for gas, (upper, whole) in enumerate(self._components):
            weights = self._weights(paths, gas, rows, values, kinds)
            tolerances = of_gases[gas > 0], _KELVIN_TOLERANCE, _BROADENING_TOLERANCE
            firsts = SLABS * gas, SLABS * gases, SLABS * (gases + 1)
            for kind in range(kinds):
                depths, allowed = range(firsts[kind], firsts[kind] + len(LEVELS)), _ABOVE_SLACK[kind] * tolerances[kind]
                jobs.append(Job(upper, depths, weights[kind], [allowed] * len(LEVELS)))
            jobs.append(Job(whole, [first + len(LEVELS) for first in firsts], weights[-1], tolerances))
        return jobs

    def _scaled_jobs(self, paths: Paths, rows: Ints, values: Floats) -> list[Job]:
        """For the sums over the gases, as `transmittances.follow` wants them."""
        jobs = []
        for gas, (upper, whole) in enumerate(self._components):
            weights, tolerance = (
                self._weights(paths, gas, rows, values, 1, scaled=True),
                _DIFFERENCE_TOLERANCES[gas > 0],
            )
            jobs.append(Job(upper, range(len(LEVELS)), weights[0], [_ABOVE_SLACK[0] * tolerance] * len(LEVELS)))
            jobs.append(Job(whole, [len(LEVELS)], weights[1, :, :1], [tolerance]))
        return jobs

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
        aerosol, lengthening, weights = (
            scattering.aerosol[rows],
            values[:, Term.LENGTHENING + levels],
            scattering.lengthening[rows],
        )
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
        depths, light = SLABS * (len(self._components) + 2), self._count + 2 * TRANSMITTANCES
        batches = self.optics.band.channel.footprints * -(-self._count // 16)
        return self.optics.work((depths, kernels.CHUNK_POINTS), (light, kernels.CHUNK_POINTS), batches)


def _term(unknown: Nonlinear, absorbers: Sequence[Gas]) -> int:
    first = int(ROLES[type(unknown)][0])
    if isinstance(unknown, GasScale):
        return first + absorbers.index(unknown.gas)
    return first + unknown.level if isinstance(unknown, Scatterer) else first
