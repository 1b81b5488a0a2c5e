"""The residual pattern: what the forward model gets wrong in the same way, orbit after orbit.

For each band, footprint and detector sample, with the coefficients c,

    measured / modelled = 1 + c . t,
    t = (1, ln(m p / 2.5 atm), m W / 50 kg m-2 - 1, v / 3 km s-1, (v / 6 km s-1)^2).

Here m is the two-way air mass, p the surface pressure, W the meteorology's column of water, and v the spacecraft's
speed towards the ground. Errors of the CO2 lines grow with m p, and those of water's with m W. The Doppler shift moves
both across the detector, whose own errors stay in place. The constants only bring each term to a size of about 1.

NASA's retrieval fits the amplitudes of such patterns in each sounding (O'Dell et al., Atmos. Meas. Tech. 11, 6539,
2018). Here they follow from the scene, so the measured radiances can be divided by 1 + c . t before any fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, take
from birra._support.constants import PA_PER_HPA, STANDARD_ATMOSPHERE_PA
from birra._support.timing import stage
from birra.atmosphere.layers import two_way_air_mass
from birra.calibration.feature import Feature
from birra.observation.block import Block
from birra.observation.channel import Channel

PATTERN_FEATURES = (
    Feature("slant_pressure", "air mass times surface pressure", "hPa"),
    Feature("slant_water", "air mass times the meteorology's column of water", "kg m-2"),
    Feature("approach_speed", "speed of the spacecraft towards the ground", "m s-1"),
)
TERMS = 5

_USUAL_SLANT_PRESSURE_HPA = 2.5 * STANDARD_ATMOSPHERE_PA / PA_PER_HPA
_USUAL_SLANT_WATER_KG_M2 = 50.0
_USUAL_SPEED_M_S = 3000.0


def pattern_features(block: Block, rows: Ints) -> Floats:
    """Return the `PATTERN_FEATURES` (row, feature) of some rows of a block."""
    soundings = block.soundings
    profiles = take(block.profiles, rows)
    geometry = next(iter(soundings.geometry.values()))  # The bands differ too little to matter here.
    air_mass = two_way_air_mass(geometry.solar_zenith_deg[rows], geometry.view_zenith_deg[rows])
    slant_pressure_hpa = air_mass * profiles.surface_pressure_pa / PA_PER_HPA
    return np.column_stack([slant_pressure_hpa, air_mass * profiles.water_kg_m2(), geometry.approach_m_s[rows]])


def pattern_terms(features: Floats) -> Floats:
    """Return t (row, term) for the `pattern_features` (row, feature)."""
    slant_pressure_hpa, slant_water_kg_m2, speed_m_s = features.T
    pressure = np.log(slant_pressure_hpa / _USUAL_SLANT_PRESSURE_HPA)
    water = slant_water_kg_m2 / _USUAL_SLANT_WATER_KG_M2 - 1
    speed = speed_m_s / _USUAL_SPEED_M_S
    return np.column_stack([np.ones(len(features)), pressure, water, speed, (speed / 2) ** 2])


@dataclass(frozen=True)
class Pattern:
    """The pattern of every band. A feature beyond its learnt range is taken to be at the end of that range."""

    coefficients: dict[str, Floats]  # by band: c (footprint, term, sample of the detector); 0 where nothing was learnt
    lowest: Floats  # (feature), among the soundings that it was learnt from
    highest: Floats  # likewise
    soundings: Ints  # (footprint): how many it was learnt from

    @stage("calibration")
    def removed_from(self, block: Block, rows: Ints, channels: Sequence[Channel]) -> tuple[Block, Bools]:
        """Divide the radiances of some `rows` of a block by the pattern.

        Returns:
            A block in which only the radiances of these rows are valid; and which rows lie outside what was learnt, by
            a feature or by their footprint.
        """
        features = pattern_features(block, rows)
        held = np.clip(features, self.lowest, self.highest)
        terms = pattern_terms(held).astype(np.float32)
        footprints = block.soundings.footprint[rows]
        radiance = {}
        for channel in channels:
            measured = block.radiance[channel.name]
            divided = np.empty_like(measured)
            for footprint in np.unique(footprints):
                coefficients = self.coefficients[channel.name][footprint][:, channel.detector_indices]
                chosen = footprints == footprint
                divided[rows[chosen]] = measured[rows[chosen]] / (1 + terms[chosen] @ coefficients)
            radiance[channel.name] = divided
        outside = (features != held).any(axis=1) | (self.soundings[footprints] == 0)
        return replace(block, radiance=radiance), outside
