"""Cloud as an orbit meets it: long stretches with broken edges, some broken fields, and a few thin veils."""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats

_MEAN_FRAMES = 200  # of a stretch with the clear sky on both sides of it
_EDGE_FRAMES = 3.0
_BROKEN_SHARE, _VEIL_SHARE = 0.2, 0.1  # of the stretches
_FRINGE_SHARE = 0.11  # of a stretch's footprints, which its cloud fills only in part
_THINNEST_COVER = 0.02
_TOP_SIGMAS = (0.2, 0.95)
_BRIGHTNESSES = (0.3, 1.4)  # Ice is far darker than water at these wavelengths.


class Clouds(NamedTuple):
    """Arrays have a row per sounding."""

    cover: Floats  # share of the footprint
    top_sigma: Floats  # pressure over that at the surface
    brightness: Floats  # over that of the usual cloud


def in_stretches(share: float, total_frames: int, frames: range, footprints: int, seed: list[int]) -> Clouds:
    """Cloud over `share` of a pass's footprints. A frame has the same whichever others are asked for.

    The pass is cut into cells, each with a stretch in its middle, so every part of it has some clear sky.
    """
    rng, cells = np.random.default_rng([*seed, 0]), max(1, round(total_frames / _MEAN_FRAMES))
    # Evenly spread over 0 to 1 and shuffled, so that the few dozen cells of one orbit have their due of each kind.
    size, extent, brokenness, thickness, height, shade = ((rng.permutation(cells) + 0.5) / cells for _ in range(6))
    edges = np.concatenate([[0], np.cumsum(10**size)])
    edges *= total_frames / edges[-1]

    middle = np.array(frames)[:, None] + 0.5
    cell = np.searchsorted(edges, middle) - 1
    length = np.diff(edges)[cell]
    draws = [np.random.default_rng([*seed, 1, frame]).random((5, footprints)) for frame in frames]
    forward, back, filling, lift, glare = np.stack(draws, axis=1)

    # Each footprint takes the sky of a place nearby. That breaks the edges, and leaves the share of cloud as it is.
    reach = np.where(brokenness[cell] < _BROKEN_SHARE, 0.5, 2 * _EDGE_FRAMES / length)
    place = ((middle - edges[cell]) / length + reach * (forward - back)) % 1
    from_middle, half_width = np.abs(2 * place - 1), share + min(share, 1 - share) * (extent[cell] - 0.5)
    veil = _THINNEST_COVER ** (1 - 0.7 * np.minimum(thickness[cell] / _VEIL_SHARE, 1)) * (0.8 + 0.4 * filling)
    cover = np.select(
        [from_middle >= half_width, thickness[cell] < _VEIL_SHARE, from_middle > (1 - _FRINGE_SHARE) * half_width],
        [0.0, veil, _THINNEST_COVER**filling],
        1.0,
    )
    top_sigma = np.interp(height[cell] + 0.06 * (lift - 0.5), (0, 1), _TOP_SIGMAS)
    brightness = np.interp(shade[cell], (0, 1), _BRIGHTNESSES) * (0.85 + 0.3 * glare)
    return Clouds(cover.ravel(), top_sigma.ravel(), brightness.ravel())
