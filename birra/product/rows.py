"""The product's rows for a frame range. Every sounding and every fit has a row, whatever became of it."""

import numpy as np

from birra._support.arrays import AnyArray, Ints
from birra.observation.block import Soundings
from birra.product.input_variables import SoundingIndex
from birra.product.layout import ProductLayout
from birra.retrieval.results import Results


class ProductRows:
    """Collects the values of all variables. It starts with nothing retrieved, and `add` fills in each block.

    Args:
        layout: The layout of the whole product.
        soundings: All soundings of the frame range.
        status: The `SoundingStatus` (sounding) before any fit.
        frames: The frame range, counted in the granule.
    """

    def __init__(self, layout: ProductLayout, soundings: Soundings, status: Ints, frames: slice) -> None:
        frame = frames.start + np.arange(len(soundings)) // layout.footprints
        fit_index = layout.fit_index(frames)
        self._layout = layout
        self._index = SoundingIndex(soundings, frame, fit_index, status.copy())
        sizes = layout.sizes | {"sounding": len(soundings), "fit": int(fit_index[-1] - fit_index[0]) + 1}
        self._values: dict[str, AnyArray] = {}
        for variable in layout.variables:
            shape = [sizes[dimension] for dimension in variable.dimensions]
            self._values[variable.name] = np.full(shape, variable.missing_value, variable.dtype)

    def add(self, results: Results) -> None:
        """Store the results of one block in their rows. Its fits are labelled from the first of the frame range."""
        rows_along = {"fit": results.fits.labels, "sounding": results.soundings.rows}
        self._index.status[results.soundings.rows] = results.soundings.status
        with np.errstate(over="ignore"):  # A value beyond the range of float32 becomes infinite.
            for variable, values_of in self._layout.from_fits:
                rows = rows_along[variable.dimensions[0]]
                self._values[variable.name][rows] = values_of(results)

    def finish(self) -> dict[str, AnyArray]:
        """Return the values of every variable, by name.

        The variables from the granule are filled in last, as the position of a fit depends on which soundings it used.
        """
        for variable, values_of in self._layout.from_granule:
            self._values[variable.name][:] = values_of(self._index)
        return self._values
