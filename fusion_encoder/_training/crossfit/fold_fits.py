"""The owner of every fit that must not see a fold's test rows."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.progress import progress
from ..._support.types import Floats
from ...solver.descent import ridge_fit
from ...solver.level_stats import LevelStats
from ...solver.problem import Model, Problem
from ...solver.rows import Rows
from ...solver.shrinkage import RIDGE_TOLERANCE, Prior, shrinkage_upper_bounds
from ..data.base import TrainingData
from ..fit_problem import FitProblem
from .fold_stats import FoldLevelStats


class RidgeFit(NamedTuple):
    """A ridge fit's coefficients, and the statistics of all levels on the rows that it saw.

    If those rows have no weight, there is no fit: ``coef`` is None and the statistics are zero.
    """

    coef: Floats | None
    stats: LevelStats


class _Test(NamedTuple):
    """A validation fold's test rows: their summed loss, and squared residuals in noise units."""

    stats: LevelStats
    loss: float
    squares: float


class FoldFits:
    """The ridge fits of all rows and of each fold. Tuning, added outputs and codes all use these.

    Every fit starts from the constant model. So it inherits nothing from rows that it must not see,
    and nested columns share an effect alike in all of them. It stops short of fusing levels,
    because only their scores are needed. A fold is given by its number, and None is all rows.

    The folds that only cross-fitting needs are left out unless ``cross_fit`` is true.
    """

    def __init__(
        self, fit_problem: FitProblem, prior: Prior, shrinkage: Floats, cross_fit: bool = False
    ) -> None:
        self.fit_problem = fit_problem
        self.data = fit_problem.data
        self.problem = fit_problem.problem
        self.prior = prior
        self.cross_fit = cross_fit
        self.validation_folds = range(self.data.folds.n_validation)
        self.scored_folds = range(self.data.folds.n_folds) if cross_fit else self.validation_folds
        self._shrinkage = shrinkage
        self._fits: dict[int | None, RidgeFit] = {}

    @cached_property
    def noise_to_signal(self) -> Floats:
        """Each term's value for ``LevelScores``, which only cross-fitting needs."""
        if not self.cross_fit:
            return np.full(len(self.problem.groupings), np.inf)
        return shrinkage_upper_bounds(self.problem, self.prior)

    def training_problem(self, fold: int | None) -> Problem | None:
        """Return the problem on a fold's training rows, or None if they have no weight."""
        return self.problem if fold is None else self.problem.on(self.data.train_rows(fold))

    def ridge_fit(self, fold: int | None) -> RidgeFit:
        if fold not in self._fits:
            self._fits[fold] = self._fit(fold)
        return self._fits[fold]

    def ridge_model(self, fold: int | None) -> Model:
        """Return a ridge fit as the start of a descent.

        Nested columns can share an effect in many ways that fit almost equally well. From this
        start the final groups share it as the folds do, so a level trains on its served code.
        """
        coef = self.ridge_fit(fold).coef
        assert coef is not None
        return self.problem.unfused_model(coef.copy())

    def level_stats(self, data: TrainingData) -> list[FoldLevelStats]:
        """Return the statistics of every term of ``data``, under each ridge fit.

        ``data`` has the rows and terms of this fit, and may have further pairs. Those get no effect
        here, so their statistics describe what the others leave unexplained.
        """
        layout = data.design.layout
        n_added = layout.total_levels - self.problem.layout.total_levels

        def of_fold(fold: int | None) -> tuple[LevelStats, _Test | None]:
            coef, train = self.ridge_fit(fold)
            if n_added and coef is None:
                train = LevelStats.zeros(layout)
            elif n_added and coef is not None:
                before, after = np.split(coef, [self.problem.layout.total_levels], axis=1)
                coef = np.hstack([before, np.zeros((len(coef), n_added)), after])
                rows = data.rows if fold is None else data.train_rows(fold)
                rows.expand(coef, 0.0)
                train = LevelStats.of(rows, coef, rows.curvature(), rows.counts())
            advance(1)
            if fold is None or fold not in self.validation_folds:
                return train, None
            return train, self._tested(data.test_rows(fold), coef)

        folds = [None, *self.scored_folds]
        with progress("folds", len(folds), data.settings.verbose) as advance:
            sides = data.settings.threads.map(of_fold, folds)
        tests = [test for _, test in sides if test]
        # Held-out residuals are larger than the training ones where the columns overfit.
        hessian = sum(test.stats.hessian[:, layout.columns[0]].sum() for test in tests)
        inflation = sum(test.squares for test in tests) / (hessian or 1)
        stats = FoldLevelStats(
            train=[train for train, _ in sides],
            test=[test.stats for test in tests],
            target_sums=data.rows.target_sums(),
            noise=self.prior.dispersion * max(float(inflation), 1.0),
            grouped=data.folds.grouped,
            losses=[test.loss for test in tests],
        )
        return [stats.at(span) for span in layout.columns]

    def _tested(self, rows: Rows, coef: Floats | None) -> _Test:
        """Sum a fold's test rows under its fit, after subtracting their mean residual.

        The rows share a shift that no level can foresee, as later rows do or a fold with a few
        heavy weights. Any output whose effects happened to lean that way would take the credit.
        """
        if coef is None:
            return _Test(LevelStats.zeros(rows.layout), 0, 0)
        loss = rows.expand(coef, 0.0)
        curvature = rows.curvature()
        if curvature[:, -1].all():
            intercept = len(rows.layout.blocks) - 1
            rows.shift(intercept, rows.residuals(intercept) / curvature[:, -1:])
        stats = LevelStats.of(rows, coef, curvature, rows.counts())
        return _Test(stats, loss, rows.moments(np.sqrt(self.prior.dispersion))[0])

    def _fit(self, fold: int | None) -> RidgeFit:
        if (problem := self.training_problem(fold)) is None:
            return RidgeFit(None, LevelStats.zeros(self.problem.layout))
        tolerance = RIDGE_TOLERANCE * self.prior.unexplained
        coef = ridge_fit(problem, self._shrinkage, None, tolerance).coef
        return RidgeFit(coef, problem.level_stats(coef))
