"""`birra.export`. This module is imported with birra, so it imports little itself."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from birra._support.user_paths import user_path

if TYPE_CHECKING:
    import xarray

_UserPath = str | os.PathLike[str]


def export(
    products: _UserPath | Iterable[_UserPath],
    *,
    average: str | float | None = None,
    good_only: bool = True,
    profiles: bool = True,
    time: str | Sequence[str | date | None] | None = None,
    bbox: str | Sequence[float] | None = None,
    surface: str | None = None,
    gas: str | None = None,
) -> "xarray.Dataset":
    """Return the table that `birra export` writes: a row for each sounding used, with the names of Lite files.

    Args:
        products: One or more products, folders of them or patterns.
        average: Seconds to average over along the track, as "10s" or 10.
        good_only: False takes flagged fits too, as `--all` does.
        profiles: False leaves out all that has a second dimension, so that `to_dataframe()` repeats no row.
        time: A period in UTC, as "START,END" or a pair. Either end may be empty. A date as the end is included whole.
        bbox: West, south, east and north in degrees, as "W,S,E,N" or four numbers.
        surface: "land" or "water".
        gas: "co2" or "ch4". Products of another gas are skipped.

    Returns:
        What `xarray.open_dataset` gives of the exported file. A product that cannot be read is logged as an error,
        and named in the attribute `passed_over`.

    Raises:
        BirraError: For bad options, or if no product can be read or has a sounding in the subset.
    """
    # Imported here, so that `import birra` stays quick.
    import xarray

    from birra._support.hdf5 import LOCK
    from birra.analysis.export.command import export_table
    from birra.analysis.table.subset import Subset

    if isinstance(products, str | os.PathLike):
        products = [products]
    paths = [user_path(path) for path in products]
    subset = Subset.parse(time, bbox, surface, gas)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "export.nc")
        export_table(paths, output, average, good_only, profiles, overwrite=False, subset=subset)
        with LOCK, output.open("rb") as stream, xarray.open_dataset(stream, engine="h5netcdf") as dataset:
            return dataset.load()
