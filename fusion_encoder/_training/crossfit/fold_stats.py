"""The levels' statistics on all rows and on both sides of every fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Self

from ..._support.types import Floats, Ints
from ...solver.level_stats import LevelStats, pool


@dataclass(frozen=True)
class FoldLevelStats:
    """The ``LevelStats`` of one column or pair, once for each ridge fit of the columns.

    A list that has an entry "for each fit" follows ``train``: all rows first, then the folds.

    Attributes
    ----------
    train
        The statistics of all rows, and then those of each fold's training rows.
    test
        The statistics of each validation fold's test rows, under the fit on its training rows.
        The validation folds are the first folds.
    target_sums
        The weighted sum of y in each level, of shape (outputs, levels).
    noise
        The dispersion of the test rows: a test score has the variance ``noise * hessian``.
    grouped
        Whether the rows belong to groups. A test score's variance may then be far larger.
    losses
        The summed loss of each validation fold's test rows, under its ridge fit.
    """

    train: Sequence[LevelStats]
    test: Sequence[LevelStats]
    target_sums: Floats
    noise: float
    grouped: bool
    losses: Sequence[float] = ()

    @property
    def whole(self) -> LevelStats:
        """The statistics of all rows."""
        return self.train[0]

    @property
    def validation(self) -> list[tuple[LevelStats, LevelStats]]:
        """The training and the test statistics of each validation fold."""
        return list(zip(self.train[1:], self.test, strict=False))

    def ridge_estimates(self, shrinkage: float, prior_means: Sequence[Floats] = ()) -> list[Floats]:
        """Return the levels' effects (outputs, levels) for each fit, shrunk to its prior mean."""
        means = prior_means or repeat(0.0)
        return list(map(LevelStats.ridge_estimate, self.train, repeat(shrinkage), means))

    def at(self, levels: slice | Ints) -> Self:
        """Select some of the levels."""
        return self._each(lambda stats: stats.at(levels), self.target_sums[:, levels])

    def pooled(self, into: Ints, size: int) -> Self:
        """Merge the levels into ``size`` new ones. Level i becomes part of level ``into[i]``."""
        target_sums = pool(self.target_sums, into, size)
        return self._each(lambda stats: stats.pooled(into, size), target_sums)

    def without(self, effects: Sequence[Floats]) -> Self:
        """Subtract each fit's own ``effects`` from its residuals, on both sides of a fold."""
        train = list(map(LevelStats.without, self.train, effects))
        test = list(map(LevelStats.without, self.test, effects[1:]))
        return replace(self, train=train, test=test)

    def _each(self, change: Callable[[LevelStats], LevelStats], target_sums: Floats) -> Self:
        train = list(map(change, self.train))
        test = list(map(change, self.test))
        return replace(self, train=train, test=test, target_sums=target_sums)
