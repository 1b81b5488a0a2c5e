"""Close-ups of targets and area maps, in which each footprint is a polygon with the value of its own sounding.

A fit has one value for a whole frame, and a plume makes it flagged, with its highest soundings dropped as outliers. So
these maps take `sounding_xco2`, and keep the soundings of a fit whose only fault is that its footprints disagree.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import SubFigure

from birra._support.arrays import Bools, Floats, Ints
from birra.analysis.plots.figures import colour_bar
from birra.analysis.plots.maps import draw_map, extent_of
from birra.analysis.plots.panels import PlottedProduct
from birra.observation.block import CORNERS
from birra.observation.modes import OperationMode
from birra.observation.track import distance_km, is_position
from birra.retrieval.flags import Quality, SoundingStatus

_NAMES = {OperationMode.TARGET: "Target", OperationMode.AREA: "Area map"}
_MOST_CLOSE_UPS = 3
_LONGEST_JUMP_KM = 150  # An area map is about 80 km across, so a longer jump starts another.
# A plume covers few footprints, so the colour scale reaches further up than down.
_COLOUR_PERCENTILES = (1, 99.8)
_UNCOLOURED = "0.8"


def targets_and_areas(product: PlottedProduct) -> list[Ints]:
    """Return the rows of the soundings of each target or area map that has a value, in the order of time."""
    latitude = product["sounding_latitude"]
    longitude = product["sounding_longitude"]
    is_pointed = np.isin(product.operation_mode, list(_NAMES))
    rows = np.flatnonzero(is_pointed & is_position(latitude, longitude))
    jump_km = distance_km(latitude[rows[1:]], longitude[rows[1:]], latitude[rows[:-1]], longitude[rows[:-1]])
    starts = np.flatnonzero(jump_km > _LONGEST_JUMP_KM) + 1
    has_value = _in_converged_fit(product)
    return [area for area in np.split(rows, starts) if has_value[area].any()]


def draw_footprints(figure: SubFigure, product: PlottedProduct) -> None:
    """Draw the target or area map of the chosen sounding, and those that have the most good soundings."""
    areas = targets_and_areas(product)
    good = _good_or_in_plume(product)
    by_interest = sorted(areas, key=lambda rows: (product.sounding not in rows, -good[rows].sum()))
    shown = sorted(by_interest[:_MOST_CLOSE_UPS], key=lambda rows: int(rows[0]))
    title = "Each good footprint's own value, plumes too; the rest in grey"
    if len(shown) < len(areas):
        title += f"\n{len(shown)} of {len(areas)} places; choose another with --kind map --sounding ID"
    figure.suptitle(title)
    for axes, rows in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        _draw_close_up(axes, product, rows, good[rows], width_in=min(3.8, 7.5 / len(shown)))


def _in_converged_fit(product: PlottedProduct) -> Bools:
    """Tell which soundings have a value of their own, and were used in a fit that has one."""
    fit_has_value = np.isfinite(product[product.column][product["fit_index"]])
    used = product["sounding_status"] == SoundingStatus.USED
    return np.asarray(used & fit_has_value & np.isfinite(product[f"sounding_{product.column}"]))


def _good_or_in_plume(product: PlottedProduct) -> Bools:
    bits = product[f"{product.column}_qf_bitflag"][product["fit_index"]]
    status = product["sounding_status"]
    used = status == SoundingStatus.USED
    in_plume = (bits == Quality.FOOTPRINTS_DISAGREE) & (used | (status == SoundingStatus.SCREENED_OUTLIER))
    return np.asarray(((used & (bits == 0)) | in_plume) & np.isfinite(product[f"sounding_{product.column}"]))


def _draw_close_up(axes: Axes, product: PlottedProduct, rows: Ints, good: Bools, width_in: float) -> None:
    """Draw the soundings in `rows`. The `good` ones among them are coloured, or else the flagged ones."""
    latitude = product["sounding_latitude"][rows]
    longitude = product["sounding_longitude"][rows]
    extent = extent_of(latitude, longitude, margin_deg=0.02, width_over_height=(0.8, 1.6))
    draw_map(axes, extent, width_in)

    value = product[f"sounding_{product.column}"][rows]
    coloured = good if good.any() else _in_converged_fit(product)[rows]
    low, high = np.percentile(value[coloured], _COLOUR_PERCENTILES)
    scale = ScalarMappable(Normalize(low - 0.05, high + 0.05), "viridis")
    corner_latitude, corner_longitude = _corners(product, rows)
    corners = np.stack([extent.unwrap(corner_longitude), corner_latitude], axis=-1)
    has_corners = is_position(corner_latitude, corner_longitude).all(axis=1)
    colours = np.where(coloured[:, None], scale.to_rgba(value), to_rgba(_UNCOLOURED))
    # Footprints overlap, so the grey ones go underneath. One with no corners is a dot.
    for members, zorder in ((~coloured, 1.0), (coloured, 1.5)):
        polygons = members & has_corners
        dots = members & ~has_corners
        style: dict[str, Any] = {"linewidths": 0, "zorder": zorder, "rasterized": True}
        axes.add_collection(
            PolyCollection(list(corners[polygons]), facecolors=colours[polygons], antialiased=False, **style)
        )
        axes.scatter(extent.unwrap(longitude[dots]), latitude[dots], 20, colours[dots], **style)
    colour_bar(axes, scale, product.label)

    start = product["sounding_time"][rows[0]].astype("datetime64[m]")
    title = f"{_NAMES[product.operation_mode[rows[0]]]}, {str(start).replace('T', ' ')}"
    axes.set_title(title if good.any() else f"{title}\nall are flagged", size="medium")
    axes.set(xlabel="", ylabel="")


def _corners(product: PlottedProduct, rows: Ints) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes (sounding, corner) of the corners; NaN if unknown."""
    if "vertex_latitude" not in product.data or "vertex_longitude" not in product.data:
        unknown = np.full((len(rows), CORNERS), np.nan)
        return unknown, unknown
    return product["vertex_latitude"][rows], product["vertex_longitude"][rows]
