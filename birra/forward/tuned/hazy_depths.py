"""The optical depths that `transmittances` wants, each with as few components as its tolerance allows."""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints
from birra.forward.light_path import LEVELS, SLABS
from birra.forward.paths import Paths
from birra.forward.tuned import low_rank
from birra.forward.tuned.hazy_kernels import Term
from birra.forward.tuned.kernels import KERNEL_STRIDE, Depths
from birra.forward.tuned.optics import Job, Optics
from birra.forward.tuned.slab_weights import KINDS, Changes, slab_weights
from birra.spectroscopy.gases import H2O

# RMS optical depth that the components may leave out, as in `clear`; this fit is five times as sensitive.
_DEPTH_TOLERANCES, _KERNEL_TOLERANCES = (2e-6, 1e-5), (1e-3, 1e-3)
# The same of a follower's difference from its leader. These errors cancel about the middle of a team.
_DIFFERENCE_TOLERANCES = (6e-6, 3e-5)
# The same of the derivatives per kelvin and in ln p.
_KELVIN_TOLERANCE, _BROADENING_TOLERANCE = 1e-5, 5e-4
# Above a level they may leave out this many times more of each kind, as little of the light is scattered.
_ABOVE_SLACK = (10, 100, 100)


class Air(NamedTuple):
    """Some soundings of a block, each at a state."""

    paths: Paths
    rows: Ints
    values: Floats  # (row, term): see `HazyBand.by_term`


class HazyDepths:
    """Of one band. Threads may share it."""

    def __init__(self, optics: Optics) -> None:
        self._optics = optics
        self._components = list(zip(low_rank.components_above(optics.band), optics.components, strict=True))

    def of_leaders(self, air: Air) -> Depths:
        return self._optics.depths(self._jobs(air, KINDS, _DEPTH_TOLERANCES), 1)

    def for_averaging_kernel(self, air: Air) -> Depths:
        """It needs no derivatives."""
        return self._optics.depths(self._jobs(air, 1, _KERNEL_TOLERANCES), KERNEL_STRIDE)

    def differences(self, air: Air, leaders: Ints) -> Depths:
        """Of each row from its leader, with the gases' scales in them."""
        jobs = []
        for gas, (upper, whole) in enumerate(self._components):
            weights, tolerance = self._weights(air, gas, 1, scaled=True), _DIFFERENCE_TOLERANCES[gas > 0]
            jobs.append(Job(upper, range(len(LEVELS)), weights[0], [_ABOVE_SLACK[0] * tolerance] * len(LEVELS)))
            jobs.append(Job(whole, [len(LEVELS)], weights[1, :, :1], [tolerance]))
        return self._optics.depths(jobs, 1, less=leaders)

    def _jobs(self, air: Air, kinds: int, of_gases: tuple[float, float]) -> list[Job]:
        gases, jobs = len(self._components), []
        for gas, (upper, whole) in enumerate(self._components):
            weights = self._weights(air, gas, kinds)
            tolerances = of_gases[gas > 0], _KELVIN_TOLERANCE, _BROADENING_TOLERANCE
            firsts = SLABS * gas, SLABS * gases, SLABS * (gases + 1)
            for kind in range(kinds):
                depths, allowed = range(firsts[kind], firsts[kind] + len(LEVELS)), _ABOVE_SLACK[kind] * tolerances[kind]
                jobs.append(Job(upper, depths, weights[kind], [allowed] * len(LEVELS)))
            jobs.append(Job(whole, [first + len(LEVELS) for first in firsts], weights[-1], tolerances))
        return jobs

    def _weights(self, air: Air, gas: int, kinds: int, scaled: bool = False) -> Floats:
        single, factors = air.values.T.astype(np.float32, order="C"), np.ones((len(air.rows), SLABS), np.float32)
        if self._optics.band.absorbers[gas] is H2O:
            factors[:, -1] += single[Term.LOW_WATER]
        if scaled:
            factors *= single[Term.GASES + gas, :, None]
        changes = Changes(single[Term.TEMPERATURE], single[Term.BROADENING], single[Term.GASES + gas], factors)
        return slab_weights(air.paths, gas, air.rows, changes, kinds, self._optics.scratch)
