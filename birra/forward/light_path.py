"""Thin scatterers, to first order: they send some light back early, and lengthen the path of the rest.

Three levels cut the air into four slabs. At level j, P_j is the two-way transmittance of the gas above and E_j that of
the gas below, so T = P_j E_j. The reflectance r T of a clear sky becomes

    R = r T + sum over j of [ (p_j Phi + rho_j Phi_R) (z0 z / 4) P_j + d_j r sum over k of w_k (P_j E_j^k - T) ]

with the secants z0 and z of the solar and viewing zenith angles, and k = 0, 1.5, 3. p_j and d_j are fitted. This
module has all else: the phase functions Phi, the Rayleigh optical depths rho_j, and over land w_k = u_k + A v_k for an
albedo A.

With t the slant depth below a level and c(k, t) = exp(-k t) - exp(-t), light that a scatterer turns onward on its way
down or up changes the spectrum by U(t), and light that it returns to the ground by A V(t):

    U(t) = sum over (a, b) = (z0, z), (z, z0) of  a sum_i W_i p(mu_i, 1/a) c((b + a_i) / m, t)
    V(t) = 2 sum_i sum_n W_i W_n p(mu_i, -mu_n) c(1 + (a_i + a_n) / m, t)

Here m = z0 + z, mu_i and W_i are Gauss-Legendre nodes and weights on [0, 1], a_i = min(1 / mu_i, 12), and p is a
Henyey-Greenstein phase function averaged over azimuth. u and v are the least-squares fits of three c(k, t) to U and V.

These weights hold for Lambertian ground. Over water, A is the brightness of the sun glint, whereas scattered light
meets the sea's mean reflectance, so its terms go as 1 / A relative to the direct light. With A at least 0.04,

    Phi = 0.20        w_0 = 0        w_1.5 = -0.066 / A        w_3 = (0.021 + 0.068 (m - 2)) / A

These four numbers are empirical. They were fitted to glint from a polarized Monte Carlo model with a Cox-Munk surface,
in the polarization that OCO-2 sees, and have met no measured spectrum of the sea.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from birra._support.arrays import Bools, Floats
from birra.atmosphere.layers import Layers
from birra.observation.geometry import Geometry

# Fractions of the surface pressure, top first, and the share of the air's molecules that scatter at each.
LEVELS = np.array([0.192, 0.544, 0.807])
_RAYLEIGH_SHARES = np.array([0.368, 0.307, 0.228])
SLABS = len(LEVELS) + 1
POWERS = np.array([0.0, 1.5, 3.0])

_SEA_PHASE = 0.20
_SEA_WEIGHTS = np.array([0.0, -0.066, 0.021])  # A w_k at an air mass of 2
_SEA_WEIGHTS_PER_AIR_MASS = np.array([0.0, 0.0, 0.068])
_DARKEST_SEA = 0.04

_ASYMMETRY, _LONGEST_SECANT, _LEGENDRE_TERMS = 0.8, 12.0, 48
_NODES, _WEIGHTS = legendre.leggauss(24)
_MU, _W = (_NODES + 1) / 2, _WEIGHTS / 2
_SECANTS = np.minimum(1 / _MU, _LONGEST_SECANT)
_MOMENTS = (np.arange(_LEGENDRE_TERMS) + 0.5) * _ASYMMETRY ** np.arange(_LEGENDRE_TERMS)


@dataclass(frozen=True)
class Scattering:
    """The fixed factors of R in one band, with a row for each sounding."""

    aerosol: Floats  # Phi z0 z / 4
    rayleigh: Floats  # (level): rho_j Phi_R z0 z / 4
    lengthening: Floats  # (power): w_k

    @classmethod
    def of(cls, geometry: Geometry, layers: Layers, wavenumber_cm1: float, albedo: Floats, over_water: Bools) -> Self:
        """`albedo` and `over_water` have a value for each sounding, and `wavenumber_cm1` is the band's middle."""
        down, up = (1 / np.cos(np.radians(angle)) for angle in (geometry.solar_zenith_deg, geometry.view_zenith_deg))
        cosine, slant = geometry.scattering_cosine, down * up / 4
        air_column = (layers.dry_column + layers.columns["h2o"]).sum(axis=1)
        rayleigh = 0.75 * (1 + cosine**2) * slant * air_column * rayleigh_cross_section_cm2(wavenumber_cm1)
        u, v = lengthening_weights(down, up)
        phase = np.where(over_water, _SEA_PHASE, aerosol_phase(cosine))
        weights = np.where(over_water[:, None], sea_weights(down + up, albedo), u + albedo[:, None] * v)
        return cls(phase * slant, rayleigh[:, None] * _RAYLEIGH_SHARES, weights)

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros((count, len(LEVELS))), np.zeros((count, len(POWERS))))


