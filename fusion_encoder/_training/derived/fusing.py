"""From a score for every level to a few groups: new ones, or those of an earlier mapping.

Scores and their weights have the shape (outputs, levels), and effects (groups, outputs).
"""

from typing import NamedTuple

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.names import nearest_group
from ..._support.types import Bools, Floats, Ints
from ...solver.block import group_means
from ...solver.groupings import Block, Grouping
from ..results.to_codebook import groups_by_effect
from ..retraining.keeping import tie_of, warn_of_column
from .alignment import alignment
from .features import ColumnFit

_MOST_GROUPS = 32  # of an added output; a booster gains nothing from more


def fuse_scores(
    fit: ColumnFit, scores: Floats, weight: Floats, count: Floats, penalty: float = 1.0
) -> tuple[Ints, Floats]:
    """Cluster the levels by penalised k-means. Return their codes, and the groups' effects.

    Each group costs ``penalty`` noise units. ``count`` is each level's training weight. A level
    that has none joins the group nearest to its score.
    """
    problem = fit.problem
    max_groups = min(_MOST_GROUPS, fit.settings.max_groups)
    grouping = Grouping(max_groups, fit.settings.least_share(problem.weight))
    present = count > 0
    weight = weight[:, present].copy()
    means = scores[:, present].copy()
    block = Block(weight, means, count[present], penalty * fit.prior.dispersion, 0.0)
    labels = grouping.propose(block, np.zeros(present.sum(), np.int32), exact=False)
    values = group_means(weight, means, labels, 0.0, 0.0)[0]
    codes, effect = groups_by_effect(labels, values[:, labels], problem.null_intercept)
    group = np.empty(len(count), np.int32)
    group[present] = codes
    group[~present] = nearest_group(scores.T[~present], effect)
    return group, effect


class KeptGroups(NamedTuple):
    """Today's levels in the groups of an earlier mapping, whose effects stay as they were.

    ``group`` is each level's code, and ``known`` marks the levels that the earlier mapping had.
    ``stretch * scores + shift`` puts today's scores on the scale of those effects.
    """

    group: Ints
    known: Bools
    stretch: float
    shift: Floats

    def aligned(self, scores: list[Floats]) -> list[Floats]:
        """Put the scores of each fit on that scale. Cross-fitting shifts the folds' by itself."""
        whole, *folds = (self.stretch * each for each in scores)
        return [whole + self.shift, *folds]


def keep_groups(
    fit: ColumnFit,
    earlier: ColumnGroups,
    factor: Factor,
    scores: Floats,
    weight: Floats,
    count: Floats,
    align: bool = True,
) -> KeptGroups:
    """Assign the levels of ``factor`` to the ``earlier`` groups.

    A new level joins the group nearest to its score. A known one moves there only if that saves
    more than ``inertia`` noise units, and a pinned one never does. ``align`` says that the scores
    are not yet on the scale of the earlier effects.
    """
    old = earlier.on(factor)
    known = earlier.factor.positions_of(factor) >= 0
    stretch, shift = alignment(old, scores, count * known) if align else (1.0, np.zeros((1, 1)))
    scores = stretch * scores + shift
    weight = weight * (count > 0) / stretch**2
    nearest = nearest_group(scores.T, old.effect)

    def loss(group: Ints) -> Floats:
        return np.asarray((weight * (scores - old.effect[group].T) ** 2).sum(axis=0))

    inertia = max(fit.settings.inertia * fit.prior.dispersion, tie_of(fit.problem))
    stays = old.pins | (known & (loss(old.group) - loss(nearest) <= inertia))
    group = np.where(stays, old.group, nearest).astype(np.int32)
    warn_of_column(old, known, group, count, fit.settings)
    return KeptGroups(group, known, stretch, shift)
