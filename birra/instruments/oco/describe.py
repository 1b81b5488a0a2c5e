"""Summaries of NASA's files, as lines by heading."""

from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np

from birra._support.arrays import AnyArray, Ints
from birra._support.errors import BirraError
from birra._support.hdf5 import Hdf5File
from birra.instruments.oco import kinds, pairing
from birra.instruments.oco.bands import DETECTORS
from birra.instruments.oco.companions import CloudFlags, Co2Prior, Meteorology
from birra.instruments.oco.l1b import Granule
from birra.instruments.oco.lite import read_lite
from birra.observation import clock

# Ranges of profiles come from about this many frames, spread over the file.
_SAMPLED_FRAMES = 200


def span(values: AnyArray, unit: str, digits: int = 1) -> str:
    values = values[np.isfinite(values)]
    return f"{values.min():.{digits}f} to {values.max():.{digits}f} {unit}".strip() if values.size else "none"


def time_span(unix_s: AnyArray) -> str:
    unix_s = unix_s[np.isfinite(unix_s)]
    if not unix_s.size:
        return "unknown"
    return " to ".join(f"{np.datetime64(int(moment), 's')}Z" for moment in (unix_s.min(), unix_s.max()))


def describe(path: Path, kind: kinds.Kind) -> dict[str, str]:
    with Hdf5File(path) as file:
        ids = kinds.sounding_ids(file, kind)
        lines = {"soundings": f"{ids.size:,}" + (f" in {len(ids):,} frames" if ids.ndim == 2 else "")}
        lines["time"] = time_span(clock.unix_from_ids(ids.ravel()))
        if comment := file.attribute("comment"):
            lines["comment"] = comment
        if kind is kinds.LITE:
            _, xco2, good = read_lite(file)
            return lines | {"good quality": f"{good.sum():,}", "XCO2 of those": span(xco2[good], "ppm")}
    if not ids.size:
        return lines
    if kind is kinds.L1B:
        return lines | _granule(path)
    return lines | _companion(path, kind, ids)


def _granule(path: Path) -> dict[str, str]:
    try:
        granule = Granule(path)
    except BirraError as error:
        return {"cannot be retrieved": str(error).removeprefix(f"{path}: ")}
    with closing(granule):
        soundings = granule.soundings(slice(0, granule.frames))
        flags = Counter(soundings.flagged.tolist())
        lines = {
            "instrument": f"{granule.instrument or 'unnamed'}, {granule.mode or 'unknown'} mode",
            "quality flag": f"{flags[False]:,} good, {flags[True]:,} flagged",
            "latitude": span(soundings.latitude_deg, "degrees", 2),
            "longitude": span(soundings.longitude_deg, "degrees", 2),
            "solar zenith": span(soundings.solar_zenith_deg, "degrees"),
        }
        for band in DETECTORS:
            channel = granule.channel(band)
            window = span(np.array(channel.window_cm1), "cm-1")
            lines[band] = f"{channel.size} samples, {window}, {100 * (1 - channel.good.mean()):.0f} % bad"
    beside = sorted(path.parent.iterdir())
    for kind in (kinds.MET, kinds.PRIOR):
        try:
            found = "".join(companion.name for companion in pairing.find_companions(path, kind, beside))
        except BirraError as error:
            found = str(error).removeprefix(f"{path}: ")
        lines[kind.title] = found or "none beside it"
    return lines


def _companion(path: Path, kind: kinds.Kind, ids: Ints) -> dict[str, str]:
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
