"""Making and saving figures, with no window and no global state."""

import re
import textwrap
from contextlib import suppress
from datetime import UTC
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

from birra._support.arrays import AnyArray, Floats
from birra._support.errors import refuse
from birra._support.files import atomic_write, check_output, encodable

GOOD, FLAGGED, REFERENCE = "#1f6fb2", "#d9822b", "#222222"

_TITLE_LETTERS_PER_IN = 9
_NORMAL_WEIGHT = 400
# For an axis of up to so many minutes. Three ticks fall on whole minutes from three minutes on, and on days likewise.
_TIME_FORMS = ((4, "%H:%M:%S"), (24 * 60, "%H:%M"), (4 * 24 * 60, "%Y-%m-%d\n%H:%M"), (np.inf, "%Y-%m-%d"))


def column_label(column: str, units: str) -> str:
    """An axis label from a variable's name, such as xco2."""
    return re.sub(r"\d", r"$_\g<0>$", column.upper()) + f" ({units})"


def dot_size(count: int) -> float:
    return 4.0 if count < 300 else 1.5


def colour_range(values: Floats) -> tuple[float, float]:
    """That of all but the outliers, and never empty."""
    low, high = np.percentile(values, [1, 99])
    return low - 0.05, high + 0.05


def time_axis(axes: Axes, moments: AnyArray, margin_s: int) -> None:
    """Every tick is a whole time of day, or a date. The label has the date that the times lack."""
    margin = np.timedelta64(margin_s, "s") + (moments.max() - moments.min()) // 40
    start, end = moments.min() - margin, moments.max() + margin
    minutes = (end - start) / np.timedelta64(1, "m")
    form = next(form for longest, form in _TIME_FORMS if minutes < longest)
    locator = AutoDateLocator(UTC, minticks=3, maxticks=6 if "%Y" in form else 9)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=locator, major_formatter=DateFormatter(form, UTC))  # type: ignore[no-untyped-call]
    days = " to ".join(dict.fromkeys(str(moment)[:10] for moment in (moments.min(), moments.max())))
    axes.set(xlim=(start, end), xlabel="time (UTC)" if "%Y" in form else f"time (UTC), {days}")


def new_figure(title: str, synthetic: bool, width_in: float, height_in: float, caution: str = "") -> Figure:
    """A `caution` goes on a line of its own, under the title."""
    figure = Figure((width_in, height_in), dpi=110, layout="constrained")
    # The title holds file names, whose dollar signs are not mathematics. matplotlib's own wrapping forgets that.
    title, fonts = _drawable(encodable(title) + (" (SYNTHETIC spectroscopy)" if synthetic else ""))
    paragraphs = filter(None, (title, _drawable(caution)[0]))
    wrapped = (textwrap.fill(each, int(_TITLE_LETTERS_PER_IN * width_in)) for each in paragraphs)
    figure.suptitle("\n".join(wrapped), parse_math=False, family=fonts)
    return figure


def _drawable(text: str) -> tuple[str, list[str]]:
    """The text, with an escape for each character that no installed font has; and the fonts that it needs."""
    usual = get_font(findfont(FontProperties()))
    fonts, lacking = [usual.family_name], {letter for letter in text if not usual.get_char_index(ord(letter))}
    # Last Resort has every character, as an empty box.
    plain = (font for font in fontManager.ttflist if font.weight == _NORMAL_WEIGHT and font.style == "normal")
    for name in sorted({font.name for font in plain if not font.name.startswith("Last Resort")}):
        if not lacking:
            break
        with suppress(OSError, RuntimeError, ValueError):  # A font that is gone, or that matplotlib cannot use.
            font = get_font(findfont(FontProperties(family=[name]), fallback_to_default=False))
            if found := {letter for letter in lacking if letter.isprintable() and font.get_char_index(ord(letter))}:
                fonts.append(name)
                lacking -= found
    return "".join(ascii(letter)[1:-1] if letter in lacking else letter for letter in text), fonts


def check_figure_path(path: Path, overwrite: bool, inputs: list[Path]) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise refuse(path, "the name does not end in a picture format", "End it in .png, .pdf or .svg")
    check_output(path, overwrite, inputs, create_folder=False)


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic_write(path, overwrite) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())
