"""One state vector with the models that serve it: the tuned ones where they can, or else the reference."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from birra._support.arrays import Floats, aligned_zeros
from birra._support.run_warnings import warn
from birra.forward.band import Band
from birra.forward.state import BandUnknowns, StateVector
from birra.forward.tuned.convolution import TooSharpError
from birra.forward.tuned.nodes import SPECTRUM_TOLERANCE, NodeModel
from birra.forward.tuned.spectrum import KNOWN_UNKNOWNS, Model, Tolerances, linear_radii
from birra.retrieval.problem import Problem, Solver
from birra.retrieval.reference_solver import ReferenceSolver
from birra.retrieval.settings import Settings
from birra.retrieval.tuned_band import PathScores, TunedBand
from birra.retrieval.tuned_solver import Linearizations, TunedSolver

# The derivatives need fewer terms than the spectrum. A first fit only screens, and starts that of the light path.
_FIRST_FIT = Tolerances(ground=20.0, first_gas=80.0, others=80.0)
_BEER_LAMBERT = Tolerances(ground=SPECTRUM_TOLERANCE, first_gas=8.0, others=30.0)
# The light path magnifies any difference in how its derivatives are approximated, so they all get the same terms.
_LIGHT_PATH = Tolerances(ground=SPECTRUM_TOLERANCE, first_gas=6.0, others=6.0)
# A final Beer-Lambert fit has smaller errors than the others, and goes only this share of each linear radius.
_BEER_LAMBERT_RADIUS = 0.25


class Engine:
    def __init__(self, settings: Settings, state: StateVector, nodes: Sequence[NodeModel], rough: bool = False) -> None:
        """With no `nodes`, it takes the reference path. `rough` fits only screen and start others."""
        self.state = state
        self._settings = settings
        self._nodes = nodes
        tolerances = _FIRST_FIT if rough else _LIGHT_PATH if state.has_light_path else _BEER_LAMBERT
        bands = list(zip(nodes, state.bands, strict=False))
        self._models = [Model.of(own, unknowns, tolerances) for own, unknowns in bands]
        self._powers = [_powers(own, unknowns) for own, unknowns in bands]
        share = 1 if rough or state.has_light_path else _BEER_LAMBERT_RADIUS
        self._radii = [share * linear_radii(unknowns) for _, unknowns in bands]

    def solver(self, problem: Problem, paths: Sequence[PathScores]) -> Solver:
        """`paths` has one for each band, or none on the reference path."""
        method = self._settings.method
        limit = self._settings.max_iterations
        if not self._nodes:
            return ReferenceSolver(problem, method, limit)
        bands = []
        for index, (band, model) in enumerate(zip(problem.bands, self._models, strict=True)):
            tuned = TunedBand(band, self._nodes[index], model, self._powers[index], paths[index], problem.scratch)
            bands.append(Linearizations(band, tuned, self._radii[index]))
        return TunedSolver(problem, bands, limit)


def _powers(nodes: NodeModel, unknowns: BandUnknowns) -> Floats:
    """Those of the reflectivity polynomial (footprint, power, padded sample)."""
    channel = nodes.band.channel
    powers = aligned_zeros(channel.footprints, unknowns.reflectivity.size, nodes.samples)
    for own, x in zip(powers, channel.coordinate(1e4 / channel.wavelength_um), strict=True):
        own[:, : channel.size] = unknowns.reflectivity.ground(x).T
    return powers


def node_models(bands: Sequence[Band], state: StateVector, each: Callable[..., Iterable[Any]]) -> list[NodeModel]:
    """One for each band, or none if the tuned path cannot serve."""
    # A subclass of a known unknown may act in any way, so it is a stranger.
    strangers = [u.name for u in (*state.nonlinear, *state.linear) if type(u) not in KNOWN_UNKNOWNS]
    if strangers:
        warn(f"The tuned path does not know {' or '.join(strangers)}, so the slow reference path is used.")
        return []
    try:
        return [NodeModel(band, each) for band in bands]
    except TooSharpError:
        warn(
            "The instrument line shapes are too sharp for the tuned path on this grid, so the slow "
            "reference path is used. A smaller grid_step may bring the speed back."
        )
        return []
