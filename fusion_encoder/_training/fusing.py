"""Fuse levels by their scores, and decide on held-out rows how finely.

A booster can merge groups but not split them. So every output, be it a column or an added one, gets
fine groups, unless a few win validation clearly, as they do where the levels form real clusters.

Scores have the shape (outputs, levels), and effects (groups, outputs). Penalties are on the scale
of the summed loss.
"""

from collections.abc import Sequence

import numpy as np

from .._support.types import Floats, Ints
from ..solver.block import group_means
from ..solver.groupings import Block, Grouping, Ordered
from ..solver.level_stats import LevelStats
from .crossfit.fold_stats import FoldLevelStats
from .thresholds import CLEAR


def fused(
    grouping: Grouping, stats: LevelStats, scores: Floats, shrinkage: float, penalty: float
) -> tuple[Ints, Floats]:
    """Take the solver's step for one column by itself. Return each level's label and effect."""
    weight = stats.precision(shrinkage)
    block = Block(weight, np.ascontiguousarray(scores), stats.weight, penalty, 0.0)
    labels = grouping.propose(block, np.ones(len(stats.weight), np.int32), exact=False)
    return labels, group_means(weight, block.mean, labels, 0.0, 0.0)[0][:, labels]


def validated(
    grouping: Grouping,
    stats: FoldLevelStats,
    scores: Sequence[Floats],
    shrinkage: float,
    penalties: Sequence[float],
) -> Floats:
    """Fuse each validation fold's own ``scores``. The ``penalties`` are those for all rows.

    Return the test loss that this saves against the unfused scores, and the number of groups:
    (2, penalties, folds).
    """
    results = np.zeros((2, len(penalties), len(stats.test)))
    for k, ((train, test), own) in enumerate(zip(stats.validation, scores[1:], strict=False)):
        seen = np.flatnonzero((train.weight > 0) | isinstance(grouping, Ordered))
        train, test, own = train.at(seen), test.at(seen), own[:, seen]
        share = train.weight.sum() / stats.whole.weight.sum()
        for i, penalty in enumerate(penalties if share else ()):
            labels, effects = fused(grouping, train, own, shrinkage, share * penalty)
            n_groups = np.count_nonzero(np.bincount(labels))
            results[:, i, k] = test.gain(effects) - test.gain(own), n_groups
    return results


def finest_unless_beaten(gains: Floats, noise: float, follow_time: bool) -> int:
    """Choose among the ``gains`` (candidates, folds), which run from coarse groups to fine ones.

    Real clusters last. So with folds in time, coarser groups must win in every one: a single period
    in which the levels' effects changed could give them the larger total. The lead must also be a
    noise unit for each fold, since many folds train on nearly the same rows and chance clusters.
    """
    lead = gains - gains[-1]
    total = np.where(follow_time & (lead < 0).any(axis=1), 0, lead.sum(axis=1)) / noise
    return first_best(total) if total.max() >= max(CLEAR / 5, gains.shape[1]) else len(gains) - 1


def first_best(gains: Floats) -> int:
    """Return the index of the largest gain, in noise units. A near tie goes to the earliest."""
    return int(np.argmax(gains >= gains.max() - 1e-6))
