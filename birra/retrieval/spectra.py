"""Measured spectra made ready to fit, sums over their samples, and spike clipping."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Bools, Floats, Ints, round_up
from birra._support.jit import kernel, subroutine
from birra._support.scratch import Scratch
from birra.forward.band import Band
from birra.observation.block import Block
from birra.observation.geometry import Geometry
from birra.retrieval.agreement import MAD_TO_SIGMA
from birra.varpro.batched import PADDING, Reductions

# Unweighted residuals are counted in this radiance, whose square float32 can hold.
RADIANCE_UNIT = 1e19
# A thousand times the brightest scene: only garbage is larger.
_IMPOSSIBLE_RADIANCE = 3e23


class Sums(NamedTuple):
    """Sums over the samples in use of each spectrum, in units of its illumination."""

    samples: Floats
    measured: Floats
    measured_squared: Floats
    residual_squared: Floats
    chi2: Floats
    modelled: Floats
    modelled_squared: Floats


@dataclass(frozen=True)
class Spectra:
    """One band of some soundings: float32 (sounding, padded sample), in units of `illumination`.

    A sample that is not in use has zeros for its weight and inverse noise.
    """

    illumination: Floats
    measured: Floats
    inverse_noise: Floats
    weight: Floats  # the same array, in a weighted fit
    samples: Ints  # how many are in use
    snr: Floats  # mean over the samples of radiance over noise
    signal_cost: Floats  # the sum of (weight * measured)^2
    noise_cost: Floats  # the sum of (weight * noise)^2, which is the cost that noise alone would give

    @classmethod
    def of(cls, band: Band, geometry: Geometry, block: Block, rows: Ints, weighted: bool, scratch: Scratch) -> Self:
        """Prepare some rows of a block, to which `geometry` belongs."""
        channel, illumination = band.channel, band.illumination(geometry)
        arrays = scratch.get(
            f"{channel.name} spectra", 2 if weighted else 3, len(rows), round_up(channel.size, PADDING)
        )
        samples, totals = np.zeros(len(rows), np.int64), np.zeros((3, len(rows)))
        radiance = block.radiance[channel.name]
        if channel.name in block.noise:
            variance = (block.noise[channel.name][rows] / RADIANCE_UNIT) ** 2
            floor = np.where(channel.good[geometry.footprint] & np.isfinite(variance), variance, 0).astype(np.float32)
            source = _Source(radiance, rows, np.arange(len(rows)), np.zeros_like(floor), floor)
        else:
            source = _Source(radiance, rows, geometry.footprint, *channel.scaled_noise(RADIANCE_UNIT))
        _prepare(source, illumination / RADIANCE_UNIT, arrays, samples, totals)
        return cls(illumination, arrays[0], arrays[1], arrays[-1], samples, *totals)

    def sums(self, reductions: Reductions, rows: Ints) -> Sums:
        """With the residuals of some rows; NaN for the others."""
        out = np.full((len(Sums._fields), len(self.samples)), np.nan)
        steps = reductions.moved.astype(np.float32)
        _sums(self._arrays, reductions.projected, steps, rows, np.empty(self.weight.shape[1], np.float32), out)
        return Sums(*out)

    def clip(self, reductions: Reductions, steps: Floats, rows: Ints, sigmas: float) -> Bools:
        """Take spikes out of use, and say which spectra had any.

        The residual is that left after each spectrum's own linear step. A sample is a spike when its residual exceeds
        `sigmas` times the larger of its noise and the spectrum's robust scatter, so model error is not clipped.
        """
        before = self.samples.copy()
        steps = (reductions.moved + steps).astype(np.float32)
        _clip(self._arrays, reductions.projected, steps, rows, sigmas, np.empty(self.weight.shape[1], np.float32))
        return np.asarray(self.samples < before)

    @property
    def _arrays(self) -> "_Arrays":
        return _Arrays(self.measured, self.inverse_noise, self.weight, self.samples, self.signal_cost, self.noise_cost)


class _Arrays(NamedTuple):
    """Fields of `Spectra`, in a form that kernels take."""

    measured: Floats
    inverse_noise: Floats
    weight: Floats
    samples: Ints
    signal_cost: Floats
    noise_cost: Floats


class _Source(NamedTuple):
    radiance: Floats  # (sounding of the block, sample)
    rows: Ints  # those to prepare
    models: Ints  # for each of those, its row of `gain` and `floor`
    gain: Floats  # (model, sample), as is `floor`: see `Channel.scaled_noise`
    floor: Floats


@kernel
def _prepare(given: _Source, scale: Floats, out: Floats, samples: Ints, totals: Floats) -> None:
    """Fill `out` (2 or 3, row, padded sample) with the measured values, the inverse noise and any other weights.

    `totals` (3, row) gets the `snr`, `signal_cost` and `noise_cost` of `Spectra`.
    """
    size, zero = given.radiance.shape[1], np.float32(0)
    for s in range(len(given.rows)):
        source, a, b = given.radiance[given.rows[s]], given.gain[given.models[s]], given.floor[given.models[s]]
        measured, inverse_noise, weight = out[0, s], out[1, s], out[-1, s]
        unit, count, ratio = np.float32(scale[s]), zero, zero
        for i in range(size):
            good = (b[i] > 0) & (abs(source[i]) < np.float32(_IMPOSSIBLE_RADIANCE))
            value = source[i] * np.float32(1 / RADIANCE_UNIT) if good else zero
            inverse = np.float32(1) / np.sqrt(a[i] * max(value, zero) + b[i]) if good else zero
            measured[i], inverse_noise[i] = value / unit, inverse * unit
            count += np.float32(good)
            ratio += value * inverse
        for i in range(size, len(measured)):
            measured[i] = inverse_noise[i] = zero
        for i in range(len(measured) if len(out) == 3 else 0):
            weight[i] = zero if inverse_noise[i] == 0 else unit
        samples[s], totals[0, s] = count, ratio / count
        totals[1, s], totals[2, s] = _costs(measured, inverse_noise, weight)


@subroutine
def _costs(measured: Floats, inverse_noise: Floats, weight: Floats) -> tuple[float, float]:
    """The `signal_cost` and `noise_cost` of one spectrum."""
    signal = noise = np.float32(0)
    for i in range(len(measured)):
        signal += (weight[i] * measured[i]) ** 2
        noise += (weight[i] / (inverse_noise[i] if weight[i] > 0 else np.float32(1))) ** 2
    return float(signal), float(noise)


@subroutine
def _residual_into(out: Floats, projected: Floats, step: Floats) -> None:
    """The weighted residual (sample) of one spectrum after a linear step. `projected` is its row of `Reductions`."""
    for i in range(len(out)):
        out[i] = projected[0, i]
    for k in range(len(step)):
        slope, length = projected[1 + k], step[k]
        for i in range(len(out)):
            out[i] -= length * slope[i]


@kernel
def _sums(spectra: _Arrays, projected: Floats, steps: Floats, rows: Ints, rs: Floats, out: Floats) -> None:
    """Fill `out` (field of `Sums`, sounding). `rs` (sample) is room for one spectrum's weighted residuals."""
    zero, one = np.float32(0), np.float32(1)
    for s in rows:
        ys, ns, ws = spectra.measured[s], spectra.inverse_noise[s], spectra.weight[s]
        _residual_into(rs, projected[s], steps[s])
        count = y1 = y2 = r2 = chi2 = m1 = m2 = zero
        for i in range(len(ys)):
            used = one if ws[i] > 0 else zero
            y, r = ys[i] * used, rs[i] * used / (ws[i] if ws[i] > 0 else one)
            count += used
            y1 += y
            y2 += y * y
            r2 += r * r
            chi2 += (r * ns[i]) ** 2
            m1 += y - r
            m2 += (y - r) ** 2
        for k, value in enumerate((count, y1, y2, r2, chi2, m1, m2)):
            out[k, s] = value