def henyey_greenstein(asymmetry: Floats | float, cosine: Floats) -> Floats:
    """A phase function whose mean over the sphere is 1."""
    return np.asarray((1 - asymmetry**2) / (1 + asymmetry**2 - 2 * asymmetry * cosine) ** 1.5)


def aerosol_phase(cosine: Floats) -> Floats:
    return 0.95 * henyey_greenstein(_ASYMMETRY, cosine) + 0.05 * henyey_greenstein(-0.4, cosine)


def rayleigh_cross_section_cm2(wavenumber_cm1: float) -> float:
    """Of a molecule of air: Bodhaine et al., J. Atmos. Oceanic Technol. 16, 1854 (1999), equation 29."""
    um2 = (1e4 / wavenumber_cm1) ** 2
    return 1e-28 * (1.0455996 - 341.29061 / um2 - 0.90230850 * um2) / (1 + 0.0027059889 / um2 - 85.968563 * um2)


def sea_weights(air_mass: Floats, albedo: Floats) -> Floats:
    """Return w_k (sounding, power) over water, from the two-way air mass m and the glint's apparent albedo A."""
    times_albedo = _SEA_WEIGHTS + np.outer(air_mass - 2, _SEA_WEIGHTS_PER_AIR_MASS)
    return np.asarray(times_albedo / np.maximum(albedo, _DARKEST_SEA)[:, None])


def lengthening_weights(down: Floats, up: Floats) -> tuple[Floats, Floats]:
    """u and v (sounding, power), for the secants of the solar and viewing zenith angles."""
    air_mass, u = down + up, np.zeros((len(down), len(POWERS)))
    for a, b in ((down, up), (up, down)):
        shares = a[:, None] * _W * _interpolated(np.arccos(1 / a), *_turned())
        u += np.einsum("si,sik->sk", shares, _in_three_powers((b[:, None] + _SECANTS) / air_mass[:, None]))
    return u, _interpolated(1 / air_mass, *_returned())


def _phase_to_nodes(mu: Floats) -> Floats:
    """p(mu, mu_i) as (mu, node)."""
    own, nodes = (legendre.legvander(x, _LEGENDRE_TERMS - 1) for x in (mu, _MU))
    return np.asarray(own @ (_MOMENTS * nodes).T)


def _interpolated(x: Floats, step: float, table: Floats) -> Floats:
    """Rows of a table that starts at x = 0."""
    position = x / step
    below = position.astype(int)
    values = np.diff(table, axis=0).take(below, 0)
    values *= (position - below)[..., None]
    values += table.take(below, 0)
    return np.asarray(values)


def _in_three_powers(power: Floats) -> Floats:
    """The fit of c(power, t) by the c(k, t) of `POWERS`, along a new last axis. It is linear, so sums of fits do."""
    return _interpolated(power, *_fits())


@functools.cache
def _turned() -> tuple[float, Floats]:
    """`_phase_to_nodes` by zenith angle in radians."""
    step = 5e-4
    return step, _phase_to_nodes(np.cos(np.arange(0, np.pi / 2 + 2 * step, step)))


@functools.cache
def _fits() -> tuple[float, Floats]:
    depth, step = np.concatenate([np.linspace(0, 1, 60), np.geomspace(1, 12, 40)])[:, None], 0.005

    def weighted(powers: Floats) -> Floats:
        return np.asarray((np.exp(-powers * depth) - np.exp(-depth)) * np.exp(-depth / 3))

    return step, np.linalg.lstsq(weighted(POWERS), weighted(np.arange(0, _LONGEST_SECANT + 1.1, step)))[0].T.copy()


@functools.cache
def _returned() -> tuple[float, Floats]:
    """v, which depends on 1 / m alone."""
    step = 0.002
    shares, secants = 2 * np.outer(_W, _W) * _phase_to_nodes(-_MU), np.add.outer(_SECANTS, _SECANTS)
    powers = 1 + np.multiply.outer(np.arange(0, 0.5 + 1.5 * step, step), secants)
    return step, np.einsum("in,mink->mk", shares, _in_three_powers(powers))
