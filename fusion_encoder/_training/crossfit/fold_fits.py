"""The owner of every fit that must not see a fold's test rows."""

from threading import Lock
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from ...solver.descent import ridge_fit
from ...solver.level_stats import LevelStats
from ...solver.problem import Model, Penalty, Problem
from ...solver.rows import Rows
from ...solver.shrinkage import Prior
from ..data.base import TrainingData
from .fold_stats import FoldLevelStats

# A ridge fit stops when a step would gain less than this share of the loss that remains. How nested
# columns share an effect hardly shows in the loss, but decides their codes, so it must be small.
_TOLERANCE = 2e-5
# A warm start is within that tolerance almost at once, and would keep the earlier fold's shares.
_WARM_TOLERANCE = 0.1
_FEW_CLASSES = 4  # with more, each effect rests on fewer rows, and a rougher fit is enough


class RidgeFit(NamedTuple):
    """A ridge fit's coefficients, and the statistics of all levels on the rows that it saw.

    If those rows have no weight, there is no fit: ``coef`` is None and the statistics are zero.
    """

    coef: Floats | None
    stats: LevelStats


class FoldFits:
    """The folds of one fit. Tuning, added outputs and cross-fitting all get their rows here.

    Each fold's ridge fit starts from the constant model, or from the fit of an earlier fold in
    time, so it inherits nothing from rows that it must not see. It stops short of fusing levels,
    because only their scores are needed.

    ``problem`` and ``prior`` are those of all rows. The folds that only cross-fitting needs are
    left out unless ``cross_fit`` is true.
    """

    def __init__(self, data: TrainingData, problem: Problem, prior: Prior, cross_fit: bool) -> None:
        self._data = data
        self._problem = problem
        self._prior = prior
        self._cross_fit = cross_fit
        self._fits: dict[tuple[int | None, bytes], RidgeFit] = {}
        self._locks: dict[int | None, Lock] = {}

    @property
    def validation_folds(self) -> range:
        """The folds whose test rows choose the penalties and the added outputs."""
        return range(self._data.folds.n_validation)

    @property
    def scored_folds(self) -> range:
        """The validation folds, and for cross-fitting those that hold out the other rows."""
        return range(self._data.folds.n_folds) if self._cross_fit else self.validation_folds

    def training_problem(self, fold: int) -> Problem | None:
        """Return the problem on a fold's training rows, or None if they have no weight."""
        return self._problem.on(self._data.train_rows(fold))

    def train_rows(self, fold: int | None, data: TrainingData) -> Rows:
        """Return a fold's training rows, or all for None, as ``data`` has recoded them."""
        return data.rows if fold is None else data.train_rows(fold)

    def test_rows(self, fold: int, data: TrainingData | None = None) -> Rows:
        """Return the rows on which a validation fold's models are scored."""
        return (data or self._data).test_rows(fold)

    def ridge_fit(self, fold: int | None, penalty: Penalty) -> RidgeFit:
        """Return the ridge fit on a fold's training rows, or on all rows if ``fold`` is None.

        No groups regularise this fit, so it shrinks at least as much as the prior says.
        """
        shrinkage = np.maximum(self._prior.shrinkage, penalty.shrinkage)
        key = fold, shrinkage.tobytes()
        with self._locks.setdefault(fold, Lock()):  # two later folds may ask for it at once
            if key not in self._fits:
                start = self._start(fold, penalty)
                problem = self._problem if fold is None else self.training_problem(fold)
                self._fits[key] = self._fit(problem, shrinkage, start)
        return self._fits[key]

    def ridge_model(self, penalty: Penalty) -> Model:
        """Return the ridge fit of all rows, as a start for the final fit.

        Nested columns can share an effect in many ways that fit almost equally well. From this
        start the final groups share it as the folds do, so a level trains on its served code.
        """
        coef = self.ridge_fit(None, penalty).coef
        assert coef is not None
        return self._problem.unfused_model(coef.copy())

    def test_stats(self, fold: int, penalty: Penalty) -> LevelStats:
        """Return the statistics of a validation fold's test rows, under its ridge fit."""
        coef = self.ridge_fit(fold, penalty).coef
        return _sum_by_level(self.test_rows(fold), coef, centred=self._data.timeline is not None)

    def level_stats(self, data: TrainingData, penalty: Penalty) -> list[FoldLevelStats]:
        """Return the statistics of every term of ``data``, under each ridge fit of the columns.

        ``data`` has the rows and columns of this fit, and may have other pairs. Pairs get no effect
        here, so their statistics describe what the columns leave unexplained.
        """
        threads = data.settings.threads

        def of_training(fold: int | None) -> LevelStats:
            fit = self.ridge_fit(fold, penalty)
            if not (data.design.pairs or self._data.design.pairs):
                return fit.stats
            return _sum_by_level(self.train_rows(fold, data), self._without_pairs(fit.coef, data))

        def of_fold(fold: int) -> tuple[LevelStats, LevelStats | None, float]:
            train = of_training(fold)
            if fold not in self.validation_folds:
                return train, None, 0.0
            coef = self._without_pairs(self.ridge_fit(fold, penalty).coef, data)
            rows = data.test_rows(fold)
            test = _sum_by_level(rows, coef, centred=data.timeline is not None)
            squares = 0.0 if coef is None else rows.moments(np.sqrt(self._prior.dispersion))[0]
            return train, test, squares

        whole, by_fold = threads.beside(lambda: of_training(None), of_fold, self.scored_folds)
        train = [whole, *(stats for stats, _, _ in by_fold)]
        test = [stats for _, stats, _ in by_fold if stats is not None]

        # Held-out residuals are larger than the training ones where the columns overfit.
        spans = data.design.layout.columns
        hessian = sum(stats.hessian[:, spans[0]].sum() for stats in test)
        inflation = sum(squares for _, _, squares in by_fold) / (hessian or 1)
        noise = self._prior.dispersion * max(float(inflation), 1.0)
        stats = FoldLevelStats(train, test, data.rows.target_sums(), noise, data.folds.grouped)
        return [stats.at(span) for span in spans]

    def _start(self, fold: int | None, penalty: Penalty) -> Floats | None:
        """Return the coefficients that a fold's fit carries forward, if there are any."""
        folds = self._data.folds
        if not folds.follow_time:
            return None
        before = 0 if fold is None else folds.predecessor(fold)  # fold 0 is the latest to validate
        return None if before is None else self.ridge_fit(before, penalty).coef

    def _fit(self, problem: Problem | None, shrinkage: Floats, start: Floats | None) -> RidgeFit:
        layout = self._problem.layout
        if problem is None:
            return RidgeFit(None, LevelStats.zeros(layout.n_outputs, layout.total_levels))
        tolerance = _TOLERANCE * self._prior.unexplained
        tolerance *= max(layout.n_outputs / _FEW_CLASSES, 1) ** 2
        model = None
        if start is not None:
            model = problem.unfused_model(start.copy())
            tolerance *= _WARM_TOLERANCE
        coef = ridge_fit(problem, shrinkage, model, tolerance).coef
        return RidgeFit(coef, problem.level_stats(coef))

    def _without_pairs(self, coef: Floats | None, data: TrainingData) -> Floats | None:
        """Lay ``coef`` out for ``data``, with zeros for all pairs."""
        if coef is None:
            return None
        layout = data.design.layout
        column_levels = sum(len(term.factor) for term in data.design.columns)
        slopes_and_intercept = layout.n_numeric + 1
        result = np.zeros(layout.shape)
        result[:, :column_levels] = coef[:, :column_levels]
        result[:, -slopes_and_intercept:] = coef[:, -slopes_and_intercept:]
        return result


def _sum_by_level(rows: Rows, coef: Floats | None, centred: bool = False) -> LevelStats:
    """Return the statistics of ``rows`` under ``coef``, or zeros if there is no fit.

    With ``centred``, the mean residual is subtracted first. Later rows share a shift that no level
    can foresee, and any output whose effects happened to lean that way would take the credit.
    """
    if coef is None:
        return LevelStats.zeros(rows.layout.n_outputs, rows.layout.total_levels)
    rows.expand(coef, 0.0)
    curvature = rows.curvature()
    if centred and curvature[:, -1].all():
        intercept = len(rows.layout.blocks) - 1
        rows.shift(intercept, rows.residuals(intercept) / curvature[:, -1:])
    return LevelStats.of(rows, coef, curvature, rows.counts())
