"""The physics of the reference model at the nodes: the reflectance of `forward.light_path`, and its derivatives.

With the optical depth t_j above level j and t_3 above the ground, T = exp(-t_3), P_j = exp(-t_j) and
H_j = exp(-1.5 (t_3 - t_j)). Then R = r ground + scattered, with

    ground = T + sum over j of d_j longer_j        longer_j = P_j (w_0 + w_1 H_j + w_2 H_j^2) - (w_0 + w_1 + w_2) T
    scattered = sum over j of (p_j aerosol + rayleigh_j) P_j.

An unknown x that acts through the optical depths has dR/dx = r sum over j of S_j dt_j/dx. In the sensitivities
S_j = d(R / r)/dt_j, r is taken as the albedo A at the window's middle. That is the only departure from the reference.
"""

from enum import IntEnum
from typing import NamedTuple

from birra._support.arrays import Floats
from birra._support.jit import Index, inlined, subroutine
from birra._support.simd import LANES, Vector, broadcast, exp, fma, load, splat, store
from birra.forward.light_path import LEVELS

_GROUND_LEVEL = len(LEVELS)
# Added to transmittances, so that no product of them is a subnormal number, which is slow.
_TINY = 1e-9


class Row(IntEnum):
    """The rows of `reflectance_into`'s result. From `SHIFT` on, each is an unknown, and its place in a state too."""

    GROUND = 0
    # These two have R / A, as the line shapes make their derivatives.
    SHIFT = 1
    WIDENING = 2
    ZERO_OFFSET = 3  # is not convolved, and has nothing
    REFLECTION = 4  # a row for each level: dR/dp_j, which r does not multiply
    LENGTHENING = 7  # likewise
    LOW_WATER = 10
    TEMPERATURE = 11
    BROADENING = 12
    GASES = 13  # a row for each


class Scatterers(NamedTuple):
    """`light_path.Scattering` of a block in float32, and the albedo A (sounding) that each was last found to have."""

    aerosol: Floats
    rayleigh: Floats
    lengthening: Floats
    albedo: Floats


@inlined
def _with_low_water(depths: Floats, level: Index, more: Vector, at: Index) -> Vector:
    """From `depths` (level, ...), the depth above a level with the slab just above it raised by the share `more`."""
    above = load(depths[level], at)
    return fma(more, above - load(depths[level - 1], at), above)


@subroutine
def depths_into(out: Floats, tabulated: Floats, place: Index, state: Floats, water: Index, first_level: Index) -> None:
    """Work out the optical depths t_j and their derivatives.

    Args:
        out: (`Row`, level, node). `GROUND` gets t_j, and the rows from `LOW_WATER` on get dt_j/dx.
        tabulated: (gas, 4, level, sounding, node): each prior's depth, and its derivatives per kelvin, in ln p, and
            in both.
        place: The sounding's, in `tabulated`.
        state: (`Row`), float32.
        water: Its place among the gases, or -1.
        first_level: The highest that is wanted.
    """
    broadening = broadcast(state, Row.BROADENING.value)
    for level in range(first_level, _GROUND_LEVEL + 1):
        for node in range(0, out.shape[2], LANES):
            at = place * out.shape[2] + node
            depth = splat(0.0)
            per_kelvin = splat(0.0)
            per_broadening = splat(0.0)
            per_low_water = splat(0.0)
            for gas in range(len(tabulated)):
                own = tabulated[gas]
                scale = broadcast(state, Row.GASES + gas)
                more = splat(0.0)
                if gas == water and level == _GROUND_LEVEL:
                    more = broadcast(state, Row.LOW_WATER.value)
                    whole = fma(broadening, load(own[2, level], at), load(own[0, level], at))
                    upper = fma(broadening, load(own[2, level - 1], at), load(own[0, level - 1], at))
                    per_low_water = scale * (whole - upper)
                wider = _with_low_water(own[2], level, more, at)
                prior = fma(broadening, wider, _with_low_water(own[0], level, more, at))
                both = _with_low_water(own[3], level, more, at)
                warmer = fma(broadening, both, _with_low_water(own[1], level, more, at))
                store(out[Row.GASES + gas, level], node, prior)
                depth = fma(scale, prior, depth)
                per_kelvin = fma(scale, warmer, per_kelvin)
                per_broadening = fma(scale, wider, per_broadening)
            store(out[Row.GROUND.value, level], node, depth)
            store(out[Row.LOW_WATER.value, level], node, per_low_water)
            store(out[Row.TEMPERATURE.value, level], node, per_kelvin)
            store(out[Row.BROADENING.value, level], node, per_broadening)


@subroutine
def reflectance_into(
    out: Floats,
    place: Index,
    sensitivity: Floats,
    depths: Floats,
    state: Floats,
    scatterers: Scatterers,
    s: Index,
    first_level: Index,
) -> None:
    """Work out the part of R that r multiplies, and the derivatives of R.

    Args:
        out: (`Row`, sounding, node), of which the sounding at `place` is filled.
        sensitivity: (level, node), which gets S_j from `first_level` on.
        depths: (`Row`, level, node), from `depths_into`.
        state: (`Row`), float32.
        s: The sounding's row in `scatterers`.
        first_level: 0 with the light path, and 3 for Beer-Lambert's law.
    """
    aerosol = broadcast(scatterers.aerosol, s)
    per_albedo = splat(1 / scatterers.albedo[s])
    w0 = broadcast(scatterers.lengthening[s], 0)
    w1 = broadcast(scatterers.lengthening[s], 1)
    w2 = broadcast(scatterers.lengthening[s], 2)
    zero = splat(0.0)
    for node in range(0, out.shape[2], LANES):
        whole = load(depths[Row.GROUND.value, _GROUND_LEVEL], node)
        direct = exp(zero - whole) + splat(_TINY)
        diverted = (w0 + w1 + w2) * direct
        ground = direct
        scattered = zero
        per_whole = zero - direct
        for level in range(first_level, _GROUND_LEVEL):
            upper = load(depths[Row.GROUND.value, level], node)
            above = exp(zero - upper) + splat(_TINY)
            below = exp(splat(1.5) * (upper - whole)) + splat(_TINY)
            once = w1 * above * below
            twice = w2 * above * below * below
            longer = w0 * above + once + twice - diverted
            d = broadcast(state, Row.LENGTHENING + level)
            p = broadcast(state, Row.REFLECTION + level)
            reflected = fma(p, aerosol, broadcast(scatterers.rayleigh[s], level)) * above
            ground = fma(d, longer, ground)
            scattered = scattered + reflected
            per_whole = fma(d, diverted - splat(1.5) * once - splat(3.0) * twice, per_whole)
            per_upper = d * (splat(0.5) * once + splat(2.0) * twice - w0 * above) - reflected * per_albedo
            store(sensitivity[level], node, per_upper)
            store(out[Row.REFLECTION + level, place], node, aerosol * above)
            store(out[Row.LENGTHENING + level, place], node, longer)
        store(sensitivity[_GROUND_LEVEL], node, per_whole)
        store(out[Row.GROUND.value, place], node, ground)
        store(out[Row.SHIFT.value, place], node, fma(scattered, per_albedo, ground))
        store(out[Row.WIDENING.value, place], node, fma(scattered, per_albedo, ground))
        for row in range(Row.LOW_WATER.value, len(out)):
            slope = zero
            for level in range(first_level, _GROUND_LEVEL + 1):
                slope = fma(load(sensitivity[level], node), load(depths[row, level], node), slope)
            store(out[row, place], node, slope)
