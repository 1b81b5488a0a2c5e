"""Many products as one table, in NetCDF or CSV."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from birra._support.arrays import take
from birra._support.errors import refuse
from birra._support.files import atomic_write, check_output
from birra.analysis.averages import averages, parse_span
from birra.analysis.columns import AXES, Column, Target, columns
from birra.analysis.csv_output import write_table
from birra.analysis.lite_output import write_lite
from birra.analysis.products import Products, find_products
from birra.analysis.soundings import Detail, Table, join

_log = logging.getLogger(__name__)

NETCDF_SUFFIXES = (".nc", ".nc4")


def _is_csv(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", *NETCDF_SUFFIXES):
        raise refuse(path, "the name does not tell the format", "End it in .nc, .nc4 or .csv")
    return path.suffix.lower() == ".csv"


def export_table(
    arguments: Sequence[Path],
    output: Path,
    average: str | float | None,
    good_only: bool,
    profiles: bool | None,
    overwrite: bool,
) -> tuple[Products, int]:
    """The products, and the number of rows written. By default only NetCDF has `profiles`."""
    as_csv, span_s = _is_csv(output), None if average is None else parse_span(average)
    profiles = not as_csv if profiles is None else profiles
    paths = find_products(arguments)
    check_output(output, overwrite, paths, create_folder=False)
    products, sizes = Products(paths, good_only), list[int]()
    chosen = columns(products.target, span_s is not None, profiles)

    def counted() -> Iterator[Table]:
        tables = _in_order(products, Detail.PROFILES if profiles else Detail.SCENE)
        for table in averages(tables, span_s) if span_s else tables:
            sizes.append(len(table["xco2"]))
            yield table

    with atomic_write(output, overwrite) as temporary:
        if as_csv:
            write_table(temporary, _headings(chosen, products.target), counted(), products)
        else:
            what = f"averaged over {span_s:g} s" if span_s else "of each sounding's fit"
            write_lite(temporary, counted(), chosen, products, f"{products.target.label} {what}")
    if not sizes:
        _log.warning("%s has no rows. %s", output, why_empty(good_only))
    return products, sum(sizes)


def why_empty(good_only: bool) -> str:
    return "No sounding is in a good fit; --all takes flagged ones too." if good_only else "No fit converged."


def _in_order(products: Products, detail: Detail) -> Iterator[Table]:
    """Tables that are not empty and whose ids ascend, even where the products interleave, as land and water do."""
    held: list[Table] = []
    for source, table in products.read(detail):
        if held:
            earlier = held.pop()
            done = (earlier["instrument"] != source.instrument) | (earlier["sounding_id"] < source.first_id)
            if done.any():
                yield earlier if done.all() else take(earlier, done)
            if not done.all():
                table = join([take(earlier, ~done), table])
                table = take(table, np.argsort(table["sounding_id"]))
        held = [table] if len(table["xco2"]) else []
    yield from held


def _headings(chosen: Sequence[Column], target: Target) -> dict[str, list[str]]:
    """In CSV, a profile takes a column for each level."""
    headings = {}
    for column in (column for column in chosen if column.name not in ("date", "instrument", "file_index")):
        name, axes = target.name(column.name), column.variable.dimensions[1:]
        headings[column.name] = [f"{name}_{n + 1}" for n in range(AXES[axes[0]])] if axes else [name]
    return headings
