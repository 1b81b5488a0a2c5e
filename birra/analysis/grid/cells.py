"""Means of XCO2 in the cells of a latitude-longitude grid.

The weights W and the two parts of a fit's error, u and v, are those of `table.means`. A cell may be seen in several
overpasses, whose errors are independent. With sums over all fits in the cell, unless they are marked otherwise,

    mean = sum(W x) / sum(W),
    variance = (sum((W u)^2) + sum over overpasses of (sum over the overpass of W v)^2) / sum(W)^2.

All of these sums can be taken a product at a time, so no soundings are kept.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra._support.errors import user_error
from birra.analysis.table.arrays import DataTable, join
from birra.analysis.table.means import WeightedMeans, group_by_overpass

_FINEST_DEG = 0.05  # a round figure; such a grid has 26 million cells
# A fine grid has millions of sums. To save memory, they are joined in this many zones of latitude, one at a time.
_ZONES = 12


@dataclass(frozen=True)
class GlobalGrid:
    """Square cells over the whole globe, numbered eastwards from the date line, row by row from the South Pole."""

    rows: int

    @classmethod
    def with_step(cls, step_deg: float) -> "GlobalGrid":
        """Return the grid whose cells have this size. Refuse a size that does not divide 180 degrees."""
        if not _FINEST_DEG <= step_deg <= 180:
            raise user_error("--step", f"{step_deg:g} is not from {_FINEST_DEG:g} to 180 degrees", "Give one that is")
        rows = round(180 / step_deg)
        if not math.isclose(rows * step_deg, 180, rel_tol=1e-4):
            hint = f"Give one that does, as {180 / rows:g}"
            raise user_error("--step", f"{step_deg:g} degrees do not divide 180", hint)
        return cls(rows)

    @property
    def columns(self) -> int:
        return 2 * self.rows

    @property
    def step_deg(self) -> float:
        return 180 / self.rows

    @property
    def latitude_edges(self) -> Floats:
        return np.arange(self.rows + 1) * 180 / self.rows - 90

    @property
    def longitude_edges(self) -> Floats:
        return np.arange(self.columns + 1) * 180 / self.rows - 180

    def centres(self, cell: Ints) -> tuple[Floats, Floats]:
        """Return the latitude and the longitude, in degrees, of the centres of cells given by number."""
        row, column = np.divmod(cell, self.columns)
        return (row + 0.5) * self.step_deg - 90, (column + 0.5) * self.step_deg - 180

    def cell_at(self, latitude_deg: Floats, longitude_deg: Floats) -> Ints:
        """Return the number of the cell of each point.

        A cell includes its southern and western edges. The North Pole is in the last row, and 180 E is 180 W.
        """
        row = np.floor((latitude_deg.astype(float) + 90) * self.rows / 180).astype(np.int64)
        column = np.floor((longitude_deg.astype(float) + 180) * self.rows / 180).astype(np.int64)
        return np.asarray(np.minimum(row, self.rows - 1) * self.columns + column % self.columns)


@dataclass(frozen=True)
class CellMeans:
    """The results for the cells of a grid that have soundings."""

    filled: Ints  # the numbers of the cells that have soundings, ascending
    values: DataTable  # a row for each filled cell, under the names of `netcdf_file.GRID_VARIABLES`


def cell_means(grid: GlobalGrid, sums_by_product: Sequence[DataTable]) -> CellMeans:
    """Combine the `overpass_sums` of one or more products into the means of the cells."""
    zone_edges = np.linspace(0, grid.rows * grid.columns, _ZONES + 1).astype(np.int32)
    zones = []
    for cell_range in itertools.pairwise(zone_edges):
        in_zone = [take(sums, slice(*np.searchsorted(sums["cell"], cell_range))) for sums in sums_by_product]
        zones.append(_cell_values(join(in_zone)))
    values = join(zones)
    filled = values.pop("cell")
    return CellMeans(filled, values)


def overpass_sums(table: DataTable, grid: GlobalGrid) -> DataTable:
    """Reduce the soundings of one product to a row for each overpass of each cell, in the order of the cells.

    All columns but `cell`, `instrument` and `time` are sums, which can be added to the sums of other products.
    """
    cell = grid.cell_at(table["latitude"], table["longitude"])
    group, first_row = group_by_overpass(table["time"], cell)
    means = WeightedMeans(table, group)
    return {
        "cell": cell[first_row].astype(np.int32),
        "instrument": table["instrument"][first_row],
        "time": table["time"][first_row],
        "weight": means.weight,  # sum(W)
        "xco2": means.weight * means.of(table["xco2"]),  # sum(W x)
        "square": means.weight * means.of(table["xco2"].astype(float) ** 2),  # sum(W x^2)
        "independent_variance": (means.weight**2 * means.independent_variance).astype(np.float32),  # sum((W u)^2)
        "common_error": (means.weight * means.common_error).astype(np.float32),  # sum(W v)
        "soundings": means.sounding_count.astype(np.int32),
        "fits": means.fit_count.astype(np.int32),
    }


def _cell_values(sums: DataTable) -> DataTable:
    """Combine the `overpass_sums` of all products into a row for each cell."""
    filled, cell_of_row = np.unique(sums["cell"], return_inverse=True)

    def total(name: str) -> Floats:
        return np.asarray(np.bincount(cell_of_row, sums[name]), float)

    # An overpass may come in several products. Its common errors are added before they are squared.
    overpass, first_row = group_by_overpass(sums["time"], sums["cell"], sums["instrument"])
    cell_of_overpass = cell_of_row[first_row]
    common_variance = np.bincount(cell_of_overpass, np.bincount(overpass, sums["common_error"]) ** 2)
    weight = total("weight")
    mean = total("xco2") / weight
    return {
        "cell": filled,
        "xco2": mean.astype(np.float32),
        "xco2_uncertainty": (np.sqrt(total("independent_variance") + common_variance) / weight).astype(np.float32),
        "xco2_spread": np.sqrt(np.maximum(total("square") / weight - mean**2, 0)).astype(np.float32),
        "count": total("soundings").astype(np.int32),
        "n_fits": total("fits").astype(np.int32),
        "n_overpasses": np.bincount(cell_of_overpass).astype(np.int32),
    }
