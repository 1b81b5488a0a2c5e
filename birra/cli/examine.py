"""`birra inspect`, `birra plot` and `birra compare`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from birra._support.user_paths import user_path
from birra.cli import display
from birra.cli.options import Overwrite, Picture, Product, option


class Kind(StrEnum):
    TRACK = "track"
    MAP = "map"
    KERNEL = "kernel"
    FIT = "fit"
    RESIDUALS = "residuals"


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A granule, a companion or a product.", show_default=False)
    ],
) -> None:
    """Summarize an L1B file, a companion or a product."""
    from birra.analysis import inspection

    display.show(inspection.inspect(user_path(file)))


def plot(
    product: Product,
    output: Picture = None,
    kind: Annotated[
        list[Kind] | None, typer.Option(case_sensitive=False, help="Repeatable; all by default.", show_default=False)
    ] = None,
    sounding: Annotated[
        int | None, option("Whose fit and kernel to draw. Fits need retrieve --save-spectra.", "ID")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw XCO2 along the track, a map, the averaging kernel, one fit and the residuals."""
    from birra.analysis import figures, plots

    product = user_path(product)
    figure, notes = plots.plot_product(product, [choice.value for choice in kind or ()], sounding)
    output = user_path(output) if output else product.with_suffix(".png")
    figures.check_figure_path(output, overwrite, [product])
    figures.save(figure, output, overwrite)
    for line in (*notes, f"Wrote {output}"):
        display.say(line)


def compare(
    product: Product,
    reference: Annotated[
        Path,
        typer.Argument(metavar="REFERENCE", help="A Lite file, a product or a CSV table.", show_default=False),
    ],
    output: Picture = None,
    everything: Annotated[bool, typer.Option("--all", help="Take flagged values too.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Match a product with a reference by sounding id: count, bias, scatter and a plot."""
    from birra.analysis import comparison, figures, plots

    product, reference = user_path(product), user_path(reference)
    result = comparison.compare(product, reference, good_only=not everything)
    output = user_path(output) if output else product.with_name(f"{product.stem[:100]}_vs_{reference.stem[:100]}.png")
    figures.check_figure_path(output, overwrite, [product, reference])
    figures.save(plots.plot_comparison(result), output, overwrite)
    display.show(
        ({"spectroscopy": "SYNTHETIC"} if result.synthetic else {}) | result.describe() | {"plot": str(output)}
    )
