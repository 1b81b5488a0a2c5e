"""The proxy method: a gas's column by its ratio to that of a better known one.

Haze changes the light path of two gases that absorb side by side alike, and so both their fitted scales. So

    X = (scale of the target / scale of the proxy) * prior X of the target,

which is the ratio of the two fitted columns times the prior X of the proxy. Whatever is wrong with that prior goes into
the result, in the same proportion.
"""

import numpy as np

from birra._support.arrays import Floats
from birra.forward.state import StateVector
from birra.retrieval.uncertainty import Estimate, standard_errors
from birra.varpro.batched import Posterior

# The share of a change of the light path that the ratio keeps, as the gases differ in height and the bands in albedo.
# It is 0.14 for the haze of `forward.light_path`, with albedos that differ by 3 %.
_UNCANCELLED = 0.15


def gradient(state: StateVector, alpha: Floats) -> Floats:
    """That of the ratio (row, parameter) times the proxy's scale; or that of the target's scale, if it has no proxy."""
    result = np.zeros_like(alpha)
    result[:, state.target_place] = 1
    if state.target.proxy:
        result[:, state.gauge_place] = -alpha[:, state.target_place] / alpha[:, state.gauge_place]
    return result


def ratio(state: StateVector, alpha: Floats, posterior: Posterior, share: Floats) -> Estimate:
    """The target's scale over the proxy's. `share` is that of `standard_errors`."""
    proxy = alpha[:, state.gauge_place]
    slope = gradient(state, alpha) / proxy[:, None]
    variances = Posterior(*(slope[:, None] @ covariance @ slope[:, :, None] for covariance in posterior))
    error = standard_errors(variances, share)[:, 0]
    return Estimate(np.where(np.isfinite(error), alpha[:, state.target_place] / proxy, np.nan), error)


def whole_error(ratio: Estimate, proxy_scale: Floats, prior_error: Floats) -> Floats:
    """The ratio's standard error with two allowances: for haze, and for the relative error of the proxy's prior.

    What haze leaves in the ratio is judged by how far it has moved the proxy's scale.
    """
    path_error = _UNCANCELLED * np.abs(proxy_scale - 1)
    return np.asarray(np.hypot(ratio.error, ratio.value * np.hypot(path_error, prior_error)))
