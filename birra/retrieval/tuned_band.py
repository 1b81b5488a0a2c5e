"""One band of a block on the tuned path: from the node model's spectra to the `Reductions` of variable projection."""

from typing import NamedTuple

import numpy as np

from birra._support.arrays import Floats, Ints, aligned_zeros
from birra._support.jit import Index, inlined, kernel, subroutine
from birra._support.matmul import PANEL
from birra._support.scratch import Scratch
from birra._support.simd import LANES, Vector, fma, load, splat, store
from birra._support.timing import stage
from birra.forward.light_path import SLABS
from birra.forward.tuned.depths import MOST_SCORES, Polynomials, Scores, per_column_into, scores_into
from birra.forward.tuned.nodes import BATCH, Bin, NodeModel
from birra.forward.tuned.reflectance import Row, Scatterers
from birra.forward.tuned.spectrum import Model, Work, add_to_batch, adjoint_into, convolve_batch, start_batch
from birra.retrieval.problem import BandProblem
from birra.varpro.batched import Reductions, reduce_data, reduce_slopes

_DARKEST = 1e-3  # The derivatives divide by the albedo.


class PathScores:
    """The `Scores` of a block's light paths in one band, each at the temperature offset that was last asked for."""

    def __init__(self, band: BandProblem, nodes: NodeModel, scratch: Scratch) -> None:
        self._nodes = nodes
        self._paths = band.paths
        count = len(band.spectra.samples)
        gases = len(band.band.absorbers)
        self._slants = np.array([band.paths.slant_column(gas) for gas in range(gases)], np.float32)
        values = scratch.get(f"{band.band.channel.name} scores", count, gases, SLABS, MOST_SCORES)
        self.scores = Scores(values, np.zeros((count, gases), np.int64))
        self._offset_k = np.full(count, np.nan)
        self._work = Polynomials.empty()

    def update(self, rows: Ints, offset_k: Floats) -> None:
        stale = self._offset_k[rows] != offset_k
        if stale.any():
            layers = self._paths.series.variables, self._slants
            tables = self._nodes.projections, self._nodes.water_terms
            scores_into(self.scores, rows[stale], offset_k[stale], *layers, *tables, self._work)
            self._offset_k[rows] = offset_k

    def per_column(self, rows: Ints, offset_k: Floats, per_weight: Floats) -> Floats:
        """Return what `per_column_into` makes."""
        variables = self._paths.series.variables
        out = np.zeros((len(rows), variables.shape[2]))
        per_column_into(out, rows, offset_k, variables, per_weight, self._work)
        return out


class _Block(NamedTuple):
    """What the kernels need of a block. Arrays have a row for each sounding, and m padded samples."""

    measured: Floats  # (m)
    weight: Floats  # (m)
    footprints: Ints
    powers: Floats  # (footprint, power, m), of the reflectivity polynomial
    scores: Scores
    scatterers: Scatterers
    # These two are from each spectrum's last linearization.
    kept: Floats  # (5, node): see `add_to_batch`
    beta: Floats  # (n)


class _Spectrum(NamedTuple):
    """One sounding's part of a `_Block`."""

    measured: Floats
    weight: Floats
    powers: Floats
    convolved: Floats  # (1 + parameter, m): from `convolve_batch`, in its row of `Reductions.projected`


class TunedBand:
    """Its methods take `alpha` with a row for each of `rows`."""

    def __init__(
        self, band: BandProblem, nodes: NodeModel, model: Model, powers: Floats, paths: PathScores, scratch: Scratch
    ) -> None:
        self._band = band
        self._nodes = nodes
        self._model = model
        self._paths = paths
        count = len(band.spectra.samples)
        fixed = {name: np.ascontiguousarray(factor, np.float32) for name, factor in vars(band.scattering).items()}
        self._block = _Block(
            measured=band.spectra.measured,
            weight=band.spectra.weight,
            footprints=band.geometry.footprint,
            powers=powers,
            scores=paths.scores,
            scatterers=Scatterers(**fixed, albedo=np.ones(count, np.float32)),
            kept=scratch.get(f"{band.band.channel.name} sensitivities", count, SLABS + 1, nodes.node_count),
            beta=np.zeros_like(band.reductions.beta),
        )
        self._work = Work.empty(model, nodes.samples)
        self._basis = aligned_zeros(band.unknowns.beta_size, nodes.samples)
        self._spare = aligned_zeros(nodes.samples)

    def linearize(self, rows: Ints, alpha: Floats) -> None:
        """Fill the band's `reductions` afresh."""
        band = self._band
        states = self._model.states(alpha)
        self._block.scatterers.albedo[rows] = np.fmax(band.reductions.beta[rows, 0], _DARKEST)
        with stage("forward model"):
            self._paths.update(rows, states[:, Row.TEMPERATURE])
            for own in self._nodes.by_bin(band.geometry, rows, states[:, Row.SHIFT], states[:, Row.WIDENING]):
                own_states = states[own.places].astype(np.float32)
                _linearize(
                    band.reductions, own, own_states, self._model, self._block, self._work, self._basis, self._spare
                )
        self._block.beta[rows] = band.reductions.beta[rows]

    def response(self, rows: Ints, alpha: Floats, mixture: Floats) -> Floats:
        """As `Solver.response`, for the `alpha` of the last linearization."""
        band = self._band
        states = self._model.states(alpha)
        table_rows = len(self._model.first_table) * PANEL
        slabs = SLABS - self._model.first_level
        per_column = np.empty_like(band.paths.layers.dry_column[rows])
        for own in self._nodes.by_bin(band.geometry, rows, states[:, Row.SHIFT], states[:, Row.WIDENING]):
            per_weight = np.zeros((slabs, len(own.rows) + BATCH, table_rows + LANES), np.float32)
            own_mixture = mixture[own.places].astype(np.float32)
            _respond(per_weight, own, own_mixture, band.reductions.projected, self._model, self._block, self._work)
            per_column[own.places] = self._paths.per_column(own.rows, states[own.places, Row.TEMPERATURE], per_weight)
        return np.asarray(per_column * band.paths.slant_column(0, of_dry_air=True)[rows])

    def node_error(self, rows: Ints) -> Floats:
        """As `Solver.node_error`, at the last linearization."""
        innovations = self._block.kept[rows, SLABS].astype(float) @ self._nodes.innovations
        return np.asarray(np.sqrt(np.mean(innovations**2, axis=1)))


