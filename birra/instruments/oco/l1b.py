"""Reading L1bSc granules of OCO-2 and OCO-3, a span of frames at a time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.errors import refuse
from birra._support.hdf5 import Array
from birra.instruments.oco import kinds, pairing, pointing
from birra.instruments.oco.bands import DETECTORS, FOOTPRINTS, SAMPLES, wavelengths_um
from birra.instruments.oco.ids import unix_from_ids
from birra.observation import clock, sun
from birra.observation.block import CORNERS, Soundings
from birra.observation.channel import Channel
from birra.observation.fill import FILL, without_fill
from birra.observation.geometry import Geometry
from birra.observation.instrument import Window
from birra.observation.modes import MODE_TAGS
from birra.observation.origin import Origin
from birra.observation.track import Track

_SPIKE_LIMIT = 6
_DEFAULT_STOKES = 0.5
_MAX_ILS_POINTS = 4000
_MODES = {tag: mode.name.title() for tag, mode in MODE_TAGS.items()} | {"SC": "Science"}  # OCO-3 mixes them.
# Optional datasets of FootprintGeometry, and their axes after frame and footprint.
_BY_BAND: dict[str, tuple[int | None, ...]] = {
    **dict.fromkeys(("solar_zenith", "zenith", "solar_azimuth", "azimuth", "altitude"), (3,)),
    **dict.fromkeys(("vertex_latitude", "vertex_longitude"), (3, CORNERS)),
    "stokes_coefficients": (3, None),
}
# The bands' footprints overlap by most of their area, so a larger step between them is a fault of the file.
_LARGEST_STEP_M = 500.0


class Level1B:
    """An open L1bSc file, checked for all that the chosen bands need. Threads may share it."""

    def __init__(self, path: Path, windows: Sequence[Window]) -> None:
        self.path = path
        self.bands = bands = [window.name for window in windows]
        self._file = file = kinds.open_as(path, kinds.L1B)
        try:
            radiance = {band: file.need(f"SoundingMeasurements/radiance_{band}") for band in bands}
            self.ids = kinds.sounding_ids(file, kinds.L1B)
            self.frames = len(self.ids)
            spectra = (self.frames, FOOTPRINTS, SAMPLES)
            self._radiance = {band: array.shaped(*spectra) for band, array in radiance.items()}
            spikes = {band: file.find(f"SpikeEOF/spike_eof_weighted_residual_{band}") for band in bands}
            self._spikes = {band: array.shaped(*spectra) for band, array in spikes.items() if array}
            self._fields = self._find_fields()
            self.instrument = file.text("Metadata/InstrumentShortName")
            self.origin = Origin.of(file)
            original_name = kinds.original_name(file)
            self.build = pairing.build_of(path, original_name)
            self._name = pairing.parse_name(Path(original_name)) or pairing.parse_name(path)
            by_name = _MODES.get(self._name.mode.upper(), "") if self._name else ""
            self.mode = file.text("Metadata/AcquisitionMode").removeprefix("Sample ") or by_name
            self._modes = pointing.operation_modes(file, self.frames, self.mode)
        except BaseException:
            file.close()
            raise

    def close(self) -> None:
        self._file.close()

    @property
    def frames_per_chunk(self) -> int:
        """Reading in multiples of this inflates nothing twice."""
        return max(((array.chunks or (1,))[0] for array in self._radiance.values()), default=1)

    @property
    def marks_bad_samples(self) -> bool:
        """In a list of their own or, before build 8, in a third noise coefficient."""
        noise = self._file.find("InstrumentHeader/snr_coef")
        return "InstrumentHeader/bad_sample_list" in self._file or (noise is not None and noise.shape[-1:] == (3,))

    @property
    def orbit(self) -> int | None:
        stated = self._file.find("Metadata/StartOrbitNumber")
        if stated and stated.shape == (1,) and 0 < (number := stated[0]) < 1e6:
            return int(number)
        return int(self._name.orbit[:-1]) if self._name else None

    @property
    def has_corners(self) -> bool:
        return self.has("footprint_vertex_latitude") and self.has("footprint_vertex_longitude")

    def has(self, field: str) -> bool:
        """Whether there is an optional field of the geometry, named without NASA's prefix."""
        return field in self._fields

    def track(self) -> Track:
        return kinds.track(self._file, kinds.L1B)

    def breaks(self, frames: slice) -> Ints:
        """See `Granule.breaks`. The whole granule is looked at, so that its usual step is the same for any frames."""

        def whole(name: str) -> Floats:
            if not self.has(name):
                return np.full(self.ids.shape, np.nan)
            return without_fill(self._fields[name][()]).reshape(*self.ids.shape, -1)[..., -1]

        time_s = clock.unix_from_tai93(whole("time_tai93"))
        apart = pointing.after_pause(np.where(np.isnan(time_s), unix_from_ids(self.ids), time_s))
        apart |= pointing.after_jump(whole("latitude"), whole("longitude"))
        apart |= pointing.after_change(self._modes)
        apart |= pointing.after_change(whole("pma_motion_flag") > 0)
        return np.asarray(frames.start + 1 + np.flatnonzero(apart[frames][1:]))

    def _find_fields(self) -> dict[str, Array]:
        """Geometry by its name without NASA's prefix; per-band datasets keep `footprint_`."""
        file, grid, fields = self._file, (self.frames, FOOTPRINTS), {}
        required = ("latitude", "longitude", "altitude", "solar_zenith", "zenith")
        optional = ("qual_flag", "time_tai93", "solar_azimuth", "azimuth", "land_fraction", "land_water_indicator")
        for name in (*required, *optional, "solar_distance", "solar_relative_velocity", "pma_motion_flag"):
            names = (f"SoundingGeometry/sounding_{name}", f"FootprintGeometry/footprint_{name}")
            if array := file.need(*names) if name in required else file.find(*names):
                fields[name] = array.shaped(*grid, 3) if array.name == names[1] else array.shaped(*grid)
        velocity = file.need("SoundingGeometry/sounding_relative_velocity", "FrameGeometry/relative_velocity")
        fields["relative_velocity"] = velocity.shaped(*grid[: max(len(velocity.shape), 1)])
        for name, tail in _BY_BAND.items():
            if array := file.find(f"FootprintGeometry/footprint_{name}"):
                fields[f"footprint_{name}"] = array.shaped(*grid, *tail)
        return fields

    def soundings(self, frames: slice) -> Soundings:
        """Everything but the spectra."""
        ids = self.ids[frames].ravel()
        raw = {name: array[frames] for name, array in self._fields.items()}

        def field(name: str, band: int = 1, absent: Floats | float = np.nan) -> Floats:
            if name not in raw:
                return np.broadcast_to(absent, ids.shape).astype(float)
            if raw[name].ndim == 1:
                return without_fill(np.repeat(raw[name], FOOTPRINTS))
            return without_fill(raw[name][(slice(None), slice(None), band, 0)[: raw[name].ndim]].ravel())

        def first_known(preferred: Floats, fallback: Floats | float) -> Floats:
            return np.where(np.isnan(preferred), fallback, preferred)

        time = first_known(clock.unix_from_tai93(field("time_tai93")), unix_from_ids(ids))
        latitude, solar_zenith, solar_azimuth = field("latitude"), field("solar_zenith"), field("solar_azimuth")
        view_zenith, footprint = field("zenith"), np.arange(len(ids)) % FOOTPRINTS
        distance = first_known(field("solar_distance") / sun.ASTRONOMICAL_UNIT_M, sun.distance_au(time))
        recession = sun.recession_m_s(time, latitude, solar_zenith, solar_azimuth)
        recession, approach = first_known(field("solar_relative_velocity"), recession), field("relative_velocity")
        indicator = field("land_water_indicator")
        by_indicator = np.select(
            [indicator == 0, (indicator == 1) | (indicator == 2), indicator == 3], [100, 0, 50], np.nan
        )
        altitude, view_azimuth = field("altitude"), field("azimuth")

        def height_m(band: int) -> Floats:
            step = field("footprint_altitude", band) - altitude
            return np.where(np.abs(step) < _LARGEST_STEP_M, step, 0.0)

        def corners(name: str) -> Floats:
            """Those of the first band that is read."""
            if not self.has_corners:
                return np.empty((len(ids), 0))
            return without_fill(
                raw[f"footprint_vertex_{name}"][:, :, DETECTORS[self.bands[0]].index].reshape(-1, CORNERS)
            )

        geometry = {
            band: Geometry(
                footprint=footprint,
                solar_zenith_deg=first_known(field("footprint_solar_zenith", index), solar_zenith),
                view_zenith_deg=first_known(field("footprint_zenith", index), view_zenith),
                stokes=first_known(field("footprint_stokes_coefficients", index), _DEFAULT_STOKES),
                sun_distance_au=distance,
                approach_m_s=approach,
                sun_recession_m_s=recession,
                relative_azimuth_deg=first_known(
                    field("footprint_azimuth", index) - field("footprint_solar_azimuth", index),
                    view_azimuth - solar_azimuth,
                ),
                height_m=height_m(index),
            )
            for band, index in ((band, DETECTORS[band].index) for band in self.bands)
        }
        return Soundings(
            id=ids,
            footprint=footprint,
            # NASA's quality flag seems to pass what OCO-3 records while its pointing mirror (PMA) moves.
            flagged=(field("qual_flag", absent=0.0) != 0) | (field("pma_motion_flag") > 0),
            operation_mode=self._modes[frames].ravel(),
            unix_time_s=time,
            latitude_deg=latitude,
            longitude_deg=field("longitude"),
            altitude_m=altitude,
            solar_zenith_deg=solar_zenith,
            view_zenith_deg=view_zenith,
            solar_azimuth_deg=solar_azimuth,
            view_azimuth_deg=view_azimuth,
            land_percent=first_known(field("land_fraction"), by_indicator),
            corner_latitude_deg=corners("latitude"),
            corner_longitude_deg=corners("longitude"),
            geometry=geometry,
        )

    def radiance(self, channel: Channel, frames: slice, wanted: Bools) -> Floats:
        """(sounding, sample of the window), with NaN for fill values and NASA's spikes. Only wanted rows are sure."""
        box, wanted = (frames, slice(0, FOOTPRINTS), channel.samples), wanted.reshape(-1, FOOTPRINTS)
        values = self._radiance[channel.name].read(*box, wanted=wanted)
        missing = values == FILL
        if channel.name in self._spikes:
            missing |= self._spikes[channel.name].read(*box, wanted=wanted) >= _SPIKE_LIMIT
        np.copyto(values, np.nan, where=missing)
        return values.reshape(-1, channel.size)

    def channel(self, window: Window) -> Channel:
        band, samples, wavenumbers_cm1 = window.name, window.samples, window.wavenumbers_cm1
        file, detector = self._file, DETECTORS[band]
        wavelength, good = self._wavelengths(band)
        if wavenumbers_cm1:
            good &= (wavelength >= 1e4 / wavenumbers_cm1[1]) & (wavelength <= 1e4 / wavenumbers_cm1[0])
            inside = np.flatnonzero(good.any(axis=0)) + 1
            if not inside.size:
                span = f"{1e4 / wavelength.max():.0f}-{1e4 / wavelength.min():.0f} cm-1"
                cause = f"{band} spans {span}, so it has no samples at {list(wavenumbers_cm1)}"
                raise refuse(self.path, cause, "Choose a window inside the band")
            samples = int(inside[0]), int(inside[-1])
        first, last = samples or (1, SAMPLES)
        cut, table = slice(first - 1, last), (3, FOOTPRINTS, SAMPLES)

        def read(array: Array) -> Floats:
            return np.asarray(array.read(slice(detector.index, detector.index + 1), slice(0, FOOTPRINTS), cut)[0])

        offsets = file.need("InstrumentHeader/ils_delta_lambda").shaped(*table, None)
        responses = file.need("InstrumentHeader/ils_relative_response").shaped(*offsets.shape)
        coefficients = file.need("InstrumentHeader/snr_coef").shaped(*table, None)
        if not (3 <= offsets.shape[3] <= _MAX_ILS_POINTS and coefficients.shape[3] in (2, 3)):
            cause = f"{offsets.name} has shape {offsets.shape} and {coefficients.name} {coefficients.shape}"
            raise refuse(self.path, cause, f"Their last axes must be 3 to {_MAX_ILS_POINTS} and 2 or 3 long")
        offset, response, noise = read(offsets), read(responses), without_fill(read(coefficients))
        good = good[:, cut] & np.isfinite(noise[..., :2]).all(axis=-1) & (noise[..., 1] != 0)
        if bad_samples := file.find("InstrumentHeader/bad_sample_list"):
            good &= read(bad_samples.shaped(*table)) == 0
        elif noise.shape[-1] == 3:
            good &= noise[..., 2] == 0
        good &= _sound_line_shapes(offset, response)
        if not good.any():
            cause = f"no {band} sample from {first} to {last} is good and has a line shape and noise coefficients"
            raise refuse(self.path, cause, "Check the InstrumentHeader group, or choose another band or window")
        gain, floor = detector.noise(noise[..., 0], noise[..., 1])
        return Channel(band, cut, wavelength[:, cut], offset, response, window.ils_cut_um, good, gain, floor)

    def _wavelengths(self, band: str) -> tuple[Floats, Bools]:
        """Sample centres in um, and which are sound. A footprint with no dispersion borrows another's, all bad."""
        dispersion = self._file.need("InstrumentHeader/dispersion_coef_samp", "Metadata/DispersionCoefSamp")
        coefficients = without_fill(dispersion.shaped(3, FOOTPRINTS, None)[DETECTORS[band].index])
        wavelength = wavelengths_um(coefficients)
        sound = (wavelength[:, 0] > 1.5) & (wavelength[:, -1] < 2.2) & (np.diff(wavelength) > 0).all(axis=1)
        if not sound.any():
            raise refuse(self.path, f"{dispersion.name} gives no {band} wavelengths in um", "Download the file again")
        wavelength[~sound] = wavelength[sound][0]
        return wavelength, np.repeat(sound[:, None], SAMPLES, axis=1)


def _sound_line_shapes(offset: Floats, response: Floats) -> Bools:
    """Which samples have an ILS table. One whose offsets descend is turned round in place."""
    backwards = offset[..., 0] > offset[..., -1]
    offset[backwards], response[backwards] = offset[backwards][:, ::-1], response[backwards][:, ::-1]
    ordered = (offset[..., 1:] >= offset[..., :-1]).all(axis=-1)
    centred = (offset[..., 0] < 0) & (offset[..., 0] > -1) & (offset[..., -1] > 0) & (offset[..., -1] < 1)
    peak = response.max(axis=-1)
    return np.asarray(ordered & centred & (peak > 0) & (peak < 1e30) & (response.min(axis=-1) > -0.5 * peak))
