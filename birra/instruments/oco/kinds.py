"""Telling NASA's products apart by their content, whatever the files are called."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from birra._support.arrays import Ints
from birra._support.errors import refuse
from birra._support.hdf5 import Hdf5File
from birra.instruments.oco.bands import FOOTPRINTS

# An orbit has under 9,000 frames.
MAX_FRAMES = 1_000_000


@dataclass(frozen=True)
class Kind:
    title: str
    markers: tuple[str, ...]  # a file that has any of these is of this kind; a group ends in /
    option: str
    archive_name: str = ""
    file_tags: tuple[str, ...] = ()

    def fits(self, file: Hdf5File) -> bool:
        return any(file.has_group(name[:-1]) if name.endswith("/") else name in file for name in self.markers)


L1B = Kind("Level-1B granule", ("SoundingMeasurements/", "InstrumentHeader/"), "the L1B argument", "OCO2_L1B_Science")
MET = Kind(
    "meteorology file",
    # Not the surface pressure, which L2CPr files have too.
    ("Meteorology/temperature_profile_met", "Meteorology/specific_humidity_profile_met", "ECMWF/"),
    "--met",
    "OCO2_L2_Met",
    ("L2Met", "ECMWF"),
)
PRIOR = Kind("CO2 prior (L2CPr) file", ("CO2Prior/",), "--co2-prior", "OCO2_L2_CO2Prior", ("L2CPr",))
ABP = Kind("cloud screen (L2ABP) file", ("ABandRetrieval/",), "--abp", "OCO2_L2_ABand", ("L2ABP",))
IDP = Kind("cloud screen (L2IDP) file", ("DOASCloudScreen/",), "--idp", "OCO2_L2_IMAPDOAS", ("L2IDP",))
PRODUCT = Kind("birra product", ("sounding_status",), "birra plot or birra compare")
LITE = Kind("Lite file", ("xco2",), "--lite or birra compare", "OCO2_L2_Lite_FP")


def kind_of(file: Hdf5File) -> Kind | None:
    return next((kind for kind in (L1B, PRODUCT, LITE, PRIOR, ABP, IDP, MET) if kind.fits(file)), None)


def open_as(path: Path, kind: Kind) -> Hdf5File:
    """Open a file unless it is plainly of another kind. One of no kind is refused later, for what it lacks."""
    file = Hdf5File(path)
    found = kind_of(file)
    # One file may hold the groups of several kinds, but a Lite file's groups only share their names.
    also_wanted = found not in (LITE, PRODUCT) and kind.fits(file)
    if found is not None and found is not kind and not also_wanted:
        file.close()
        cure = f"Give a {kind.title} here; this one is for {found.option}"
        raise refuse(path, f"this is a {found.title}, not a {kind.title}", cure)
    return file


def original_name(file: Hdf5File) -> str:
    """What NASA called the file, if it says."""
    return file.text("Metadata/GranulePointer")


def sounding_ids(file: Hdf5File, kind: Kind) -> Ints:
    """All ids of a file: (frame, footprint), or one axis in a Lite file or a product."""
    if kind in (LITE, PRODUCT):
        array = file.need("sounding_id").shaped(None)
    else:
        array = file.need("SoundingGeometry/sounding_id").shaped(None, FOOTPRINTS)
    if np.prod(array.shape, dtype=float) > MAX_FRAMES * FOOTPRINTS:
        raise refuse(file.path, f"it has more than the limit of {MAX_FRAMES:,} frames", "Split it into shorter files")
    if array.dtype.itemsize < 8:
        raise refuse(file.path, f"{array.name} is {array.dtype}, which cannot hold 16 digits", "Store it as int64")
    ids = array[()]
    return (np.nan_to_num(ids, posinf=0, neginf=0) if ids.dtype.kind == "f" else ids).astype(np.int64, copy=False)
