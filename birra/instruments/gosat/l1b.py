"""Reading ACOS Level-1B granules. An exposure is a frame of one sounding, whose spectrum is the mean of P and S."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import AnyArray, Bools, Floats, Ints
from birra._support.errors import refuse
from birra._support.hdf5 import Array
from birra.instruments.gosat import kinds, pairing
from birra.instruments.gosat.bands import BANDS, DETECTORS, POLARIZATIONS, WEAK, Detector
from birra.observation import clock, sun
from birra.observation.block import Soundings
from birra.observation.channel import Channel
from birra.observation.fill import without_fill
from birra.observation.geometry import LIGHT_M_S, Geometry
from birra.observation.instrument import Window
from birra.observation.modes import OperationMode
from birra.observation.origin import Origin

_PLANCK_J_S = 6.62607015e-34
_HALF_EXPOSURE_S, _LAST_UNIX_S = 2.0, 7e9
_GAINS = {"H": "highgain", "M": "medgain"}
# Of SoundingHeader, by band and polarization. A spike or a gap in an interferogram spoils the whole spectrum.
# zpd_not_centered_flag is not among them: NASA retrieves such exposures, and they fit as well as the rest.
_BAND_FLAGS = ("missing_data_flag", "spike_noise_flag")
# A granule has one grid of wavenumbers. An exposure's own may be this far from it, which the fitted shift takes up.
_GRID_TOLERANCE_CM1 = 0.05
_CUT_ALIKE = "Use a file whose datasets were all cut alike"


class Level1B:
    """An open file, checked for all that the chosen windows need but the line shapes. Threads may share it."""

    mode, orbit = "", None  # Modes change from one exposure to the next, and the files count no orbits.
    has_corners, frames_per_chunk = False, 1

    def __init__(self, path: Path, windows: Sequence[Window]) -> None:
        self.path, self._bands = path, [window.name for window in windows]
        self.detectors = list(dict.fromkeys(DETECTORS[band] for band in self._bands))
        self.build = name.build if (name := pairing.parse_name(path)) else ""
        self.file = file = kinds.open_granule(path)
        try:
            if not file.has_group("SoundingSpectra"):
                raise refuse(path, "it has no spectra (SoundingSpectra/radiance_*)", "Use the whole granule")
            self.ids = kinds.sounding_ids(file)[:, None]
            self._fields = self._find_fields()
            self.gains = self._read_gains()
            self._spectra = {detector: self._find_spectra(detector) for detector in self.detectors}
            grids = {detector: self._read_grid(detector) for detector in self.detectors}
            self._wavenumbers_cm1 = {detector: grid[0] for detector, grid in grids.items()}
            self.off_grid = np.asarray(np.any([grid[1] for grid in grids.values()], axis=0))
            self.flagged = self._read_flags()
            self.origin = Origin.of(file)
        except BaseException:
            file.close()
            raise

    def close(self) -> None:
        self.file.close()

    def _find_fields(self) -> dict[str, Array]:
        """Geometry by its name without NASA's prefix."""
        file, by_band = self.file, (len(self.ids), BANDS, POLARIZATIONS)
        required = ("latitude", "longitude", "altitude", "solar_zenith", "zenith")
        fields = {"relative_velocity": file.need("SpacecraftGeometry/relative_velocity").shaped(len(self.ids))}
        for name in (*required, "solar_azimuth", "azimuth", "land_fraction", "time_tai93", "time"):
            stored = f"FootprintGeometry/footprint_{name}"
            if array := file.need(stored) if name in required else file.find(stored):
                fields[name] = array.shaped(*by_band)
        if stokes := file.find("FootprintGeometry/footprint_stokes_coefficients"):
            fields["stokes"] = stokes.shaped(*by_band, 4)
        return fields

    def has(self, field: str) -> bool:
        return field in self._fields

    def _read_gains(self) -> AnyArray:
        """A letter for each exposure and polarization."""
        gains = np.strings.upper(self.file.words("SoundingHeader/gain_swir", axes=2))
        if gains.shape != (len(self.ids), POLARIZATIONS):
            raise refuse(self.path, f"SoundingHeader/gain_swir has shape {gains.shape}", _CUT_ALIKE)
        return gains

    def _find_spectra(self, detector: Detector) -> tuple[Array, Array, dict[str, Array]]:
        """The radiance, its noise in volts, and by gain what turns that into radiance."""
        file, name, shape = self.file, detector.name, (len(self.ids), POLARIZATIONS, detector.samples)
        radiance = file.need(f"SoundingSpectra/radiance_{name}").shaped(*shape)
        volts = file.need(f"SoundingSpectra/noise_{name}_l1b", f"SoundingSpectra/noise_{name}").shaped(*shape[:2])
        factors = {
            letter: file.need(f"InstrumentHeader/cnv_coef_{gain}_{name}").shaped(*shape)
            for letter, gain in _GAINS.items()
            if letter in self.gains
        }
        return radiance, volts, factors

    def _read_grid(self, detector: Detector) -> tuple[Floats, Bools]:
        """The usual wavenumbers of the samples, which count from 0, and the exposures that have others."""
        array = self.file.need("SoundingHeader/wavenumber_coefficients").shaped(len(self.ids), BANDS, POLARIZATIONS, 2)
        ends_cm1 = without_fill(array[:, detector.band]) @ [[1, 1], [0, detector.samples - 1]]
        (low, high), first, last = detector.range_cm1, ends_cm1[..., 0], ends_cm1[..., 1]
        sound = ends_cm1[(low < first) & (first < last) & (last < high)]
        if not sound.size and len(self.ids):
            cause = f"{array.name} gives no {detector.name} wavenumbers in cm-1"
            raise refuse(self.path, cause, "Download the file again")
        usual = sound[np.argsort(sound[:, 0])[len(sound) // 2]] if sound.size else np.array(detector.range_cm1)
        off_grid = ~(np.abs(ends_cm1 - usual) <= _GRID_TOLERANCE_CM1).all(axis=(1, 2))
        return np.linspace(usual[0], usual[1], detector.samples), off_grid

    def _read_flags(self) -> Bools:
        flagged, bands = np.zeros(len(self.ids), bool), [detector.band for detector in self.detectors]
        if whole := self.file.find("SoundingHeader/sounding_qual_flag"):
            flagged |= whole.shaped(len(self.ids))[()] != 0
        for array in filter(None, (self.file.find(f"SoundingHeader/{name}") for name in _BAND_FLAGS)):
            flagged |= array.shaped(len(self.ids), BANDS, POLARIZATIONS)[()][:, bands].any(axis=(1, 2))
        return flagged

    def breaks(self, frames: slice) -> Ints:
        """Exposures are seconds, and often over 100 km, apart, so no two share a fit."""
        return np.arange(frames.start + 1, frames.stop)

    def soundings(self, frames: slice) -> Soundings:
        """The bands and polarizations see the same ground, so the geometry is that of one."""
        ids = self.ids[frames, 0]
        footprint = np.zeros(len(ids), np.int64)

        def field(name: str) -> Floats:
            return without_fill(self._fields[name][frames, WEAK.band, 0]) if self.has(name) else np.nan + footprint

        time = clock.unix_from_tai93(field("time_tai93" if self.has("time_tai93") else "time"))
        time = np.where(np.abs(time) < _LAST_UNIX_S, time, clock.unix_from_digits(ids) + _HALF_EXPOSURE_S)
        latitude, solar_zenith, solar_azimuth = field("latitude"), field("solar_zenith"), field("solar_azimuth")
        view_zenith, view_azimuth = field("zenith"), field("azimuth")
        # The other Stokes coefficients are opposite for P and S, so their mean does not see polarization.
        stokes = without_fill(self._fields["stokes"][frames, WEAK.band, :, 0]) if self.has("stokes") else np.nan
        geometry = Geometry(
            footprint=footprint,
            solar_zenith_deg=solar_zenith,
            view_zenith_deg=view_zenith,
            stokes=np.nan_to_num(np.broadcast_to(stokes, (len(ids), POLARIZATIONS)), nan=1.0).mean(axis=1),
            sun_distance_au=sun.distance_au(time),
            approach_m_s=without_fill(self._fields["relative_velocity"][frames]),
            sun_recession_m_s=sun.recession_m_s(time, latitude, solar_zenith, solar_azimuth),
            relative_azimuth_deg=view_azimuth - solar_azimuth,
            height_m=np.zeros(len(ids)),
        )
        return Soundings(
            id=ids,
            footprint=footprint,
            flagged=self.flagged[frames] | self.off_grid[frames],
            operation_mode=np.full(len(ids), OperationMode.UNKNOWN),
            unix_time_s=time,
            latitude_deg=latitude,
            longitude_deg=field("longitude"),
            altitude_m=field("altitude"),
            solar_zenith_deg=solar_zenith,
            view_zenith_deg=view_zenith,
            solar_azimuth_deg=solar_azimuth,
            view_azimuth_deg=view_azimuth,
            land_percent=field("land_fraction"),
            corner_latitude_deg=np.empty((len(ids), 0)),
            corner_longitude_deg=np.empty((len(ids), 0)),
            geometry=dict.fromkeys(self._bands, geometry),
        )

    def window(self, window: Window) -> tuple[slice, Floats]:
        """Its samples in the file, and their wavenumbers in the order of a `Channel`, which is the reverse."""
        wavenumber_cm1 = self._wavenumbers_cm1[DETECTORS[window.name]]
        if window.samples:
            samples = slice(window.samples[0] - 1, window.samples[1])
        else:
            low, high = window.wavenumbers_cm1 or (0.0, np.inf)
            samples = slice(*np.searchsorted(wavenumber_cm1, [low, high]).tolist())
            if samples.stop - samples.start < 2:
                spans = f"{window.name} spans {wavenumber_cm1[0]:.0f}-{wavenumber_cm1[-1]:.0f} cm-1"
                cause = f"{spans}, so it has no samples at {[low, high]}"
                raise refuse(self.path, cause, "Choose a window inside the band")
        return samples, wavenumber_cm1[samples][::-1]

    def radiance(self, channel: Channel, frames: slice, wanted: Bools) -> Floats:
        """NaN where either polarization is missing."""
        both = self._read(self._spectra[DETECTORS[channel.name]][0], channel, frames)
        # A polarization that was not recorded may hold zeros, which would halve the mean.
        both[~both.any(axis=2)] = np.nan
        with np.errstate(over="ignore"):
            return np.asarray(both.mean(axis=1) * _photons_per_watt(channel), np.float32)

    def noise(self, channel: Channel, frames: slice) -> Floats:
        """NaN for a gain that is not known."""
        _, volts, factors = self._spectra[DETECTORS[channel.name]]
        both = np.full((frames.stop - frames.start, POLARIZATIONS, channel.size), np.nan)
        for letter, array in factors.items():
            chosen = self.gains[frames] == letter
            both[chosen] = self._read(array, channel, frames)[chosen]
        both *= without_fill(volts[frames])[..., None]
        both[~(both > 0)] = np.nan
        return np.asarray(np.hypot(both[:, 0], both[:, 1]) / 2 * _photons_per_watt(channel))

    @staticmethod
    def _read(array: Array, channel: Channel, frames: slice) -> Floats:
        return without_fill(array.read(frames, slice(0, POLARIZATIONS), channel.samples))[..., ::-1]


def _photons_per_watt(channel: Channel) -> Floats:
    """What turns W cm-2 sr-1 (cm-1)-1 into photons s-1 m-2 sr-1 um-1, at each sample."""
    wavelength_um = channel.wavelength_um[0]
    photon_j, cm1_per_um = _PLANCK_J_S * LIGHT_M_S / (1e-6 * wavelength_um), 1e4 / wavelength_um**2
    return np.asarray(1e4 * cm1_per_um / photon_j)
