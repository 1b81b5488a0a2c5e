"""A short, hazy granule, retrieved and set beside its truth. It needs no network and no other file."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from birra._support.arrays import take
from birra._support.errors import refuse
from birra._support.files import check_output
from birra.analysis.comparison import compare
from birra.analysis.comparison_plots import plot_comparison
from birra.analysis.figures import save
from birra.analysis.pairs import Pairs
from birra.analysis.products import Products
from birra.pipeline.config import Config
from birra.pipeline.granule import run_granule
from birra.pipeline.resolve import resolve
from birra.retrieval.self_check import require_tuned_path
from birra.simulation.granule import simulate
from birra.simulation.scene import Scenario
from birra.spectroscopy.sources import Spectroscopy

_AEROSOL = 0.1  # An ordinary day over land.
_MARKER = "README.txt"
_NOTE = "Written by birra demo, which replaces these files each time. All is simulated, with SYNTHETIC spectroscopy.\n"


def run_demo(folder: Path, frames: int, overwrite: bool) -> tuple[Pairs, Pairs, Path]:
    """The good fits against the truth, the same frames without the correction, and their plot.

    Only an earlier demo's files are replaced unasked.
    """
    marker, product, picture = folder / _MARKER, folder / "xco2_synthetic.nc", folder / "xco2_synthetic.png"
    if folder.is_file():
        raise refuse(folder, "this is a file, not a folder", "Name a folder for the demo")
    overwrite = overwrite or (marker.is_file() and marker.read_bytes() == _NOTE.encode())
    for path in (product, picture):
        check_output(path, overwrite)
    require_tuned_path()
    files = simulate(folder, Scenario(frames, aerosol=_AEROSOL), Spectroscopy([], None), overwrite)
    if not marker.exists():
        marker.write_bytes(_NOTE.encode())
    options = {"met": files.met, "co2_prior": files.co2_prior, "overwrite": overwrite}
    run_granule(files.l1b, product, resolve(Config, None, options | {"save_spectra": True}))
    corrected = compare(product, files.truth)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        uncorrected = Path(scratch, "clear-sky.nc")
        run_granule(files.l1b, uncorrected, resolve(Config, None, options | {"preset": "clear-sky"}))
        plain = compare(Products([uncorrected], good_only=False), files.truth)
    plain = replace(plain, table=take(plain.table, np.isin(plain.table["fit_index"], corrected.table["fit_index"])))
    save(plot_comparison(corrected, "truth", uncorrected=plain.table), picture, overwrite)
    return corrected, plain, picture
