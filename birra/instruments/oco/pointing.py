"""How OCO was pointed, and so where one stretch of like frames ends and the next begins.

OCO-2 keeps one mode for a granule. OCO-3 changes it many times, and its mirror jumps from swath to swath of an area map
with no gap in time.
"""

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.errors import refuse
from birra._support.hdf5 import Hdf5File
from birra.instruments.oco.bands import FOOTPRINTS, FRAME_S
from birra.observation.modes import OperationMode, mode_named
from birra.observation.track import distance_km

_MODES = "SoundingGeometry/sounding_operation_mode"
# A frame or two that were dropped are no gap: the footprints move 7 km in a second.
_LONGEST_PAUSE_S = 0.9
# A frame is 10 to 13 km wide, so after a longer step it sees none of the same ground. The usual step is 2.3 km.
_LONGEST_STEP_KM = 10.0
# A file that was thinned out, or a short simulated pass, has longer steps throughout.
_MOST_USUAL_STEPS = 4.0


def operation_modes(file: Hdf5File, frames: int, granule_mode: str) -> Ints:
    """`OperationMode` (frame, footprint). A sounding that states none has that of its granule."""
    of_granule = mode_named(granule_mode)
    if _MODES not in file or file.find(_MODES):  # Numbers would be some other program's codes.
        return np.full((frames, FOOTPRINTS), of_granule, np.int8)
    tags = file.words(_MODES, axes=2)
    if tags.shape != (frames, FOOTPRINTS):
        cause = f"{_MODES} has shape {tags.shape}, not ({frames}, {FOOTPRINTS})"
        raise refuse(file.path, cause, "Use a file whose datasets were all cut alike")
    distinct, index = np.unique(tags, return_inverse=True)
    modes = np.array([mode_named(tag) for tag in distinct], np.int8)[index].reshape(tags.shape)
    return np.where(modes == OperationMode.UNKNOWN, of_granule, modes).astype(np.int8)


def after_pause(time_s: Floats) -> Bools:
    """Which frames do not follow on in time from the one before. `time_s` (frame, footprint) may have NaN."""
    frame_s = np.fmin.reduce(time_s, axis=1)
    dated = np.flatnonzero(np.isfinite(frame_s))
    lost_s = np.abs(np.diff(frame_s[dated]) - FRAME_S * np.diff(dated))
    after = np.zeros(len(frame_s), bool)
    after[dated[1:]] = lost_s > _LONGEST_PAUSE_S
    return after


def after_jump(latitude_deg: Floats, longitude_deg: Floats) -> Bools:
    """Which frames have a footprint far from where it last was. Both are (frame, footprint), and may have NaN."""
    after = np.zeros(len(latitude_deg), bool)
    for north, east in zip(latitude_deg.T, longitude_deg.T, strict=True):
        placed = np.flatnonzero((np.abs(north) <= 90) & (np.abs(east) <= 360))
        if len(placed) > 1:
            earlier = placed[:-1]
            later = placed[1:]
            step_km = distance_km(north[earlier], east[earlier], north[later], east[later]) / (later - earlier)
            usual_km = np.quantile(step_km, 0.5, method="lower")
            after[later] |= step_km > max(_LONGEST_STEP_KM, _MOST_USUAL_STEPS * usual_km)
    return after


def after_change(values: Ints | Bools) -> Bools:
    """Which frames differ from the one before in any of their `values` (frame, footprint)."""
    return np.asarray((np.diff(values, axis=0, prepend=values[:1]) != 0).any(axis=1))
