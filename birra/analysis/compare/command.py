"""`birra compare`, from the products and a reference to the pairs and their picture."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from birra._support.errors import BirraError, user_error
from birra._support.files import NETCDF_3, atomic_write, check_not_other_format, check_output, require_file
from birra._support.patterns import is_pattern
from birra.analysis.compare import by_sounding
from birra.analysis.compare.network import split_off_network
from birra.analysis.compare.network_plot import plot_network
from birra.analysis.compare.options import StationOptions
from birra.analysis.compare.pairs import Pairs
from birra.analysis.compare.plot import plot_comparison
from birra.analysis.compare.stations import compare_with_network, compare_with_station
from birra.analysis.compare.tccon import is_tccon
from birra.analysis.plots import figures
from birra.analysis.table.products import Products, find_products, is_product
from birra.analysis.table.subset import Subset

_ORDER_HINT = "Give the product first and then the reference"
# A default name is made of two file names. With each cut to this length, it stays within the usual limit of 255.
_LONGEST_STEM = 100


def compare_products(
    files: Sequence[Path],
    *,
    picture: Path | None,
    pairs_file: Path | None,
    good_only: bool,
    subset: Subset,
    kernel: bool | None,
    station_options: StationOptions,
    overwrite: bool,
) -> tuple[Pairs, dict[str, str]]:
    """Match products with a reference, and write a picture of the pairs.

    Args:
        files: Products, folders of them or patterns, and then the reference. A TCCON file is collocated, and so is a
            network: a folder, a pattern or several of them. Any other reference is matched by sounding id.
        picture: The picture to write; None for a name made of the products' and the reference's.
        pairs_file: The CSV file of the pairs; None for no file or, with TCCON, for one beside the picture. The table of
            a network's sites goes beside it.
        good_only: Whether to leave out flagged values.
        subset: The soundings to take.
        kernel: Whether to apply the averaging kernel to the reference; None to apply it to TCCON alone.
        station_options: The options that only TCCON takes.
        overwrite: Whether existing files may be replaced.

    Returns:
        The pairs, and the lines of a summary by heading.
    """
    *arguments, reference = files
    if not arguments:
        raise user_error(reference, "there is nothing to compare it with", _ORDER_HINT)
    arguments, network = split_off_network(arguments, reference)
    paths = find_products(arguments)
    if not network:
        _refuse_netcdf_3(reference)
        _refuse_swapped(paths, reference)
    is_station = bool(network) or is_tccon(reference)
    if not is_station and station_options.given_flags:
        hint = f"Leave out {station_options.given_flags}"
        raise user_error(reference, "this is no TCCON file, so it is matched by sounding id", hint)
    criteria = station_options.criteria()

    inputs = [*paths, *(network or [reference])]
    picture = picture or _default_picture(paths, "tccon" if network else reference.stem)
    figures.check_figure_path(picture, overwrite, inputs)
    if is_station and not pairs_file:
        pairs_file = picture.with_suffix(".csv")
    if pairs_file and pairs_file.suffix.lower() != ".csv":
        raise user_error(pairs_file, "the pairs are written as CSV", "End the name in .csv")
    sites_file = pairs_file.with_stem(f"{pairs_file.stem}_sites") if network and pairs_file else None
    for table_file in filter(None, (pairs_file, sites_file)):
        check_output(table_file, overwrite, inputs, create_folder=False)

    products = Products(paths, good_only, subset, prefer_co2=is_pattern(arguments[0]))
    if kernel is None:
        kernel = is_station
    if network:
        pairs = compare_with_network(products, network, criteria, station_options.wmo_scale(), kernel)
    elif is_station:
        pairs = compare_with_station(products, reference, criteria, station_options.wmo_scale(), kernel)
    else:
        pairs = by_sounding.compare(products, reference, kernel)

    lines = pairs.describe() | {"plot": str(picture)}
    if pairs_file:
        with atomic_write(pairs_file, overwrite) as temporary:
            pairs.write_csv(temporary)
        lines["pairs"] = str(pairs_file)
    if sites_file:
        with atomic_write(sites_file, overwrite) as temporary:
            pairs.write_sites_csv(temporary)
        lines["site table"] = str(sites_file)
    figure = plot_network(pairs) if network else plot_comparison(pairs, "TCCON" if is_station else "reference")
    figures.save(figure, picture, overwrite)
    return pairs, lines


def _default_picture(products: Sequence[Path], reference_name: str) -> Path:
    """Name a picture beside the only product, or else in the working folder."""
    ending = f"_vs_{reference_name[:_LONGEST_STEM]}.png"
    if len(products) == 1:
        return products[0].with_name(products[0].stem[:_LONGEST_STEM] + ending)
    return Path("products" + ending)


def _refuse_netcdf_3(reference: Path) -> None:
    """Refuse a reference in NetCDF-3 by its format. Call this before asking whether it is a TCCON file.

    `is_tccon` cannot read that format, so the message would otherwise blame options such as --max-distance.
    """
    require_file(reference)
    with reference.open("rb") as stream:
        start = stream.read(4)
    if NETCDF_3.match(start):
        check_not_other_format(reference, start, "NetCDF-4")


def _refuse_swapped(products: Sequence[Path], reference: Path) -> None:
    """Refuse arguments that seem to have the reference first and a product last."""
    first = products[0]
    is_suspect = len(products) == 1
    if not is_suspect:
        # Among many products, a first one that is damaged is only to be passed over. A TCCON file is a mistake.
        with suppress(BirraError):
            is_suspect = is_tccon(first)
    if is_suspect and not is_product(first) and is_product(reference):
        cause = f"this is no birra product, but {reference.name} is one, so the arguments seem to be swapped"
        raise user_error(first, cause, _ORDER_HINT)
