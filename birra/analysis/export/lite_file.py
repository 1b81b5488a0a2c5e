"""Writing a table as NetCDF in the layout of NASA's Lite files, as its rows arrive."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import h5py
import numpy as np

from birra._support.arrays import AnyArray, take
from birra._support.hdf5 import LOCK
from birra._support.hdf5_output import define, describe
from birra.analysis.table.arrays import DataTable, join
from birra.analysis.table.columns import AXIS_SIZES, FILL_VALUE, ROW_DIMENSION, Column
from birra.analysis.table.reading import ProductsRead
from birra.analysis.table.target import Target
from birra.product.variable import Variable

_CHUNK_ROWS = 4096  # a round figure
_SOURCE_FILES = "source_files"
_CONVENTIONS = "CF-1.9"  # the first version that allows integers of 64 bits, which the ids need


class LiteFile:
    """An export that is being written. Every column is at the root, and an HDF5 link puts it in its Lite group too.

    Args:
        file: A new, empty h5py file, in which the columns are defined at once.
        columns: The columns to write.
        target: The gas, which gives the columns their names and units.
    """

    def __init__(self, file: Any, columns: Sequence[Column], target: Target) -> None:
        self._file = file
        self._variables = {column.name: target.variable(column.variable) for column in columns}
        self._axis_sizes = {axis: AXIS_SIZES[axis] for column in columns for axis in column.axes}
        grouped = [column for column in columns if column.group]
        define(file, lambda netcdf: self._define(netcdf, [column.group for column in grouped]))
        with LOCK:
            self._datasets = {name: file[variable.name] for name, variable in self._variables.items()}
            for column in grouped:
                file[column.group][self._variables[column.name].name] = self._datasets[column.name]

    def _define(self, netcdf: Any, groups: Sequence[str]) -> None:
        dimensions: dict[str, int | None] = {ROW_DIMENSION: None, **self._axis_sizes}  # None is unlimited.
        if self._axis_sizes:
            dimensions[_SOURCE_FILES] = None
        netcdf.dimensions = dimensions
        for variable in self._variables.values():
            created = netcdf.create_variable(
                variable.name,
                variable.dimensions,
                variable.dtype,
                fillvalue=FILL_VALUE if variable.is_float else None,
                chunks=(_CHUNK_ROWS, *(self._axis_sizes[axis] for axis in variable.dimensions[1:])),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            describe(created, _lite_attributes(variable))
        for axis, size in self._axis_sizes.items():
            numbers = Variable(axis, (axis,), "from 1", dtype="i2")
            created = netcdf.create_variable(axis, (axis,), numbers.dtype, np.arange(1, size + 1))
            describe(created, _lite_attributes(numbers))
        if self._axis_sizes:
            names = netcdf.create_variable(_SOURCE_FILES, (_SOURCE_FILES,), h5py.string_dtype())
            describe(names, {"long_name": _one_string("the products")})
        for group in dict.fromkeys(groups):
            netcdf.create_group(group)

    def write_rows(self, tables: Iterable[DataTable]) -> int:
        """Append the rows of the tables, and return their number."""
        row_count = 0
        for table in _in_whole_chunks(tables):
            for name, dataset in self._datasets.items():
                variable = self._variables[name]
                values = table[name].astype(variable.dtype, copy=False)
                _append(dataset, np.where(np.isnan(values), FILL_VALUE, values) if variable.is_float else values)
            row_count += len(table["sounding_id"])
        return row_count

    def write_provenance(self, read: ProductsRead, title: str) -> None:
        """Write the global attributes, and the names of the products that `file_index` counts."""
        with LOCK:
            describe(self._file, {"Conventions": _CONVENTIONS, **read.provenance("export", title)})
            if self._axis_sizes:
                _append(self._file[_SOURCE_FILES], np.array(read.file_names, object))
            else:  # A second dimension would multiply the rows of xarray's `to_dataframe`.
                describe(self._file, {_SOURCE_FILES: "\n".join(read.file_names)})


def _lite_attributes(variable: Variable) -> dict[str, Any]:
    """Return a variable's CF attributes in the types of Lite files, whose readers take `attrs["units"][0]` with h5py.

    Unlike in Lite files, integers have no `missing_value`: xarray would open the ids and the bits as floats.
    """
    attributes = {"units": "1"} | variable.attributes
    attributes["units"] = _one_string(attributes["units"])
    attributes["long_name"] = _one_string(attributes["long_name"])
    if variable.is_float:
        attributes["missing_value"] = np.array([FILL_VALUE], variable.dtype)
    return attributes


def _one_string(text: str) -> AnyArray:
    return np.array([text], h5py.string_dtype())


def _append(dataset: Any, values: Any) -> None:
    with LOCK:
        start = len(dataset)
        dataset.resize(start + len(values), axis=0)
        dataset[start:] = values


def _in_whole_chunks(tables: Iterable[DataTable]) -> Iterator[DataTable]:
    """Yield the same rows in tables that fill whole chunks of the file, and then the rest.

    A compressed chunk that is written in parts is packed again each time, and leaves holes in the file.
    """
    waiting: list[DataTable] = []
    waiting_rows = 0
    for table in tables:
        waiting.append(table)
        waiting_rows += len(table["sounding_id"])
        ready_rows = waiting_rows - waiting_rows % _CHUNK_ROWS
        if ready_rows:
            table = join(waiting)
            yield take(table, slice(ready_rows))
            waiting = [take(table, slice(ready_rows, None))]
            waiting_rows -= ready_rows
    if waiting_rows:
        yield join(waiting)