@inlined
def _reflectivity(powers: Floats, beta: Floats, sample: Index) -> Vector:
    """The polynomial at 16 samples, from its `powers` (power, m) and its coefficients."""
    value = splat(0.0)
    for j in range(len(powers)):
        value = fma(splat(beta[j]), load(powers[j], sample), value)
    return value


@kernel
def _linearize(
    out: Reductions, own: Bin, states: Floats, model: Model, block: _Block, work: Work, basis: Floats, spare: Floats
) -> None:
    """Reduce the soundings of one Doppler bin.

    Args:
        states: (sounding of the bin, `Row`), float32.
        basis: (n, m), room for the weighted basis.
        spare: (m), more room.
    """
    for batch in range(len(own.batches) - 1):
        first = own.batches[batch]
        rows = own.rows[first : own.batches[batch + 1]]
        start_batch(work, model, block.scores, rows)
        for place, s in enumerate(rows):
            factors = own.factors[first + place]
            add_to_batch(work, place, block.kept[s], model, factors, states[first + place], block.scatterers, s)
        footprint = block.footprints[rows[0]]
        convolve_batch(out.projected, rows, work, model, own.matrices[footprint])
        for place, s in enumerate(rows):
            spectrum = _Spectrum(block.measured[s], block.weight[s], block.powers[footprint], out.projected[s])
            zero_offset = states[first + place, Row.ZERO_OFFSET.value]
            _weigh_data(spectrum, basis, zero_offset, model.reflections, work.scattered[place])
            if reduce_data(basis, out, s):
                _weigh_slopes(spectrum, spare, model.unknown_rows, out.beta[s])
                reduce_slopes(basis, out, s)


@subroutine
def _weigh_data(spectrum: _Spectrum, basis: Floats, zero_offset: float, reflections: Ints, scattered: Floats) -> None:
    """Turn the first row of `spectrum.convolved` into the weighted `basis` (n, m), and put the data in its place.

    The data are the measured less the scattered light, weighted. The last two arguments are from `Model` and `Work`.
    """
    measured, weights, powers, convolved = spectrum
    for i in range(0, len(measured), LANES):
        weight = load(weights, i)
        ground = weight * load(convolved[0], i)
        store(basis[0], i, fma(weight, splat(zero_offset), ground))
        for j in range(1, len(powers)):
            store(basis[j], i, ground * load(powers[j], i))
        if len(basis) > len(powers):  # The baseline.
            store(basis[len(powers)], i, weight)
        data = load(measured, i)
        for level, parameter in enumerate(reflections):
            data = data - splat(scattered[level]) * load(convolved[1 + parameter], i)
        store(convolved[0], i, weight * data)


@subroutine
def _weigh_slopes(spectrum: _Spectrum, spare: Floats, unknown_rows: Ints, beta: Floats) -> None:
    """Make the other rows the weighted derivatives for the coefficients `beta` (n). `spare` (m) is room."""
    _, weight, powers, convolved = spectrum
    for i in range(0, len(weight), LANES):
        store(spare, i, load(weight, i) * _reflectivity(powers, beta, i))
    for parameter, row in enumerate(unknown_rows):
        slope = convolved[1 + parameter]
        factor = weight if Row.REFLECTION.value <= row < Row.LENGTHENING.value else spare
        for i in range(0, len(weight), LANES):
            if row == Row.ZERO_OFFSET.value:
                store(slope, i, load(weight, i) * splat(beta[0]))
            else:
                store(slope, i, load(factor, i) * load(slope, i))


@kernel
def _respond(
    out: Floats, own: Bin, mixture: Floats, projected: Floats, model: Model, block: _Block, work: Work
) -> None:
    """Take the gains of the soundings of one Doppler bin back to the first absorber's weights.

    Args:
        out: (slab, sounding of the bin and 4 more, at least the table's rows): see `adjoint_into`.
        mixture: (sounding of the bin, parameter), float32: see `Solver.response`.
        projected: That of `Reductions`.
    """
    for batch in range(len(own.batches) - 1):
        first = own.batches[batch]
        rows = own.rows[first : own.batches[batch + 1]]
        footprint = block.footprints[rows[0]]
        for place, s in enumerate(rows):
            gain = work.gains[place]
            for i in range(len(gain)):
                gain[i] = 0
            for parameter in range(mixture.shape[1]):
                for i in range(0, len(gain), LANES):
                    share = splat(mixture[first + place, parameter])
                    store(gain, i, fma(share, load(projected[s, 1 + parameter], i), load(gain, i)))
            for i in range(0, len(gain), LANES):
                reflectivity = _reflectivity(block.powers[footprint], block.beta[s], i)
                store(gain, i, load(gain, i) * load(block.weight[s], i) * reflectivity)
        adjoint_into(out, first, work, model, own.adjoints[footprint], own.factors[first:], block.kept, rows)
