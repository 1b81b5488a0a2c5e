"""The shape of one product: which frames go into which fit, its variables, and their dimensions."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from birra._support.arrays import Ints
from birra.atmosphere.layers import LEVELS
from birra.forward.state import StateVector
from birra.observation.block import CORNERS
from birra.observation.channel import Channel
from birra.product import variables
from birra.product.variable import Variable
from birra.retrieval.settings import Settings


@dataclass(frozen=True)
class Layout:
    settings: Settings
    state: StateVector
    channels: Sequence[Channel]
    frames: slice
    corners: bool  # whether the granule has those of its footprints
    breaks: Sequence[int] = ()  # the frames that share no fit with the one before

    @property
    def footprints(self) -> int:
        return self.channels[0].footprints

    @property
    def column(self) -> str:
        """The name of the main result."""
        return variables.column_name(self.state.target.name)

    @cached_property
    def fit_edges(self) -> Ints:
        """The frames at which a fit starts, then the end. No fit goes across a break."""
        stretches = itertools.pairwise([self.frames.start, *self.breaks, self.frames.stop])
        starts = (np.arange(first, last, self.settings.frames_per_fit) for first, last in stretches)
        return np.concatenate([*starts, [self.frames.stop]])

    def fit_index(self, frames: slice) -> Ints:
        """The row of the fit of each sounding of some frames."""
        soundings = np.arange(frames.start * self.footprints, frames.stop * self.footprints)
        if self.settings.mode == "sounding":
            return np.asarray(soundings - self.frames.start * self.footprints)
        return np.asarray(np.searchsorted(self.fit_edges, soundings // self.footprints, "right") - 1)

    @cached_property
    def given(self) -> list[variables.Given]:
        return variables.given(self.corners)

    @cached_property
    def retrieved(self) -> list[variables.Retrieved]:
        return variables.retrieved(self.settings, self.state, [channel.name for channel in self.channels])

    @cached_property
    def variables(self) -> list[Variable]:
        """Those along `fit`, then those along `sounding`."""
        return sorted((entry[0] for entry in (*self.given, *self.retrieved)), key=lambda v: v.dimensions[0])

    @cached_property
    def sizes(self) -> dict[str, int]:
        soundings = (self.frames.stop - self.frames.start) * self.footprints
        sizes = {
            "fit": soundings if self.settings.mode == "sounding" else len(self.fit_edges) - 1,
            "sounding": soundings,
            "band": len(self.channels),
            **{unknown.dimension: unknown.size for unknown in self.state.linear},
            "vertices": CORNERS,
            "levels": len(LEVELS),
            **{f"sample_{channel.name}": channel.size for channel in self.channels},
        }
        return {name: size for name, size in sizes.items() if any(name in v.dimensions for v in self.variables)}
