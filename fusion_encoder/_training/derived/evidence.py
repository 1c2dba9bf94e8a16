"""What the rows say of every level or cell, once the fitted columns are accounted for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints
from ...solver.problem import Problem
from ...solver.rows import Rows
from ...solver.shrinkage import Prior
from ..data.base import CrossFolds, TrainingData
from ..solving.fold_estimates import FoldEstimate
from ..solving.solve import Solution
from ..tuning.search import Tuned


class LevelStats(NamedTuple):
    """Effects β (outputs, levels) add ``Σ weight·β² - 2·total·β`` to these rows' loss.

    ``size`` is each level's training weight, and ``rows`` its number of rows.
    """

    weight: Floats
    total: Floats
    size: Floats
    rows: Floats

    def at(self, levels: slice | Ints) -> "LevelStats":
        return LevelStats(*(values[..., levels] for values in self))

    def pooled(self, into: Ints, size: int) -> "LevelStats":
        return LevelStats(*(pool(values, into, size) for values in self))

    def less(self, effects: Floats) -> "LevelStats":
        return self._replace(total=self.total - self.weight * effects)

    def shrunk(self, shrinkage: float, towards: Floats | float = 0.0) -> Floats:
        return (self.total + shrinkage * towards) / np.maximum(self.weight + shrinkage, 1e-300)

    def gain(self, effects: Floats) -> float:
        return float(np.vdot(2 * self.total - self.weight * effects, effects))


def pool(values: Floats, into: Ints, size: int) -> Floats:
    """Add up the entries of the last axis that go ``into`` the same place."""
    sums = [np.bincount(into, row, size) for row in np.atleast_2d(values)]
    return np.array(sums, float).reshape(*values.shape[:-1], size)


@dataclass(frozen=True)
class FoldLevelStats:
    """``fits`` are those of all rows, then of each tuning fold's training side, then of any others.

    ``tests`` are the tuning folds' test sides. ``cross`` says which of ``fits`` belongs to each
    cross-fitting fold, or None if that has no weight. ``observed`` are the sums of y.
    """

    fits: Sequence[LevelStats]
    tests: Sequence[LevelStats]
    cross: Sequence[int | None]
    observed: Floats

    @property
    def whole(self) -> LevelStats:
        return self.fits[0]

    @property
    def validation(self) -> list[tuple[LevelStats, LevelStats]]:
        return list(zip(self.fits[1:], self.tests, strict=False))

    def gain(self, effects: Sequence[Floats]) -> float:
        """The held-out loss that is saved by ``effects``, which has an entry for each fit."""
        return sum(map(LevelStats.gain, self.tests, effects[1:]))

    def at(self, levels: slice | Ints) -> "FoldLevelStats":
        return self._each(lambda sums: sums.at(levels), self.observed[:, levels])

    def pooled(self, into: Ints, size: int) -> "FoldLevelStats":
        return self._each(lambda sums: sums.pooled(into, size), pool(self.observed, into, size))

    def less(self, effects: Sequence[Floats]) -> "FoldLevelStats":
        fits, tests = (
            map(LevelStats.less, self.fits, effects),
            map(LevelStats.less, self.tests, effects[1:]),
        )
        return FoldLevelStats(list(fits), list(tests), self.cross, self.observed)

    def _each(
        self, change: Callable[[LevelStats], LevelStats], observed: Floats
    ) -> "FoldLevelStats":
        fits, tests = map(change, self.fits), map(change, self.tests)
        return FoldLevelStats(list(fits), list(tests), self.cross, observed)


@dataclass(frozen=True)
class FoldFits:
    """The ridge fit's coefficients on all rows, and without each fold; None without weight.

    ``optimism`` is the held-out loss over the training loss.
    """

    optimism: float
    n_column_levels: int
    n_others: int  # the slopes and the intercept
    whole: Floats
    tuning: Sequence[Floats | None]
    cross: Sequence[Floats | None] | None  # None if the folds are those of tuning
    cross_fits: bool

    @classmethod
    def of(
        cls,
        data: TrainingData,
        problem: Problem,
        prior: Prior,
        tuned: Tuned,
        solution: Solution,
        folds: CrossFolds | None,
    ) -> "FoldFits":
        same, tuning = bool(folds and folds.tuned), data.tuning_folds()
        known = dict(enumerate(solution.estimates)) if same else tuned.estimates

        def fit(k: int) -> tuple[Floats | None, float, float]:
            """The coefficients, and the test side's loss and weight."""
            train, test = tuning[k]
            estimate = known.get(k) or FoldEstimate.on(problem, train(), prior, tuned.penalty)
            if estimate is None:
                return None, 0.0, 0.0
            rows = test()
            return estimate.coef, rows.score(estimate.coef), rows.totals()[0]

        fits = data.settings.threads.map(fit, range(len(tuning)))
        held_out = sum(fit[1] for fit in fits) / (sum(fit[2] for fit in fits) or 1)
        return cls(
            max(held_out / max(prior.unexplained * problem.scale, 1e-300), 1.0),
            sum(len(term.factor) for term in data.design.columns),
            problem.layout.n_numeric + 1,
            FoldEstimate.of(problem, prior, tuned.penalty).coef,
            [fit[0] for fit in fits],
            None if same else [e.coef if e else None for e in solution.estimates],
            folds is not None,
        )

    def evidence(self, data: TrainingData) -> FoldLevelStats:
        """On ``data``, which has the same columns, and pairs that get no effect yet."""
        tuning, threads = data.tuning_folds(), data.settings.threads
        used = [k for k, coef in enumerate(self.tuning) if coef is not None]
        sides = [(tuning[k][side], self.tuning[k]) for side in (0, 1) for k in used]
        cross = [1 + used.index(k) if k in used else None for k in range(len(tuning))]
        if self.cross is not None:
            cross, trains = [], data.cross_folds().trains if self.cross_fits else ()
            for train, coef in zip(trains, self.cross, strict=True):
                cross.append(None if coef is None else 1 + len(sides) - len(used))
                sides += [] if coef is None else [(train, coef)]
        sums = threads.map(lambda side: self._sums(side[0](), side[1]), sides)
        n = len(used)
        fits = [self._sums(data.rows, self.whole), *sums[:n], *sums[2 * n :]]
        return FoldLevelStats(fits, sums[n : 2 * n], cross, data.rows.target_sums())

    def _sums(self, rows: Rows, fitted: Floats | None) -> LevelStats:
        assert fitted is not None
        coef, first, last = np.zeros(rows.layout.shape), self.n_column_levels, self.n_others
        coef[:, :first], coef[:, -last:] = fitted[:, :first], fitted[:, -last:]
        rows.expand(coef, 0.0)
        weight = np.broadcast_to(rows.curvature(), coef.shape)
        return LevelStats(weight, rows.residuals(None) + weight * coef, *rows.counts())
