"""From a score for every level to a few groups, and to each fold's codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.names import nearest_group
from ..._serving.plan import GROUP
from ..._support.types import Bools, Floats, Ints
from ...solver.block import group_means
from ...solver.groupings import Block, Grouping
from ...solver.problem import Problem
from ...solver.shrinkage import Prior
from ..results.to_codebook import groups_by_effect
from ..retraining.keeping import tie_of, warn_of_column
from ..settings import Settings
from .alignment import alignment, mean
from .evidence import FoldLevelStats

_MOST_GROUPS = 32  # a booster gains nothing from more
_LEAST_GAIN = 10.0  # noise units: a column without an effect next to never saves that much
_SHRINKAGES = 3.0 ** np.arange(-3, 7)  # in rows


@dataclass(frozen=True)
class CandidateFeature:
    """One more output: the groups of ``column`` or its frequencies, as ``role`` says.

    ``by_fold`` are its codes in each cross-fitting fold, and ``steady`` the levels that keep their
    final one. ``gain`` is the held-out loss that it saves; None if it was not a matter of choice.
    """

    column: ColumnGroups
    by_fold: list[Ints]
    gain: float | None
    steady: Bools | None = None
    role: str = GROUP


class KeptGroups(NamedTuple):
    """Each level's code among the earlier groups, and which levels were ``known`` then.

    Those groups keep their effects, so today's scores must be put on their scale: times
    ``stretch``, plus ``shift`` (outputs, 1).
    """

    group: Ints
    known: Bools
    stretch: float
    shift: Floats

    def aligned(self, scores: Sequence[Floats]) -> list[Floats]:
        return [self.stretch * each + self.shift for each in scores]


@dataclass(frozen=True)
class Fuser:
    """Scores and weights have the shape (outputs, levels).

    ``may_keep`` says whether the folds are such that any level may keep its final group.
    """

    problem: Problem
    prior: Prior
    settings: Settings
    may_keep: bool
    optimism: float  # the held-out loss over the training loss

    @property
    def held_out_noise(self) -> float:
        """What a parameter gains by chance on held-out rows, which an overfit makes noisier."""
        return self.prior.dispersion * self.optimism

    @property
    def shrinkages(self) -> Floats:
        """The candidates, from large to small, so that of equal ones the largest wins."""
        return _SHRINKAGES[::-1] * self.problem.null_curvature / self.problem.n_observations

    def wins(self, gain: float, least_share: float) -> bool:
        """Beyond chance, and by a share of the loss that the columns leave."""
        left = self.prior.unexplained * self.problem.scale * self.problem.weight
        return gain > max(_LEAST_GAIN * self.held_out_noise, least_share * left)

    def best_shrinkage(self, evidence: FoldLevelStats) -> float:
        gains = np.zeros(len(_SHRINKAGES))
        for train, test in evidence.validation:
            shared = np.flatnonzero(train.rows * test.rows)
            train, test = train.at(shared), test.at(shared)
            gains += [test.gain(train.shrunk(s)) for s in self.shrinkages]
        return float(self.shrinkages[gains.argmax() if gains.any() else len(gains) // 2])

    def fuse(
        self, scores: Floats, weight: Floats, count: Floats, units: float = 1.0
    ) -> tuple[Ints, Floats]:
        """Codes in rising order, and each group's score. A group must gain ``units`` of noise."""
        settings, problem = self.settings, self.problem
        most = min(_MOST_GROUPS, settings.max_groups)
        grouping, present = Grouping(most, settings.least_share(problem.weight)), count > 0
        weight, means = weight[:, present].copy(), scores[:, present].copy()
        block = Block(weight, means, count[present], units * self.prior.dispersion, 0.0)
        labels = grouping.propose(block, np.zeros(present.sum(), np.int32), exact=False)
        values = group_means(weight, means, labels, 0.0, 0.0)[0]
        codes, effect = groups_by_effect(labels, values[:, labels], problem.null_intercept)
        group = np.empty(len(count), np.int32)
        group[present], group[~present] = codes, nearest_group(scores.T[~present], effect)
        return group, effect

    def keep(
        self, earlier: ColumnGroups, factor: Factor, scores: Floats, weight: Floats, count: Floats
    ) -> KeptGroups:
        """A level of ``factor`` leaves its ``earlier`` group only for more than the inertia."""
        old, known = earlier.on(factor), earlier.factor.positions_of(factor) >= 0
        stretch, shift = alignment(old, scores, count * known)
        scores, weight = stretch * scores + shift, weight * (count > 0) / stretch**2
        nearest = nearest_group(scores.T, old.effect)
        at_home, elsewhere = (
            (weight * (scores - old.effect[group].T) ** 2).sum(axis=0)
            for group in (old.group, nearest)
        )
        price = max(self.settings.inertia * self.prior.dispersion, tie_of(self.problem))
        stays = old.pins | (known & (at_home - elsewhere <= price))
        group = np.where(stays, old.group, nearest).astype(np.int32)
        warn_of_column(old, known, group, count, self.settings)
        return KeptGroups(group, known, stretch, shift)

    def offer(
        self,
        column: ColumnGroups,
        scores: Sequence[Floats],
        evidence: FoldLevelStats,
        steady: Bools,
        gain: float | None,
    ) -> CandidateFeature:
        """A fold's rows get the group nearest to its ``scores``; there are some for each fit."""
        steady, by_fold = (steady & self.may_keep) | column.pins, list[Ints]()
        # A kept group's effect need not be the mean of its levels, but their scores are aligned.
        kept = self.settings.previous and column.name in self.settings.previous.columns
        whole = scores[0] if kept else column.effect[column.group].T
        for at in evidence.cross:
            held_out: Ints = np.full_like(column.group, column.fallback)
            if at is not None:
                shift = mean(whole - scores[at], evidence.fits[at].size)
                held_out = nearest_group((scores[at] + shift).T, column.effect)
            by_fold.append(np.where(steady, column.group, held_out).astype(np.int32))
        return CandidateFeature(column, by_fold, gain, steady)


def nearest_to_zero(effect: Floats) -> int:
    return int((effect**2).sum(axis=1).argmin())
