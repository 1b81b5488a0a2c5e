"""The files of the ACOS project, and their sounding ids: YYYYMMDDhhmmss, near the start of the exposure."""

from pathlib import Path

from birra._support.arrays import Ints
from birra._support.errors import refuse
from birra._support.hdf5 import Hdf5File
from birra.observation import kinds
from birra.observation.ids import read_ids
from birra.observation.kinds import GRANULE_ROLE, Kind

NAME = "GOSAT"
ID_PATTERN = r"20\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])[0-2]\d[0-5]\d[0-6]\d"
IDS, RESULT_IDS = "SoundingHeader/sounding_id", "RetrievalHeader/sounding_id_reference"

L1B = Kind(
    GRANULE_ROLE,
    "Level-1B granule",
    ("SoundingSpectra/",),
    "the L1B argument",
    ("L1b",),
    shared_markers=("SoundingHeader/wavenumber_coefficients",),  # Later companions may copy that group.
)
MET = Kind(
    "met", "meteorology file", ("ecmwf/", "Meteorology/temperature_profile_met"), "--met", ("Ecm", "ECMWF", "Met")
)
CLOUD = Kind("abp", "cloud screen file", ("ABandCloudScreen/",), "--abp", ("Cld", "Cloud"), unasked=True)
# Not taken unasked: NASA retrieves only some soundings, and the others would have no prior.
RESULTS = Kind(
    "co2_prior", "result of NASA's retrieval", (RESULT_IDS,), "--co2-prior or birra compare", holds_results=True
)
LINE_SHAPE = Kind("ils", "line shape file", (), "--ils")  # It is text.
# Known only so that it can be refused for what it is.
JAXA = Kind(GRANULE_ROLE, "Level-1B granule in JAXA's format", ("exposureAttribute/",), "JAXA's own tools")
ALL = (RESULTS, L1B, CLOUD, MET, LINE_SHAPE, JAXA)


def open_as(path: Path, kind: Kind) -> Hdf5File:
    return kinds.open_as(path, kind, ALL)


def open_granule(path: Path) -> Hdf5File:
    with Hdf5File(path) as file:
        if JAXA.fits(file):
            cause = "this is in JAXA's own Level-1B format, which birra does not read"
            raise refuse(path, cause, "Give a file in the format of NASA's ACOS project, such as acos_L1b_*.h5")
    return open_as(path, L1B)


def sounding_ids(file: Hdf5File, name: str = IDS) -> Ints:
    return read_ids(file, file.need(name).shaped(None), 1)
