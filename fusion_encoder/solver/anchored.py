"""A column whose groups are those of an earlier fit, which a level leaves only at a price."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._support.types import Floats, Ints
from .block import settle
from .groupings import Block, Grouping
from .jit import kernel

_ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class Anchored(Grouping):
    """Label g + 1 is the earlier group g, whose effect was ``centres[:, g]``.

    ``home`` is each level's earlier label, and ``inertia`` what it pays to be elsewhere: nothing
    for a new level, and infinity for a pinned one.
    """

    home: Ints
    inertia: Floats
    centres: Floats

    sparse = merges = False

    @property
    def constrained(self) -> bool:
        return True

    @property
    def fixed_groups(self) -> int | None:
        return int(self.centres.shape[1])

    def allows(self, labels: Ints, coef: Floats, size: Floats) -> bool:
        return True  # groups cannot merge, so a least size may be out of reach

    def price(self, labels: Ints) -> float:
        return float(self.inertia[labels != self.home].sum())

    def values(self, weight: Floats, mean: Floats, labels: Ints) -> tuple[Floats, Floats]:
        """The groups' best values, and their earlier ones shifted to the same offset.

        A group without weight has only the latter.
        """
        n_labels = self.centres.shape[1] + 1
        weights, sums = (
            np.array([np.bincount(labels, row, n_labels)[1:] for row in rows])
            for rows in (weight, weight * mean)
        )
        offset = (sums - weights * self.centres).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
        earlier = self.centres + offset[:, None]
        return np.where(weights > 0, sums / np.maximum(weights, 1e-300), earlier), earlier

    def propose(self, block: Block, labels: Ints, exact: bool) -> Ints:
        """Alternate moving levels and values, from today's values and from the earlier ones.

        The second start lets a level that has changed leave before it drags its group along.
        """
        starts = self.values(block.weight, block.mean, labels)
        return min(
            (self._nearest_home(block, self._alternate(block, values)) for values in starts),
            key=lambda found: self.cost(block, found),
        )

    def cost(self, block: Block, labels: Ints) -> float:
        return float(settle(block.weight, block.mean, labels, 0.0, 0.0)[3]) + self.price(labels)

    def _alternate(self, block: Block, values: Floats) -> Ints:
        labels = self.home
        for _ in range(_ROUNDS):
            before = labels
            labels = _choose(block.weight, block.mean, values, self.home, self.inertia)
            if self.least_share:
                self._fill_small(block, values, labels)
            values = self.values(block.weight, block.mean, labels)[0]
            if np.array_equal(before, labels):
                break
        return labels

    def _nearest_home(self, block: Block, labels: Ints) -> Ints:
        """The same groups, numbered so as to pay the least inertia. It changes no loss.

        Of equal numberings, that which moves the groups' values least.
        """
        size, finite = self.centres.shape[1], np.isfinite(self.inertia)
        worth = np.where(finite, self.inertia, 2 * self.inertia[finite].sum() + 1)
        pairing = (labels - 1) * size + self.home - 1
        at_home = np.bincount(pairing, worth, size**2).reshape(size, size)
        values, earlier = self.values(block.weight, block.mean, labels)
        distance = cdist(values.T, earlier.T, "sqeuclidean")
        slight = worth[worth > 0].min(initial=1) / (1000 * size * (distance.max() or 1))
        code = linear_sum_assignment(at_home - slight * distance, maximize=True)[1]
        return (code + 1).astype(np.int32)[labels - 1]

    def _fill_small(self, block: Block, values: Floats, labels: Ints) -> None:
        """Give each group that is too small the levels that lose least by joining it."""
        least, size = self.least(block.size), block.size
        totals = np.bincount(labels, size, values.shape[1] + 1)

        def costs(target: Ints) -> Floats:
            misfit = (block.weight * (block.mean - values[:, target - 1]) ** 2).sum(axis=0)
            return misfit + np.where(target == self.home, 0, self.inertia)

        for group in 1 + np.flatnonzero(totals[1:] < least):
            loss = costs(np.full_like(labels, group)) - costs(labels)
            movable = np.flatnonzero((labels != group) & (size > 0) & np.isfinite(loss))
            for i in movable[np.argsort(loss[movable] / size[movable], kind="stable")].tolist():
                if totals[group] >= least:
                    break
                if totals[labels[i]] - size[i] >= least:
                    totals[labels[i]] -= size[i]
                    totals[group] += size[i]
                    labels[i] = group


@kernel
def _choose(weight: Floats, mean: Floats, values: Floats, home: Ints, inertia: Floats) -> Ints:
    """Each level's cheapest label. Its home wins a tie."""
    labels = home.copy()
    for i in range(len(home)):
        best = -inertia[i]
        for k in range(len(values)):
            best += weight[k, i] * (mean[k, i] - values[k, home[i] - 1]) ** 2
        for g in range(values.shape[1] if best > 0 else 0):
            cost = 0.0
            for k in range(len(values)):
                cost += weight[k, i] * (mean[k, i] - values[k, g]) ** 2
            if cost < best:
                best, labels[i] = cost, g + 1
    return labels
