"""NASA's daily Lite files of XCO2."""

import numpy as np

from birra._support.arrays import Bools, Floats, Ints
from birra._support.hdf5 import Hdf5File
from birra.instruments.oco import kinds


def read_lite(file: Hdf5File) -> tuple[Ints, Floats, Bools]:
    """Sounding ids, XCO2 in ppm with NaN where it is missing, and which soundings NASA calls good."""
    ids = kinds.sounding_ids(file, kinds.LITE)
    xco2, flag = (file.need(name).shaped(len(ids))[()] for name in ("xco2", "xco2_quality_flag"))
    return ids, np.where((xco2 > 0) & (xco2 < 1e6), xco2.astype(float), np.nan), flag == 0
