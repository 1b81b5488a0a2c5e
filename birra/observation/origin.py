"""The mark that birra's simulator leaves on a granule."""

from typing import NamedTuple, Self

from birra._support.hdf5 import Hdf5File

# Root attributes. Each holds `SYNTHETIC`, or the names of the files that the granule was made with.
LINES_ATTRIBUTE, SOLAR_ATTRIBUTE, SYNTHETIC = "birra_simulated_lines", "birra_simulated_solar", "synthetic"


class Origin(NamedTuple):
    simulated: bool
    synthetic_lines: bool
    synthetic_sun: bool

    @classmethod
    def of(cls, file: Hdf5File) -> Self:
        lines, solar = file.attribute(LINES_ATTRIBUTE), file.attribute(SOLAR_ATTRIBUTE)
        return cls(bool(lines), lines == SYNTHETIC, solar == SYNTHETIC)
