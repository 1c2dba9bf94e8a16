"""Which levels keep their final group in ``fit_transform``.

A booster takes a code for the level's identity, so one that changes between folds costs accuracy.
A level may keep its group where a single row has too little say in it to leak.
"""

from dataclasses import dataclass

import numpy as np

from ..._groups.column import ColumnGroups
from ..._support.types import Bools, Floats
from ...solver.groupings import Ordered
from ...solver.problem import FEW_LEVELS, Model, Problem
from ...solver.shrinkage import Prior, proven_by_rows
from ..data.base import CrossFolds

_STEADY_ROWS = 160  # outside the fold: then a row's own target explains 0.5% of its code's variance
_USUAL_KURTOSIS = 6.0  # of the residuals; above it, a few rows decide a level's effect
# Where y only orders the codes, or only places the cuts, fewer rows are safe.
_KEPT_ROWS = 20
# A booster can single out a level that has a fair share of the rows, and would learn the noise in
# its folds' codes. Such a level also keeps its group, if its column's effect is proven and its own
# rows outweigh the shrinkage. The share keeps these levels few, and so their leak small.
_TRUSTED_SHARE = 1 / 200
# A level's effect has the variance 1/shrinkage, and the noise in its estimate 1/weight. That noise
# is all that can leak, so a level keeps its group if its weight is this many times the shrinkage.
_CLEAR_SIGNAL = 10.0
_CLEAR_ROWS = 10  # and if no single row is much of it


@dataclass(frozen=True)
class Steadiness:
    """``proven`` marks terms, and ``trusted`` levels. ``row_worth`` is how much a row counts."""

    problem: Problem
    proven: Bools
    folds: CrossFolds
    output: str
    row_worth: float
    trusted: Bools

    @classmethod
    def of(
        cls, problem: Problem, prior: Prior, model: Model, folds: CrossFolds, output: str
    ) -> "Steadiness":
        sizes, n_levels = problem.layout.n_levels, problem.layout.total_levels
        proven, worth = proven_by_rows(problem, prior), _row_worth(problem, model)
        weight = problem.expand(model.coef)[1][:, :n_levels].mean(axis=0)
        signal = weight / np.repeat(prior.shrinkage, sizes)
        large = problem.level_rows * worth >= max(_KEPT_ROWS, _TRUSTED_SHARE * problem.n_rows)
        trusted = (large & (signal >= 1)) | is_clear(signal, problem.level_rows)
        return cls(problem, proven, folds, output, worth, np.repeat(proven, sizes) & trusted)

    def levels(self, j: int, column: ColumnGroups, rows: Floats) -> Bools:
        """Which levels of term ``j``, with these ``rows`` outside a fold, keep their group."""
        rows = rows * self.row_worth
        steady = self._in_an_order(j, column, rows) if column.ordered else self._unordered(j, rows)
        return steady | column.pins

    def _in_an_order(self, j: int, column: ColumnGroups, rows: Floats) -> Bools:
        """y chose only the cuts, so a group's rows count together.

        A level outside the order is placed by its own rows, so only those count.
        """
        grouping, group = self.problem.groupings[j], column.group
        assert isinstance(grouping, Ordered)
        in_order = grouping.rank >= 0
        rows = np.where(in_order, np.bincount(group, rows)[group], rows)
        if self.output == "effect":  # but these values are y's own
            return np.asarray(self.proven[j] & (rows >= _STEADY_ROWS))
        given = bool(column.factor.bands and column.factor.bands.fixed)
        alone = (np.bincount(group)[group] == 1) & (not column.direction)
        without_y = given & (in_order | alone)
        return np.asarray(without_y | (rows >= _KEPT_ROWS))

    def _unordered(self, j: int, rows: Floats) -> Bools:
        few = len(rows) < FEW_LEVELS  # next to nothing can leak, and their identity is worth more
        if not self.problem.fused[j] and (few or rows.mean() >= _KEPT_ROWS):
            # With groups, a level that the fold lacks has its whole effect from the held-out group.
            return (rows > 0) | (not self.folds.grouped)
        if not self.folds.allow_steady:
            return np.zeros(len(rows), bool)
        return few | self.trusted[self.problem.layout.columns[j]] | (rows >= _STEADY_ROWS)


def is_clear(signal: Floats, rows: Floats) -> Bools:
    """``signal`` is each level's weight over the shrinkage."""
    return (signal >= _CLEAR_SIGNAL) & (rows >= _CLEAR_ROWS)


def _row_worth(problem: Problem, model: Model) -> float:
    """How much a row counts towards a steady level.

    With rare events, heavy tails or uneven weights, a few rows decide a level's effect. All three
    show as a high kurtosis of the weighted residuals.
    """
    problem.expand(model.coef)
    second, fourth = problem.rows.moments(np.sqrt(problem.scale) * problem.weight / problem.n_rows)
    if not fourth:
        return 1.0
    kurtosis = problem.n_rows * fourth / second**2
    return float(min(1, _USUAL_KURTOSIS / kurtosis))
