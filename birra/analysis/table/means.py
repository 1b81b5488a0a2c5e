"""Means of XCO2 over groups of soundings, with errors that allow for correlation.

The rows of a fit hold one result x with the standard error sigma, so they share its weight W = 1 / sigma^2. The error
has a part u that is independent of other fits, and a part v that is common to the fits of one overpass:

    v^2 = max(c sigma^2, sigma^2 - sigma_noise^2),    u^2 = sigma^2 - v^2.

For the fits of one overpass,

    mean = sum(W x) / sum(W),    variance = (sum((W u)^2) + sum(W v)^2) / sum(W)^2.

With v^2 = c sigma^2, that is the constant correlation c which Baker et al. (Geosci. Model Dev. 15, 649, 2022) describe.
Here c is only a lower limit: haze and surface pressure hardly change from frame to frame, so all of the error but the
noise is common. Separate overpasses are independent.
"""

import numpy as np
from scipy.sparse import csr_array

from birra._support.arrays import AnyArray, Floats, Ints
from birra._support.groups import circular_mean_deg, group_by
from birra.analysis.table.arrays import DataTable
from birra.analysis.table.columns import Surface

# Soundings of one place that are further apart in time belong to separate overpasses. It is a round figure, well under
# the 90 minutes and more that an orbit takes.
OVERPASS_GAP_S = 1800.0
# The correlation c. These values are assumed, not measured on birra's results.
_LAND_CORRELATION = 0.3
_WATER_CORRELATION = 0.6


def group_by_overpass(time_s: Floats, *keys: AnyArray) -> tuple[Ints, Ints]:
    """Group rows by equal keys, and start a new group after each long gap in time. The result is as for `group_by`."""
    order = np.lexsort((time_s, *keys[::-1]))
    after_gap = np.diff(time_s[order], prepend=-np.inf) > OVERPASS_GAP_S
    gaps_before = np.empty(len(order), np.int64)
    gaps_before[order] = np.cumsum(after_gap)
    return group_by(*keys, gaps_before)


class WeightedMeans:
    """The means of groups of soundings. Errors are in the units of XCO2.

    Args:
        table: Soundings, with the columns of `Detail.VALUES` at least.
        group: The group (row) of each sounding, counted from 0. Each group must lie within one overpass.

    Attributes:
        weight: sum(W) of each group.
        independent_variance: sum((W u)^2) / sum(W)^2 of each group.
        common_error: sum(W v) / sum(W) of each group.
        noise: The standard error (group) of the mean from noise alone.
        sounding_count: The number (group) of soundings.
        fit_count: The number (group) of fits that have a sounding in the group.
    """

    def __init__(self, table: DataTable, group: Ints) -> None:
        self._xco2 = table["xco2"]
        self._group = group
        group_count = int(group.max(initial=-1)) + 1
        row_variance = table["xco2_uncertainty"].astype(float) ** 2
        row_weight = 1 / (table["n_soundings"] * row_variance)
        self.weight = np.bincount(group, row_weight, group_count)
        self._averaging_matrix = csr_array(
            (row_weight / self.weight[group], (group, np.arange(len(group)))), (group_count, len(group))
        )

        # The errors are summed over terms. A term is the soundings that one group has of one fit.
        term, first_row = group_by(group, table["fit_id"])
        term_group = group[first_row]
        term_weight = np.bincount(term, row_weight) / self.weight[term_group]  # W / sum(W)
        all_on_land = np.bincount(term, table["land_water_indicator"] != Surface.LAND) == 0
        correlation = np.where(all_on_land, _LAND_CORRELATION, _WATER_CORRELATION)
        variance = row_variance[first_row]
        noise = table["xco2_noise"][first_row].astype(float)
        common_variance = np.fmax(variance - noise**2, correlation * variance)  # v^2
        self.independent_variance = np.bincount(term_group, term_weight**2 * (variance - common_variance), group_count)
        self.common_error = np.bincount(term_group, term_weight * np.sqrt(common_variance), group_count)
        self.noise = np.sqrt(np.bincount(term_group, (term_weight * noise) ** 2, group_count))
        self.sounding_count = np.bincount(group, minlength=group_count)
        self.fit_count = np.bincount(term_group, minlength=group_count)

    @property
    def uncertainty(self) -> Floats:
        """The standard error (group) of the mean of XCO2."""
        return np.asarray(np.sqrt(self.independent_variance + self.common_error**2))

    @property
    def standard_deviation(self) -> Floats:
        """The weighted standard deviation (group) of XCO2, rounded so that equal values give exactly 0."""
        deviation = self._xco2 - self.of(self._xco2)[self._group]
        return np.sqrt(self.of(deviation**2)).round(9)

    def of(self, values: AnyArray) -> Floats:
        """Return the mean (group, ...) of any column (row, ...), with the weights of XCO2."""
        return np.asarray(self._averaging_matrix @ values.astype(float))

    def of_direction(self, angle_deg: Floats, lowest_deg: float) -> Floats:
        """Return the circular mean (group) of an angle (row), from `lowest_deg` to 360 degrees above that."""
        mean_deg = circular_mean_deg(angle_deg.astype(float), self.of)
        return np.asarray((mean_deg - lowest_deg) % 360 + lowest_deg)
