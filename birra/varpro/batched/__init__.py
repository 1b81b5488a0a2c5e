"""Variable projection for thousands of small, well-started fits, all advanced together. Not part of the public API.

`birra.varpro.fit` calls Python once per dataset and evaluation, which is too slow for these. Here

1. the caller's own kernel builds each dataset's basis, padded to `PADDING`, and has `reduce_data` and
   `reduce_slopes` fill its `Reductions`;
2. the caller sums those of each fit into a `Normal`;
3. `solve` iterates on alpha, and `posterior` gives the covariances.

The problem, the `Prior` and the results are those of `fit`, against which this is tested.
"""

from birra.varpro._prior import prior_rows
from birra.varpro.batched._iteration import Outcome, solve
from birra.varpro.batched._normal import Normal, Posterior, covariance, posterior
from birra.varpro.batched._reduction import PADDING, Reductions, inverses, move, reduce_data, reduce_slopes

__all__ = [
    "PADDING",
    "Normal",
    "Outcome",
    "Posterior",
    "Reductions",
    "covariance",
    "inverses",
    "move",
    "posterior",
    "prior_rows",
    "reduce_data",
    "reduce_slopes",
    "solve",
]
