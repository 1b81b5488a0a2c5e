"""Making and saving figures, with no window and no global state."""

import re
import textwrap
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.dates import DAILY, HOURLY, MONTHLY, AutoDateLocator, DateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.ticker import StrMethodFormatter

from birra._support.arrays import AnyArray, Floats
from birra._support.errors import user_error
from birra._support.files import atomic_write, check_output, encodable

GOOD_COLOUR = "#1f6fb2"
FLAGGED_COLOUR = "#d9822b"
REFERENCE_COLOUR = "#222222"

_TITLE_LETTERS_PER_IN = 9
_NORMAL_WEIGHT = 400  # of a font that is not bold
# The format of the ticks on a time axis that is shorter than so many minutes. An axis has at least three ticks, and
# they fall on whole minutes once it is three minutes long, and on whole days once it is three days long.
_TIME_FORMATS = ((4, "%H:%M:%S"), (24 * 60, "%H:%M"), (4 * 24 * 60, "%Y-%m-%d\n%H:%M"), (np.inf, "%Y-%m-%d"))


def new_figure(title: str, synthetic: bool, width_in: float, height_in: float, caution: str = "") -> Figure:
    """Return an empty figure. Its title says if the spectroscopy is `synthetic`, and any `caution` goes under it."""
    figure = Figure((width_in, height_in), dpi=110, layout="constrained")
    if synthetic:
        title += " (SYNTHETIC spectroscopy)"
    title, fonts = drawable(title)
    caution, _ = drawable(caution.strip())
    # The title holds file names, whose dollar signs are not mathematics. matplotlib's wrapping forgets that.
    wrapped = [textwrap.fill(text, int(_TITLE_LETTERS_PER_IN * width_in)) for text in (title, caution) if text]
    figure.suptitle("\n".join(wrapped), parse_math=False, family=fonts)
    return figure


def check_figure_path(path: Path, overwrite: bool, inputs: list[Path]) -> None:
    """Refuse a name that ends in no picture format, or that may not be written."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise user_error(path, "the name does not end in a picture format", "End it in .png, .pdf or .svg")
    check_output(path, overwrite, inputs, create_folder=False)


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic_write(path, overwrite) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())


def column_label(column: str, units: str) -> str:
    """Return the axis label for a column average such as xco2, with its digits as subscripts."""
    return re.sub(r"\d", r"$_\g<0>$", column.upper()) + f" ({units})"


def dot_size(count: int) -> float:
    """Return the size of a marker, in points, for a panel with so many markers."""
    return 4.0 if count < 300 else 1.5


def error_bar_style(size: float, colour: str, marker: str = "o") -> dict[str, Any]:
    """Return the keywords of `Axes.errorbar` for dots with thin bars."""
    return {"fmt": marker, "ms": size, "elinewidth": 0.6, "color": colour}


def make_space_for_legend(axes: Axes, fraction: float) -> None:
    """Extend the y axis upwards by a fraction of its range."""
    bottom, top = axes.get_ylim()
    axes.set_ylim(top=top + fraction * (top - bottom))


def colour_range(values: Floats) -> tuple[float, float]:
    """Return limits for a colour scale that leave out the outliers. They differ even if all values are equal."""
    low, high = np.percentile(values, [1, 99])
    return low - 0.05, high + 0.05


def colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> Colorbar:
    """Draw a colour bar that is as high as a map, whatever the map's shape."""
    beside = axes.inset_axes((1.03, 0, 0.2, 1), anchor="W", box_aspect=22)
    bar = axes.figure.colorbar(colours, cax=beside, label=label)
    bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return bar


def date_range(times: AnyArray) -> str:
    """Return the first and the last date of some `datetime64` times as text, or one date if they are the same."""
    first = str(times.min())[:10]
    last = str(times.max())[:10]
    return first if first == last else f"{first} to {last}"


def time_axis(axes: Axes, times: AnyArray, margin_s: int) -> None:
    """Fit the x axis to some `datetime64` times. Each tick is a whole time of day or a date; the label has the rest."""
    margin = np.timedelta64(margin_s, "s") + (times.max() - times.min()) // 40
    start = times.min() - margin
    end = times.max() + margin
    minutes = (end - start) / np.timedelta64(1, "m")
    tick_format = next(form for longest, form in _TIME_FORMATS if minutes < longest)
    ticks_have_date = "%Y" in tick_format
    locator = AutoDateLocator(UTC, minticks=3, maxticks=6 if ticks_have_date else 9)  # type: ignore[no-untyped-call]
    # Left to itself, the locator warns of axes that are too long for its longest step in one unit and too short for
    # the next unit.
    for unit, longer_step in ((HOURLY, 24), (DAILY, 31), (MONTHLY, 12)):
        locator.intervald[unit] = [*locator.intervald[unit], longer_step]
    formatter = DateFormatter(tick_format, UTC)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    axes.set(xlim=(start, end), xlabel="time (UTC)" if ticks_have_date else f"time (UTC), {date_range(times)}")


def drawable(text: str) -> tuple[str, list[str]]:
    """Return the text with an escape for each character that no installed font has, and the fonts that it needs."""
    text = encodable(text)
    default_font = get_font(findfont(FontProperties()))
    fonts = [default_font.family_name]
    lacking = {letter for letter in text if not default_font.get_char_index(ord(letter))}
    upright = {font.name for font in fontManager.ttflist if font.weight == _NORMAL_WEIGHT and font.style == "normal"}
    for name in sorted(upright):
        if not lacking:
            break
        if name.startswith("Last Resort"):  # It has every character, as an empty box.
            continue
        with suppress(OSError, RuntimeError, ValueError):  # A font that is gone, or that matplotlib cannot use.
            font = get_font(findfont(FontProperties(family=[name]), fallback_to_default=False))
            supplied = {letter for letter in lacking if letter.isprintable() and font.get_char_index(ord(letter))}
            if supplied:
                fonts.append(name)
                lacking -= supplied
    return "".join(ascii(letter)[1:-1] if letter in lacking else letter for letter in text), fonts
