"""A convolved spectrum and its derivatives from the node model, for one band's unknowns; and the adjoint.

    depths = scores of the path @ components of the tables        (`depths`)
    rows = the reflectance and its derivatives at the nodes       (`reflectance`)
    samples = (rows @ U * factors of the Doppler bin) @ M         (`nodes`)

The reflectivity polynomial is smooth enough to stand outside the convolution, so all of this is over a white ground.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_zeros
from birra._support.jit import Index, inlined, subroutine
from birra._support.matmul import PANEL, multiply_into, tile_product
from birra._support.simd import LANES, fma, load, splat, store
from birra.forward.light_path import SLABS
from birra.forward.state import BandUnknowns
from birra.forward.tuned.depths import MOST_SCORES, Scores
from birra.forward.tuned.nodes import BATCH, NodeModel
from birra.forward.tuned.reflectance import Row, Scatterers, depths_into, reflectance_into
from birra.forward.unknowns.baseline import Baseline
from birra.forward.unknowns.gas_scale import GasScale
from birra.forward.unknowns.ils_width import IlsWidth
from birra.forward.unknowns.lorentz_width import LorentzWidth
from birra.forward.unknowns.low_water import LowWater
from birra.forward.unknowns.reflectivity import Reflectivity
from birra.forward.unknowns.scatterers import Lengthening, Reflection, Scatterer
from birra.forward.unknowns.shift import Shift
from birra.forward.unknowns.temperature_offset import TemperatureOffset
from birra.forward.unknowns.unknown import Nonlinear
from birra.forward.unknowns.zero_offset import ZeroOffset
from birra.spectroscopy.gases import H2O, Gas


class _Role(NamedTuple):
    row: Row  # its first
    linear_radius: float  # how far it may move, in its own unit, before a spectrum is linearized again


_ROLES: dict[type[Nonlinear], _Role] = {
    GasScale: _Role(Row.GASES, 0.05),
    Shift: _Role(Row.SHIFT, 0.004),
    TemperatureOffset: _Role(Row.TEMPERATURE, 1.0),
    LowWater: _Role(Row.LOW_WATER, 0.12),
    IlsWidth: _Role(Row.WIDENING, 0.02),
    LorentzWidth: _Role(Row.BROADENING, 0.005),  # Short, as the test for low cloud turns on a change this small.
    ZeroOffset: _Role(Row.ZERO_OFFSET, np.inf),
    Reflection: _Role(Row.REFLECTION, 0.05),
    Lengthening: _Role(Row.LENGTHENING, 0.05),
}
_FIRST_GAS_RADIUS = 0.01
KNOWN_UNKNOWNS = (*_ROLES, Reflectivity, Baseline)


def linear_radii(unknowns: BandUnknowns) -> Floats:
    """Return how far each parameter may move along its derivative, for an error of about 0.01 ppm."""
    return np.array([_FIRST_GAS_RADIUS, *(_ROLES[type(unknown)].linear_radius for unknown in unknowns.nonlinear[1:])])


class Tolerances(NamedTuple):
    """What the terms that are left out may add, as `NodeModel.terms_for` takes it."""

    ground: float
    first_gas: float  # Its derivative's error, times any large residuals, goes straight into the result.
    others: float


class Model(NamedTuple):
    """A `NodeModel`, whose first fields these are, set up for some unknowns."""

    depths: Floats
    first_table: Floats
    regression: Floats
    adjoint_regression: Floats
    kinds: Ints
    unknown_rows: Ints  # (parameter): its `Row`
    reflections: Ints  # (level): the parameter that p_j is; empty without the light path
    terms: Ints  # (`Row`): how many it takes; 0 if it is not convolved
    shift_terms: Ints  # those that the derivative in the shift has
    widening_terms: Ints  # likewise
    adjoint_terms: int  # how many the averaging kernel takes
    depth_kinds: int  # 4 if the derivatives of the optical depth are needed, else 1
    first_level: int  # 0 with the light path, else 3
    first_tabulated: int  # the highest level whose optical depth is needed
    water: int  # its place among the absorbers, or -1

    @classmethod
    def of(cls, nodes: NodeModel, unknowns: BandUnknowns, tolerances: Tolerances) -> Self:
        absorbers = nodes.band.absorbers
        rows = [_row(unknown, absorbers) for unknown in unknowns.nonlinear]
        terms = np.zeros(Row.GASES + len(absorbers), np.int64)
        terms[rows] = nodes.terms_for(tolerances.others)
        terms[Row.GASES] = nodes.terms_for(tolerances.first_gas)
        terms[Row.GROUND] = nodes.terms_for(tolerances.ground)
        terms[Row.ZERO_OFFSET] = 0
        first_level = 0 if unknowns.has_light_path else SLABS - 1
        return cls(
            depths=nodes.depths,
            first_table=nodes.first_table,
            regression=nodes.regression,
            adjoint_regression=nodes.adjoint_regression,
            kinds=nodes.kinds,
            unknown_rows=np.array(rows),
            reflections=np.array([rows.index(Row.REFLECTION + j) for j in range(first_level, SLABS - 1)], np.int64),
            terms=terms,
            shift_terms=np.flatnonzero(np.isin(nodes.kinds[: terms[Row.SHIFT]], (1, 2))),
            widening_terms=np.flatnonzero(nodes.kinds[: terms[Row.WIDENING]] == 2),
            adjoint_terms=nodes.terms_for(tolerances.others),
            depth_kinds=4 if {Row.TEMPERATURE, Row.BROADENING} & set(rows) else 1,
            first_level=first_level,
            first_tabulated=min(first_level, SLABS - 2) if Row.LOW_WATER in rows else first_level,
            water=absorbers.index(H2O) if H2O in absorbers else -1,
        )

    def states(self, alpha: Floats) -> Floats:
        """Spread alpha (sounding, parameter) out to (sounding, `Row`), with zeros for what is not fitted."""
        states = np.zeros((len(alpha), len(self.terms)))
        states[:, self.unknown_rows] = alpha
        return states


def _row(unknown: Nonlinear, absorbers: Sequence[Gas]) -> int:
    first = int(_ROLES[type(unknown)].row)
    if isinstance(unknown, GasScale):
        return first + absorbers.index(unknown.gas)
    return first + unknown.level if isinstance(unknown, Scatterer) else first


class Work(NamedTuple):
    """Room for one batch, in float32."""

    path_scores: Floats  # (sounding, 96), of one gas and level
    tabulated: Floats  # (gas, 4, level, sounding, node): see `depths_into`
    depths: Floats  # (`Row`, level, node)
    at_nodes: Floats  # (`Row`, sounding, node)
    factors: Floats  # (3, sounding, term)
    scores: Floats  # (`Row`, sounding, term)
    scattered: Floats  # (sounding, level): the scattered light is the sum of these times dR/dp_j
    gains: Floats  # (sounding, sample), for the adjoint

    @classmethod
    def empty(cls, model: Model, samples: int) -> Self:
        panels, nodes, _ = model.regression.shape
        return cls(
            path_scores=aligned_zeros(BATCH, MOST_SCORES),
            tabulated=aligned_zeros(len(model.depths), 4, SLABS, BATCH, nodes),
            depths=aligned_zeros(len(model.terms), SLABS, nodes),
            at_nodes=aligned_zeros(len(model.terms), BATCH, nodes),
            factors=aligned_zeros(3, BATCH, panels * PANEL),
            scores=aligned_zeros(len(model.terms), BATCH, panels * PANEL),
            scattered=aligned_zeros(BATCH, SLABS - 1),
            gains=aligned_zeros(BATCH, samples),
        )


@inlined
def start_batch(work: Work, model: Model, scores: Scores, rows: Ints) -> None:
    """Fill `work.tabulated` for up to four `rows` of `scores`."""
    for gas in range(len(model.depths)):
        for kind in range(model.depth_kinds):
            for level in range(model.first_tabulated, SLABS):
                most = 0
                for place, s in enumerate(rows):
                    count = scores.counts[s, gas] // (2 if kind else 1)  # The derivatives need fewer.
                    most = max(most, count)
                    for k in range(0, MOST_SCORES, LANES):
                        own = load(scores.values[s, gas, level], k) if k < count else splat(0.0)
                        store(work.path_scores[place], k, own)
                multiply_into(work.tabulated[gas, kind, level], work.path_scores, model.depths[gas, kind], range(most))


@inlined
def add_to_batch(
    work: Work,
    place: Index,
    kept: Floats,
    model: Model,
    factors: Floats,
    state: Floats,
    scatterers: Scatterers,
    s: Index,
) -> None:
    """Run the physics at the nodes for sounding `s` of `scatterers`, at a `place` of a started batch.

    Args:
        kept: (5, node), which gets the sensitivities S_j for the adjoint, and then R / A for the guard.
        factors: (3, 4), from its `Bin`.
        state: (`Row`), float32.
    """
    depths_into(work.depths, work.tabulated, place, state, model.water, model.first_level)
    reflectance_into(work.at_nodes, place, kept, work.depths, state, scatterers, s, model.first_level)
    for node in range(0, kept.shape[1], LANES):
        store(kept[SLABS], node, load(work.at_nodes[Row.SHIFT.value, place], node))
    for level in range(model.first_level, SLABS - 1):
        work.scattered[place, level] = (
            state[Row.REFLECTION + level] + scatterers.rayleigh[s, level] / scatterers.aerosol[s]
        )
    for term in range(model.terms[Row.GROUND.value]):
        for derivative in range(3):
            work.factors[derivative, place, term] = factors[derivative, model.kinds[term]]


@inlined
def convolve_batch(out: Floats, rows: Ints, work: Work, model: Model, matrix: Floats) -> None:
    """Take the rows of a batch from the nodes to the samples.

    Args:
        out: (sounding of the block, 1 + parameter, sample), float32. It gets the convolved `ground` of `reflectance`,
            and then the derivatives. The row of a zero offset gets zeros.
        rows: (sounding), its place in the block.
        matrix: (panel, term, 32): M of the batch's bin and footprint.
    """
    for row, terms in enumerate(model.terms):
        if terms:
            panels = (terms + PANEL - 1) // PANEL
            scores = work.scores[row]
            multiply_into(scores, work.at_nodes[row], model.regression[:panels], range(work.at_nodes.shape[2]))
            factors = work.factors[1 if row == Row.SHIFT.value else 2 if row == Row.WIDENING.value else 0]
            for at in range(0, factors.size, LANES):
                store(scores, at, load(scores, at) * load(factors, at))
    for panel in range(len(matrix)):  # Outermost, so that a panel stays in the cache for all rows.
        for index in range(out.shape[1]):
            row = model.unknown_rows[index - 1] if index else Row.GROUND.value
            if row == Row.SHIFT.value or row == Row.WIDENING.value:
                some = model.shift_terms if row == Row.SHIFT.value else model.widening_terms
                low, high = tile_product(work.scores[row], matrix[panel], some)
            else:
                low, high = tile_product(work.scores[row], matrix[panel], range(model.terms[row]))
            for place in range(BATCH):
                if place < len(rows):
                    store(out[rows[place], index], panel * PANEL, low[place])
                    store(out[rows[place], index], panel * PANEL + LANES, high[place])


@subroutine
def adjoint_into(
    out: Floats, first: Index, work: Work, model: Model, adjoint: Floats, factors: Floats, kept: Floats, rows: Ints
) -> None:
    """Work out the derivative of gain . spectrum in the first absorber's weights, for a batch.

    The gains (sounding, sample), with the reflectivity in them, are in `work.gains`.

    Args:
        out: (slab, sounding, at least the table's rows), in the order of `depths.pressure_last`. It has the slabs from
            the ground up to the model's `first_level`; any above are like the last. Four soundings are written.
        first: The batch's first sounding in `out`.
        adjoint: (panel, sample, 32), that of the batch's `Bin` and footprint.
        factors: (sounding, 3, 4), likewise.
        kept: (sounding of the block, 5, node), from `add_to_batch`.
        rows: (sounding), its place in the block.
    """
    nodes = kept.shape[2]
    terms = model.adjoint_terms
    multiply_into(work.scores[0], work.gains, adjoint[: (terms + PANEL - 1) // PANEL], range(adjoint.shape[1]))
    for place in range(len(rows)):
        for term in range(terms):
            work.scores[0, place, term] *= factors[place, 0, model.kinds[term]]
    per_node = work.at_nodes[0]
    multiply_into(per_node, work.scores[0], model.adjoint_regression, range(terms))
    per_depth = work.at_nodes[1]
    for height in range(len(out)):
        for place, s in enumerate(rows):
            for node in range(0, nodes, LANES):
                # A slab is part of the depth above its own level, and above each lower one.
                lower = load(per_depth[place], node) if height else splat(0.0)
                sensitivity = load(kept[s, SLABS - 1 - height], node)
                store(per_depth[place], node, fma(sensitivity, load(per_node[place], node), lower))
        multiply_into(out[height, first:], per_depth, model.first_table, range(nodes))
