"""The grouping for retraining, in which a level pays a penalty to leave its earlier group.

The search is k-means with the earlier fit's number of groups. It minimises

    Σ w (β − m)²  +  Σ inertia · 1[the level is not in its earlier group].
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._support.types import Bools, Floats, Ints
from .block import group_means
from .groupings import Block, Grouping
from .jit import kernel

_ROUNDS = 10  # bounds the time of a k-means search whose labels keep changing


@dataclass(frozen=True, kw_only=True)
class Anchored(Grouping):
    """The rule for an unordered column that keeps the groups of an earlier fit.

    Label g + 1 stands for the earlier fit's group g. There is no zero group.

    Attributes
    ----------
    home : array of shape (levels,)
        Each level's label in the earlier fit.
    inertia : array of shape (levels,)
        Each level's penalty for having another label than ``home``, on the scale of the summed
        loss. It is infinite for a level that must stay.
    centres : array of shape (outputs, groups)
        The groups' effects in the earlier fit.
    tie : float
        Costs within this distance of each other count as equal. So rounding error, which depends on
        the order of the rows, decides nothing.
    apart : boolean array of shape (levels,)
        The levels that are fitted separately. Each has a label of its own, after those of the
        groups, and so does not influence a group's effect. It still counts towards the size of its
        earlier group.
    """

    home: Ints
    inertia: Floats
    centres: Floats
    tie: float
    apart: Bools

    sparse = False
    merges = False

    @property
    def constrained(self) -> bool:
        return True

    @property
    def fixed_groups(self) -> int | None:
        return self.max_groups

    def with_own_labels(self, labels: Ints) -> Ints:
        """Return ``labels`` with a label of its own for each level that is ``apart``."""
        own = self.centres.shape[1] + np.cumsum(self.apart, dtype=np.int32)
        return np.where(self.apart, own, labels)

    def allows(self, labels: Ints, coef: Floats, size: Floats) -> bool:
        """Allow any labels. Groups cannot merge, so the minimum size may be unattainable."""
        return True

    def penalty(self, labels: Ints) -> float:
        """Return the total ``inertia`` of the levels that have left their earlier groups."""
        return float(self.inertia[(labels != self.home) & ~self.apart].sum())

    def values(self, weight: Floats, mean: Floats, labels: Ints) -> tuple[Floats, Floats]:
        """Return the groups' current and earlier effects, both of shape (outputs, groups).

        A current effect is the weighted mean of the group's levels. The earlier effects are shifted
        by a constant, so that they have the same weighted average as the current ones. A group
        without weight gets its shifted earlier effect in both arrays.
        """
        n_labels = self.centres.shape[1] + 1
        weights, sums = (
            np.array([np.bincount(labels, row, n_labels)[1:] for row in rows])
            for rows in (weight, weight * mean)
        )
        offset = (sums - weights * self.centres).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
        earlier = self.centres + offset[:, None]
        current = np.where(weights > 0, sums / np.maximum(weights, 1e-300), earlier)
        return current, earlier

    def propose(self, block: Block, labels: Ints, exact: bool) -> Ints:
        """Run k-means from the current effects and from the earlier ones; return the better labels.

        The second start lets a level whose effect has changed leave its group before it has pulled
        the group's mean towards itself. The first start wins a tie.
        """
        block = block._replace(weight=block.weight * ~self.apart)
        starts = self.values(block.weight, block.mean, np.where(self.apart, self.home, labels))
        from_current, from_earlier = (self._kmeans(block, values) for values in starts)
        gain = self.cost(block, from_current) - self.cost(block, from_earlier)
        return self.with_own_labels(from_earlier if self._in_tie_units(gain) > 0 else from_current)

    def cost(self, block: Block, labels: Ints) -> float:
        """Return the objective that the search minimises, minus the constant Σ w m²."""
        squares = group_means(block.weight, block.mean, labels, 0.0, 0.0)[3]
        return float(squares) + self.penalty(labels)

    def _in_tie_units(self, costs: Floats | float) -> Floats:
        """Return ``costs`` divided by ``tie`` and rounded, so that near ties become exact ones."""
        return np.rint(np.divide(costs, self.tie))

    def _kmeans(self, block: Block, values: Floats) -> Ints:
        """Return the labels that Lloyd's algorithm finds from ``values`` (outputs, groups)."""
        labels = self.home
        for _ in range(_ROUNDS):
            before = labels
            labels = _assign(block.weight, block.mean, values, self.home, self.inertia, self.tie)
            if self.least_share:
                self._fill_small_groups(block, values, labels)
            labels = self._match_earlier_labels(block, labels)
            values = self.values(block.weight, block.mean, labels)[0]
            if np.array_equal(before, labels):
                break
        return labels

    def _match_earlier_labels(self, block: Block, labels: Ints) -> Ints:
        """Return the same groups, renumbered so that the total inertia penalty is smallest.

        This is a linear assignment problem, and does not change the loss. Of equally good
        numberings, the one that renumbers the fewest groups is taken. A level that has no rows, or
        that is ``apart``, gets its earlier label.
        """
        n_groups = self.centres.shape[1]
        present = (block.size > 0) & ~self.apart
        inertia = np.where(present, self._in_tie_units(self.inertia), 0)
        # A level that must stay gets a finite penalty that outweighs all of the others together.
        inertia[np.isinf(inertia)] = 2 * inertia[np.isfinite(inertia)].sum() + 1
        # saved[g, h] is the penalty that is avoided by giving group g the earlier number h.
        pairing = (labels - 1) * n_groups + self.home - 1
        saved = np.bincount(pairing, inertia, n_groups**2).reshape(n_groups, n_groups)
        with_tie_break = saved * (n_groups + 1) + np.eye(n_groups)
        number = linear_sum_assignment(with_tie_break, maximize=True)[1]
        return np.where(present, number[labels - 1] + 1, self.home).astype(np.int32)

    def _fill_small_groups(self, block: Block, values: Floats, labels: Ints) -> None:
        """Move levels into each group that is below the minimum size, changing ``labels`` in place.

        Levels are taken greedily, in order of their extra cost per unit of size at the effects
        ``values`` (outputs, groups). A level moves only if its own group stays large enough.
        """
        size = block.size
        least = self.least(size)
        totals = np.bincount(labels, size, values.shape[1] + 1)

        def level_costs(target: Ints) -> Floats:
            squares = (block.weight * (block.mean - values[:, target - 1]) ** 2).sum(axis=0)
            return np.asarray(squares + np.where(target == self.home, 0, self.inertia))

        for group in 1 + np.flatnonzero(totals[1:] < least):
            extra_cost = level_costs(np.full_like(labels, group)) - level_costs(labels)
            movable = np.flatnonzero((labels != group) & (size > 0) & np.isfinite(extra_cost))
            per_size = self._in_tie_units(extra_cost[movable]) * size.max() / size[movable]
            for i in movable[np.argsort(np.rint(per_size), kind="stable")].tolist():
                if totals[group] >= least:
                    break
                if totals[labels[i]] - size[i] >= least:
                    totals[labels[i]] -= size[i]
                    totals[group] += size[i]
                    labels[i] = group


@kernel
def _assign(
    weight: Floats, mean: Floats, values: Floats, home: Ints, inertia: Floats, tie: float
) -> Ints:
    """Return each level's cheapest label, where any label but its ``home`` costs ``inertia`` more.

    ``weight`` and ``mean`` have the shape (outputs, levels), and the groups' effects ``values``
    (outputs, groups). Among costs within ``tie``, the home wins, and otherwise the lowest label.
    """
    labels = home.copy()
    for i in range(len(home)):
        # The level moves only to a group where its sum of squares is below `to_beat`.
        to_beat = -max(inertia[i], tie)
        for k in range(len(values)):
            to_beat += weight[k, i] * (mean[k, i] - values[k, home[i] - 1]) ** 2
        for g in range(values.shape[1] if to_beat > 0 else 0):
            cost = 0.0
            for k in range(len(values)):
                cost += weight[k, i] * (mean[k, i] - values[k, g]) ** 2
            if cost < to_beat:
                to_beat = cost - tie
                labels[i] = g + 1
    return labels
