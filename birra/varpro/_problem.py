"""The datasets as the algorithms see them: weighted, grouped by basis, and evaluated once per alpha."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MethodType
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from birra.varpro._arguments import Bounds
from birra.varpro._dataset import Dataset, measurements
from birra.varpro._differences import Differences
from birra.varpro._model import CheckedModel
from birra.varpro._prior import PriorRows
from birra.varpro._statistics import Array


class Evaluation(NamedTuple):
    """What an algorithm makes of a point. The Jacobian is deferred, because a rejected step never needs it."""

    residual: Array
    jacobian: Callable[[], Array]


class Group(NamedTuple):
    """The s datasets that share a model and weights, cut to the m points in use."""

    members: list[int]
    model: int
    fixed_term: bool
    used: NDArray[np.bool_]
    weights: Array  # (m, 1), divided by `Problem.unit`
    y: Array  # (m, s), weighted


@dataclass
class Basis:
    """One model's output at one alpha."""

    alpha: Array
    phi: Array
    given: Array | None
    differences: Differences

    @cached_property
    def dphi(self) -> Array:
        return self.differences(self.alpha, self.phi) if self.given is None else self.given

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.phi).all() and (self.given is None or np.isfinite(self.given).all()))


class Block:
    """A group's weighted linear problem at one alpha: y (m, s) ~ phi (m, n) beta (n, s)."""

    def __init__(self, group: Group, basis: Basis, precision: float) -> None:
        self.precision = precision
        self._group, self._basis = group, basis
        columns = basis.phi[group.used] * group.weights
        self.phi = columns[:, :-1] if group.fixed_term else columns
        self.y = group.y - columns[:, -1:] if group.fixed_term else group.y

    @cached_property
    def _derivatives(self) -> Array:
        dphi = self._basis.dphi
        return (dphi if self._group.used.all() else dphi[:, self._group.used]) * self._group.weights

    @property
    def dphi(self) -> Array:
        """The derivatives (p, m, n) of `phi`."""
        return self._derivatives[..., : self.phi.shape[1]]

    def slopes(self, beta: Array) -> Array:
        """A = dPhi beta (p, m, s): how the model moves with alpha while the betas stand still."""
        if self._group.fixed_term:
            beta = np.vstack([beta, np.ones(beta.shape[1])])
        return self._derivatives @ beta

    def overlaps(self, residual: Array) -> Array:
        """B = dPhi^T r (p, n, s)."""
        return self.dphi.swapaxes(1, 2) @ residual


@dataclass
class Point:
    """Every model's output at one alpha."""

    alpha: Array
    bases: list[Basis]
    blocks: list[Block]


