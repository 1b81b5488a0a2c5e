"""Choosing the nodes, and the linear map from the reflectance there to that on the whole grid.

Let X (spectrum, grid point) hold the spectra of the made-up `skies`, and Y = X G the same as an instrument would see
them: G multiplies by the Sun and smooths with a Gaussian a little narrower than the line shapes.

1. Forward selection. Nodes are added one at a time, each the grid point that most lowers the residual of the ridge
   regression of Y on the nodes' columns of X, until that residual is within the tolerance. This is optimal spectral
   sampling: Moncet et al., J. Atmos. Sci. 65, 3917 (2008).
2. Reduced-rank regression. With X_nodes = Q R and the singular value decomposition Q^T Y = V S W^T,

       U = R^-1 V        B = (Q V)^T X        X ~ X_nodes U B, once it is smoothed.

   The scores X_nodes U have a mean square of 1, so the size of a smoothed row of B is what leaving it out would cost.
3. Guard. Column n of X_nodes R^-1 is the innovation of node n: the part of it that the earlier nodes do not predict.
   A sky whose last innovations are far larger than in the training will have a larger error too.
"""

from typing import NamedTuple

import numpy as np

from birra._support import cache
from birra._support.arrays import Floats, Ints
from birra._support.matmul import PANEL
from birra._support.progress import progress
from birra.forward.band import Band
from birra.forward.paths import COLUMN_UNIT, per_kelvin, table_per_log_pressure
from birra.forward.tuned.skies import SKIES, Skies

# The RMS error of a spectrum that the nodes may leave, over its RMS derivative in the first absorber's scale.
TOLERANCE = 7e-5
_MOST_NODES = 512
_CANDIDATES = 4096  # grid points, at random. With half as many, some of methane's narrow lines would have none.
# As if the reflectance at each node had this error. It keeps the map from magnifying float32's rounding.
_RIDGE = 3e-6
_GUARD_NODES = 16
_POINTS_AT_ONCE = 512

# The doppler bins, in standard deviations of the line shape: for the instrument's motion, and for the Sun's.
SHIFT_BIN = 0.045
SOLAR_BIN = 0.02
_TYPICAL_WIDENING = 0.01


class Training(NamedTuple):
    """What is learnt of one band's tables. Arrays of floats are float32."""

    nodes: Ints  # (node): grid points, a multiple of 32
    regression: Floats  # (node, component): U
    components: Floats  # (component, grid point): B
    sizes: Floats  # (4, component): the RMS of each `Derivative` in a spectrum, in units of the tolerance
    innovations: Floats  # (node, 16): the last columns of R^-1, scaled so that their RMS is the error in tolerances
    first_table: Floats  # (table row, node): that of the first absorber, per `COLUMN_UNIT`
    projections: Floats  # (gas, table row, depth component): see `_depth_components`
    depths: Floats  # (gas, 4, depth component, node)


def trained(band: Band) -> Training:
    """Load a band's training from the cache, or make it. Granules of one instrument share it."""
    step = band.grid.step
    # Both are rounded down, and coarsely, as they differ a little between granules.
    sigma = 1.25 ** np.floor(np.log(0.95 * band.channel.spread / step) / np.log(1.25))
    margin = int(band.channel.reach / step) // 128 * 128
    key = cache.content_key(sigma, margin, band.sun, *(source.key for source in band.sources))
    return Training(*cache.cached_arrays(f"nodes/{key}", lambda: list(_train(band, sigma, margin))))


