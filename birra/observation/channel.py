"""A spectrometer channel: where its samples lie, their instrument line shapes (ILS) and their noise.

Sample i measures the spectrum I weighted by its ILS, which is tabulated against the offset from the sample's centre
and normalized over wavelength:

    L_i = integral of ILS_i(lambda - lambda_i) I(lambda) dlambda / integral of ILS_i(lambda - lambda_i) dlambda.

The forward model's grid is even in ln(wavenumber), so the interval of wavelength that grid point k stands for is
proportional to lambda_k. The integrals then become

    L_i = sum over k of w_ik I_k
    w_ik = u_ik / sum over k of u_ik,  where u_ik = ILS_i(lambda_k - lambda_i) lambda_k.

A displacement d in ln(wavenumber), from a Doppler shift or a fitted shift, multiplies every lambda_k by exp(-d). So

    du_ik/dd = -ILS_i'(lambda_k - lambda_i) lambda_k^2 - u_ik,

whose last term cancels in the derivative of w_ik, and is left out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.jit import compiled
from birra.spectroscopy.grid import SpectralGrid

# Photons s-1 m-2 sr-1 um-1, as UDUNITS spells it: it has no photon, and a count is a pure number.
RADIANCE_UNITS = "s-1 m-2 sr-1 um-1"

_FWHM_PER_SIGMA = 2.355  # of a Gaussian: sqrt(8 ln 2), rounded
# The typical width is the mean over about this many line shapes. Each is resampled to at least so many points, in all
# and for each point of its table. All three are round figures.
_SAMPLES_FOR_WIDTH = 64
_FEWEST_FINE_POINTS = 4000
_FINE_POINTS_PER_TABLE_POINT = 20


@dataclass(frozen=True)
class Channel:
    """The samples of one band that are fitted. Arrays are (footprint, sample) unless stated."""

    name: str  # of the band
    samples: slice  # the window among the detector's samples
    wavelength_um: Floats  # the samples' centres, ascending
    ils_offset_um: Floats  # (footprint, sample, table point): incoming minus centre wavelength, ascending
    ils_response: Floats  # (footprint, sample, table point), not normalized
    ils_cut_um: float  # the line shapes count as 0 at larger offsets
    good: Bools  # which samples can be used
    # The variance of a radiance L, in photons s-1 m-2 sr-1 um-1, is noise_gain * max(L, 0) + noise_floor.
    # Both are zeros if the granule states the noise of each spectrum.
    noise_gain: Floats
    noise_floor: Floats
    reversed_order: bool = False  # whether the granule stores the samples with their wavelengths falling

    @property
    def detector_indices(self) -> Ints:
        """The index (sample) of each sample among the detector's."""
        indices = self.samples.start + np.arange(self.size)
        return np.asarray(indices[::-1] if self.reversed_order else indices)

    @property
    def footprints(self) -> int:
        return len(self.wavelength_um)

    @property
    def size(self) -> int:
        """The number of samples in the window."""
        return int(self.wavelength_um.shape[1])

    @cached_property
    def window_cm1(self) -> tuple[float, float]:
        """The lowest and the highest wavenumber of any footprint's samples."""
        return 1e4 / float(self.wavelength_um.max()), 1e4 / float(self.wavelength_um.min())

    @property
    def centre_cm1(self) -> float:
        return sum(self.window_cm1) / 2

    @cached_property
    def ils_reach(self) -> float:
        """How far the widest line shape extends from its centre, in ln(wavenumber)."""
        widest_um = np.abs(self.ils_offset_um[..., [0, -1]][self.good]).max(initial=0.0)
        return min(float(widest_um), self.ils_cut_um) / float(self.wavelength_um.min())

    @cached_property
    def ils_sigma(self) -> float:
        """The standard deviation, in ln(wavenumber), of a Gaussian as wide at half maximum as a typical line shape."""
        good = np.argwhere(self.good)
        stride = max(len(good) // _SAMPLES_FOR_WIDTH, 1)
        full_widths = []
        for footprint, sample in good[::stride]:
            offset_um = self.ils_offset_um[footprint, sample]
            points = max(_FEWEST_FINE_POINTS, _FINE_POINTS_PER_TABLE_POINT * len(offset_um))
            fine_um = np.linspace(offset_um[0], offset_um[-1], points)
            response = np.interp(fine_um, offset_um, self.ils_response[footprint, sample])
            full_width_um = np.ptp(fine_um[response >= response.max() / 2])
            full_widths.append(full_width_um / self.wavelength_um[footprint, sample])
        return float(np.mean(full_widths)) / _FWHM_PER_SIGMA

    def scaled_noise(self, unit: float) -> tuple[Floats, Floats]:
        """Return the noise's gain and floor for radiances divided by `unit`, as float32; zeros for bad samples."""
        gain = np.where(self.good, self.noise_gain / unit, 0)
        floor = np.where(self.good, self.noise_floor / unit**2, 0)
        return gain.astype(np.float32), floor.astype(np.float32)

    def coordinate(self, wavenumber_cm1: Floats) -> Floats:
        """Return the variable of the reflectivity polynomial: wavenumber, with the window mapped to [-1, 1]."""
        return (wavenumber_cm1 - self.centre_cm1) / (self.window_cm1[1] - self.centre_cm1)

    def line_shapes(
        self, footprint: int, grid: SpectralGrid, starts: Ints, width: int, displacement: float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return the weights w_ik of one footprint's samples on a grid, and their derivatives.

        Args:
            footprint: Its index, from 0.
            grid: The wavenumbers of the spectrum that is to be convolved.
            starts: (sample) The index of the first grid point that each sample weights.
            width: How many grid points each sample weights, from its start on.
            displacement: Light at a grid point arrives with its ln(wavenumber) raised by this much.

        Returns:
            The weights (sample, width), whose rows sum to 1, and their derivatives with respect to the displacement.
            The rows of bad samples are 0 in both.
        """
        lowest = int(starts.min())
        grid_index = grid.first + np.arange(lowest, starts.max() + width)
        arriving_um = 1e4 * np.exp(-grid_index * grid.step - displacement)
        tables = _FootprintLineShapes(
            centres_um=self.wavelength_um[footprint].copy(),
            good=self.good[footprint].copy(),
            offsets_um=np.ascontiguousarray(self.ils_offset_um[footprint], float),
            responses=np.ascontiguousarray(self.ils_response[footprint], float),
            cut_um=self.ils_cut_um,
        )
        weights = np.zeros((self.size, width))
        derivatives = np.zeros((self.size, width))
        _interpolate_into(tables, arriving_um, starts - lowest, grid.step, weights, derivatives)
        return weights, derivatives


class _FootprintLineShapes(NamedTuple):
    """One footprint's part of a `Channel`, as contiguous arrays."""

    centres_um: Floats  # (sample)
    good: Bools  # (sample)
    offsets_um: Floats  # (sample, table point)
    responses: Floats  # (sample, table point)
    cut_um: float


@compiled
def _interpolate_into(
    tables: _FootprintLineShapes, arriving_um: Floats, starts: Ints, step: float, weights: Floats, derivatives: Floats
) -> None:
    """Interpolate each sample's table linearly at its grid points, and normalize the result.

    A table's ends fade over one grid step, so that a shift never makes a weight jump.

    Args:
        tables: The line shapes of one footprint.
        arriving_um: (grid point) The wavelengths at the instrument, which fall along the grid.
        starts: (sample) The index in `arriving_um` of each sample's first grid point.
        step: The grid's spacing in ln(wavenumber).
        weights: (sample, width) Zeros on entry. It receives w_ik.
        derivatives: (sample, width) Zeros on entry. It receives the derivative of w_ik with respect to displacement.
    """
    centres_um, good, offsets_um, responses, cut_um = tables
    last = offsets_um.shape[1] - 1
    for i in range(len(starts)):
        if not good[i]:
            continue
        low_um = max(offsets_um[i, 0], -cut_um)
        high_um = min(offsets_um[i, last], cut_um)
        steps_per_um = 1 / (centres_um[i] * step)
        point = last + 1  # The table point at or below the offset. It only moves down, as the wavelength falls.
        segment_slope = 0.0  # of the table, from that point to the next
        area = 0.0
        area_derivative = 0.0
        for k in range(weights.shape[1]):
            wavelength_um = arriving_um[starts[i] + k]
            offset_um = wavelength_um - centres_um[i]
            # The fraction of this grid point's interval that lies within the table; 1 or more if all of it does.
            inside = min(offset_um - low_um, high_um - offset_um) * steps_per_um + 0.5
            if inside <= 0:
                continue
            while point > 0 and (point > last or offsets_um[i, point] > offset_um):
                point -= 1
                if point < last:
                    rise = responses[i, point + 1] - responses[i, point]
                    segment_slope = rise / (offsets_um[i, point + 1] - offsets_um[i, point])
            slope = segment_slope if offset_um >= offsets_um[i, 0] else 0.0
            response = responses[i, point] + slope * (offset_um - offsets_um[i, point])
            if inside < 1:
                inside_slope = steps_per_um if offset_um - low_um < high_um - offset_um else -steps_per_um
                slope = slope * inside + response * inside_slope
                response = response * inside
            weights[i, k] = response * wavelength_um
            derivatives[i, k] = -slope * wavelength_um * wavelength_um
            area += weights[i, k]
            area_derivative += derivatives[i, k]
        for k in range(weights.shape[1]):
            weights[i, k] /= area
            derivatives[i, k] = (derivatives[i, k] - weights[i, k] * area_derivative) / area
