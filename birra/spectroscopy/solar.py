"""The solar spectrum at 1 AU in the Sun's rest frame, in photons s-1 m-2 um-1."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from birra._support.arrays import Floats
from birra._support.errors import refuse
from birra._support.files import is_hdf5
from birra._support.hdf5 import Hdf5File
from birra._support.table import Table, number

_MAX_TEXT_BYTES = 1 << 29
_MAX_TITLE_ROWS = 100
_ROWS_OF_A_TABLE = 5
_LARGEST_STEP_CM1 = 2.0
_PLANCK_J_S, _LIGHT_M_S, _BOLTZMANN_J_K = 6.62607015e-34, 299792458.0, 1.380649e-23
_SUN_K, _SUN_SOLID_ANGLE_SR = 5778.0, 6.794e-5


def black_body(wavenumber_cm1: Floats) -> Floats:
    """Irradiance of a black Sun, which is within a quarter of the real one in the near infrared."""
    wavelength_m = 1e-2 / wavenumber_cm1
    occupation = 1 / np.expm1(_PLANCK_J_S * _LIGHT_M_S / (wavelength_m * _BOLTZMANN_J_K * _SUN_K))
    return np.asarray(_SUN_SOLID_ANGLE_SR * 2e-6 * _LIGHT_M_S / wavelength_m**4 * occupation)


@dataclass(frozen=True)
class SolarLines:
    """G. Toon's empirical line list, on a continuum that is a polynomial in um (a black body if there is none)."""

    centre_cm1: Floats
    thickness: Floats
    folding_width_cm1: Floats
    doppler_width_cm1: Floats
    continuum: Floats | None

    def covers(self, low_cm1: float, high_cm1: float) -> bool:
        return bool((self.centre_cm1 < low_cm1 + 5).any() and (self.centre_cm1 > high_cm1 - 5).any())

    def irradiance(self, wavenumber_cm1: Floats) -> Floats:
        """Continuum times exp(-sum of s exp(-x^2 / sqrt(D^4 + w^2 x^2 (1 + x / (w + 0.07))))), x = |nu - nu0|."""
        doppler2 = self.doppler_width_cm1**2 + (5e-6 * self.centre_cm1) ** 2  # The Sun's rotation widens every line.
        folding = self.folding_width_cm1
        # At this distance a line has fallen below exp(-16) of its peak.
        reach = 4 * np.sqrt(doppler2) + 16 * folding + 256 * folding**2 / (folding + 0.07)
        start, stop = np.searchsorted(wavenumber_cm1, [self.centre_cm1 - reach, self.centre_cm1 + reach])
        depth = np.zeros(len(wavenumber_cm1))
        for line in np.flatnonzero((stop > start) & (self.thickness > 0)):
            near, w = slice(start[line], stop[line]), folding[line]
            x = np.abs(wavenumber_cm1[near] - self.centre_cm1[line])
            spread = np.sqrt(doppler2[line] ** 2 + w * w * x * x * (1 + x / (w + 0.07)))
            depth[near] += self.thickness[line] * np.exp(-x * x / spread)
        if self.continuum is None:
            return black_body(wavenumber_cm1) * np.exp(-depth)
        return np.polynomial.polynomial.polyval(1e4 / wavenumber_cm1, self.continuum) * np.exp(-depth)


@dataclass(frozen=True)
class SolarTable:
    """A tabulated spectrum, interpolated linearly. It may have gaps between bands."""

    wavenumber_cm1: Floats
    values: Floats

    def covers(self, low_cm1: float, high_cm1: float) -> bool:
        first, last = np.searchsorted(self.wavenumber_cm1, [low_cm1, high_cm1])
        inside = first > 0 and last < len(self.values)
        return bool(inside and np.diff(self.wavenumber_cm1[first - 1 : last + 1]).max() <= _LARGEST_STEP_CM1)

    def irradiance(self, wavenumber_cm1: Floats) -> Floats:
        return np.asarray(np.interp(wavenumber_cm1, self.wavenumber_cm1, self.values))


Sun = SolarLines | SolarTable


def read_sun(path: Path) -> Sun:
    """Read NASA's solar line list, its tabulated solar model, or two columns of text."""
    if path.suffix.lower() not in (".h5", ".hdf", ".hdf5") and not is_hdf5(path):
        return _read_text(path)
    with Hdf5File(path) as file:
        if "Solar/Absorption" in file:
            return _read_nasa_table(file)
        centre = file.need("Solar/Solar_Line_List/frequency").shaped(None)[()].astype(float)
        names = ("optical_thickness", "folding_width", "doppler_width")
        s, w, d = (file.need(f"Solar/Solar_Line_List/{name}").shaped(len(centre))[()].astype(float) for name in names)
        # The terms of the continuum cancel heavily, so float32 will not do.
        return SolarLines(centre, s, w, d, file.need("Solar/a_priori")[()].astype(float).ravel())


