"""The product's rows for a span of frames. Every sounding has one, whatever became of it."""

import numpy as np

from birra._support.arrays import AnyArray, Ints
from birra.observation.block import Soundings
from birra.product.layout import Layout
from birra.product.variables import Roster
from birra.retrieval.results import Results


class Rows:
    """Starts with nothing retrieved; `add` fills in the results of each block."""

    def __init__(self, layout: Layout, soundings: Soundings, status: Ints, frames: slice) -> None:
        frame = frames.start + np.arange(len(soundings)) // layout.footprints
        self._layout, self._roster = layout, Roster(soundings, frame, layout.fit_index(frames), status.copy())
        self.fit_labels = self._roster.fit_index - self._roster.fit_index[0]
        sizes = layout.sizes | {"sounding": len(soundings), "fit": int(self.fit_labels[-1]) + 1}
        self._values: dict[str, AnyArray] = {
            v.name: np.full([sizes[d] for d in v.dimensions], np.nan if v.dtype[0] == "f" else v.blank, v.dtype)
            for v in layout.variables
        }

    def add(self, results: Results) -> None:
        rows = {"fit": results.fits.labels, "sounding": results.soundings.rows}
        self._roster.status[results.soundings.rows] = results.soundings.status
        with np.errstate(over="ignore"):
            for variable, value in self._layout.retrieved:
                self._values[variable.name][rows[variable.dimensions[0]]] = value(results)

    def finish(self) -> dict[str, AnyArray]:
        """By variable."""
        for variable, value in self._layout.given:
            self._values[variable.name][:] = value(self._roster)
        return self._values
