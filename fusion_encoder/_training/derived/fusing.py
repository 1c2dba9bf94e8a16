"""From a score for every level to a few groups, and to each fold's codes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.names import nearest_group
from ..._support.types import Bools, Floats, Ints
from ...solver.block import settle
from ...solver.groupings import Block, Grouping
from ...solver.shrinkage import Prior
from ..posing import Posed
from ..results.to_codebook import groups_by_effect

_MOST_GROUPS = 32  # a booster gains nothing from more


@dataclass(frozen=True)
class Derived:
    """A new column on the levels of ``term``, with each cross-fitting fold's codes.

    ``reason`` says why it is there.
    """

    column: ColumnGroups
    term: int
    by_fold: list[Ints]
    reason: str


@dataclass(frozen=True)
class Fuser:
    """Scores and weights have the shape (outputs, levels)."""

    posed: Posed
    prior: Prior

    def fuse(self, scores: Floats, weight: Floats, count: Floats) -> tuple[Ints, Floats]:
        """Codes in rising order, and each group's score. A group must gain one noise unit."""
        settings, problem = self.posed.data.settings, self.posed.problem
        grouping = Grouping(
            min(_MOST_GROUPS, settings.max_groups), settings.least_share(problem.weight)
        )
        weight, scores = np.ascontiguousarray(weight), np.ascontiguousarray(scores)
        block = Block(weight, scores, count, self.prior.dispersion, 0.0)
        labels = grouping.propose(block, np.zeros(len(count), np.int32), exact=False)
        values = settle(weight, scores, labels, 0.0, 0.0)[0]
        return groups_by_effect(labels, values[:, labels], problem.null_intercept)

    def keep(self, old: ColumnGroups, known: Bools, scores: Floats, weight: Floats) -> Ints:
        """The ``old`` codes. A level leaves its group only if that gains more than the inertia."""
        nearest = nearest_group(scores.T, old.effect)
        at_home, elsewhere = (
            (weight * (scores - old.effect[group].T) ** 2).sum(axis=0)
            for group in (old.group, nearest)
        )
        price = max(self.posed.data.settings.inertia, 1e-6) * self.prior.dispersion
        return np.where(known & (at_home - elsewhere <= price), old.group, nearest).astype(np.int32)


def fold_codes(column: ColumnGroups, by_fold: Sequence[Floats | None], steady: Bools) -> list[Ints]:
    """The group nearest to each level's score in each fold, but for the ``steady`` levels."""
    codes: list[Ints] = []
    for scores in by_fold:
        held_out = column.fallback if scores is None else nearest_group(scores.T, column.effect)
        codes.append(np.where(steady, column.group, held_out).astype(np.int32))
    return codes
