"""The work on one range of frames: read it, select its soundings, fit them block by block, and make the product's rows.

Each sounding has a `SoundingStatus`. It is `USED` until a step finds a reason to drop the sounding, and then keeps that
first reason. The cheap steps come first, and reading stops as soon as no sounding is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from birra._support.arrays import AnyArray, Floats, Ints, round_up
from birra._support.timing import stage
from birra.atmosphere.profiles import Profiles, standard_atmosphere
from birra.config.schema import BY_DATE
from birra.observation.block import Block, Soundings
from birra.observation.channel import Channel
from birra.pipeline.inputs import Inputs
from birra.product.layout import ProductLayout
from birra.product.rows import ProductRows
from birra.retrieval.flags import SoundingStatus
from birra.retrieval.results import Results
from birra.retrieval.retriever import Retriever
from birra.retrieval.screening.prescreen import Prescreen
from birra.retrieval.screening.selection import initial_status, with_reason
from birra.spectroscopy.co2_prior import co2_by_date
from birra.spectroscopy.gases import CO2, Gas

# The lengths of a frame range, in frames. The usual one fills a block of 128 frames where cloud leaves a quarter of the
# soundings. The other two are round figures: for the end of a granule, and for a file with long chunks.
_USUAL_RANGE = 512
_SHORTEST_RANGE = 32
_LONGEST_RANGE = 1024


@dataclass(frozen=True)
class FrameRangeWorker:
    """Retrieves ranges of the frames of one granule. Threads may share it."""

    inputs: Inputs
    ids: Ints | None  # the sorted ids of the soundings to retrieve; None selects all
    layout: ProductLayout
    retriever: Retriever
    prescreen: Prescreen | None  # None if the prescreen is off

    def __call__(self, frames: slice) -> dict[str, AnyArray]:
        """Retrieve a range of frames, and return its rows of the product, by variable."""
        soundings, block, status = self.read(frames)
        with stage("writing"):
            product_rows = ProductRows(self.layout, soundings, status, frames)
        if block is not None:
            for results in self.retrieve(frames, block, status):
                with stage("writing"):
                    product_rows.add(results)
        with stage("writing"):
            return product_rows.finish()

    @stage("reading")
    def read(self, frames: slice) -> tuple[Soundings, Block | None, Ints]:
        """Return the soundings of a range of frames, their block unless all are dropped, and each one's status."""
        soundings = self.inputs.granule.soundings(frames)
        status = initial_status(soundings, self.inputs.config.select, self.ids)
        return soundings, *self._read_block(frames, soundings, status)

    def retrieve(self, frames: slice, block: Block, status: Ints) -> Iterator[Results]:
        """Fit the soundings that `read` has left in use, and yield the results a few fits at a time.

        The fits have the labels of `ProductLayout.fit_labels`.
        """
        fit_labels = self.layout.fit_labels(frames)
        prescreened_by_fit = np.bincount(fit_labels[status == SoundingStatus.PRESCREENED], minlength=fit_labels[-1] + 1)
        for rows in self._rows_of_each_block(status, fit_labels):
            labels = fit_labels[rows]
            yield self.retriever.retrieve(block, rows, labels, prescreened_by_fit[np.unique(labels)])

    def _read_block(self, frames: slice, soundings: Soundings, status: Ints) -> tuple[Block | None, Ints]:
        """Read all that the fits need, and drop the soundings that are cloudy or lack an input.

        Args:
            frames: The range of frames.
            soundings: The time, place and geometry of their soundings.
            status: The `SoundingStatus` (sounding) after the user's selection.

        Returns:
            The block of all the soundings, or None if every one is dropped; and the new status.
        """
        granule = self.inputs.granule

        # 1. NASA's cloud screens.
        status = with_reason(status, ~granule.clear(frames), SoundingStatus.NASA_CLOUD_FLAG)
        if _all_dropped(status):
            return None, status

        # 2. The meteorology and the priors of the gases.
        profiles = granule.profiles(frames) or standard_atmosphere(soundings.altitude_m)
        status = with_reason(status, ~profiles.usable(), SoundingStatus.NO_METEOROLOGY)
        priors = self._priors(frames, soundings, profiles)
        for gas, prior in priors.items():
            status = with_reason(status, ~gas.plausible(prior), SoundingStatus.NO_CO2_PRIOR)
        if _all_dropped(status):
            return None, status
        block = Block(soundings, profiles, {gas.name: prior for gas, prior in priors.items()}, radiance={})

        # 3. The prescreen, which needs the spectra of one band.
        if self.prescreen:
            block = self._with_spectra(block, self.prescreen.channel, frames, status)
            with stage("prescreen"):
                cloudy = self.prescreen.cloudy(block, status == SoundingStatus.USED)
                status = with_reason(status, cloudy, SoundingStatus.PRESCREENED)
            if _all_dropped(status):
                return None, status

        # 4. The other bands, only where soundings are left: decompressing spectra is most of what cloud costs.
        for channel in self.layout.channels:
            if channel.name not in block.radiance:
                block = self._with_spectra(block, channel, frames, status)
        return block, status

    def _priors(self, frames: slice, soundings: Soundings, profiles: Profiles) -> dict[Gas, Floats]:
        """Return the prior of each absorber, apart from water, which is part of the profiles."""
        absorbers = dict.fromkeys(gas for window in self.inputs.windows for gas in window.absorbers)
        priors = {gas: self._prior(gas, frames, soundings, profiles.pressure_pa) for gas in absorbers}
        return {gas: prior for gas, prior in priors.items() if prior is not None}

    def _prior(self, gas: Gas, frames: slice, soundings: Soundings, pressure_pa: Floats) -> Floats | None:
        """Return a gas's prior mole fraction in dry air at these pressures (sounding, level), or None for water.

        An ancillary file comes first, then the user's `co2_prior`, and then the gas's climatology.
        """
        from_file = self.inputs.granule.mole_fraction(gas, frames, pressure_pa)
        if from_file is not None:
            return from_file
        co2_prior = self.inputs.config.co2_prior
        if gas is CO2 and isinstance(co2_prior, float):
            return np.broadcast_to(1e-6 * co2_prior, pressure_pa.shape)
        if gas is CO2 and co2_prior == BY_DATE:
            return co2_by_date(soundings.unix_time_s, pressure_pa)
        return gas.prior(soundings.unix_time_s, soundings.latitude_deg, pressure_pa) if gas.prior else None

    def _with_spectra(self, block: Block, channel: Channel, frames: slice, status: Ints) -> Block:
        """Return a block that also has the spectra of this band. Only those of the soundings in use are valid."""
        granule = self.inputs.granule
        radiance = granule.radiance(channel, frames, status == SoundingStatus.USED)
        block = replace(block, radiance=block.radiance | {channel.name: radiance})
        noise = granule.noise(channel, frames)
        return block if noise is None else replace(block, noise=block.noise | {channel.name: noise})

    def _rows_of_each_block(self, status: Ints, fit_labels: Ints) -> list[Ints]:
        """Divide the soundings in use into the blocks that are fitted at once, and return the rows of each block.

        A block is filled with `block_frames` frames' worth of these soundings, however sparse they are. It never splits
        a fit.

        Args:
            status: The `SoundingStatus` (sounding).
            fit_labels: The fit (sounding) that each sounding belongs to, in ascending order.
        """
        used_rows = np.flatnonzero(status == SoundingStatus.USED)
        labels = fit_labels[used_rows]
        soundings_before_fit = np.searchsorted(labels, labels)
        block_index = soundings_before_fit // (self.inputs.config.block_frames * self.layout.footprints)
        return np.split(used_rows, np.flatnonzero(np.diff(block_index)) + 1)

    def frame_ranges(self, workers: int) -> list[slice]:
        """Divide the frames to retrieve into ranges of whole fits, for this many workers."""
        frames = self.inputs.frames
        fit_edges = self.layout.fit_edges
        ranges = []
        start = frames.start
        while start < frames.stop:
            earliest_stop = min(start + self._range_length(frames.stop - start, workers), frames.stop)
            stop = int(fit_edges[np.searchsorted(fit_edges, earliest_stop)])
            ranges.append(slice(start, stop))
            start = stop
        return ranges

    def _range_length(self, frames_left: int, workers: int) -> int:
        """Return the number of frames for the next range: whole chunks of the file, where that is possible."""
        if not self.retriever.tuned:
            return 1  # The reference engine is slow enough to want the progress bar, and Ctrl-C, after every fit.
        # Ranges shrink towards the end, so that the workers finish together.
        length = int(np.clip(frames_left / (2 * workers - 1), _SHORTEST_RANGE, _USUAL_RANGE))
        chunk = self.inputs.granule.frames_per_chunk
        if chunk > _LONGEST_RANGE:
            return length  # Several ranges share such a chunk, which the reader keeps decompressed.
        return min(round_up(length, chunk), _LONGEST_RANGE)


def _all_dropped(status: Ints) -> bool:
    return not (status == SoundingStatus.USED).any()
