"""`birra export`, from the products to one table in NetCDF or CSV."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from birra._support.errors import user_error
from birra._support.files import atomic_write, check_output
from birra._support.hdf5_output import create
from birra._support.patterns import is_pattern
from birra.analysis.export.averages import along_track_averages, parse_interval
from birra.analysis.export.lite_file import LiteFile
from birra.analysis.table.arrays import DataTable
from birra.analysis.table.columns import AXIS_SIZES, Averaged, Column, export_columns
from birra.analysis.table.csv_file import write_csv
from birra.analysis.table.products import NETCDF_SUFFIXES, Products, find_products
from birra.analysis.table.reading import ProductsRead, ProductTables, in_order_of_id, read_products, why_empty
from birra.analysis.table.soundings import Detail
from birra.analysis.table.subset import ALL_SOUNDINGS, Subset
from birra.analysis.table.target import Target

_log = logging.getLogger(__name__)


def export_table(
    arguments: Sequence[Path],
    output: Path,
    average: str | float | None,
    good_only: bool,
    profiles: bool | None,
    overwrite: bool,
    subset: Subset = ALL_SOUNDINGS,
) -> tuple[ProductsRead, int]:
    """Write the soundings of many products, or their averages, to one file.

    Args:
        arguments: Products, folders of them or patterns.
        output: The file to write. Its ending decides the format.
        average: Seconds to average over, as "10s" or 10; None for a row for each sounding.
        good_only: Whether to leave out flagged fits.
        profiles: Whether to write the columns with several values in a row; None for yes in NetCDF and no in CSV.
        overwrite: Whether an existing file may be replaced.
        subset: The soundings to take.

    Returns:
        The record of the products that were read, and the number of rows written.
    """
    as_csv = _is_csv(output)
    interval_s = None if average is None else parse_interval(average)
    if profiles is None:
        profiles = not as_csv
    paths = find_products(arguments)
    check_output(output, overwrite, paths, create_folder=False)
    products = Products(paths, good_only, subset, prefer_co2=is_pattern(arguments[0]))
    target = products.target
    columns = export_columns(target, interval_s is not None, profiles, products.any_calibrated)
    if as_csv and interval_s:
        columns = [column for column in columns if column.averaged is not Averaged.MISSING]
    detail = Detail.PROFILES if profiles else Detail.SCENE

    def rows_of(tables: ProductTables) -> Iterator[DataTable]:
        soundings = in_order_of_id(tables)
        return along_track_averages(soundings, interval_s) if interval_s else soundings

    with atomic_write(output, overwrite) as temporary:
        if as_csv:
            headings = _csv_headings(columns, target)
            row_count, read = read_products(
                products, detail, lambda tables: write_csv(temporary, headings, rows_of(tables), products)
            )
        else:
            with create(temporary) as file:
                lite = LiteFile(file, columns, target)
                row_count, read = read_products(products, detail, lambda tables: lite.write_rows(rows_of(tables)))
                rows_are = f"averaged over {interval_s:g} s" if interval_s else "of each sounding's fit"
                lite.write_provenance(read, f"{target.label} {rows_are}")
    if not row_count:
        _log.warning("%s has no rows. %s", output, why_empty(products))
    return read, row_count


def _is_csv(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", *NETCDF_SUFFIXES):
        raise user_error(path, "the name does not tell the format", "End it in .nc, .nc4 or .csv")
    return path.suffix.lower() == ".csv"


def _csv_headings(columns: Sequence[Column], target: Target) -> dict[str, list[str]]:
    """Return the headings of each numeric column. A profile has one for each level, numbered from 1."""
    headings = {}
    for column in columns:
        # CSV has the first three as text, and the last is only there for programs that read Lite files.
        if column.name in ("date", "instrument", "file_index", "xco2_qf_simple_bitflag"):
            continue
        name = target.name(column.name)
        if column.axes:
            headings[column.name] = [f"{name}_{index + 1}" for index in range(AXIS_SIZES[column.axes[0]])]
        else:
            headings[column.name] = [name]
    return headings
