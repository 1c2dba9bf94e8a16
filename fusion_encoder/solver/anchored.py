"""A column whose groups are those of an earlier fit, which a level leaves only at a price."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._support.types import Bools, Floats, Ints
from .block import group_means
from .groupings import Block, Grouping
from .jit import kernel

_ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class Anchored(Grouping):
    """Label g + 1 is the earlier group g, whose effect was ``centres[:, g]``.

    ``home`` is each level's earlier label, and ``inertia`` what it pays to be elsewhere, which is
    infinite if it must stay. Costs within ``tie`` of each other are equal, so that rounding, and
    with it the order of the rows, decides nothing.

    A level that is ``apart`` counts towards the size of its home, but has a label of its own after
    the groups', and so no say in their values.
    """

    home: Ints
    inertia: Floats
    centres: Floats
    tie: float
    apart: Bools

    sparse = merges = False

    @property
    def constrained(self) -> bool:
        return True

    @property
    def fixed_groups(self) -> int | None:
        return self.max_groups

    def with_own_labels(self, labels: Ints) -> Ints:
        """Those of the levels that are apart, in place of their homes."""
        own = self.centres.shape[1] + np.cumsum(self.apart, dtype=np.int32)
        return np.where(self.apart, own, labels)

    def allows(self, labels: Ints, coef: Floats, size: Floats) -> bool:
        return True  # groups cannot merge, so a least size may be out of reach

    def penalty(self, labels: Ints) -> float:
        return float(self.inertia[(labels != self.home) & ~self.apart].sum())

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
        block = block._replace(weight=block.weight * ~self.apart)
        starts = self.values(block.weight, block.mean, np.where(self.apart, self.home, labels))
        first, second = (self._alternate(block, values) for values in starts)
        gain = self.cost(block, first) - self.cost(block, second)
        return self.with_own_labels(second if self._in_ties(gain) > 0 else first)

    def cost(self, block: Block, labels: Ints) -> float:
        return float(group_means(block.weight, block.mean, labels, 0.0, 0.0)[3]) + self.penalty(
            labels
        )

    def _in_ties(self, costs: Floats | float) -> Floats:
        return np.rint(np.divide(costs, self.tie))

    def _alternate(self, block: Block, values: Floats) -> Ints:
        labels = self.home
        for _ in range(_ROUNDS):
            before = labels
            labels = _choose(block.weight, block.mean, values, self.home, self.inertia, self.tie)
            if self.least_share:
                self._fill_small(block, values, labels)
            labels = self._nearest_home(block, labels)
            values = self.values(block.weight, block.mean, labels)[0]
            if np.array_equal(before, labels):
                break
        return labels

    def _nearest_home(self, block: Block, labels: Ints) -> Ints:
        """The same groups, numbered so as to pay the least inertia. It changes no loss.

        Of equal numberings, that which changes fewest. A level without rows stays at home.
        """
        size, present = self.centres.shape[1], (block.size > 0) & ~self.apart
        worth = np.where(present, self._in_ties(self.inertia), 0)
        worth[np.isinf(worth)] = 2 * worth[np.isfinite(worth)].sum() + 1
        pairing = (labels - 1) * size + self.home - 1
        at_home = np.bincount(pairing, worth, size**2).reshape(size, size)
        code = linear_sum_assignment(at_home * (size + 1) + np.eye(size), maximize=True)[1]
        return np.where(present, code[labels - 1] + 1, self.home).astype(np.int32)

    def _fill_small(self, block: Block, values: Floats, labels: Ints) -> None:
        """Give each group that is too small the levels that lose least by joining it."""
        least, size = self.least(block.size), block.size
        totals = np.bincount(labels, size, values.shape[1] + 1)

        def costs(target: Ints) -> Floats:
            misfit = (block.weight * (block.mean - values[:, target - 1]) ** 2).sum(axis=0)
            return np.asarray(misfit + np.where(target == self.home, 0, self.inertia))

        for group in 1 + np.flatnonzero(totals[1:] < least):
            loss = costs(np.full_like(labels, group)) - costs(labels)
            movable = np.flatnonzero((labels != group) & (size > 0) & np.isfinite(loss))
            per_size = self._in_ties(loss[movable]) * size.max() / size[movable]
            for i in movable[np.argsort(np.rint(per_size), kind="stable")].tolist():
                if totals[group] >= least:
                    break
                if totals[labels[i]] - size[i] >= least:
                    totals[labels[i]] -= size[i]
                    totals[group] += size[i]
                    labels[i] = group


@kernel
def _choose(
    weight: Floats, mean: Floats, values: Floats, home: Ints, inertia: Floats, tie: float
) -> Ints:
    """Each level's cheapest label. Its home wins a tie, and otherwise the lowest label."""
    labels = home.copy()
    for i in range(len(home)):
        best = -max(inertia[i], tie)
        for k in range(len(values)):
            best += weight[k, i] * (mean[k, i] - values[k, home[i] - 1]) ** 2
        for g in range(values.shape[1] if best > 0 else 0):
            cost = 0.0
            for k in range(len(values)):
                cost += weight[k, i] * (mean[k, i] - values[k, g]) ** 2
            if cost < best:
                best, labels[i] = cost - tie, g + 1
    return labels
