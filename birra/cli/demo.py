"""A short simulated granule, retrieved and set beside its truth. It needs no network and no other file."""

from pathlib import Path

from birra._support.errors import refuse
from birra._support.files import check_output
from birra.analysis.comparison import Comparison, compare
from birra.analysis.figures import save
from birra.analysis.plots import plot_comparison
from birra.pipeline.config import Config
from birra.pipeline.granule import run_granule
from birra.retrieval.self_check import require_tuned_path
from birra.simulation.granule import simulate
from birra.simulation.scene import Scenario
from birra.spectroscopy.sources import Spectroscopy

_MARKER = "README.txt"
_NOTE = "Written by birra demo, which replaces these files each time. All is simulated, with SYNTHETIC spectroscopy.\n"


def run_demo(folder: Path, frames: int, overwrite: bool) -> tuple[Comparison, Path]:
    """The comparison with the truth, and where its plot is. Only an earlier demo's files are replaced unasked."""
    marker, product, picture = folder / _MARKER, folder / "xco2_synthetic.nc", folder / "xco2_synthetic.png"
    if folder.is_file():
        raise refuse(folder, "this is a file, not a folder", "Name a folder for the demo")
    overwrite = overwrite or (marker.is_file() and marker.read_bytes() == _NOTE.encode())
    for path in (product, picture):
        check_output(path, overwrite)
    require_tuned_path()
    files = simulate(folder, Scenario(frames), Spectroscopy([], None), overwrite)
    if not marker.exists():
        marker.write_bytes(_NOTE.encode())
    run_granule(
        files.l1b, product, Config(met=files.met, co2_prior=files.co2_prior, save_spectra=True, overwrite=overwrite)
    )
    comparison = compare(product, files.truth, good_only=False)
    save(plot_comparison(comparison, "truth"), picture, overwrite)
    return comparison, picture
