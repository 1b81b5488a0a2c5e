"""Sums and medians over the soundings that share a fit."""

import numpy as np

from birra._support.arrays import AnyArray, Bools, Floats, Ints


class Groups:
    """Runs of consecutive soundings. Each method looks only at the `members`, and gives one row per group."""

    def __init__(self, labels: Ints) -> None:
        starts = np.diff(labels, prepend=labels[0] - 1) != 0
        self._starts = np.flatnonzero(starts)
        self.labels = labels[self._starts]
        self.index = np.cumsum(starts) - 1  # the group of each sounding

    def __len__(self) -> int:
        return len(self.labels)

    def count(self, members: Bools) -> Ints:
        return np.add.reduceat(members.astype(np.int64), self._starts)

    def sum(self, values: AnyArray, members: Bools) -> Floats:
        masked = np.where(members.reshape(-1, *[1] * (values.ndim - 1)), values, 0.0)
        return masked if len(self) == len(masked) else np.add.reduceat(masked, self._starts)

    def mean(self, values: AnyArray, members: Bools) -> Floats:
        """NaN for a group with no members."""
        count = self.count(members).reshape(-1, *[1] * (values.ndim - 1))
        return self.sum(values, members) / np.where(count > 0, count, np.nan)

    def median(self, values: Floats, members: Bools) -> Floats:
        values = np.where(members, values, np.nan)
        by_value = np.argsort(values)
        # Small integers are sorted by radix, which makes this several times as fast as `np.lexsort`.
        by_group = np.argsort(self.index[by_value].astype(np.min_scalar_type(len(self))), kind="stable")
        ordered = values[by_value[by_group]]
        count = self.count(members)
        return np.asarray(
            (ordered[self._starts + np.maximum(count - 1, 0) // 2] + ordered[self._starts + count // 2]) / 2
        )

    def middle(self, values: Floats, members: Bools) -> Bools:
        """Mark in each group the member with the median value, or with the next above it."""
        chosen = np.zeros_like(members)
        chosen[np.lexsort((values, ~members, self.index))[self._starts + self.count(members) // 2]] = True
        return np.asarray(chosen & members)
