"""Writing the CF NetCDF product as its rows arrive.

It is written with h5netcdf and h5py. The NetCDF C library cannot be told to do without file locks, which NFS and
Cray file systems refuse, and it reads backslashes and colons in a path as syntax.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import AnyArray
from birra._support.errors import refuse
from birra._support.files import atomic_write
from birra._support.hdf5 import LOCK
from birra._support.hdf5_output import create, define, describe
from birra.product.layout import Layout
from birra.product.variable import Variable

# Each write has a fixed cost, so rows are gathered up to this size.
_BUFFER_BYTES = 2 << 20
_OTHER_FORMATS = {
    *("csv", "tsv", "txt", "json", "geojson", "yaml", "yml", "xml", "html", "kml"),
    *("xls", "xlsx", "ods", "parquet", "feather", "zarr", "mat", "npy", "npz", "pkl", "grib", "shp"),
    *("png", "jpg", "jpeg", "pdf", "svg", "tif", "tiff", "gz", "zip"),
}


def check_product_name(path: Path) -> None:
    """Any name will do, except one that promises another format."""
    if path.suffix[1:].lower() in _OTHER_FORMATS:
        raise refuse(path, f"the product is NetCDF, not {path.suffix}", "End its name in .nc")


@contextmanager
def write_product(
    path: Path, overwrite: bool, layout: Layout, attributes: dict[str, Any], warnings: Callable[[], str]
) -> Iterator[Callable[[dict[str, AnyArray]], None]]:
    """Yield a function that appends rows. The file takes its name only if the context ends well.

    `warnings` gives the text of the attribute `warnings`. It is called after the last row, when all are known.
    """
    pending: list[dict[str, AnyArray]] = []
    written = dict.fromkeys((variable.name for variable in layout.variables), 0)

    def definition(product: Any) -> dict[str, Any]:
        describe(product, attributes)
        product.dimensions = layout.sizes
        datasets = _create_variables(file, layout)
        _write_constants(product, layout)
        return datasets

    def flush() -> None:
        for name, start in written.items() if pending else ():
            values = np.concatenate([rows[name] for rows in pending])
            with LOCK:
                datasets[name][start : start + len(values)] = values
            written[name] += len(values)
        pending.clear()

    def append(rows: dict[str, AnyArray]) -> None:
        pending.append(rows)
        if len(pending) * sum(values.nbytes for values in rows.values()) > _BUFFER_BYTES:
            flush()

    with atomic_write(path, overwrite) as temporary, create(temporary) as file:
        datasets = define(file, definition)
        yield append
        flush()
        if text := warnings():
            with LOCK:
                describe(file, {"warnings": text})


def _create_variables(file: Any, layout: Layout) -> dict[str, Any]:
    """The datasets that h5netcdf would make. It takes three times as long, looking each one up again and again."""
    scales, datasets = {name: file[name] for name in layout.sizes}, {}
    numbers = {name: scale.attrs["_Netcdf4Dimid"] for name, scale in scales.items()}
    for variable in layout.variables:
        shape = tuple(layout.sizes[name] for name in variable.dimensions)
        # Integers have no fill value, or xarray would open them as floats.
        fill = np.full(1, np.nan, variable.dtype) if variable.dtype[0] == "f" else None
        created = file.create_dataset(variable.name, shape, variable.dtype, fillvalue=fill, track_order=True)
        for axis, name in enumerate(variable.dimensions):
            created.dims[axis].attach_scale(scales[name])
        created.attrs["_Netcdf4Coordinates"] = np.array([numbers[name] for name in variable.dimensions], np.int32)
        describe(created, ({} if fill is None else {"_FillValue": fill}) | variable.attributes)
        datasets[variable.name] = created
    x = layout.column
    describe(datasets[x], {"ancillary_variables": f"{x}_uncertainty {x}_noise {x}_quality_flag {x}_qf_bitflag status"})
    return datasets


def _write_constants(product: Any, layout: Layout) -> None:
    channels = layout.channels
    constants: list[tuple[Variable, Any]] = [
        (
            Variable("window_start", ("band",), "wavenumber that the polynomial takes as -1", "cm-1", "f8"),
            [c.window_cm1[0] for c in channels],
        ),
        (
            Variable("window_end", ("band",), "wavenumber that the polynomial takes as +1", "cm-1", "f8"),
            [c.window_cm1[1] for c in channels],
        ),
    ]
    if layout.settings.save_spectra:
        product.dimensions["footprints"] = layout.footprints
        for c in channels:
            axis = Variable(
                f"wavenumber_{c.name}",
                ("footprints", f"sample_{c.name}"),
                "stated wavenumber of each sample",
                "cm-1",
                "f8",
            )
            constants.append((axis, 1e4 / c.wavelength_um))
    for variable, values in constants:
        created = product.create_variable(variable.name, variable.dimensions, variable.dtype, values)
        describe(created, variable.attributes)
    # CF allows no string as a coordinate variable. xarray still makes one of these characters.
    labels = np.array([channel.name for channel in channels], "S16")
    product.dimensions["band_name_length"] = labels.itemsize
    names = product.create_variable(
        "band", ("band", "band_name_length"), data=labels.view("S1").reshape(len(labels), -1)
    )
    describe(names, {"long_name": "spectral band", "_Encoding": "utf-8"})
