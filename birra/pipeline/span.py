"""One worker's task: read a span of frames, fit it block by block, and return the product's rows."""

from dataclasses import dataclass

import numpy as np

from birra._support.arrays import AnyArray, Floats, Ints, round_up
from birra._support.timing import stage
from birra.atmosphere.profiles import Profiles, standard_atmosphere
from birra.observation.block import Block, Soundings
from birra.pipeline.config import BY_DATE
from birra.pipeline.inputs import Inputs
from birra.product.layout import Layout
from birra.product.rows import Rows
from birra.retrieval.flags import SoundingStatus
from birra.retrieval.prescreen import Prescreen
from birra.retrieval.retriever import Retriever
from birra.retrieval.selection import drop, first_status
from birra.spectroscopy.co2_prior import co2_by_date
from birra.spectroscopy.gases import CO2, Gas

# Long enough to fill a block where cloud leaves a quarter of the soundings.
_SPAN_FRAMES, _LONGEST_SPAN_FRAMES = (32, 512), 1024


@dataclass(frozen=True)
class SpanWorker:
    inputs: Inputs
    ids: Ints | None
    layout: Layout
    retriever: Retriever
    prescreen: Prescreen | None

    def spans(self, workers: int) -> list[slice]:
        """Whole fits and, where possible, whole chunks of the file."""
        frames, edges, spans = self.inputs.frames, self.layout.fit_edges, list[slice]()
        start = frames.start
        while start < frames.stop:
            length = 1  # The reference path is slow enough to want the progress bar, and Ctrl-C, after every fit.
            if self.retriever.tuned:
                # Spans shrink towards the end, so that the workers finish together.
                length = int(np.clip((frames.stop - start) / (2 * workers - 1), *_SPAN_FRAMES))
                # A longer chunk is shared by several spans, as the reader keeps it inflated.
                if (chunk := self.inputs.granule.frames_per_chunk) <= _LONGEST_SPAN_FRAMES:
                    length = min(round_up(length, chunk), _LONGEST_SPAN_FRAMES)
            spans.append(slice(start, int(edges[np.searchsorted(edges, min(start + length, frames.stop))])))
            start = spans[-1].stop
        return spans

    def __call__(self, frames: slice) -> dict[str, AnyArray]:
        with stage("reading"):
            soundings = self.inputs.granule.soundings(frames)
            status = first_status(soundings, self.inputs.config.select, self.ids)
            block = self._read(frames, soundings, status)
        with stage("writing"):
            rows = Rows(self.layout, soundings, status, frames)
        if block:
            # Blocks are filled with usable soundings, however sparse, and never split a fit.
            usable = np.flatnonzero(status == SoundingStatus.USED)
            labels = rows.fit_labels[usable]
            number = np.searchsorted(labels, labels) // (self.inputs.config.block_frames * self.layout.footprints)
            prescreened = np.bincount(rows.fit_labels[status == SoundingStatus.PRESCREENED], minlength=labels[-1] + 1)
            for part in np.split(usable, np.flatnonzero(np.diff(number)) + 1):
                fits = rows.fit_labels[part]
                results = self.retriever.retrieve(block, part, fits, prescreened[np.unique(fits)])
                with stage("writing"):
                    rows.add(results)
        with stage("writing"):
            return rows.finish()

    def _read(self, frames: slice, soundings: Soundings, status: Ints) -> Block | None:
        """Read no more than is needed, noting in `status` who drops out; None when nobody is left."""
        granule = self.inputs.granule
        drop(status, ~granule.clear(frames), SoundingStatus.NASA_CLOUD_FLAG)
        if status.all():
            return None
        profiles = granule.profiles(frames) or standard_atmosphere(soundings.altitude_m)
        drop(status, ~profiles.usable(), SoundingStatus.NO_METEOROLOGY)
        priors = {}
        for gas in dict.fromkeys(gas for window in self.inputs.windows for gas in window.absorbers):
            if (prior := self._prior(gas, frames, soundings, profiles)) is not None:
                drop(status, ~gas.plausible(prior), SoundingStatus.NO_CO2_PRIOR)
                priors[gas.name] = prior
        if status.all():
            return None
        block, screen = Block(soundings, profiles, priors, {}), self.prescreen
        # Inflating is most of what cloud costs, so the other bands are read only where something is left.
        for channel in sorted(self.layout.channels, key=lambda own: not (screen and own is screen.channel)):
            wanted = status == SoundingStatus.USED
            block.radiance[channel.name] = granule.radiance(channel, frames, wanted)
            if (noise := granule.noise(channel, frames)) is not None:
                block.noise[channel.name] = noise
            if screen and channel is screen.channel:
                with stage("prescreen"):
                    drop(status, screen.cloudy(block, wanted), SoundingStatus.PRESCREENED)
            if status.all():
                return None
        return block

    def _prior(self, gas: Gas, frames: slice, soundings: Soundings, profiles: Profiles) -> Floats | None:
        """A mole fraction from a file, the user or the gas itself. None for water, which is in the profiles."""
        if (from_file := self.inputs.granule.mole_fraction(gas, frames, profiles.pressure_pa)) is not None:
            return from_file
        if gas is CO2 and isinstance(ppm := self.inputs.config.co2_prior, float):
            return np.broadcast_to(1e-6 * ppm, profiles.pressure_pa.shape)
        if gas is CO2 and self.inputs.config.co2_prior == BY_DATE:
            return co2_by_date(soundings.unix_time_s, profiles.pressure_pa)
        return gas.prior(soundings.unix_time_s, soundings.latitude_deg, profiles.pressure_pa) if gas.prior else None
