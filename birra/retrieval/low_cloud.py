"""Finding low cloud by the width of the absorption lines.

Light that a low cloud reflects misses the densest air. If a share f of the column is missed, the fitted CO2 falls by
about f, and so does the mean pressure on the light's path, which sets the Lorentz width. The light-path correction
cannot mimic cloud below its lowest level, so the fit narrows the lines through `lorentz_width`. The test is

    narrowing = -mean over the bands of lorentz_width - 0.015 max(1 - 1 / reduced chi-squared, 0) >= limit

In simulations, XCO2 is about 4.5 ppm low for each 0.01 of narrowing. A stated surface pressure that is too high has
the same two effects, and is flagged alike.

The second term allows for line lists, whose widths can be wrong by 1 %. Such a list also leaves residuals beyond the
noise, and 1 - 1 / chi-squared is their share of the variance. Low cloud leaves almost none.

Noise and haze narrow the lines by 0.002 RMS, so the limit is lower where something else points to cloud too.
"""

import numpy as np

from birra._support.arrays import Bools, Floats

# All of these were chosen on simulated stretches of cloud, so as to keep frames of thin haze and of wrong spectroscopy.
_WIDTH_ERROR_OF_LINE_LISTS = 0.015
_UNEVEN_FOOTPRINT_CHI2 = 3.0
_BROKEN_CLOUD_SHARE = 0.25
# Factors on the limit.
_IF_UNEVEN = 0.46
_IF_UNEVEN_AND_BROKEN = 0.35


def narrowing(lorentz_width: Floats, reduced_chi2: Floats) -> Floats:
    """Return the narrowing of each fit, from its relative change of the pressure broadening (fit, band)."""
    systematic_share = np.maximum(1 - 1 / reduced_chi2, 0)
    return np.asarray(-lorentz_width.mean(axis=1) - _WIDTH_ERROR_OF_LINE_LISTS * systematic_share)


def is_low_cloud(narrowing: Floats, limit: float, footprint_chi2: Floats, screened_share: Floats) -> Bools:
    """Tell which fits have lines too narrow for a clear sky. All arrays have a value for each fit.

    Args:
        limit: The narrowing that counts as cloud with no other sign of it.
        footprint_chi2: How far the soundings' own XCO2 scatter, in units of their noise. Cloud is seldom even.
        screened_share: The share of the soundings that screening dropped. Their neighbours often hold cloud too.
    """
    uneven = footprint_chi2 > _UNEVEN_FOOTPRINT_CHI2
    broken = screened_share >= _BROKEN_CLOUD_SHARE
    factor = np.select([uneven & broken, uneven], [_IF_UNEVEN_AND_BROKEN, _IF_UNEVEN], 1.0)
    return np.asarray(narrowing >= factor * limit)