class Problem:
    """Validates the datasets, and calls each distinct model at most once at any alpha."""

    def __init__(self, datasets: Sequence[Dataset], bounds: Bounds, prior: PriorRows) -> None:
        data = [measurements(dataset, index) for index, dataset in enumerate(datasets)]
        self.bounds = bounds
        self.data = [y for y, _ in data]
        # A power of two brings the weighted data near 1 without rounding them.
        largest = max(np.abs(y * weights)[weights > 0].max() for y, weights in data)
        self.unit = float(np.ldexp(1.0, np.frexp(largest)[1] - 1))
        self.prior = PriorRows(prior.mean, prior.root / self.unit)
        self.models: list[CheckedModel] = []
        self.groups: list[Group] = []
        for sharing in _partition(range(len(datasets)), lambda k: _identity(datasets[k].model)):
            self._add_model(datasets, data, sharing)
        self.points = sum(group.y.size for group in self.groups) + len(prior.root)
        self.norm = float(np.sqrt(sum(np.square(group.y).sum() for group in self.groups)))
        self._differences = [Differences(model, bounds) for model in self.models]
        self._finite: dict[bytes, bool] = {}
        self._held: WeakValueDictionary[bytes, Point] = WeakValueDictionary()
        self.failures = 0  # how often a point was refused because a model was not finite

    def _add_model(self, datasets: Sequence[Dataset], data: list[tuple[Array, Array]], sharing: list[int]) -> None:
        first = sharing[0]
        for k in sharing:
            if len(self.data[k]) != len(self.data[first]):
                raise ValueError(
                    f"dataset {k} has {len(self.data[k])} points, "
                    f"but shares its model with dataset {first}, which has {len(self.data[first])}"
                )
        for members in _partition(sharing, lambda k: (data[k][1].tobytes(), datasets[k].fixed_term)):
            used = data[members[0]][1] > 0
            weights = data[members[0]][1][used, None] / self.unit
            y = np.stack([self.data[k][used] for k in members], axis=1) * weights
            self.groups.append(Group(members, len(self.models), datasets[members[0]].fixed_term, used, weights, y))
        unused = ~np.any([data[k][1] for k in sharing], axis=0)
        self.models.append(CheckedModel(datasets[first].model, f"dataset {first}", unused))

    @property
    def precision(self) -> float:
        """The relative rounding error of the least precise model."""
        return max(model.precision for model in self.models)

    def start(self, alpha: Array) -> Point:
        """The first point. There is no good iterate to fall back on yet, so whatever is wrong here is an error."""
        point = self._point(alpha, [self._basis(index, alpha) for index in range(len(self.models))])
        unknowns = len(alpha)
        for group, block in zip(self.groups, point.blocks, strict=True):
            (m, n), basis, name = block.phi.shape, point.bases[group.model], f"dataset {group.members[0]}"
            if m < n:
                raise ValueError(f"{name}: {m} points cannot determine {n} linear parameters")
            if not np.isfinite(basis.phi).all():
                raise ValueError(f"{self.models[group.model].name}: phi is not finite at alpha0 = {alpha}")
            if not (np.isfinite(block.phi).all() and np.isfinite(block.y).all()):
                raise ValueError(f"{name}: the weighted problem overflows at alpha0 = {alpha}; rescale y or phi")
            unknowns += n * len(group.members)
        if self.points < unknowns:
            raise ValueError(f"{self.points} points cannot determine {unknowns} parameters")
        for model, basis in zip(self.models, point.bases, strict=True):
            if not np.isfinite(basis.dphi).all():
                raise ValueError(f"{model.name}: the derivatives of phi are not finite at alpha0 = {alpha}")
        return point

    def at(self, alpha: Array) -> Point | None:
        """The point at alpha, or None if it is of no use.

        That is so when a model is not finite there, and when the search has been there and let the point go. This
        spares both a second evaluation and the memory for every past one.
        """
        key = alpha.tobytes()
        if key in self._finite:
            self.failures += not self._finite[key]
            return self._held.get(key)
        if not np.isfinite(alpha).all():
            return None
        bases = []
        for index in range(len(self.models)):
            bases.append(self._basis(index, alpha))
            if not bases[-1].finite:
                self._finite[key] = False
                self.failures += 1
                return None
        return self._point(alpha, bases)

    def with_prior(self, evaluation: Evaluation, alpha: Array) -> Evaluation:
        """Append the prior's rows. Columns of the Jacobian after alpha's are betas, on which they do not depend."""
        if not len(self.prior.root):
            return evaluation

        def jacobian() -> Array:
            of_data = evaluation.jacobian()
            return np.vstack([of_data, np.pad(-self.prior.root, ((0, 0), (0, of_data.shape[1] - len(alpha))))])

        return Evaluation(np.concatenate([evaluation.residual, self.prior.residual(alpha)]), jacobian)

    def _basis(self, index: int, alpha: Array) -> Basis:
        return Basis(alpha, *self.models[index](alpha), self._differences[index])

    def _point(self, alpha: Array, bases: list[Basis]) -> Point:
        blocks = [Block(group, bases[group.model], self.models[group.model].precision) for group in self.groups]
        point = self._held[alpha.tobytes()] = Point(alpha, bases, blocks)
        self._finite[alpha.tobytes()] = True
        return point


def _identity(model: object) -> Hashable:
    # Every look-up of `instance.method` makes a new object.
    return (id(model.__self__), id(model.__func__)) if isinstance(model, MethodType) else id(model)


def _partition(indices: Sequence[int], key: Callable[[int], Hashable]) -> list[list[int]]:
    parts: dict[Hashable, list[int]] = {}
    for index in indices:
        parts.setdefault(key(index), []).append(index)
    return list(parts.values())
