"""The constraints on how a column's levels may be grouped, each with a search that respects them.

The methods share these arguments, all for one column:

- ``labels`` (levels,) gives each level's group. As in ``block``, label 0 is held at zero.
- ``size`` (levels,) is each level's total sample weight.
- ``coef`` (outputs, levels) holds the levels' effects.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.types import Bools, Floats, Ints
from .block import group_means, partition
from .ordered import best_runs


class Block(NamedTuple):
    """The data of the one-column problem, which the module ``block`` defines."""

    weight: Floats  # w, of shape (outputs, levels): the curvature plus the ridge penalty
    mean: Floats  # m, of shape (outputs, levels): each level's best effect if it were not fused
    size: Floats  # each level's total sample weight, to which a minimum group size applies
    fusion: float  # the penalty per group, on the scale of the summed loss
    sparsity: float  # the penalty per nonzero effect, on the same scale


@dataclass(frozen=True)
class Grouping:
    """The rule for an unordered column, in which any levels may share a group.

    Subclasses add further constraints.

    Attributes
    ----------
    max_groups : int
        The largest number of groups allowed.
    least_share : float
        The smallest share of the total sample weight that a group may have.
    fused : bool
        If False, the column keeps a group per level, so its λ and λ0 terms are constants.
    sparse : bool
        Whether λ0 applies to the column. Each class fixes this.
    """

    max_groups: int
    least_share: float = 0.0
    fused: bool = True

    sparse = True

    @property
    def constrained(self) -> bool:
        """Whether there is a constraint beyond ``max_groups``, so that ``allows`` must be asked."""
        return self.least_share > 0

    @property
    def fixed_groups(self) -> int | None:
        """The number of groups if it is fixed in advance, or None if the search chooses it."""
        return None

    def least(self, size: Floats) -> float:
        """Return the smallest sample weight that a group may have, less a margin for rounding."""
        return float(self.least_share * size.sum() * (1 - 1e-10))

    def allows(self, labels: Ints, coef: Floats, size: Floats) -> bool:
        """Return whether these labels and effects satisfy the column's constraints."""
        totals = np.bincount(labels, size)[np.bincount(labels) > 0]
        return bool(len(totals) <= self.max_groups and totals.min() >= self.least(size))

    def reach(self, before: Floats, after: Floats) -> float:
        """Return the largest allowed fraction of the step from effects ``before`` to ``after``."""
        return 1.0

    def propose(self, block: Block, labels: Ints, exact: bool) -> Ints:
        """Return new labels that satisfy the constraints, given the current ``labels``.

        The result is that of ``block.partition``, if all of its groups are large enough. Otherwise
        one output gets the best segmentation of the sorted means into large enough runs, without a
        zero group. With several outputs, small groups are merged into their nearest ones.
        """
        weight, mean, size, fusion, sparsity = block
        labels = partition(weight, mean, fusion, sparsity, self.max_groups, exact, start=labels)
        if not self.least_share or self.allows(labels, mean, size):
            return labels
        if len(mean) > 1:
            return _merge_small_groups(block, labels, self.least(size))
        order = np.argsort(mean[0], kind="stable")
        sequence = weight[:, order], mean[:, order], size[order]
        runs = best_runs(*sequence, fusion, least=self.least(size), most=self.max_groups)
        labels[order] = 1 + runs
        return labels


def _merge_small_groups(block: Block, labels: Ints, least: float) -> Ints:
    """Merge the smallest group into its nearest one, until every group's size reaches ``least``."""
    labels = labels.copy()
    while True:
        used = np.flatnonzero(np.bincount(labels))
        totals = np.bincount(labels, block.size)
        smallest = used[totals[used].argmin()]
        if totals[smallest] >= least:
            return labels
        members = labels == smallest
        labels[members] = best_group_for(block, labels, members, groups=used[used != smallest])


def best_group_for(block: Block, labels: Ints, members: Bools, groups: Ints) -> int:
    """Return the label, among ``groups``, whose effect β minimises Σ w (β − m)² over ``members``.

    ``members`` is a mask over the levels. The groups' effects are their means under ``labels``.
    """
    values = group_means(block.weight, block.mean, labels, 0.0, 0.0)[0][:, groups]
    weight = block.weight[:, members]
    weighted_sum = (weight * block.mean[:, members]).sum(axis=1)
    costs = weight.sum(axis=1) @ values**2 - 2 * weighted_sum @ values
    return int(groups[costs.argmin()])