@kernel
def _clip(spectra: _Arrays, projected: Floats, steps: Floats, rows: Ints, sigmas: float, z: Floats) -> None:
    """`z` (sample) is room for one spectrum's residuals over their noise."""
    samples, size, limit = spectra.samples, len(z), np.float32(sigmas)
    for s in rows:
        ns, ws = spectra.inverse_noise[s], spectra.weight[s]
        _residual_into(z, projected[s], steps[s])
        suspects = np.int32(0)
        for i in range(size):
            z[i] = abs(z[i]) * ns[i] / ws[i] if ws[i] > 0 else np.float32(0)
            suspects += np.int32(z[i] > limit)
        if not suspects:
            continue
        # z > limit * 1.4826 * median is the same as: most samples lie below z / (limit * 1.4826). No sort is needed.
        unused, half = size - samples[s], samples[s] // 2
        for i in range(size):
            if z[i] > limit:
                level, below = z[i] / (limit * np.float32(MAD_TO_SIGMA)), np.float32(0)
                for j in range(size):
                    below += np.float32(z[j] < level)
                if below - unused > half:
                    ns[i] = ws[i] = 0
                    samples[s] -= 1
        spectra.signal_cost[s], spectra.noise_cost[s] = _costs(spectra.measured[s], ns, ws)
