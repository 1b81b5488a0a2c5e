"""Means of XCO2 in the cells of a latitude-longitude grid."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from birra._support.arrays import Floats, Ints, take
from birra._support.errors import refuse
from birra.analysis.means import Means, overpasses_of
from birra.analysis.products import Products
from birra.analysis.soundings import Detail, Table, join

_FINEST_DEG = 0.05
_ZONES = 12


@dataclass(frozen=True)
class Cells:
    """The whole globe, numbered eastwards from the date line and northwards from the South Pole."""

    rows: int

    @classmethod
    def of(cls, step_deg: float) -> "Cells":
        if not _FINEST_DEG <= step_deg <= 180:
            raise refuse("--step", f"{step_deg:g} is not from {_FINEST_DEG:g} to 180 degrees", "Give one that is")
        rows = round(180 / step_deg)
        if not math.isclose(rows * step_deg, 180, rel_tol=1e-4):
            raise refuse("--step", f"{step_deg:g} degrees do not divide 180", f"Give one that does, as {180 / rows:g}")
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

    def at(self, latitude_deg: Floats, longitude_deg: Floats) -> Ints:
        """A cell has its southern and western edges. The North Pole is in the last row, and 180 E is 180 W."""
        row = np.floor((latitude_deg.astype(float) + 90) * self.rows / 180).astype(np.int64)
        column = np.floor((longitude_deg.astype(float) + 180) * self.rows / 180).astype(np.int64)
        return np.asarray(np.minimum(row, self.rows - 1) * self.columns + column % self.columns)


@dataclass(frozen=True)
class Grid:
    cells: Cells
    filled: Ints  # the cells that have soundings, ascending
    values: Table  # for each of those
    period_s: tuple[float, float] | None


def make_grid(products: Products, cells: Cells) -> Grid:
    """Each product is cut down to sums for the cells that it touches, and only those are kept."""
    pieces, first_s, last_s = [], math.inf, -math.inf
    for _, table in products.read(Detail.VALUES):
        first_s, last_s = table["time"].min(initial=first_s), table["time"].max(initial=last_s)
        pieces.append(_sums(table, cells))
    # A zone at a time, as a fine grid has millions of sums.
    edges = np.linspace(0, cells.rows * cells.columns, _ZONES + 1).astype(np.int32)
    zones = [
        _cell_values(join([take(piece, slice(*np.searchsorted(piece["cell"], zone))) for piece in pieces]))
        for zone in itertools.pairwise(edges)
    ]
    values = join(zones)
    filled = values.pop("cell")
    return Grid(cells, filled, values, (first_s, last_s) if filled.size else None)


def _cell_values(sums: Table) -> Table:
    """An overpass may come in several products. Its common errors add before they are squared."""
    overpass, first = overpasses_of(sums["time"], sums["cell"], sums["instrument"])
    filled, cell = np.unique(sums["cell"], return_inverse=True)
    common = np.bincount(cell[first], np.bincount(overpass, sums["common_error"]) ** 2)
    weight, xco2, square, own, soundings, fits = (
        np.bincount(cell, sums[name]) for name in ("weight", "xco2", "square", "own_variance", "soundings", "fits")
    )
    mean = xco2 / weight
    return {
        "cell": filled,
        "xco2": mean.astype(np.float32),
        "xco2_uncertainty": (np.sqrt(own + common) / weight).astype(np.float32),
        "xco2_spread": np.sqrt(np.maximum(square / weight - mean**2, 0)).astype(np.float32),
        "count": soundings.astype(np.int32),
        "n_fits": fits.astype(np.int32),
        "n_overpasses": np.bincount(cell[first]).astype(np.int32),
    }


def _sums(table: Table, cells: Cells) -> Table:
    """A row for each overpass of a cell, by cell. All but `cell`, `instrument` and `time` can be added up."""
    cell = cells.at(table["latitude"], table["longitude"])
    group, first = overpasses_of(table["time"], cell)
    means = Means(table, group)
    return {
        "cell": cell[first].astype(np.int32),
        "instrument": table["instrument"][first],
        "time": table["time"][first],
        "weight": means.weight,
        "xco2": means.weight * means.of(table["xco2"]),
        "square": means.weight * means.of(table["xco2"].astype(float) ** 2),
        "own_variance": (means.weight**2 * means.own_variance).astype(np.float32),
        "common_error": (means.weight * means.common_error).astype(np.float32),
        "soundings": means.soundings.astype(np.int32),
        "fits": means.fits.astype(np.int32),
    }
