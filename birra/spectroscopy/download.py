"""Fetching HITRAN lines and the solar line list into the cache."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from birra._support import cache
from birra._support.errors import BirraError, refuse
from birra._support.files import atomic_write, reason
from birra.spectroscopy.gases import GASES, Gas
from birra.spectroscopy.isotopologues import global_ids
from birra.spectroscopy.lines import read_lines, uncovered

_log = logging.getLogger(__name__)

_HITRAN_URL = "https://hitran.org/lbl/api"
_SOLAR_URL = (
    "https://raw.githubusercontent.com/nasa/RtRetrievalFramework/e17a23e337c4e7242534e39e29373470119ffded"
    "/input/common/input/solar/old_solar_model_input.h5"
)
_SOLAR_SHA256 = "cacea642835c6e8cf4e303e2ca5478e54b7eac426fe214723c44f50ff6b13384"
_TIMEOUT_S = 60
# Each CO2 channel of the instrument, with room for the wings of lines outside it.
_RANGES_CM1 = ((4775, 4925), (6140, 6310))


def offline() -> bool:
    return os.environ.get("BIRRA_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


@dataclass(frozen=True)
class Download:
    """A file that birra can fetch. In the cache its name carries its checksum, which shows any later damage."""

    name: str
    suffix: str
    url: Callable[[], str]
    check: Callable[[Path], None]
    by_hand: str
    citation: str

    def cached(self) -> Path | None:
        for path in sorted((cache.cache_dir() / "downloads").glob(f"{self.name}-*{self.suffix}")):
            if path == self._place(path.read_bytes()):
                return path
        return None

    def download(self) -> Path:
        if offline():
            raise refuse(self.name, "not in the cache, and BIRRA_OFFLINE forbids downloads", self.by_hand)
        with cache.exclusive(self.name):
            return self.cached() or self._receive()  # Another run may have fetched it meanwhile.

    def _place(self, content: bytes) -> Path:
        return cache.cache_dir() / "downloads" / f"{self.name}-{hashlib.sha256(content).hexdigest()[:16]}{self.suffix}"

    def _receive(self) -> Path:
        import pooch

        url = self.url()
        _log.info("Downloading %s", url)
        # The file enters the cache only once it is known to be whole.
        with tempfile.TemporaryDirectory() as folder:
            received = Path(folder) / f"{self.name}{self.suffix}"
            try:
                pooch.HTTPDownloader(timeout=_TIMEOUT_S, chunk_size=1 << 16)(url, str(received), None)
                self.check(received)
            except (OSError, ValueError, BirraError) as error:
                cause = "what it sent is not a line list" if isinstance(error, BirraError) else reason(error)[:200]
                raise refuse(url, f"the download failed ({cause})", f"Try again later. {self.by_hand}") from None
            content = received.read_bytes()
        with atomic_write(self._place(content)) as temporary:
            temporary.write_bytes(content)
        return self._place(content)


def _hitran(gas: Gas, low_cm1: int, high_cm1: int) -> Download:
    def url() -> str:
        ids = ",".join(map(str, global_ids(gas.hitran_molecule)))
        return f"{os.environ.get('BIRRA_HITRAN_URL', _HITRAN_URL)}?iso_ids_list={ids}&numin={low_cm1}&numax={high_cm1}"

    def check(path: Path) -> None:
        # The service gives no checksum, but its lines come in order: a cut list ends early or in mid-record.
        lines = read_lines(path)
        whole = len(path.read_bytes().splitlines()[-1]) >= 160
        if not whole or uncovered(lines, low_cm1, high_cm1) or (lines.molecule != gas.hitran_molecule).any():
            raise ValueError("the line list is incomplete")

    ranges = " and ".join(f"{low}-{high}" for low, high in _RANGES_CM1)
    return Download(
        f"hitran-{gas.name}-{low_cm1}-{high_cm1}",
        ".par",
        url,
        check,
        f"To do it by hand, save the CO2 and H2O lines of {ranges} cm-1 from https://hitran.org as .par files "
        "and give each with --lines",
        "the HITRAN molecular spectroscopic database (Gordon et al., J. Quant. Spectrosc. Radiat. Transfer), "
        "in the edition named at https://hitran.org",
    )


def _check_solar(path: Path) -> None:
    if hashlib.sha256(path.read_bytes()).hexdigest() != _SOLAR_SHA256:
        raise ValueError("its checksum is wrong")


LINE_LISTS = tuple(_hitran(gas, *limits) for gas in GASES for limits in _RANGES_CM1)
SOLAR = Download(
    "toon-solar",
    ".h5",
    lambda: os.environ.get("BIRRA_SOLAR_URL", _SOLAR_URL),
    _check_solar,
    f"To do it by hand, save {_SOLAR_URL} and give it with --solar",
    "G. C. Toon's solar line list (JPL), as distributed with NASA's RtRetrievalFramework",
)
EVERYTHING = (*LINE_LISTS, SOLAR)


def fetch(items: Iterable[Download]) -> dict[Download, Path]:
    """The cached files. Each source that had to be downloaded asks once to be cited."""
    paths, cited = {}, set()
    for item in items:
        cached = item.cached()
        paths[item] = cached or item.download()
        if not cached and item.citation not in cited:
            cited.add(item.citation)
            _log.info("Please cite: %s", item.citation)
    return paths
