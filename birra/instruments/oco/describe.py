"""Summaries of NASA's files, as lines by heading."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import BirraError
from birra._support.hdf5 import Hdf5File
from birra.instruments.oco import kinds, pairing
from birra.instruments.oco.companions import CloudFlags, Co2Prior, Meteorology
from birra.instruments.oco.ids import unix_from_ids
from birra.instruments.oco.l1b import Level1B
from birra.instruments.oco.lite import read_lite
from birra.observation.instrument import Window
from birra.observation.kinds import Kind
from birra.observation.modes import OperationMode
from birra.observation.summary import beside, span, time_span

# Ranges of profiles come from about this many frames, spread over the file.
_SAMPLED_FRAMES = 200


def describe(path: Path, kind: Kind, windows: Sequence[Window]) -> dict[str, str]:
    with Hdf5File(path) as file:
        ids = kinds.sounding_ids(file, kind)
        lines = {"soundings": f"{ids.size:,}" + (f" in {len(ids):,} frames" if ids.ndim == 2 else "")}
        lines["time"] = time_span(unix_from_ids(ids.ravel()))
        if comment := file.attribute("comment"):
            lines["comment"] = comment
        if kind is kinds.LITE:
            lite = read_lite(file)
            return lines | {
                "good quality": f"{lite.good.sum():,}",
                "XCO2 of those": span(lite.column[lite.good], "ppm"),
            }
    if not ids.size:
        return lines
    if kind is kinds.L1B:
        return lines | _granule(path, windows)
    return lines | _companion(path, kind, ids)


def _granule(path: Path, windows: Sequence[Window]) -> dict[str, str]:
    try:
        granule = Level1B(path, windows)
    except BirraError as error:
        return {"cannot be retrieved": str(error).removeprefix(f"{path}: ")}
    with closing(granule):
        soundings = granule.soundings(slice(0, granule.frames))
        flags = Counter(soundings.flagged.tolist())
        modes = Counter(OperationMode(code).name.lower() for code in soundings.operation_mode.tolist())
        lines = {
            "instrument": f"{granule.instrument or 'unnamed'}, {granule.mode or 'unknown'} mode",
            "operation modes": ", ".join(f"{count:,} {mode}" for mode, count in modes.most_common()),
            "quality flag": f"{flags[False]:,} good, {flags[True]:,} flagged",
            "latitude": span(soundings.latitude_deg, "degrees", 2),
            "longitude": span(soundings.longitude_deg, "degrees", 2),
            "solar zenith": span(soundings.solar_zenith_deg, "degrees"),
        }
        for channel in map(granule.channel, windows):
            extent = span(np.array(channel.window_cm1), "cm-1")
            lines[channel.name] = f"{channel.size} samples, {extent}, {100 * (1 - channel.good.mean()):.0f} % bad"
    return lines | beside(path, (kinds.MET, kinds.PRIOR), pairing.find_companions)


def _companion(path: Path, kind: Kind, ids: Ints) -> dict[str, str]:
    frames = ids[:: -(-len(ids) // _SAMPLED_FRAMES)]
    if kind is kinds.MET:
        with closing(Meteorology(path)) as met:
            profiles = [met.profiles(frame) for frame in frames]
        surface = np.concatenate([p.surface_pressure_pa[p.usable()] for p in profiles])
        usable = f"{100 * surface.size / frames.size:.0f} % of {frames.size:,} soundings looked at"
        return {"levels": str(met.levels), "usable": usable, "surface pressure": span(surface / 100, "hPa")}
    if kind is kinds.PRIOR:
        with closing(Co2Prior(path)) as prior:
            ppm = 1e6 * np.concatenate([prior.mole_fraction(frame) for frame in frames])
        return {"levels": str(prior.levels), "CO2": span(ppm[ppm > 0], "ppm")}
    with closing(CloudFlags(path, kind)) as flags:
        return {"clear": f"{flags.clear(ids.ravel()).sum():,}"}
