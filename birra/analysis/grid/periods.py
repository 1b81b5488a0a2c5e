"""The maps of each day, month or year.

Products do not come in the order of time: one instrument follows another, and a product may span months. So no period
is complete before the last product has been read. Until then each product's weighted sums by cell
(`cells.overpass_sums`) wait in a scratch file, from which the maps are made one at a time.
"""

import math
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from birra._support.arrays import Bools, Floats, take
from birra.analysis.grid.cells import CellMeans, GlobalGrid, cell_means, overpass_sums
from birra.analysis.table.arrays import DataTable, as_datetime
from birra.analysis.table.reading import ProductTables

# By the value of --period, NumPy's unit of time. All are of the calendar in UTC.
_UNITS = {"day": "D", "month": "M", "year": "Y"}
_ALL_TIME = np.datetime64(0, "s")  # stands for the only period of a grid without --period


def bounds_s(period: np.datetime64) -> Floats:
    """Return the Unix times (2) at which a day, a month or a year starts, and at which the next one starts."""
    return (period + np.arange(2)).astype("datetime64[s]").astype(float)


class Coverage(NamedTuple):
    """When and where there are soundings, in any period."""

    time_s: tuple[float, float] | None  # the Unix times of the first and the last sounding, if there is any
    rows: Bools  # (row of the grid)
    columns: Bools  # (column of the grid)


class PeriodMaps:
    """Reads the soundings of all products, and then gives the map of any period.

    Args:
        grid: The cells.
        length: "day", "month" or "year"; None for one map of all the time.
        scratch: An empty file, which must stay open for `means`.
        tables: The products' soundings.

    Attributes:
        periods: Those that have soundings, ascending. Without a `length` there is always one.
        coverage: When and where the soundings are.
    """

    def __init__(self, grid: GlobalGrid, length: str | None, scratch: IO[bytes], tables: ProductTables) -> None:
        self.grid = grid
        self.length = length
        self._scratch = scratch
        self._offsets: dict[np.datetime64, list[int]] = {}  # where in the scratch file each period's sums are
        self._latest: dict[np.datetime64, CellMeans] = {}  # the map that `means` gave last
        first_s = math.inf
        last_s = -math.inf
        rows = np.zeros(grid.rows, bool)
        columns = np.zeros(grid.columns, bool)
        for _, table in tables:
            first_s = table["time"].min(initial=first_s)
            last_s = table["time"].max(initial=last_s)
            for period, soundings in self._by_period(table):
                sums = overpass_sums(soundings, grid)
                rows[sums["cell"] // grid.columns] = True
                columns[sums["cell"] % grid.columns] = True
                self._offsets.setdefault(period, []).append(scratch.tell())
                record = np.dtype([(name, values.dtype) for name, values in sums.items()])
                np.save(scratch, np.rec.fromarrays(list(sums.values()), record))
        self.periods = sorted(self._offsets)
        self.coverage = Coverage((first_s, last_s) if rows.any() else None, rows, columns)

    def _by_period(self, table: DataTable) -> Iterator[tuple[np.datetime64, DataTable]]:
        """Split the soundings of a product. Each sounding is in the period of its own time."""
        if self.length is None:
            yield _ALL_TIME, table
            return
        period_of_row = as_datetime(table["time"]).astype(f"datetime64[{_UNITS[self.length]}]")
        for period in np.unique(period_of_row):
            yield period, take(table, period_of_row == period)

    def means(self, period: np.datetime64) -> CellMeans:
        """Return the map of one of the `periods`. The latest is kept, so a lone map serves the file and the picture."""
        if period not in self._latest:
            self._latest = {period: cell_means(self.grid, self._read_sums(period))}
        return self._latest[period]

    def _read_sums(self, period: np.datetime64) -> list[DataTable]:
        """Return the `overpass_sums` of each product that has soundings in a period."""
        sums_by_product = []
        for offset in self._offsets[period]:
            self._scratch.seek(offset)
            records = np.load(self._scratch)
            sums_by_product.append({name: records[name] for name in records.dtype.names})
        return sums_by_product
