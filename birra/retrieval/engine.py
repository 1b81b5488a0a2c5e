"""One state vector with the models that serve it: the tuned ones where they can, or else the reference."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from birra._support.run_warnings import warn
from birra.forward.band import Band
from birra.forward.state import StateVector
from birra.forward.tuned import hazy, roles
from birra.forward.tuned.clear import ClearBand
from birra.forward.tuned.hazy import HazyBand
from birra.forward.tuned.optics import Optics, TooSharpError
from birra.retrieval.clear_series import ClearSeries
from birra.retrieval.groups import Groups
from birra.retrieval.hazy_series import HazySeries
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.reference_solver import ReferenceSolver
from birra.retrieval.settings import Settings
from birra.retrieval.tuned_solver import BandSeries, TunedSolver


class Engine:
    def __init__(self, settings: Settings, state: StateVector, optics: Sequence[Optics], rough: bool = False) -> None:
        """With no `optics`, it takes the reference path. `rough` fits only screen and start others."""
        self._settings, self.state = settings, state
        self._models = [
            ClearBand(own, unknowns, rough=rough) if is_clear(state) else HazyBand(own, unknowns)
            for own, unknowns in zip(optics, state.bands, strict=False)
        ]

    def solver(self, problem: Problem, fits: Groups) -> Solver:
        method, limit = self._settings.method, self._settings.max_iterations
        if not self._models:
            return ReferenceSolver(problem, method, limit)
        series: list[BandSeries] = [
            ClearSeries(band, model) if isinstance(model, ClearBand) else HazySeries(band, model, fits.index)
            for band, model in zip(problem.bands, self._models, strict=True)
        ]
        return TunedSolver(problem, fits, series, method == "golub-leveque", limit)


def is_clear(state: StateVector) -> bool:
    """Whether the tuned Beer-Lambert model knows all its unknowns."""
    return all(type(unknown) in roles.KNOWN for unknown in state.nonlinear)


def tuned_optics(bands: Sequence[Band], state: StateVector, each: Callable[..., Iterable[Any]]) -> list[Optics]:
    """One for each band, or none if the tuned path cannot serve."""
    # A subclass of a known unknown may act in any way, so it is a stranger.
    strangers = [u.name for u in (*state.nonlinear, *state.linear) if type(u) not in (*roles.KNOWN, *hazy.ROLES)]
    if strangers:
        warn(f"The tuned path does not know {' or '.join(strangers)}, so the slow reference path is used.")
        return []
    try:
        return [Optics(band, each) for band in bands]
    except TooSharpError:
        warn(
            "The instrument line shapes are too sharp for the tuned path on this grid, so the slow "
            "reference path is used. A smaller grid_step may bring the speed back."
        )
        return []
