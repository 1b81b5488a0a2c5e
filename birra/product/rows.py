"""The product's rows for a span of frames. Every sounding has one, whatever became of it."""

import numpy as np

from birra._support.arrays import AnyArray, Ints
from birra.instruments.oco.bands import FOOTPRINTS
from birra.observation.block import Soundings
from birra.product.writer import Layout
from birra.retrieval.flags import SoundingStatus
from birra.retrieval.groups import Groups
from birra.retrieval.retriever import Results


class Rows:
    """Starts with nothing retrieved; `add` fills in the results of each block."""

    def __init__(self, layout: Layout, soundings: Soundings, status: Ints, frames: slice) -> None:
        self._soundings, count = soundings, len(soundings)
        fit_index = layout.fit_index(frames)
        self.fit_labels = fit_index - fit_index[0]
        sizes = layout.sizes | {"sounding": count, "fit": int(self.fit_labels[-1]) + 1}
        self._values: dict[str, AnyArray] = {
            v.name: np.full([sizes[d] for d in v.dimensions], np.nan if v.dtype[0] == "f" else v.blank, v.dtype)
            for v in layout.variables
        }
        known: dict[str, AnyArray] = {
            "sounding_id": soundings.id,
            "fit_index": fit_index,
            "frame": frames.start + np.arange(count) // FOOTPRINTS,
            "footprint": soundings.footprint + 1,
            "sounding_status": status,
            "sounding_time": soundings.unix_time_s,
            "sounding_latitude": soundings.latitude_deg,
            "sounding_longitude": soundings.longitude_deg,
            "solar_zenith_angle": soundings.solar_zenith_deg,
            "solar_azimuth_angle": soundings.solar_azimuth_deg,
            "sensor_zenith_angle": soundings.view_zenith_deg,
            "sensor_azimuth_angle": soundings.view_azimuth_deg,
            "surface_altitude": soundings.altitude_m,
            "land_fraction": soundings.land_percent,
        }
        for name, values in known.items():
            self._values[name][:] = values

    def add(self, results: Results) -> None:
        with np.errstate(over="ignore"):
            for rows, variables in ((results.fit_rows, results.fits), (results.sounding_rows, results.soundings)):
                for name, values in variables.items():
                    self._values[name][rows] = values

    def finish(self) -> dict[str, AnyArray]:
        """Place each fit among the soundings it used, or among all of them if it used none."""
        soundings, fits = self._soundings, Groups(self.fit_labels)
        used = self._values["sounding_status"] == SoundingStatus.USED
        members = used | (fits.count(used) == 0)[fits.index]

        def mean(values: AnyArray) -> AnyArray:
            return fits.mean(values, members & np.isfinite(values))

        longitude = np.radians(soundings.longitude_deg)  # A frame may straddle the date line.
        self._values["time"][:] = mean(soundings.unix_time_s)
        self._values["latitude"][:] = mean(soundings.latitude_deg)
        self._values["longitude"][:] = np.degrees(np.arctan2(mean(np.sin(longitude)), mean(np.cos(longitude))))
        return self._values
