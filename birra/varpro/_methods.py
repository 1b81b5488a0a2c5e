"""The five methods, by name."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from birra.varpro import _golub_leveque, _kaufman, _naive, _unseparated
from birra.varpro._problem import Evaluation, Point
from birra.varpro._statistics import Array


class Method(NamedTuple):
    """A least-squares problem in alpha and whichever betas the method keeps as unknowns, and scipy's solver for it."""

    evaluate: Callable[[Point, Array], Evaluation]
    starting_betas: Callable[[Point], Array]
    solver: str


def _separated(evaluate: Callable[[Point], Evaluation]) -> Method:
    return Method(lambda point, _: evaluate(point), lambda _: np.empty(0), "trf")


METHODS = {
    "golub-leveque": _separated(_golub_leveque.evaluate),
    "kaufman": _separated(_kaufman.evaluate),
    "naive": _separated(_naive.evaluate),
    "trf": Method(_unseparated.evaluate, _unseparated.starting_betas, "trf"),
    "lm": Method(_unseparated.evaluate, _unseparated.starting_betas, "lm"),
}
