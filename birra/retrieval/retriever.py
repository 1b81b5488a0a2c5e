"""What happens to a sounding, for every preset.

A sounding is one footprint's spectra in the weak and the strong CO2 band; the O2 band is not used. A *fit* is the
soundings that are retrieved jointly, as a rule the eight of a frame. They share a state vector, with a scale on each
gas's prior profile, and the fit's XCO2 is the CO2 scale times the prior's XCO2. The scales have no prior constraint, so
only the shape of a prior profile matters. Each spectrum has its own albedo. The surface pressure is the meteorology's.

The *light path* is a few more unknowns that stand for scattering by thin aerosol and cirrus. With it, each sounding may
differ a little from the shared state, by a *random effect*. Screening goes by the *reference gas*: CO2, even where the
target is methane.

`pipeline.frame_range` reads a block of soundings. It drops those that fail `screening.selection` or NASA's cloud flags,
gives the others their meteorology and prior profiles, and takes step 0. `Retriever.retrieve` does the rest:

                                                    default         clear-sky       paper
    0. Prescreen for obvious cloud                  yes             no              no
    1. Set up the spectra and the atmospheres       yes             yes             yes
    2. First fit: no scattering; clip spikes        each sounding   each sounding   jointly, with no clipping
    3. Screen each sounding, mainly for cloud       yes             yes             for the flags only
    4. Joint fit of the remaining soundings         light path      no scattering   (done in 2)
    5. Work out errors, flags, averaging kernels    yes             yes             yes

A *calibration*, if the user gives one, acts in three places. Its residual pattern is divided out of the spectra in step
1, its prior means are in the state vector, and its bias is subtracted in step 5.

Where to change
    a cloud test            in `screening`: `prescreen` for step 0, and `decision` for step 3. For step 5, `cloud_deck`,
                            `low_cloud` and `scattering` measure, and `quality` applies the limits.
    its default limit       `config.settings`, and `config.presets` for the presets that differ. A threshold with no
                            configuration key is a constant at the top of the test's file.
    an unknown's prior      its file in `forward.unknowns`
    a gas's prior profile   `spectroscopy.co2_prior` or `spectroscopy.ch4_prior` for the climatology;
                            `pipeline.frame_range` chooses between the climatology, a prior file and a constant
    the error estimate      `diagnostics.uncertainty` has the budget, and names the file of each term
    a feature of the bias   `calibration.bias` lists them, and `diagnostics.bias_correction` works them out
    the physics             `forward.reference`, and then `forward.tuned`
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from birra._support.arrays import Ints
from birra._support.buffers import ReusedBuffer
from birra._support.groups import Groups
from birra.calibration.model import Calibration
from birra.config.settings import Settings
from birra.forward.band import Band
from birra.forward.state import StateVector
from birra.observation.block import Block
from birra.retrieval.diagnostics.report import diagnose
from birra.retrieval.engines.engine import Engine, node_models
from birra.retrieval.flags import SoundingStatus
from birra.retrieval.inversion.beer_lambert_fit import clip_spikes_in_place, fit_beer_lambert, refit_jointly
from birra.retrieval.inversion.light_path_fit import fit_light_path
from birra.retrieval.problem.definition import set_up, with_light_path
from birra.retrieval.results import Results
from birra.retrieval.screening.decision import decide
from birra.retrieval.screening.early_stop import without_mostly_cloudy_fits
from birra.retrieval.screening.metrics import screening_metrics
from birra.retrieval.screening.selection import radiance_status


class Retriever:
    """The settings and forward models of one granule. Threads may share it.

    Attributes:
        bands: The forward model of each band.
        tuned: Whether the tuned engine serves, and not the reference one.
    """

    def __init__(
        self,
        settings: Settings,
        bands: Sequence[Band],
        state: StateVector,
        map_footprints: Callable[..., Iterable[Any]] = map,
        calibration: Calibration | None = None,
    ) -> None:
        """Prepare the forward models. `map_footprints` works like `map`, and may use several threads."""
        self._settings = settings
        self.bands = bands
        self._calibration = calibration
        if calibration:
            state = state.with_prior_means(calibration.prior_means)
        self._spectra_buffers = [ReusedBuffer() for _ in bands]
        nodes = node_models(bands, state, map_footprints) if settings.wants_tuned_engine else []
        self.tuned = bool(nodes)
        if not self.tuned:
            for band in bands:
                _ = band.tables  # They are built here, and not by several threads at once.
        if state.has_light_path:  # The first fit then leaves out every unknown that has a prior.
            self._beer_lambert = Engine(settings, state.unconstrained_part(), nodes, preliminary=True)
            self._light_path: Engine | None = Engine(settings, state, nodes)
        else:
            self._beer_lambert = Engine(settings, state, nodes)
            self._light_path = None

    @np.errstate(all="ignore")  # What cannot be computed is NaN, and has a status.
    def retrieve(self, block: Block, rows: Ints, fit_labels: Ints, prescreened: Ints) -> Results:
        """Retrieve some soundings of a block.

        Args:
            block: The soundings, with their radiances, meteorology and priors.
            rows: Those to retrieve, which all have a usable geometry and usable profiles.
            fit_labels: (row), ascending. Soundings with the same label are fitted jointly.
            prescreened: (fit), how many soundings each of these fits has already lost to the prescreen.
        """
        settings = self._settings
        fits = Groups(fit_labels)
        first_unknowns = self._beer_lambert.state

        # 1. Set up. A sounding with too few samples or too little light goes no further.
        outside_pattern = np.zeros(len(rows), bool)
        if self._calibration:
            channels = [band.channel for band in self.bands]
            block, outside_pattern = self._calibration.pattern.removed_from(block, rows, channels)
        problem = set_up(block, rows, fits, self.bands, first_unknowns, settings.weighted, self._spectra_buffers)
        if self._calibration:
            problem = replace(problem, uncalibrated_chi2=self._calibration.uncalibrated_chi2)
        status = radiance_status(problem, settings.select)
        usable = status == SoundingStatus.USED

        # 2. The first fit. Clipping, screening and the light path all need each sounding fitted by itself.
        per_sounding = self._light_path is not None or settings.screening.enabled or settings.clip_sigma is not None
        solver = self._beer_lambert.solver(problem)
        first_fit = fit_beer_lambert(problem, solver, usable, per_sounding)
        first_fit, clipped = clip_spikes_in_place(problem, solver, first_fit, usable, settings.clip_sigma)

        # 3. Screening.
        metrics = screening_metrics(problem, first_fit, usable)
        decision = decide(metrics, fits, usable, prescreened, settings)

        # 4. The joint fit. With the light path it screens again as it goes.
        if self._light_path is not None:
            decision = without_mostly_cloudy_fits(decision)
            problem = with_light_path(problem, self._light_path.state, first_fit.albedo, settings.rayleigh)
            solver = self._light_path.solver(problem, earlier=solver)
            solution, decision = fit_light_path(problem, solver, first_fit, first_unknowns, decision)
        elif per_sounding:
            solution = refit_jointly(problem, solver, first_fit, decision.used)
        else:
            solution = first_fit

        # 5. The column averages with their errors, the quality flags and the averaging kernels.
        return diagnose(problem, solver, solution, decision, status, clipped, self._calibration, outside_pattern)
