"""Writing a grid as CF NetCDF."""

from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import Floats
from birra._support.cf_time import TIME_UNITS
from birra._support.hdf5 import LOCK
from birra._support.hdf5_output import create, define, describe
from birra.analysis.grid import Grid
from birra.analysis.products import Products
from birra.analysis.soundings import moments
from birra.product.variable import Variable

_MAP = ("latitude", "longitude")
_BAND_ROWS = 90  # A fine grid is never whole in memory.

VARIABLES = (
    Variable("xco2", _MAP, "weighted mean of the column-averaged dry-air mole fraction of CO2", "ppm"),
    Variable("xco2_uncertainty", _MAP, "standard error of xco2, with errors correlated within an overpass", "ppm"),
    Variable("xco2_spread", _MAP, "weighted standard deviation of the fits", "ppm"),
    Variable("count", _MAP, "soundings", dtype="i4"),
    Variable("n_fits", _MAP, "fits with a sounding in the cell", dtype="i4"),
    Variable("n_overpasses", _MAP, "overpasses", dtype="i4"),
)


def write_grid(path: Path, grid: Grid, products: Products) -> None:
    cells, target = grid.cells, products.target
    band_rows = min(_BAND_ROWS, cells.rows)

    def definition(netcdf: Any) -> None:
        title = f"{target.label} in cells of {cells.step_deg:g} by {cells.step_deg:g} degrees"
        names = "\n".join(products.name(source.path) for source in products.used)
        describe(netcdf, {"Conventions": "CF-1.8", **products.provenance("grid", title), "source_files": names})
        netcdf.dimensions = {"latitude": cells.rows, "longitude": cells.columns, "edges": 2}
        _axis(netcdf, "latitude", "degrees_north", "Y", cells.latitude_edges)
        _axis(netcdf, "longitude", "degrees_east", "X", cells.longitude_edges)
        if grid.period_s:
            start, end = np.datetime_as_string(moments(np.array(grid.period_s)), timezone="UTC").tolist()
            describe(netcdf, {"time_coverage_start": start, "time_coverage_end": end})
            time = Variable("time", ("",), "middle of the time that is covered", TIME_UNITS, "f8", "time")
            describe(netcdf.create_variable("time", (), "f8", np.mean(grid.period_s)), time.attributes)
        for variable in map(target.variable, VARIABLES):
            created = netcdf.create_variable(
                variable.name,
                _MAP,
                variable.dtype,
                fillvalue=np.nan if variable.dtype[0] == "f" else None,
                chunks=(band_rows, min(2 * band_rows, cells.columns)),
                compression="gzip",
                compression_opts=1,
            )
            describe(created, variable.attributes | ({"coordinates": "time"} if grid.period_s else {}))
        others = " ".join(target.name(variable.name) for variable in VARIABLES[1:])
        describe(netcdf[target.name("xco2")], {"ancillary_variables": others, "cell_methods": "area: mean"})

    with create(path) as file:
        define(file, definition)
        for row in range(0, cells.rows, band_rows):
            shape = (min(band_rows, cells.rows - row), cells.columns)
            inside = slice(*np.searchsorted(grid.filled, [row * cells.columns, (row + band_rows) * cells.columns]))
            for variable in VARIABLES:
                band = np.full(shape, np.nan if variable.dtype[0] == "f" else 0, variable.dtype)
                band.flat[grid.filled[inside] - row * cells.columns] = grid.values[variable.name][inside]
                with LOCK:
                    file[target.name(variable.name)][row : row + band_rows] = band


def _axis(netcdf: Any, name: str, units: str, axis: str, edges: Floats) -> None:
    bounds = np.column_stack([edges[:-1], edges[1:]])
    attributes = Variable(name, (name,), f"{name} of the cell's centre", units, "f8", name).attributes
    centres = netcdf.create_variable(name, (name,), "f8", bounds.mean(axis=1))
    describe(centres, attributes | {"axis": axis, "bounds": f"{name}_bounds"})
    netcdf.create_variable(f"{name}_bounds", (name, "edges"), "f8", bounds)
