"""NASA's daily Lite files of XCO2."""

import numpy as np

from birra._support.hdf5 import Hdf5File
from birra.atmosphere.layers import LEVELS
from birra.instruments.oco import kinds
from birra.observation.reference import PRIOR_NAMES, Reference, known_prior


def read_lite(file: Hdf5File) -> Reference:
    """XCO2 is NaN where it is missing."""
    ids = kinds.sounding_ids(file, kinds.LITE)
    xco2, flag = (file.need(name).shaped(len(ids))[()] for name in ("xco2", "xco2_quality_flag"))
    xco2 = np.where((xco2 > 0) & (xco2 < 1e6), xco2.astype(float), np.nan)
    # A subset may lack the prior, or have it for only some levels.
    prior = [array[()] for array in map(file.find, PRIOR_NAMES) if array and array.shape == (len(ids), len(LEVELS))]
    profile = known_prior(*prior) if len(prior) == len(PRIOR_NAMES) else None
    return Reference("sounding_id", ids, xco2, flag == 0, profile)
