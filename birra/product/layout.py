"""The shape of one product: which frames go into which fit, its variables, and their dimensions."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from birra._support.arrays import Ints
from birra.atmosphere.layers import KERNEL_LEVELS
from birra.config.settings import Settings
from birra.forward.state import StateVector
from birra.observation.block import CORNERS
from birra.observation.channel import Channel
from birra.product.calibration_variables import calibration_variables
from birra.product.input_variables import InputVariable, input_variables
from birra.product.variable import Variable
from birra.product.variables import RetrievedVariable, column_name, retrieved_variables


@dataclass(frozen=True)
class ProductLayout:
    """All that is known of a product before any sounding is read."""

    settings: Settings
    state: StateVector
    channels: Sequence[Channel]  # one for each band that is fitted
    frames: slice  # the frames of the granule that the product covers
    corners: bool  # whether the granule has the corners of its footprints
    breaks: Sequence[int] = ()  # the frames that share no fit with the frame before
    calibrated: bool = False

    @property
    def footprints(self) -> int:
        """The number of soundings in a frame."""
        return self.channels[0].footprints

    @property
    def column(self) -> str:
        """The name of the main result, such as xco2."""
        return column_name(self.state.target.name)

    @cached_property
    def fit_edges(self) -> Ints:
        """The first frame of each fit, and then the end of the last fit. No fit goes across a break."""
        stretches = itertools.pairwise([self.frames.start, *self.breaks, self.frames.stop])
        starts = [np.arange(first, last, self.settings.frames_per_fit) for first, last in stretches]
        return np.concatenate([*starts, [self.frames.stop]])

    def fit_index(self, frames: slice) -> Ints:
        """Return, for each sounding of a frame range of the granule, the row of its fit in the product."""
        soundings = np.arange(frames.start * self.footprints, frames.stop * self.footprints)
        if self.settings.mode == "sounding":
            return np.asarray(soundings - self.frames.start * self.footprints)
        return np.asarray(np.searchsorted(self.fit_edges, soundings // self.footprints, "right") - 1)

    def fit_labels(self, frames: slice) -> Ints:
        """Return the fit of each sounding of a frame range, counted from the first fit of that range."""
        fit_index = self.fit_index(frames)
        return np.asarray(fit_index - fit_index[0])

    @cached_property
    def from_granule(self) -> list[InputVariable]:
        return input_variables(self.corners)

    @cached_property
    def from_fits(self) -> list[RetrievedVariable]:
        variables = retrieved_variables(self.settings, self.state, [channel.name for channel in self.channels])
        return variables + calibration_variables() if self.calibrated else variables

    @cached_property
    def variables(self) -> list[Variable]:
        """All variables in the order of the file: first the variables along `fit`, then those along `sounding`."""
        variables = [variable for variable, _ in self.from_granule] + [variable for variable, _ in self.from_fits]
        return sorted(variables, key=lambda variable: variable.dimensions[0])

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension that some variable has."""
        soundings = (self.frames.stop - self.frames.start) * self.footprints
        sizes = {
            "fit": soundings if self.settings.mode == "sounding" else len(self.fit_edges) - 1,
            "sounding": soundings,
            "band": len(self.channels),
            **{unknown.dimension: unknown.size for unknown in self.state.linear},
            "vertices": CORNERS,
            "levels": len(KERNEL_LEVELS),
            **{f"sample_{channel.name}": channel.size for channel in self.channels},
        }
        in_use = {dimension for variable in self.variables for dimension in variable.dimensions}
        return {dimension: size for dimension, size in sizes.items() if dimension in in_use}