@dataclass(frozen=True, kw_only=True)
class Ordered(Grouping):
    """The rule for an ordered column, in which a group is a run of neighbouring levels.

    Attributes
    ----------
    rank : array of shape (levels,)
        Each level's position in the order, or a negative number for a level outside the order, such
        as the missing value. Levels of equal rank stay together, except that each level of rank −1
        is a group of its own if ``max_groups`` and ``least_share`` allow that.
    direction : int
        1 if the effects must rise along the order, −1 if they must fall, and 0 if they are free.
    frozen : bool
        If True, every rank is a group, and ranks share an effect only to keep the direction.
    """

    rank: Ints
    direction: int = 0
    frozen: bool = False

    sparse = False

    @property
    def constrained(self) -> bool:
        return True

    @property
    def fixed_groups(self) -> int | None:
        return self.max_groups if self.frozen else None

    def allows(self, labels: Ints, coef: Floats, size: Floats) -> bool:
        ranked = self.rank >= 0
        if not ranked.any():
            return True
        in_order = labels[ranked][np.argsort(self.rank[ranked], kind="stable")]
        n_runs = 1 + np.count_nonzero(np.diff(in_order))
        separate = self._separate_levels(size)
        own_labels = np.setdiff1d(labels[separate], np.delete(labels, separate))
        return bool(
            n_runs == len(np.unique(in_order))  # each group is a single run
            and len(own_labels) == len(np.unique(self._separate_groups(separate)))
            and (self.frozen or super().allows(labels, coef, size))
            and not (self._increments(coef) < 0).any()
        )

    def reach(self, before: Floats, after: Floats) -> float:
        """Return the fraction of the step that stops just short of breaking the direction."""
        old = self._increments(before)
        new = self._increments(after)
        broken = (new < 0) & (old >= 0)
        crossing = old[broken] / (old[broken] - new[broken])
        return float((crossing * (1 - 1e-9)).min(initial=1.0))

    def propose(self, block: Block, labels: Ints, exact: bool) -> Ints:
        """Return the best segmentation of the ranks, with the levels outside the order added.

        Such a level gets a separate group if the limits allow, and otherwise joins the run whose
        effect fits it best. The current ``labels`` and ``exact`` do not affect the result.
        """
        ranked = self.rank >= 0
        rank = self.rank[ranked]
        separate = self._separate_levels(block.size)
        labels = np.ones(len(labels), np.int32)
        if not block.size[ranked].any():  # every row is outside the order
            labels[separate] = 2 + self._separate_groups(separate)
            return labels
        weight, total, size = (  # summed over the levels of each rank
            np.array([np.bincount(rank, row[ranked]) for row in values], dtype=float)
            for values in (block.weight, block.weight * block.mean, block.size[None])
        )
        least = min(self.least(block.size), size.sum() * (1 - 1e-10))
        most = len(size[0]) if self.frozen else self.max_groups - len(separate)
        mean = total / np.maximum(weight, 1e-300)
        runs = best_runs(weight, mean, size[0], block.fusion, least, most, self.direction)
        first_unused = runs[-1] + 2
        labels[ranked] = 1 + runs[rank]
        # This temporary label keeps the levels that have yet to join a run out of the runs' means.
        labels[~ranked] = first_unused + len(separate)
        labels[separate] = first_unused + self._separate_groups(separate)
        for i in np.setdiff1d(np.flatnonzero(~ranked), separate):
            member = np.arange(len(labels)) == i
            labels[i] = best_group_for(block, labels, member, groups=np.arange(1, first_unused))
        return labels

    def _separate_levels(self, size: Floats) -> Ints:
        """Return the indices of the levels outside the order that do not join a run.

        If ``frozen``, these are all of them. Otherwise they are the largest that reach the minimum
        size, up to ``max_groups`` − 1, provided that the ordered levels together reach it too.
        """
        outside = np.flatnonzero(self.rank < 0)
        if self.frozen:
            return outside
        least = self.least(size)
        large = outside[(size[outside] >= least) & (size[self.rank >= 0].sum() >= least)]
        largest: Ints = large[np.argsort(-size[large], kind="stable")[: self.max_groups - 1]]
        return largest

    def _separate_groups(self, separate: Ints) -> Ints:
        """Return a group number, from 0, for each of the levels ``separate``.

        Each level of rank −1 gets its own number, and other levels of equal rank share one.
        """
        keys = np.where(self.rank[separate] == -1, np.arange(len(separate)), self.rank[separate])
        return np.unique(keys, return_inverse=True)[1]

    def _increments(self, coef: Floats) -> Floats:
        """Return the differences between neighbouring effects, multiplied by ``direction``.

        A negative entry breaks the direction.
        """
        order = np.argsort(self.rank, kind="stable")[np.count_nonzero(self.rank < 0) :]
        return np.asarray(self.direction * np.diff(coef[0, order]))
