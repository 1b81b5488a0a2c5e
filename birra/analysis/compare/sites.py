"""The statistics of a network of stations, from the differences d between the products and a site at each overpass.

All overpasses weigh alike. A site's bias b is the mean of its d, and its scatter is their standard deviation. The
spread between sites is the standard deviation of the b.

The drift is the slope of the least-squares fit d = (a constant for each site) + drift * t. Without those constants, a
site with a bias of its own that joined the network late would pass for a drift. With t' and d' taken from the means of
their site, n overpasses and k sites,

    drift = sum(t' d') / sum(t'^2),    error^2 = sum((d' - drift t')^2) / (n - k - 1) / sum(t'^2).

The error takes the overpasses to be independent, so a bias that follows the seasons makes it too small.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints
from birra._support.groups import group_means
from birra.analysis.table.arrays import DataTable, as_datetime

YEAR_S = 365.25 * 86400


class Site(NamedTuple):
    """One site of a network."""

    name: str  # no other site has it
    files: Sequence[Path]
    doi: str  # of its data; empty if the files state none
    latitude_deg: float
    longitude_deg: float


def site_statistics(pairs: DataTable, difference: Floats) -> DataTable:
    """Return a row for each site, given the pairs and their differences. Every site must have a pair."""
    of_site = [pairs["site"] == site for site in range(pairs["site"].max() + 1)]
    days = as_datetime(pairs["time"]).astype("datetime64[D]")
    return {
        "n_overpasses": np.bincount(pairs["site"]),
        "n_soundings": np.array([pairs["n_soundings"][rows].sum() for rows in of_site]),
        "bias": group_means(pairs["site"], difference),
        "scatter": np.array([standard_deviation(difference[rows]) for rows in of_site]),
        "first_date": np.array([days[rows].min() for rows in of_site]),
        "last_date": np.array([days[rows].max() for rows in of_site]),
    }


def standard_deviation(values: Floats) -> float:
    """Return the standard deviation of a sample, with n - 1 degrees of freedom; NaN for fewer than two values."""
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


class Drift(NamedTuple):
    """The change of the difference with time, in the units of the products."""

    per_year: float
    error_per_year: float
    years: float  # the longest time from a site's first overpass to its last


def fit_drift(site: Ints, time_s: Floats, difference: Floats) -> Drift | None:
    """Fit the drift to arrays (overpass), in which sites count from 0 with none left out; None if they are too few."""
    site_count = site.max() + 1
    degrees_of_freedom = len(site) - site_count - 1
    years = max(np.ptp(time_s[site == index]) for index in range(site_count)) / YEAR_S
    if degrees_of_freedom < 1 or not years:
        return None
    t = (time_s - group_means(site, time_s)[site]) / YEAR_S
    d = difference - group_means(site, difference)[site]
    drift = (t @ d) / (t @ t)
    residual = d - drift * t
    error = np.sqrt(residual @ residual / degrees_of_freedom / (t @ t))
    return Drift(float(drift), float(error), float(years))
