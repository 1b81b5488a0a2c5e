"""The mark that birra's simulator leaves on a granule."""

from typing import Any, NamedTuple, Self

from birra._support.hdf5 import Hdf5File

# Root attributes. Each holds `SYNTHETIC`, or the names of the files that the granule was made with.
LINES_ATTRIBUTE, SOLAR_ATTRIBUTE, SYNTHETIC = "birra_simulated_lines", "birra_simulated_solar", "synthetic"
# This one is there if its air scatters light.
SCATTERING_ATTRIBUTE = "birra_simulated_scattering"
# And this one if it was made with line mixing.
MIXING_ATTRIBUTE = "birra_simulated_line_mixing"


class Origin(NamedTuple):
    simulated: bool
    synthetic_lines: bool
    synthetic_sun: bool
    scattering: bool
    mixing: bool

    @classmethod
    def of(cls, file: Hdf5File) -> Self:
        lines, solar = file.attribute(LINES_ATTRIBUTE), file.attribute(SOLAR_ATTRIBUTE)
        scattering, mixing = (bool(file.attribute(name)) for name in (SCATTERING_ATTRIBUTE, MIXING_ATTRIBUTE))
        return cls(bool(lines), lines == SYNTHETIC, solar == SYNTHETIC, scattering, mixing)

    @property
    def physics(self) -> dict[str, Any]:
        """The settings that a simulated granule was made with, which are its defaults."""
        line_shape = "mixing" if self.mixing else "voigt"
        return {"line_shape": line_shape, "rayleigh": self.scattering} if self.simulated else {}
