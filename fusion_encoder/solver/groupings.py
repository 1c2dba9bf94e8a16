"""Which groupings of its levels a column may have, and how to find a good one.

Labels are as in ``block``: 0 is the group held at zero. Sizes are the levels' training weights.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.types import Bools, Floats, Ints
from .block import group_means, partition
from .ordered import best_runs


class Block(NamedTuple):
    """One column given the rest: ``weight`` and ``mean`` (outputs, levels), and the two prices."""

    weight: Floats
    mean: Floats
    size: Floats
    fusion: float
    sparsity: float


@dataclass(frozen=True)
class Grouping:
    """Any grouping into at most ``max_groups``, each with ``least_share`` of the weight.

    A column that is not ``fused`` keeps a group per level, so its λ and λ0 terms are constants.
    """

    max_groups: int
    least_share: float = 0.0
    fused: bool = True

    sparse = True  # whether λ0 applies
    merges = True  # whether groups of equal value become one

    @property
    def constrained(self) -> bool:
        return self.least_share > 0

    @property
    def fixed_groups(self) -> int | None:
        """The number of groups, if it is no part of the search."""
        return None

    def least(self, size: Floats) -> float:
        return float(self.least_share * size.sum() * (1 - 1e-10))

    def allows(self, labels: Ints, coef: Floats, size: Floats) -> bool:
        """Whether a constrained column may have these labels and coefficients (outputs, levels)."""
        totals = np.bincount(labels, size)[np.bincount(labels) > 0]
        return bool(len(totals) <= self.max_groups and totals.min() >= self.least(size))

    def penalty(self, labels: Ints) -> float:
        """What the labels add to the summed loss."""
        return 0.0

    def reach(self, before: Floats, after: Floats) -> float:
        """How far coefficients may go from ``before`` towards ``after``."""
        return 1.0

    def propose(self, block: Block, labels: Ints, exact: bool) -> Ints:
        """The best grouping, if its groups are large enough; else the best into runs of means."""
        weight, mean, size, fusion, sparsity = block
        labels = partition(weight, mean, fusion, sparsity, self.max_groups, exact, labels)
        if not self.least_share or self.allows(labels, mean, size):
            return labels
        if len(mean) > 1:
            return _absorb_small(block, labels, self.least(size))
        order = np.argsort(mean[0], kind="stable")
        sequence = weight[:, order], mean[:, order], size[order]
        labels[order] = 1 + best_runs(*sequence, fusion, self.least(size), self.max_groups)
        return labels


def _absorb_small(block: Block, labels: Ints, least: float) -> Ints:
    """Merge the smallest group with the one nearest to it, until all are large enough."""
    labels = labels.copy()
    while True:
        used, totals = np.flatnonzero(np.bincount(labels)), np.bincount(labels, block.size)
        smallest = used[totals[used].argmin()]
        if totals[smallest] >= least:
            return labels
        others, members = used[used != smallest], labels == smallest
        labels[members] = best_group_for(block, labels, members, others)


def best_group_for(block: Block, labels: Ints, members: Bools, groups: Ints) -> int:
    """Which of ``groups`` has the value that suits the levels ``members`` best."""
    values = group_means(block.weight, block.mean, labels, 0.0, 0.0)[0][:, groups]
    weight, mean = block.weight[:, members], block.mean[:, members]
    pull = (weight * mean).sum(axis=1)
    return int(groups[(weight.sum(axis=1) @ values**2 - 2 * pull @ values).argmin()])


@dataclass(frozen=True, kw_only=True)
class Ordered(Grouping):
    """Only neighbours fuse. ``rank`` is each level's place, or negative outside the order.

    Levels of equal rank stay together, but one at -1 is a group of its own, if the limits allow
    that. ``direction`` is 1 for rising effects, -1 for falling ones, and 0 for any.
    """

    rank: Ints
    direction: int = 0
    frozen: bool = False  # every rank is a group, and they fuse only to keep the direction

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
        runs = 1 + np.count_nonzero(np.diff(in_order))
        apart = self._apart(size)
        own_labels = np.setdiff1d(labels[apart], np.delete(labels, apart))
        return bool(
            runs == len(np.unique(in_order))
            and len(own_labels) == len(np.unique(self._own_groups(apart)))
            and (self.frozen or super().allows(labels, coef, size))
            and not (self._rises(coef) < 0).any()
        )

    def reach(self, before: Floats, after: Floats) -> float:
        old, new = self._rises(before), self._rises(after)
        broken = (new < 0) & (old >= 0)
        return float((old[broken] / (old[broken] - new[broken]) * (1 - 1e-9)).min(initial=1.0))

    def propose(self, block: Block, labels: Ints, exact: bool) -> Ints:
        ranked, apart = self.rank >= 0, self._apart(block.size)
        rank, labels = self.rank[ranked], np.ones(len(labels), np.int32)
        if not block.size[ranked].any():  # every row is outside the order
            labels[apart] = 2 + self._own_groups(apart)
            return labels
        weight, total, size = (
            np.array([np.bincount(rank, row[ranked]) for row in values], dtype=float)
            for values in (block.weight, block.weight * block.mean, block.size[None])
        )
        least = min(self.least(block.size), size.sum() * (1 - 1e-10))
        most = len(size[0]) if self.frozen else self.max_groups - len(apart)
        mean = total / np.maximum(weight, 1e-300)
        runs = best_runs(weight, mean, size[0], block.fusion, least, most, self.direction)
        labels[ranked] = 1 + runs[rank]
        labels[~ranked] = runs[-1] + 2 + len(apart)  # for now
        labels[apart] = runs[-1] + 2 + self._own_groups(apart)
        for i in np.setdiff1d(np.flatnonzero(~ranked), apart):
            member = np.arange(len(labels)) == i
            labels[i] = best_group_for(block, labels, member, np.arange(1, runs[-1] + 2))
        return labels

    def _apart(self, size: Floats) -> Ints:
        """The levels outside the order that are groups of their own: the largest that fit."""
        outside, least = np.flatnonzero(self.rank < 0), self.least(size)
        if self.frozen:
            return outside
        large = outside[(size[outside] >= least) & (size[self.rank >= 0].sum() >= least)]
        largest: Ints = large[np.argsort(-size[large], kind="stable")[: self.max_groups - 1]]
        return largest

    def _own_groups(self, apart: Ints) -> Ints:
        """The groups of the levels ``apart``, from 0."""
        keys = np.where(self.rank[apart] == -1, np.arange(len(apart)), self.rank[apart])
        return np.unique(keys, return_inverse=True)[1]

    def _rises(self, coef: Floats) -> Floats:
        """The steps between neighbours, in the wanted direction."""
        order = np.argsort(self.rank, kind="stable")[np.count_nonzero(self.rank < 0) :]
        return np.asarray(self.direction * np.diff(coef[0, order]))