def _table(path: Path, wavenumber_cm1: Floats, values: Floats) -> SolarTable:
    if not (np.isfinite(wavenumber_cm1).all() and np.isfinite(values).all() and (values >= 0).all()):
        raise refuse(path, "the solar spectrum has negative or missing values", "Remove those rows")
    wavenumber_cm1, first = np.unique(wavenumber_cm1, return_index=True)
    return SolarTable(wavenumber_cm1, values[first])


def _read_nasa_table(file: Hdf5File) -> SolarTable:
    def curve(group: str) -> SolarTable:
        axis = file.need(f"{group}/wavenumber").shaped(None)[()].astype(float)
        return _table(file.path, axis, file.need(f"{group}/spectrum").shaped(len(axis))[()].astype(float))

    axes, spectra = [], []
    for band in [band for band in (1, 2, 3) if f"Solar/Absorption/Absorption_{band}" in file] or [1]:
        absorption, group = curve(f"Solar/Absorption/Absorption_{band}"), f"Solar/Continuum/Continuum_{band}"
        axis, continuum = absorption.wavenumber_cm1, curve(group)
        units = file.attribute("Units", f"{group}/spectrum") or file.attribute("units", f"{group}/spectrum")
        axes.append(axis)
        spectra.append(absorption.values * continuum.irradiance(axis) * _to_photons(file.path, units, axis))
    return _plausible(file.path, _table(file.path, np.concatenate(axes), np.concatenate(spectra)))


def _to_photons(path: Path, units: str, wavenumber_cm1: Floats) -> Floats:
    """The factor from the stated units of an irradiance to photons s-1 m-2 um-1."""
    words = re.sub(r"cm\^?\(?-1\)?", "wavenumber", units.lower()).replace("\u00b5", "u").replace("\u03bc", "u")
    found = set(re.findall(r"[a-z]+", words))
    one, photon_j = np.ones_like(wavenumber_cm1), _PLANCK_J_S * _LIGHT_M_S * 100 * wavenumber_cm1
    factor = one
    for choices in (
        {"ph": one, "photon": one, "photons": one, "w": 1 / photon_j, "mw": 1e-3 / photon_j},
        {"m": one, "cm": 1e4 * one},
        {"micron": one, "microns": one, "um": one, "nm": 1e3 * one, "wavenumber": wavenumber_cm1**2 / 1e4},
    ):
        named = found & choices.keys()
        if units and len(named) != 1:
            raise refuse(path, f"the continuum's units {units!r} are unknown", "Give it in ph / s / m^2 / micron")
        factor = factor * choices[named.pop()] if named else factor
    return factor


def _plausible(path: Path, table: SolarTable) -> SolarTable:
    with np.errstate(all="ignore"):
        ratio = np.median(table.values / black_body(table.wavenumber_cm1))
    if not 0.5 < ratio < 2:
        raise refuse(
            path,
            f"{np.median(table.values):.3g} at {np.median(table.wavenumber_cm1):.5g} cm-1 is not the Sun's irradiance",
            "Give wavenumber in cm-1, then transmittance or irradiance in photons s-1 m-2 um-1",
        )
    return table


def _read_text(path: Path) -> SolarTable:
    """Wavenumber in cm-1, then irradiance, or transmittance, which is put on a black body."""
    cure = "Give two columns: wavenumber in cm-1, then irradiance or transmittance"
    table, rows = Table(path, max_bytes=_MAX_TEXT_BYTES), list[list[float]]()
    suspect, width, alike = None, 0, 0
    for count, (line, cells) in enumerate(table.rows(table.likely_delimiter())):
        cells = [cell for cell in cells if cell]
        numbers = [value for cell in cells if (value := number(cell)) is not None]
        if len(numbers) == len(cells) == 2:
            if suspect:
                raise suspect
            rows.append(numbers)
            continue
        # Rows of numbers that are all as long are the table, not its titles.
        width, alike = len(cells), (alike + 1 if len(cells) == width else 1) * (len(numbers) == len(cells))
        if alike == _ROWS_OF_A_TABLE:
            raise refuse(path, f"the table has {width} column{'s' * (width > 1)}, not 2", cure)
        if len(rows) == 1 and count <= _MAX_TITLE_ROWS and number(cells[0]) is None:
            rows.clear()  # Two numbers among the titles, such as a table's size.
        error = table.refuse(line, f"{' '.join(cells)[:60]!r} is not two numbers", cure)
        if len(rows) > 1 or (rows and not alike) or count >= _MAX_TITLE_ROWS:
            raise error
        # A row that ends in a fraction, just before the table, is its damaged first row rather than a title.
        fraction = number(cells[-1]) is not None and not cells[-1].isdigit() and ":" not in "".join(cells)
        suspect = error if fraction or rows else None
    if len(rows) < 2:
        raise suspect or refuse(path, "there is no table of two numbers a row in this file", cure)
    wavenumber, values = np.array(rows).T
    if np.median(values) > 0.5 and values.max() < 1.5 and wavenumber.min() > 1000:
        values = values * black_body(wavenumber)
    return _plausible(path, _table(path, wavenumber, values))
