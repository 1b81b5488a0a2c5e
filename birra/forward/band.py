"""What the forward model knows of one band for a whole granule."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from birra._support.arrays import Floats
from birra._support.errors import refuse
from birra.observation.channel import Channel
from birra.observation.geometry import LIGHT_M_S, MAX_SPEED_M_S, Geometry
from birra.spectroscopy.gases import Gas
from birra.spectroscopy.grid import DEFAULT_STEP, Grid
from birra.spectroscopy.sources import Spectroscopy, TableSource

# The grid leaves room for no more.
MAX_SHIFT_CM1 = 0.3
MAX_GRID_POINTS = 100_000

# Grids end on multiples of this, so that granules whose dispersions differ a little share their tables.
_GRID_MULTIPLE = 256


@dataclass(frozen=True)
class Band:
    """A channel with its spectroscopy on a monochromatic grid."""

    channel: Channel
    spectroscopy: Spectroscopy
    absorbers: tuple[Gas, ...]  # the retrieval's target first, if it is among them
    grid_step: float = DEFAULT_STEP
    cross_section_scale: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Refuse spectroscopy that does not cover the window now, before any work.
        _ = self.sources, self.sun

    @property
    def max_displacement(self) -> float:
        """The most that motion and a fitted shift can add to ln(wavenumber)."""
        return MAX_SPEED_M_S / LIGHT_M_S + MAX_SHIFT_CM1 / self.channel.centre_cm1

    @cached_property
    def grid(self) -> Grid:
        margin = np.exp(self.channel.reach + self.max_displacement + 8 * self.grid_step)
        low, high = self.channel.window_cm1
        grid = Grid.covering(low / margin, high * margin, self.grid_step, _GRID_MULTIPLE)
        if grid.count > MAX_GRID_POINTS:
            points = f"{grid.count:,} points in {self.channel.name}"
            cause = f"{self.grid_step:g} gives {points}; the limit is {MAX_GRID_POINTS:,}"
            raise refuse("grid_step", cause, f"Choose a larger step, such as the default {DEFAULT_STEP:g}")
        return grid

    @cached_property
    def sources(self) -> list[TableSource]:
        return [self.spectroscopy.table(gas, self.grid, self.channel.window_cm1) for gas in self.absorbers]

    @cached_property
    def tables(self) -> list[Floats]:
        """For each absorber, series coefficients (row, wavenumber) in cm2 per molecule."""
        return [source.load().reshape(-1, self.grid.count) for source in self.sources]

    @cached_property
    def sun(self) -> Floats:
        """Irradiance at 1 AU in photons s-1 m-2 um-1."""
        return self.spectroscopy.sun(self.grid, self.channel.window_cm1)

    @cached_property
    def mean_sun(self) -> float:
        return float(self.sun.mean())

    def illumination(self, geometry: Geometry) -> Floats:
        """The radiance of a white ground with no absorption, which is the unit of the models' output."""
        cosine = np.cos(np.radians(geometry.solar_zenith_deg))
        return geometry.stokes * cosine / np.pi * self.mean_sun / geometry.sun_distance_au**2

    def displacement(self, doppler: Floats, shift_cm1: Floats) -> Floats:
        """What motion and a shift add to ln(wavenumber). A positive shift puts samples above their stated place."""
        return doppler - shift_cm1 / self.channel.centre_cm1
