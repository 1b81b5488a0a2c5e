"""Making and saving figures, with no window and no global state."""

from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from birra._support.errors import refuse
from birra._support.files import atomic_write, check_output

GOOD, FLAGGED, REFERENCE = "#1f6fb2", "#d9822b", "#222222"
XCO2 = "XCO$_2$ (ppm)"


def new_figure(title: str, synthetic: bool, width_in: float, height_in: float) -> Figure:
    figure = Figure((width_in, height_in), dpi=110, layout="constrained")
    # The title holds file names, whose dollar signs are not mathematics.
    printable = title.encode(errors="replace").decode()
    figure.suptitle(printable + (" (SYNTHETIC spectroscopy)" if synthetic else ""), parse_math=False, wrap=True)
    return figure


def check_figure_path(path: Path, overwrite: bool, inputs: list[Path]) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise refuse(path, "the name does not end in a picture format", "End it in .png, .pdf or .svg")
    check_output(path, overwrite, inputs, create_folder=False)


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    with atomic_write(path, overwrite) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())
