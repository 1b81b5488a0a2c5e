"""The result of a comparison: matched pairs, their statistics and their CSV file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from birra._support.arrays import Floats
from birra.analysis.compare.sites import YEAR_S, Drift, Site, fit_drift, site_statistics, standard_deviation
from birra.analysis.table.arrays import DataTable
from birra.analysis.table.csv_file import write_csv, write_plain_csv
from birra.analysis.table.products import Products
from birra.analysis.table.reading import ProductsRead
from birra.analysis.table.target import Target
from birra.observation.summary import counted


@dataclass(frozen=True)
class Pairs:
    """Values of the products beside values of a reference. All are in the units of the products."""

    read: ProductsRead
    reference_name: str
    # A row for each pair. `xco2` is birra's value and `reference_raw` the reference's. `reference` is the reference's
    # value after the averaging kernel, if that was applied.
    table: DataTable
    kernel: bool  # whether the averaging kernel was applied
    unit: Literal["fit", "overpass"]  # what one pair stands for
    matching: dict[str, str]  # by heading, the lines of the summary that say how the pairs were found
    # For a match by id, a row for each sounding: its `footprint`, and the `difference` of its `sounding_xco2`.
    soundings: DataTable | None = None
    sites: Sequence[Site] = ()  # for a network, those that the column `site` counts
    passed_over: Sequence[Path] = ()  # the files of a network that could not be used

    @property
    def products(self) -> Products:
        return self.read.products

    @property
    def target(self) -> Target:
        return self.products.target

    @property
    def difference(self) -> Floats:
        """Product minus reference, for each pair."""
        return np.asarray(self.table["xco2"] - self.table["reference"])

    @property
    def bias(self) -> float:
        """The unweighted mean of the differences."""
        return float(self.difference.mean())

    @property
    def scatter(self) -> float:
        """The standard deviation of the differences; NaN for a single pair."""
        return standard_deviation(self.difference)

    @property
    def drift(self) -> Drift | None:
        """The drift of overpasses; None if they are too few."""
        site = self.table["site"] if self.sites else np.zeros(len(self.difference), np.int64)
        return fit_drift(site, self.table["time"], self.difference)

    @property
    def by_site(self) -> DataTable:
        """The statistics of a network, with a row for each of the `sites`."""
        return site_statistics(self.table, self.difference)

    def describe(self) -> dict[str, str]:
        """Return the lines of a summary, by heading."""
        units = self.target.units
        stated_error = np.sqrt(np.mean(self.table["xco2_uncertainty"] ** 2))
        lines = self.matching | {
            "bias": f"{self.bias:+.3f} {units} (product minus reference)",
            "scatter": f"{self.scatter:.3f} {units}" if len(self.difference) > 1 else f"undefined for one {self.unit}",
        }
        if self.sites:
            spread = standard_deviation(self.by_site["bias"])
            of_sites = f"{spread:.3f} {units} (standard deviation of the sites' means)"
            lines["site spread"] = of_sites if len(self.sites) > 1 else "undefined for one site"
        if self.unit == "overpass":
            lines["drift"] = _drift_text(self.drift, units)
        lines["stated error"] = f"{stated_error:.3f} {units} (RMS)"
        if self.kernel:
            change = np.mean(self.table["reference"] - self.table["reference_raw"])
            lines["kernel"] = f"applied; it moves the reference by {change:+.3f} {units}"
        return lines

    def write_csv(self, path: Path) -> None:
        table = self.table | {"difference": self.difference}
        written_as_text = ("instrument", "source_index", "site")
        headings = {name: [self.target.name(name)] for name in table if name not in written_as_text}
        write_csv(path, headings, [table], self.products, [site.name for site in self.sites])

    def site_table(self) -> list[tuple[str, ...]]:
        """Return the table of a network as text: a row of headings, and one for each site."""
        units = self.target.units
        statistics = self.by_site
        rows: list[tuple[str, ...]] = [("site", "overpasses", "soundings", f"bias ({units})", f"scatter ({units})")]
        for index, site in enumerate(self.sites):
            row = {name: values[index] for name, values in statistics.items()}
            scatter = "-" if np.isnan(row["scatter"]) else f"{row['scatter']:.3f}"
            counts = (f"{row['n_overpasses']:,}", f"{row['n_soundings']:,}")
            rows.append((site.name, *counts, f"{row['bias']:+.3f}", scatter))
        return rows

    def write_sites_csv(self, path: Path) -> None:
        """Write the table of a network, with each site's position, dates, DOI and files."""
        table = {
            "site": np.array([site.name for site in self.sites], object),
            "latitude": np.array([site.latitude_deg for site in self.sites]),
            "longitude": np.array([site.longitude_deg for site in self.sites]),
            **self.by_site,
            "doi": np.array([site.doi for site in self.sites], object),
            "files": np.array(["; ".join(path.name for path in site.files) for site in self.sites], object),
        }
        write_plain_csv(path, table)


def _drift_text(drift: Drift | None, units: str) -> str:
    if drift is None:
        return "undefined for so few overpasses"
    text = f"{drift.per_year:+.3f} +/- {drift.error_per_year:.3f} {units} a year"
    if drift.years < 1:
        days = counted(round(drift.years * YEAR_S / 86400), "day")
        return f"{text}, over {days}: too short to tell it from the seasons"
    return f"{text}, over {drift.years:.1f} years"
