"""Writing the maps of a grid as CF NetCDF, in a form that cdo, NCO and GDAL take."""

from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import Floats
from birra._support.cf_time import TIME_UNITS
from birra._support.hdf5 import LOCK
from birra._support.hdf5_output import create, define, describe
from birra.analysis.grid.cells import CellMeans, GlobalGrid
from birra.analysis.grid.periods import PeriodMaps, bounds_s
from birra.analysis.table.arrays import as_datetime
from birra.analysis.table.columns import FILL_VALUE
from birra.analysis.table.reading import ProductsRead
from birra.analysis.table.target import Target
from birra.product.variable import Variable

_MAP = ("latitude", "longitude")
# A map is stored in chunks of this many rows, a round figure, and twice as many columns.
_CHUNK_ROWS = 90

GRID_VARIABLES = (
    Variable("xco2", _MAP, "weighted mean of the column-averaged dry-air mole fraction of CO2", "ppm"),
    Variable("xco2_uncertainty", _MAP, "standard error of xco2, with errors correlated within an overpass", "ppm"),
    Variable("xco2_spread", _MAP, "weighted standard deviation of the fits", "ppm"),
    Variable("count", _MAP, "soundings", dtype="i4"),
    Variable("n_fits", _MAP, "fits with a sounding in the cell", dtype="i4"),
    Variable("n_overpasses", _MAP, "overpasses", dtype="i4"),
)

# The granules' positions are on WGS 84. GDAL takes the EPSG code from the well-known text.
_GRID_MAPPING = {
    "long_name": "coordinate reference system",
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": (
        'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
        'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
    ),
}


def write_grid(path: Path, maps: PeriodMaps, read: ProductsRead) -> tuple[int, int]:
    """Write a global map for each period, with the fill value and counts of 0 in the empty cells.

    Returns:
        The number of cells that have soundings, and the number of soundings, each summed over the periods.
    """
    cell_count = 0
    sounding_count = 0
    with create(path) as file:
        define(file, lambda netcdf: _define(netcdf, maps, read))
        for index, period in enumerate(maps.periods):
            means = maps.means(period)
            _write_map(file, (index,) if maps.length else (), means, maps.grid, read.products.target)
            cell_count += means.filled.size
            sounding_count += int(means.values["count"].sum())
    return cell_count, sounding_count


def _write_map(file: Any, time_index: tuple[int, ...], means: CellMeans, grid: GlobalGrid, target: Target) -> None:
    """Write the chunks that have soundings. The others read as empty cells, and take neither space nor time.

    `time_index` is the map's index along `time`; empty in a file without that dimension.
    """
    height, width = _chunk_shape(grid)
    with LOCK:
        datasets = {variable: file[target.name(variable.name)] for variable in GRID_VARIABLES}
    for first_row in range(0, grid.rows, height):
        end_row = min(first_row + height, grid.rows)
        in_rows = slice(*np.searchsorted(means.filled, [first_row * grid.columns, end_row * grid.columns]))
        row, column = np.divmod(means.filled[in_rows], grid.columns)
        for first_column in np.unique(column // width) * width:
            end_column = min(first_column + width, grid.columns)
            in_chunk = (column >= first_column) & (column < end_column)
            for variable, dataset in datasets.items():
                empty = FILL_VALUE if variable.is_float else 0
                chunk = np.full((end_row - first_row, end_column - first_column), empty, variable.dtype)
                values = means.values[variable.name][in_rows]
                chunk[row[in_chunk] - first_row, column[in_chunk] - first_column] = values[in_chunk]
                with LOCK:
                    dataset[*time_index, first_row:end_row, first_column:end_column] = chunk


def _chunk_shape(grid: GlobalGrid) -> tuple[int, int]:
    rows = min(_CHUNK_ROWS, grid.rows)
    return rows, 2 * rows


def _define(netcdf: Any, maps: PeriodMaps, read: ProductsRead) -> None:
    """Write the attributes and the coordinates, and create the variables of the maps."""
    grid = maps.grid
    target = read.products.target
    title = f"{target.label} in cells of {grid.step_deg:g} by {grid.step_deg:g} degrees"
    if maps.length:
        title += f", for each {maps.length}"
    names = "\n".join(read.file_names)
    describe(netcdf, {"Conventions": "CF-1.8", **read.provenance("grid", title), "source_files": names})
    covered_s = maps.coverage.time_s
    if covered_s:
        start, end = np.datetime_as_string(as_datetime(np.array(covered_s)), timezone="UTC").tolist()
        describe(netcdf, {"time_coverage_start": start, "time_coverage_end": end})

    netcdf.dimensions = {"latitude": grid.rows, "longitude": grid.columns, "edges": 2}
    _write_axis(netcdf, "latitude", "degrees_north", "Y", _between(grid.latitude_edges))
    _write_axis(netcdf, "longitude", "degrees_east", "X", _between(grid.longitude_edges))
    describe(netcdf.create_variable("crs", (), "i4", 0), _GRID_MAPPING)
    shared_attributes = {"grid_mapping": "crs"}
    if maps.length:
        netcdf.dimensions["time"] = None  # Unlimited: cdo and NCO join files along no other dimension.
        netcdf.resize_dimension("time", len(maps.periods))
        _write_axis(netcdf, "time", TIME_UNITS, "T", np.reshape([bounds_s(period) for period in maps.periods], (-1, 2)))
    elif covered_s:
        time = Variable("time", ("",), "middle of the time that is covered", TIME_UNITS, "f8", "time")
        describe(netcdf.create_variable("time", (), "f8", np.mean(covered_s)), time.attributes)
        shared_attributes["coordinates"] = "time"

    variables = [target.variable(variable) for variable in GRID_VARIABLES]
    for variable in variables:
        created = netcdf.create_variable(
            variable.name,
            ("time", *_MAP) if maps.length else _MAP,
            variable.dtype,
            fillvalue=FILL_VALUE if variable.is_float else None,
            chunks=(1, *_chunk_shape(grid)) if maps.length else _chunk_shape(grid),
            compression="gzip",
            compression_opts=1,
        )
        describe(created, variable.attributes | shared_attributes)
    mean, *ancillary = variables
    ancillary_names = " ".join(variable.name for variable in ancillary)
    cell_methods = "area: time: mean" if maps.length else "area: mean"
    describe(netcdf[mean.name], {"ancillary_variables": ancillary_names, "cell_methods": cell_methods})


def _between(edges: Floats) -> Floats:
    """Return the bounds (cell, 2) of the cells between some edges."""
    return np.column_stack([edges[:-1], edges[1:]])


def _write_axis(netcdf: Any, name: str, units: str, axis: str, bounds: Floats) -> None:
    """Write a coordinate, which lies in the middle of its `bounds` (cell, 2), and those bounds."""
    long_name = "middle of the period" if name == "time" else f"{name} of the cell's centre"
    attributes = Variable(name, (name,), long_name, units, "f8", name).attributes
    centres = netcdf.create_variable(name, (name,), "f8", bounds.mean(axis=1))
    describe(centres, attributes | {"axis": axis, "bounds": f"{name}_bounds"})
    netcdf.create_variable(f"{name}_bounds", (name, "edges"), "f8", bounds)