def _train(band: Band, sigma: float, margin: int) -> Training:
    """In grid points, `sigma` is that of the Gaussian, and no sample lies within `margin` of the grid's ends."""
    skies = Skies(band)
    points = np.arange(band.grid.count)
    parts = _in_parts(points)
    sun = (band.sun / band.mean_sun).astype(np.float32)
    gaussians = _Gaussians(np.arange(margin, len(points) - margin, max(1.2 * sigma, 1)), sigma)
    with progress(f"Training {band.channel.name}", 3 * len(parts)) as advance:
        targets = np.zeros((3 * SKIES, len(gaussians.centres)))
        for part in parts:
            gaussians.add_smoothed(targets, skies.spectra(part) * sun[part], part)
            advance(1)
        allowed = TOLERANCE * _sensitivity(band, skies, gaussians)

        candidates = np.sort(np.random.default_rng(0).permutation(points[margin : len(points) - margin])[:_CANDIDATES])
        predictors = np.hstack([skies.spectra(part) for part in _in_parts(candidates)], dtype=float)
        chosen = forward_selection(predictors, targets, allowed)
        q, r = np.linalg.qr(np.vstack([predictors[:, chosen], _RIDGE * np.eye(len(chosen))]))
        q = q[: len(targets)]
        directions = np.linalg.svd(q.T @ targets, full_matrices=False)[0]
        scores = (q @ directions).T.astype(np.float32)
        advance(len(parts))

        components = np.empty((len(scores), len(points)), np.float32)
        for part in parts:
            components[:, part] = scores @ skies.spectra(part)
            advance(1)
    nodes = candidates[chosen]
    typical = np.sqrt((q[::3, -_GUARD_NODES:] ** 2).sum(axis=0))
    error = np.sqrt(np.mean(((targets - q @ (q.T @ targets)) ** 2).sum(axis=0))) / allowed
    tables = [table[:, nodes] * COLUMN_UNIT for table in band.tables]
    firsts = range(0, len(components), PANEL)  # All components at once would take too much memory.
    sizes = np.hstack([_sizes(components[first : first + PANEL], sun, gaussians) for first in firsts])
    arrays = (
        np.linalg.solve(r, directions),
        components,
        sizes / allowed,
        np.linalg.inv(r)[:, -_GUARD_NODES:] / typical * error,
        tables[0],
        *_depth_components(tables, skies),
    )
    return Training(nodes, *(array.astype(np.float32) for array in arrays))


def _in_parts(points: Ints) -> list[Ints]:
    """All of X at once would take too much memory."""
    return np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))


class _Gaussians(NamedTuple):
    """Line shapes of unit area. Both fields are in grid points."""

    centres: Floats
    sigma: float

    def add_smoothed(self, out: Floats, light: Floats, points: Ints) -> None:
        """Add to `out` (row, centre) what they gather from `light` (row, point) at some consecutive grid points."""
        near = slice(*np.searchsorted(self.centres, [points[0] - 6 * self.sigma, points[-1] + 6 * self.sigma]))
        distance = np.abs(points[:, None] - self.centres[near]) / self.sigma
        weights = (distance < 6) * np.exp(-0.5 * distance**2) / (self.sigma * np.sqrt(2 * np.pi))
        out[:, near] += light @ weights.astype(np.float32)

    def smoothed(self, light: Floats) -> Floats:
        """Return what they gather (row, centre) from `light` (row, point) on the whole grid."""
        out = np.zeros((len(light), len(self.centres)))
        for part in _in_parts(np.arange(light.shape[1])):
            self.add_smoothed(out, light[:, part], part)
        return out


def _sensitivity(band: Band, skies: Skies, gaussians: _Gaussians) -> float:
    """The RMS derivative of a typical spectrum in the first absorber's scale."""
    depth = np.average(skies.weights[0].sum(axis=1), 0, skies.importance) @ band.tables[0] * COLUMN_UNIT
    return float(np.sqrt(np.mean(gaussians.smoothed(depth * np.exp(-depth)[None]) ** 2)))


