"""`birra plot`: choosing and arranging the panels of one product."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray
from matplotlib.figure import Figure, SubFigure

from birra._support.errors import user_error
from birra.analysis.plots import footprints, panels
from birra.analysis.plots.figures import new_figure
from birra.analysis.plots.panels import PlottedProduct
from birra.product.integrity import require_consistent_fit_index
from birra.product.reader import acquisition_of, column_of, open_dataset, open_product
from birra.retrieval.flags import SoundingStatus


@dataclass(frozen=True)
class _Panel:
    draw: Callable[[SubFigure, PlottedProduct], None]
    height_in: float
    needs: str = "status"  # The product must have a variable whose name starts with this.
    hint: str = ""  # how to get a product that has that variable

    def is_possible(self, data: xarray.Dataset) -> bool:
        return any(str(name).startswith(self.needs) for name in data)


# By the value of --kind, from the top of the figure down.
_PANELS = {
    "track": _Panel(panels.draw_track, 3.0),
    "map": _Panel(panels.draw_soundings_map, 3.6),
    "kernel": _Panel(panels.draw_kernels, 3.6, "pressure_levels", "Retrieve again with averaging_kernel: true"),
    "fit": _Panel(panels.draw_fit, 3.8, "radiance_measured", "Retrieve again with --save-spectra"),
    "residuals": _Panel(panels.draw_residuals, 2.8),
}
_CLOSE_UPS = _Panel(footprints.draw_footprints, 4.6)  # a part of the kind "map"


def plot_product(path: Path, kinds: Sequence[str] = (), sounding_id: int | None = None) -> tuple[Figure, list[str]]:
    """Draw panels of a product.

    Args:
        path: The product.
        kinds: The panels to draw; by default all that the product has the variables for.
        sounding_id: The sounding whose fit and averaging kernel to show; by default a good one near the middle.

    Returns:
        The figure, and a note on each panel that the default had to leave out.
    """
    with open_product(path) as file:
        column = column_of(file)
        require_consistent_fit_index(file, column)
        granule_mode = acquisition_of(file).mode
    with open_dataset(path) as data:
        possible = [kind for kind, panel in _PANELS.items() if panel.is_possible(data)]
        required = ["fit"] if sounding_id and not kinds else kinds
        for kind in required:
            if kind not in possible:
                raise user_error(path, f"it lacks what the {kind} plot needs", _PANELS[kind].hint)
        product = PlottedProduct(data, column, _choose_sounding(path, data, column, sounding_id), granule_mode)

        rows = _in_rows([kind for kind in possible if kind in kinds or not kinds], product)
        heights = [max(panel.height_in for panel in row) for row in rows]
        figure = new_figure(path.name, data.attrs.get("spectroscopy") == "synthetic", 11, sum(heights) + 0.4)
        grid = figure.add_gridspec(len(rows), 2, height_ratios=heights)
        for row_index, row in enumerate(rows):
            for side, panel in enumerate(row):
                area = grid[row_index, side] if len(row) > 1 else grid[row_index, :]
                panel.draw(figure.add_subfigure(area), product)
    left_out = [] if kinds else [kind for kind in _PANELS if kind not in possible]
    return figure, [f"No {kind} plot. {_PANELS[kind].hint}." for kind in left_out]


def _in_rows(kinds: Sequence[str], product: PlottedProduct) -> list[list[_Panel]]:
    """Give each panel a row, except that the map and the kernel, which are narrow, share one.

    Targets and area maps get a row of close-ups. In a product of just one, its close-up replaces the map.
    """
    areas = footprints.targets_and_areas(product) if "map" in kinds else []
    used = np.flatnonzero(product["sounding_status"] == SoundingStatus.USED)
    is_one_area = len(areas) == 1 and np.isin(used, areas[0]).all()
    map_panel = _CLOSE_UPS if is_one_area else _PANELS["map"]
    rows: list[list[_Panel]] = []
    for kind in kinds:
        if kind == "map" and areas and not is_one_area:
            rows.append([_CLOSE_UPS])
        if kind == "kernel" and rows[-1:] == [[map_panel]]:
            rows[-1].append(_PANELS[kind])
        else:
            rows.append([map_panel if kind == "map" else _PANELS[kind]])
    return rows


def _choose_sounding(path: Path, data: xarray.Dataset, column: str, sounding_id: int | None) -> int:
    """Return the row of the sounding asked for, or else of a used sounding near the middle, in a good fit if any."""
    fit = data["fit_index"].values
    status = data["sounding_status"].values
    retrieved = (status == SoundingStatus.USED) & np.isfinite(data[column].values[fit])
    if not retrieved.any():
        raise user_error(path, "no fit converged, so there is nothing to plot", "See birra inspect for why")
    good = retrieved & (data[f"{column}_quality_flag"].values[fit] == 0)
    candidates = np.flatnonzero(good if good.any() else retrieved)
    if sounding_id is None:
        return int(candidates[len(candidates) // 2])

    ids = data["sounding_id"].values
    hint = f"Choose one that was, such as {ids[candidates[0]]}"
    matches = np.flatnonzero(ids == sounding_id)
    if not matches.size:
        raise user_error(path, f"sounding {sounding_id} was not among those retrieved", hint)
    row = int(matches[0])
    if not retrieved[row]:
        reason = "its fit failed" if status[row] == SoundingStatus.USED else SoundingStatus(status[row]).name.lower()
        raise user_error(path, f"sounding {sounding_id} was not retrieved ({reason})", hint)
    return row
