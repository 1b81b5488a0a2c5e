"""`birra export`, `birra grid` and `birra compare`: the commands that take many products."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from birra._support.errors import refuse
from birra._support.user_paths import user_path
from birra.cli import display
from birra.cli.options import Overwrite, Picture, option

if TYPE_CHECKING:
    from birra.analysis.products import Products

_STATION = "With a TCCON file"
_DISTANCE_KM, _HOURS = 300.0, 1.0

Many = Annotated[
    list[Path], typer.Argument(metavar="PRODUCT...", help="Products, or folders of them.", show_default=False)
]
Everything = Annotated[bool, typer.Option("--all", help="Take flagged values too.")]


class Scale(StrEnum):
    X2007 = "x2007"
    X2019 = "x2019"


def export(
    products: Many,
    output: Annotated[Path, option("A .nc or .csv.", "FILE", None, "-o", "--output")],
    average: Annotated[str | None, option("Average along the track over this time, such as 10s.", "SECONDS")] = None,
    everything: Everything = False,
    profiles: Annotated[
        bool | None, typer.Option(help="Kernels, priors and corners; by default in NetCDF alone.", show_default=False)
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Join products into one table with the names of NASA's Lite files, a row for each sounding."""
    from birra.analysis.export import export_table
    from birra.observation.summary import counted

    output = user_path(output)
    read, rows = export_table(list(map(user_path, products)), output, average, not everything, profiles, overwrite)
    _finish(read, {"rows": counted(rows, "sounding" if average is None else "average"), "table": str(output)})


def grid(
    products: Many,
    output: Annotated[Path, option("A .nc.", "FILE", None, "-o", "--output")],
    step: Annotated[float, typer.Option(metavar="DEGREES", help="The size of a cell.")] = 1.0,
    plot: Annotated[Path | None, option("A .png, .pdf or .svg; by default a .png beside the grid.", "FILE")] = None,
    everything: Everything = False,
    overwrite: Overwrite = False,
) -> None:
    """Make a latitude-longitude map of the mean, count and error, with a picture."""
    from birra.analysis.gridding import grid_products

    output = user_path(output)
    picture = user_path(plot) if plot else None
    _finish(*grid_products(list(map(user_path, products)), output, picture, step, not everything, overwrite))


def compare(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="PRODUCT... REFERENCE",
            help="Products or folders of them, then a TCCON or Lite file, a product or a table.",
            show_default=False,
        ),
    ],
    output: Picture = None,
    pairs: Annotated[
        Path | None, option("A .csv of the pairs; with TCCON, by default beside the plot.", "FILE")
    ] = None,
    everything: Everything = False,
    kernel: Annotated[
        bool | None, typer.Option(help="Apply the averaging kernel; by default to TCCON alone.", show_default=False)
    ] = None,
    max_distance: Annotated[float | None, option(f"From the station; {_DISTANCE_KM:g}.", "KM", _STATION)] = None,
    max_hours: Annotated[float | None, option(f"From the overpass, either way; {_HOURS:g}.", "HOURS", _STATION)] = None,
    scale: Annotated[
        Scale | None,
        typer.Option(case_sensitive=False, help="WMO scale; x2007.", rich_help_panel=_STATION, show_default=False),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Match products with a ground station, or with a reference by sounding id: bias, scatter and a plot."""
    from birra._support.files import atomic_write, check_output
    from birra.analysis import comparison, figures, overpasses
    from birra.analysis.comparison_plots import plot_comparison
    from birra.analysis.products import Products, find_products
    from birra.analysis.tccon import is_tccon

    *products, reference = map(user_path, files)
    if not products:
        raise refuse(reference, "there is nothing to compare it with", "Give the product first and then the reference")
    paths = find_products(products)
    comparison.refuse_netcdf_3(reference)
    comparison.refuse_swapped(paths, reference)
    picture = user_path(output) if output else Path(f"products_vs_{reference.stem[:100]}.png")
    if not output and len(paths) == 1:
        picture = paths[0].with_name(f"{paths[0].stem[:100]}_vs_{reference.stem[:100]}.png")
    station = is_tccon(reference)
    if not station and (max_distance, max_hours, scale) != (None, None, None):
        cure = "Leave out --max-distance, --max-hours and --scale"
        raise refuse(reference, "this is no TCCON file, so it is matched by sounding id", cure)
    figures.check_figure_path(picture, overwrite, [*paths, reference])
    if table := user_path(pairs) if pairs else picture.with_suffix(".csv") if station else None:
        if table.suffix.lower() != ".csv":
            raise refuse(table, "the pairs are written as CSV", "End the name in .csv")
        check_output(table, overwrite, [*paths, reference], create_folder=False)

    read = Products(paths, good_only=not everything)
    if station:
        limits = (_DISTANCE_KM if max_distance is None else max_distance, _HOURS if max_hours is None else max_hours)
        result = overpasses.compare_with_station(
            read, reference, overpasses.Coincidence(*limits), scale or Scale.X2007, kernel is not False
        )
    else:
        result = comparison.compare(read, reference, bool(kernel))
    if table:
        with atomic_write(table, overwrite) as temporary:
            result.write_csv(temporary)
    figures.save(plot_comparison(result, "TCCON" if station else "reference"), picture, overwrite)
    _finish(read, result.describe() | {"plot": str(picture)} | ({"pairs": str(table)} if table else {}))


def _finish(products: "Products", lines: dict[str, str]) -> None:
    display.show(products.describe() | lines)
    if products.passed_over:
        raise typer.Exit(1)