def forward_selection(predictors: Floats, targets: Floats, allowed: float) -> Ints:
    """Choose columns of `predictors` for a ridge regression, by a pivoted Cholesky factorization of their Gram matrix.

    Args:
        predictors: (case, candidate).
        targets: (case, target).
        allowed: The norm of a target's residuals at which to stop, as an RMS over the targets.

    Returns:
        The columns in the order of their choice: a multiple of 32, and at most `_MOST_NODES`.
    """
    from scipy.linalg.blas import dger  # Here, as only a first run should wait for scipy.

    gram = predictors.T @ predictors
    gram[np.diag_indices_from(gram)] += _RIDGE**2
    # These three are of what the chosen columns leave unexplained.
    variances = gram.diagonal().copy()
    covariances = predictors.T @ targets
    residual = (targets**2).sum()
    factor = np.zeros((min(_MOST_NODES, len(gram) // PANEL * PANEL), len(gram)))
    chosen: list[int] = []
    for count in range(len(factor)):
        if count and count % PANEL == 0 and residual <= allowed**2 * targets.shape[1]:
            break
        gains = np.einsum("ct,ct->c", covariances, covariances) / variances
        best = int(np.argmax(gains))
        factor[count] = (gram[best] - factor[:count, best] @ factor[:count]) / np.sqrt(variances[best])
        explained = covariances[best] / np.sqrt(variances[best])
        dger(-1.0, explained, factor[count], a=covariances.T, overwrite_a=True)  # Less their outer product, in place.
        variances -= factor[count] ** 2
        variances[best] = np.inf
        residual -= gains[best]
        chosen.append(best)
    return np.array(chosen)


def _sizes(components: Floats, sun: Floats, gaussians: _Gaussians) -> Floats:
    """The RMS (4, component) that each component adds to a spectrum, by itself and through each `Derivative`."""
    light = components * sun
    slope = np.gradient(light, axis=1) * gaussians.sigma
    curvature = np.gradient(slope, axis=1) * gaussians.sigma
    solar_slope = components * np.gradient(sun) * gaussians.sigma
    terms = light, slope * SHIFT_BIN / 2, curvature * _TYPICAL_WIDENING, solar_slope * SOLAR_BIN / 2
    return np.array([np.sqrt(np.mean(gaussians.smoothed(term) ** 2, axis=1)) for term in terms])


def _depth_components(tables: list[Floats], skies: Skies) -> tuple[Floats, Floats]:
    """Factorize each gas's table at the nodes, and its derivatives, as projection @ depths.

    The factors are complete, and the skies only put their components in order. A path's weights times the projection
    are the RMS optical depths that the components add where light gets through.

    Returns:
        The projections (gas, table row, component), and the components (gas, 4, component, node) of the optical depth
        and of its derivatives: per kelvin, in ln p, and in both. A gas with fewer table rows is padded with zeros.
    """
    most = max(map(len, tables))
    projections = np.zeros((len(tables), most, most))
    depths = np.zeros((len(tables), 4, most, tables[0].shape[1]))
    typical_changes = np.array([1, 2, 0.02, 0.04])[:, None]
    for gas, (table, weights) in enumerate(zip(tables, skies.weights, strict=True)):
        size = len(table)
        warming = per_kelvin(np.eye(size))
        widening = table_per_log_pressure(table)
        kinds = np.stack([table, warming @ table, widening, warming @ widening], axis=1)
        above = np.cumsum(weights, axis=1)
        # An error in the core of a line that is black even on the thinnest paths does not reach the radiance.
        visible = typical_changes / (1 + np.maximum(np.quantile(above[:, -1] @ table, 0.1, axis=0), 0))
        visible /= np.sqrt(table.shape[1])
        orthonormal, triangle = np.linalg.qr((kinds * visible).reshape(size, -1).T)
        paths = above * skies.importance[:, None, None] * np.array([0.1, 0.1, 0.1, 1])[:, None]
        directions = np.linalg.svd(paths.reshape(-1, size) @ triangle.T, full_matrices=False)[2]
        rank = len(directions)
        projections[gas, :size, :rank] = triangle.T @ directions.T
        depths[gas, :, :rank] = ((directions @ orthonormal.T).reshape(rank, 4, -1) / visible).swapaxes(0, 1)
    return projections, depths
