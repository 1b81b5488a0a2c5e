"""OCO-2 and OCO-3, which differ only in their windows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from birra._support.errors import BirraError
from birra._support.hdf5 import Hdf5File
from birra.instruments.oco import catalogue, ids, kinds, pairing
from birra.instruments.oco.bands import FOOTPRINTS, OCO_2_WINDOWS, OCO_3_WINDOWS
from birra.instruments.oco.describe import describe
from birra.instruments.oco.granule import OcoGranule
from birra.instruments.oco.lite import read_lite
from birra.observation.instrument import Collections, FileName, Window
from birra.observation.kinds import Kind
from birra.observation.reference import Reference
from birra.observation.track import Track


@dataclass(frozen=True)
class Oco:
    """See `observation.instrument.Instrument`."""

    name: str
    windows: tuple[Window, ...]
    family: str = "OCO"
    footprints: int = FOOTPRINTS
    kinds: tuple[Kind, ...] = kinds.ALL
    id_pattern: str = ids.PATTERN
    downloads = ()
    prescreened = True

    @property
    def collections(self) -> Collections:
        return catalogue.collections(self.name)

    def recognizes(self, file: Hdf5File) -> bool:
        """A file is OCO-3's if it claims to be, by `claimed_instruments`, and otherwise OCO-2's."""
        surface_pressure = file.find("Meteorology/surface_pressure_met")
        if surface_pressure and len(surface_pressure.shape) == 3:  # GOSAT's, by exposure, band and polarization.
            return False
        sounding_ids = file.find(kinds.IDS)
        ours = (sounding_ids and sounding_ids.shape[1:] == (FOOTPRINTS,)) or any(k.fits(file) for k in self.kinds)
        return ours and self is (OCO_3 if OCO_3.name in kinds.claimed_instruments(file) else OCO_2)

    def parse_name(self, path: Path) -> FileName | None:
        return pairing.parse_name(path)

    def open(self, path: Path, windows: Sequence[Window]) -> OcoGranule:
        return OcoGranule(path, windows)

    def find_companions(self, granule: Path, kind: Kind, candidates: Iterable[Path]) -> list[Path]:
        return pairing.find_companions(granule, kind, candidates)

    def missing(self, granule: Path, kind: Kind, place: Path) -> BirraError:
        return pairing.missing(granule, kind, place)

    def describe(self, path: Path, kind: Kind) -> dict[str, str]:
        return describe(path, kind, self.windows)

    def results(self, file: Hdf5File) -> tuple[Track, Reference] | None:
        return (kinds.track(file, kinds.LITE), read_lite(file)) if kinds.LITE.fits(file) else None


OCO_2, OCO_3 = map(Oco, kinds.INSTRUMENT_NAMES, (OCO_2_WINDOWS, OCO_3_WINDOWS))
