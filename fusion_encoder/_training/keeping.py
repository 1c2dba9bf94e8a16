"""Put an output's levels into its groups of ``previous``, by their scores on the new rows.

Scores and their precisions have the shape (outputs, levels), and centres (groups, outputs).
"""

from dataclasses import dataclass

import numpy as np

from .._groups.column import ColumnGroups
from .._support.types import Bools, Floats, Ints
from .._support.warn import warn
from ..solver.level_stats import LevelStats, pool
from ..solver.nearest import nearest_centre
from .alignment import Alignment, alignment
from .settings import Settings
from .thresholds import ROUNDS

_TIE = 1e-9  # of the scores' size. Rounding error, which the order of rows changes, is far smaller


@dataclass(frozen=True)
class Kept:
    """The levels of one output, in its earlier groups.

    Attributes
    ----------
    old
        The groups of ``previous``, extended to the current levels.
    home, group
        Each level's code in ``previous``, or -1 for a new level, and its code from now on.
    aligned
        The map from the scores to the scale of the earlier effects.
    inertia
        The loss that each level must save to leave its home, on the scale of the scores.
    misfit
        The loss of giving each level its group's centre instead of its own score.
    """

    old: ColumnGroups
    home: Ints
    group: Ints
    aligned: Alignment
    inertia: Floats
    misfit: Floats


def keep_groups(
    old: ColumnGroups,
    home: Ints,
    stats: LevelStats,
    scores: Floats,
    shrinkage: float,
    noise: float | Floats,
    settings: Settings,
    refits: bool,
    rank: Ints | None = None,
) -> Kept:
    """Give each level the nearest group, unless it has a home and would save too little.

    A known level must save ``settings.inertia`` times the loss ``noise``, which is what it saves by
    chance, for all levels or for each. A pinned level stays, and so does any known level if there
    is an order, given by ``rank``.

    An added output keeps its effects, so they are the centres. If the fit ``refits`` them, the
    centres follow the levels, as in k-means. The better of two starts wins. From the earlier
    members' means, whole groups can shift. From the earlier effects, a large level that has shifted
    leaves its group, and does not drag it along.
    """
    aligned = alignment(old, scores, stats.weight * (home >= 0))
    scores = aligned(scores)
    weight = stats.precision(shrinkage) / aligned.stretch**2
    inertia = np.where(old.pins | (rank is not None), np.inf, settings.inertia) * noise
    votes = weight * (~old.pins if rank is None else _core(old, home, scores, stats, rank))
    least = settings.least_share(stats.weight.sum()) * stats.weight.sum() * (1 - 1e-9)

    def means(group: Ints, centres: Floats) -> Floats:
        total, sums = (pool(each, group, old.n_groups).T for each in (votes, votes * scores))
        return np.divide(sums, total, out=centres.copy(), where=refits & (total > 0))

    def settled(centres: Floats) -> tuple[float, Ints, Floats]:
        for _ in range(ROUNDS):
            nearest = _nearest(weight, scores, centres)
            wanted = staying(home, nearest, centres, scores, weight, inertia)
            group = _without_emptying(home, wanted, stats.weight, least)
            before, centres = centres, means(group, centres)
            if np.array_equal(before, centres):
                break
        moved = inertia[(home >= 0) & (group != home)].sum()
        return _loss(votes, scores, centres[group]).sum() + moved, group, centres

    stay, leave = settled(means(np.maximum(home, old.group), old.effect)), settled(old.effect)
    _, group, centres = leave if leave[0] < stay[0] - _TIE * np.vdot(votes, scores**2) else stay
    if rank is not None:
        group = _in_order(old, home, group, rank, scores, centres)
    if (lightest := np.bincount(group, stats.weight, old.n_groups).min()) < least:
        warn(
            f"Column {old.name!r}: a group of previous weighs only {lightest:g}, less than "
            "min_group_size, but must stay. Fit without previous= to merge it."
        )
    return Kept(old, home, group, aligned, inertia, _loss(weight, scores, centres[group]))


def staying(
    home: Ints, nearest: Ints, centres: Floats, scores: Floats, weight: Floats, inertia: Floats
) -> Ints:
    """Return each level's ``home``, unless it is -1 or ``nearest`` saves over its ``inertia``."""
    saved = _loss(weight, scores, centres[home]) - _loss(weight, scores, centres[nearest])
    tie = _TIE * weight.sum(axis=0) * np.abs(centres).max() ** 2
    return np.where((home >= 0) & (saved <= inertia + tie), home, nearest).astype(np.int32)


def _loss(weight: Floats, scores: Floats, effects: Floats) -> Floats:
    return np.asarray((weight * (scores - effects.T) ** 2).sum(axis=0))


def _nearest(weight: Floats, scores: Floats, centres: Floats) -> Ints:
    """Return each level's nearest centre. Of those that differ by rounding, the first wins."""
    step = _TIE * np.abs(centres).max() or 1.0
    distinct, first = np.unique(np.rint(centres / step), axis=0, return_index=True)
    return np.asarray(first[nearest_centre(weight.T, np.rint(scores.T / step), distinct)])


def _without_emptying(home: Ints, group: Ints, size: Floats, least: float) -> Ints:
    """Call back the levels that left a group which would then weigh less than ``least``."""
    while True:
        is_small = np.bincount(group, size, home.max() + 1) < least
        recalled = (home >= 0) & (group != home) & is_small[home]
        if not recalled.any():
            return group
        group = np.where(recalled, home, group)


def _core(old: ColumnGroups, home: Ints, scores: Floats, stats: LevelStats, rank: Ints) -> Bools:
    """Mark the levels of an ordered column that set their groups' centres.

    Those are the known levels in the order. A group without any, such as that of the missing value,
    follows its member that is nearest to the earlier effect.
    """
    core = (home >= 0) & (rank >= 0)
    others = np.flatnonzero((home >= 0) & (stats.weight > 0) & ~np.isin(home, home[core]))
    distance = ((scores.T - old.effect[home]) ** 2).sum(axis=1)
    others = others[np.lexsort((distance[others], old.pins[others]))]
    core[others[np.unique(home[others], return_index=True)[1]]] = True
    return core


def _in_order(
    old: ColumnGroups, home: Ints, group: Ints, rank: Ints, scores: Floats, centres: Floats
) -> Ints:
    """Move each new level in the order to the nearer of its two known neighbours' groups."""
    order = np.flatnonzero((rank >= 0) & ~old.pins)
    order = order[np.argsort(rank[order], kind="stable")]
    codes = home[order]
    known = codes[codes >= 0]
    if (np.diff(known) < 0).any():
        raise ValueError(
            f"Column {old.name!r}: ordered lists its levels in another order than previous."
        )
    if not len(known):
        return group
    before = np.maximum.accumulate(np.where(codes >= 0, codes, known[0]))
    after = np.minimum.accumulate(np.where(codes >= 0, codes, known[-1])[::-1])[::-1]
    to_before, to_after = (((scores.T[order] - centres[g]) ** 2).sum(1) for g in (before, after))
    group = group.copy()
    group[order] = np.maximum.accumulate(np.where(to_after < to_before, after, before))
    return group
