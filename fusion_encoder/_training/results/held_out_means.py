"""The mean of y that each group's new rows can expect, with a 95% confidence interval.

A group's training mean is too extreme, because its levels were chosen for their means. So each
validation fold puts the levels into the final groups by its own training rows, as in cross-fitting,
and its test rows give those groups an unbiased mean.

A fold's group has other levels than the final one, however. The regression estimator of survey
sampling corrects for that with an auxiliary figure which is known for both, the *fitted mean*:

    mean = held-out mean of the folds' groups + fitted mean of the final group − that of the folds'.

The fitted mean is the training mean less the part that the ridge fit takes for noise. Where every
fold finds the final group, the result is thus the training mean, with its usual standard error.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._groups.codebook import Codebook, FitRecord
from ..._groups.column import HeldOutMeans
from ..._monitoring.noise import unit_variance
from ..._support.types import Floats, Ints
from ...solver.level_stats import LevelStats, pool
from ...solver.local import LocalRows
from ...solver.problem import Problem
from ..crossfit.held_out import fold_groups
from ..crossfit.scores import CodeSource, LevelScores
from ..data.base import TrainingData
from .to_codebook import observed_means

_Z = 1.96  # the standard errors on either side of a 95% interval
_POOLED_ROWS = 20  # a group's variance is shrunk towards the column's by so many rows, as in limma


class _Sums(NamedTuple):
    """Sums over some rows, each of the shape (outputs, levels or groups), or (1, the same).

    ``deviation`` is the weighted sum of y less its overall mean. The others give the variance of
    that sum, in which a row counts by its weight if weights are repeats, and else by the square.
    """

    weight: Floats
    deviation: Floats
    counted: Floats
    linear: Floats
    squares: Floats

    def at(self, span: slice) -> "_Sums":
        return _Sums(*(each[:, span] for each in self))

    def pooled(self, into: Ints, size: int) -> "_Sums":
        return _Sums(*(pool(each, into, size) for each in self))


def with_held_out_means(
    codebook: Codebook, sources: Sequence[CodeSource], data: TrainingData, problem: Problem
) -> Codebook:
    """Give all groups their held-out means. ``data`` must have a term for every pair."""
    data = data.with_numeric(0, _without_numbers)  # which makes a fold's rows quicker to copy
    totals = data.rows.totals()
    overall = (totals[4:] / totals[0])[:, None]
    folds = range(data.folds.n_validation)

    def training_sums(fold: int | None) -> Floats:
        rows = data.rows if fold is None else data.train_rows(fold)
        return rows.total(partial(_level_sums, overall, None))

    def test_sums(fold: int) -> _Sums:
        sums = data.test_rows(fold).total(partial(_level_sums, overall, problem.repeats))
        return _Sums(*np.split(sums, np.cumsum([1, len(overall), 1, len(overall)])))

    train = data.settings.threads.map(training_sums, [None, *folds])
    tests = data.settings.threads.map(test_sums, folds)
    if not any(test.weight.any() for test in tests):
        return codebook

    terms = zip(data.design.terms, data.design.layout.columns, strict=True)
    spans = {term.factor.inputs: span for term, span in terms}
    scored = {source.column.name: source for source in sources if isinstance(source, LevelScores)}
    estimator = _Estimator(codebook.fit, overall, problem, data)
    columns = dict(codebook.columns)
    for name, source in scored.items():
        inputs = source.column.factor.inputs
        span = spans[inputs]
        # A derived output has its column's rows, and so the same noise in each level.
        fitted = scored[inputs[0]] if source.column.kind.is_derived else source
        means = estimator.means(
            source, fitted, [each[:, span] for each in train], [each.at(span) for each in tests]
        )
        columns[name] = replace(columns[name], held_out=means)
    return replace(codebook, columns=columns)


class _Estimator(NamedTuple):
    """What all outputs of a fit share. ``overall`` is the mean of y, of shape (outputs, 1)."""

    fit: FitRecord
    overall: Floats
    problem: Problem
    data: TrainingData

    def means(
        self, source: LevelScores, fitted: LevelScores, train: list[Floats], tests: list[_Sums]
    ) -> HeldOutMeans:
        """Estimate one output's means. ``train`` has the sums of all rows, and then the folds'."""
        column = source.column
        size = column.n_groups
        groups = [_groups_in_fold(source, k) for k in range(1, len(train))]
        by_fold = [
            self._centred(test.pooled(g, size)) for test, g in zip(tests, groups, strict=True)
        ]
        held = _Sums(*(np.sum(each, axis=0) for each in zip(*by_fold, strict=True)))
        # One more row, at the overall mean, keeps a group without held-out rows finite.
        row = self.problem.weight / self.problem.n_observations
        tested = held.weight + row
        scale = self._residual_scale(self.overall + held.deviation / tested)

        def fitted_mean(k: int, into: Ints) -> Floats:
            weight, deviation = train[k][:1], train[k][1:]
            noise = weight * _noise_per_weight(fitted.stats[k], fitted.column.shrinkage)
            sums = pool(deviation, into, size) - scale * pool(noise, into, size)
            return sums / np.maximum(pool(weight, into, size), 1e-300)

        # A level that a fold has not seen has no fitted mean, and stands for the new levels.
        surprise, seen, strayed = held.deviation.copy(), np.zeros(size), np.full(size, row)
        for k, (test, into) in enumerate(zip(tests, groups, strict=True), 1):
            known = pool(test.weight[0] * (train[k][0] > 0), into, size)
            surprise -= known * fitted_mean(k, into)
            seen += known
            strayed += pool(test.weight[0] * (into != column.group), into, size)
        share_seen = (seen + row) / tested
        mean = self.overall + surprise / tested + share_seen * fitted_mean(0, column.group)

        # The held-out rows add no noise of their own as far as they are the final group's rows.
        # The others count twice: of any two rows of a level, each helps to place the other.
        share_apart = 1 if self.data.folds.follow_time else strayed / tested
        inverse_weight = share_seen**2 / (column.group_weights + row) + 2 * share_apart / tested
        mean, low, high = self._interval(mean, self._dispersion(held, by_fold) * inverse_weight)
        figures = observed_means(np.hstack([mean, low, high]), np.ones(3 * size))
        mean, low, high = np.split(figures, 3)
        return HeldOutMeans(mean, low, high, _reliability(source))

    def _centred(self, sums: _Sums) -> _Sums:
        """Take out the shift that all rows of a later period share, which no group can foresee."""
        if not self.data.folds.follow_time or not sums.weight.any():
            return sums
        shift = sums.deviation.sum(axis=1, keepdims=True) / sums.weight.sum()
        return sums._replace(
            deviation=sums.deviation - shift * sums.weight,
            linear=sums.linear - shift * sums.counted,
            squares=sums.squares - 2 * shift * sums.linear + shift**2 * sums.counted,
        )

    def _residual_scale(self, mean: Floats) -> Floats | float:
        """Return the change in y per unit of the loss's residual, where y has this ``mean``."""
        if self.fit.target_type == "continuous":
            return 1.0
        return 2 * np.maximum(mean, 0) ** ((self.fit.tweedie_power or 1) - 1)

    def _dispersion(self, held: _Sums, by_fold: list[_Sums]) -> Floats:
        """Return φ, where a mean over the weight W has the variance φ · V(mean) / W.

        V is the variance function of the target's type. If rows depend on each other, φ is raised
        by the design effect, which shows in how much a group's mean differs between the folds.
        """
        if self.problem.summarised:
            return np.ones_like(held.deviation)
        row = self.problem.weight / self.problem.n_observations
        mean = held.deviation / (held.weight + row)
        squares = np.maximum(held.squares - 2 * mean * held.linear + mean**2 * held.counted, 0)
        variance = unit_variance(self.fit, self.overall + mean)
        pooled = squares.sum() / (held.weight * variance).sum()
        if self.fit.classes:  # a class's variance follows from its share, so only weights count
            squares, pooled = held.counted * variance, held.counted.sum() / held.weight.sum()
        prior_weight = _POOLED_ROWS * row
        dispersion = (squares / variance + prior_weight * pooled) / (held.weight + prior_weight)
        freedom = np.maximum(sum(fold.weight > 0 for fold in by_fold) - 1, 0).sum() * len(mean)
        if self.data.folds.independent_rows or not (freedom and pooled):
            return np.asarray(dispersion)
        scatter = sum(
            (fold.deviation - mean * fold.weight) ** 2 / np.maximum(fold.weight, 1e-300)
            for fold in by_fold
        )
        return np.asarray(dispersion * max(np.sum(scatter / dispersion / variance) / freedom, 1))

    def _interval(self, mean: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a possible ``mean`` and its interval, given the variance ``spread`` · V(mean).

        That of a share is Wilson's, and that of a rate or an amount the like for a Poisson mean.
        """
        c = _Z**2 * spread
        if self.fit.target_type == "continuous":
            return mean, mean - np.sqrt(c), mean + np.sqrt(c)
        if self.fit.classes:
            mean = np.clip(mean, 0, 1)
            mean = mean / mean.sum(axis=0) if len(mean) > 1 else mean
            centre, reach = (
                (mean + c / 2) / (1 + c),
                np.sqrt(c * mean * (1 - mean) + c**2 / 4) / (1 + c),
            )
        else:
            mean = np.maximum(mean, 0)
            c = c * np.where(mean > 0, mean, self.overall) ** ((self.fit.tweedie_power or 1) - 1)
            centre, reach = mean + c / 2, np.sqrt(c * mean + c**2 / 4)
        return mean, np.clip(centre - reach, 0, mean), np.maximum(centre + reach, mean)


def _groups_in_fold(source: LevelScores, k: int) -> Ints:
    """Return the groups by entry ``k`` of the scores. An order or a pin is no estimate."""
    column = source.column
    if source.unfused or source.in_order is not None:
        return column.group
    groups = fold_groups(source, source.stats[k], source.scores[k], None, stretches=False)
    return np.where(column.pins, column.group, groups)


def _noise_per_weight(stats: LevelStats, shrinkage: float) -> Floats:
    """Return the mean residual that each level has left after its ridge estimate."""
    return shrinkage * stats.ridge_estimate(shrinkage) / np.maximum(stats.weight, 1e-300)


def _reliability(source: LevelScores) -> float | None:
    """Return the slope of the levels' held-out residuals on their training residuals.

    The folds' scores are the instrument, so each level counts as far as it is set apart.
    """
    if source.column.n_groups == 1:
        return None
    found, repeated = 0.0, 0.0
    for train, scores, test in zip(source.stats[1:], source.scores[1:], source.tests, strict=False):
        both = np.flatnonzero((train.rows > 0) & (test.rows > 0))
        train, test, scores = train.at(both), test.at(both), scores[:, both]
        apart = (scores - (scores @ test.weight / (test.weight.sum() or 1))[:, None]) * test.weight
        found += np.vdot(apart, train.ridge_estimate(0.0))
        repeated += np.vdot(apart, test.ridge_estimate(0.0))
    return round(float(np.clip(repeated / found, 0, 1)), 2) if found > 0 else None


def _without_numbers(rows: LocalRows) -> LocalRows:
    return rows.with_numeric(rows.numeric[:0])


def _level_sums(overall: Floats, repeats: bool | None, rows: LocalRows) -> Floats:
    """Return the fields of ``_Sums`` in one array, or only the first two if ``repeats`` is None."""
    deviation = rows.loss.observed(rows.y, len(overall)) - overall
    parts = [rows.weight[None], rows.weight * deviation]
    if repeats is not None:
        counted = rows.weight if repeats else rows.weight**2
        parts += [counted[None], counted * deviation, counted * deviation**2]
    return np.vstack(list(map(rows.level_sums, parts)))
