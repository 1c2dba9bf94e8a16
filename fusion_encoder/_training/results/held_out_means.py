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
from scipy.optimize import brentq
from scipy.special import expit

from ..._groups.codebook import Codebook, FitRecord
from ..._groups.column import ColumnGroups, HeldOutMeans
from ..._monitoring.noise import unit_variance
from ..._support.types import Floats, Ints
from ...solver.block import ROUNDING
from ...solver.level_stats import pool
from ...solver.local import LocalRows
from ...solver.losses import Logistic
from ...solver.problem import Problem
from ..crossfit.held_out import fold_groups
from ..crossfit.scores import CodeSource, LevelScores
from ..data.base import TrainingData
from ..data.folds import Folds
from .to_codebook import observed_means

_Z = 1.96  # the standard errors on either side of a 95% interval
_POOLED_ROWS = 20  # a group's variance is shrunk towards the column's by so many rows, as in limma


class _Sums(NamedTuple):
    """Sums over some rows, each of the shape (outputs, groups) or (1, groups).

    ``deviation`` is the weighted sum of y less its overall mean. The others give the variance of
    that sum, in which a row counts by its weight if weights are repeats, and else by the square.
    """

    weight: Floats
    deviation: Floats
    counted: Floats
    linear: Floats
    squares: Floats


class _Fitted(NamedTuple):
    """The parts of the groups' fitted means: the training mean's deviation, and its noise."""

    deviation: Floats
    noise: Floats


class _Fold(NamedTuple):
    """One fold's groups. The weights are those of its test rows.

    ``known`` is of the levels that its training rows have, and ``strayed`` of those whose final
    group is another.
    """

    test: _Sums
    fitted: _Fitted
    known: Floats
    strayed: Floats


class _Output(NamedTuple):
    """An output's scores, those of its ``term`` in the fit, and that term's ``span`` of levels."""

    scores: LevelScores
    term: LevelScores
    span: slice

    def fitted(self, k: int, groups: Ints, train: Floats) -> _Fitted:
        """Return the fitted means of ``groups``, from entry ``k`` of the scores and its sums."""
        size, stats = self.scores.column.n_groups, self.term.stats[k]
        weight, deviation = train[0, self.span], train[1:, self.span]
        # This much of a level's summed residual is left after its ridge estimate.
        left = self.term.column.shrinkage * stats.ridge_estimate(self.term.column.shrinkage)
        noise = left * np.divide(
            weight, stats.weight, np.zeros(len(weight)), where=stats.weight > 0
        )
        total = np.maximum(pool(weight, groups, size), 1e-300)
        return _Fitted(pool(deviation, groups, size) / total, pool(noise, groups, size) / total)

    def fold(self, k: int, train: Floats, test: Floats) -> _Fold:
        """Pool the results of ``_level_sums`` on the two sides of the fold with entry ``k``."""
        column, groups = self.scores.column, _groups_in_fold(self.scores, k)
        n_outputs, weight = len(train) - 1, test[0, self.span]
        sums = pool(test[:, self.span], groups, column.n_groups)
        return _Fold(
            _Sums(*np.split(sums, np.cumsum([1, n_outputs, 1, n_outputs]))),
            self.fitted(k, groups, train),
            pool(weight * (train[0, self.span] > 0), groups, column.n_groups),
            pool(weight * (groups != column.group), groups, column.n_groups),
        )


def with_held_out_means(
    codebook: Codebook,
    sources: Sequence[CodeSource],
    data: TrainingData,
    problem: Problem,
    has_wild_values: bool = False,
) -> Codebook:
    """Give all groups their held-out means.

    ``data`` must have a term for every pair, and the y that the user gave.
    """
    terms = zip(data.design.terms, data.design.layout.columns, strict=False)
    spans = {term.factor.inputs: span for term, span in terms}
    scored = [source for source in sources if isinstance(source, LevelScores)]
    # A derived output has its column's rows, and so the same noise in each level.
    of_term = {s.column.factor.inputs: s for s in scored if not s.column.kind.is_derived}
    outputs = [_Output(s, of_term[key := s.column.factor.inputs], spans[key]) for s in scored]

    data = data.with_numeric(0, _without_numbers)  # which makes a fold's rows quicker to copy
    totals = data.rows.totals()
    overall = (totals[3:] / totals[0])[:, None]
    sum_training = partial(_level_sums, overall, None)

    def of_fold(fold: int) -> list[_Fold]:
        train = data.train_rows(fold).total(sum_training)
        test = data.test_rows(fold).total(partial(_level_sums, overall, problem.repeats))
        return [output.fold(1 + fold, train, test) for output in outputs]

    by_fold = data.settings.threads.map(of_fold, range(data.folds.n_validation))
    if not any(fold.test.weight.any() for folds in by_fold for fold in folds):
        return codebook
    whole = data.rows.total(sum_training)
    estimator = _Estimator(codebook.fit, overall, problem, data.folds, has_wild_values)
    columns = dict(codebook.columns)
    for output, *folds in zip(outputs, *by_fold, strict=True):
        column = output.scores.column
        figures = estimator.means(output.fitted(0, column.group, whole), column, folds)
        means = HeldOutMeans(*figures, _reliability(output.scores))
        columns[column.name] = replace(columns[column.name], held_out=means)
    return replace(codebook, columns=columns)


class _Estimator(NamedTuple):
    """What all outputs of a fit share. ``overall`` is the mean of y, of shape (outputs, 1)."""

    fit: FitRecord
    overall: Floats
    problem: Problem
    folds: Folds
    has_wild_values: bool

    @property
    def row(self) -> float:
        """The mean weight of a row."""
        return self.problem.weight / self.problem.n_observations

    def means(
        self, final: _Fitted, column: ColumnGroups, folds: list[_Fold]
    ) -> tuple[Floats, Floats, Floats]:
        """Return the means, lows and highs of the groups of ``column``, given its ``final`` fit."""
        weight = column.group_weights
        tests = [self._centred(fold.test) for fold in folds]
        held = _Sums(*(np.sum(each, axis=0) for each in zip(*tests, strict=True)))
        # A training mean errs by about as much as one level's at most. So held-out rows that weigh
        # less than a level are made up to that by rows that agree with the fitted mean.
        n_levels = np.maximum(pool(np.sign(column.count), column.group, column.n_groups), 1)
        added = np.maximum(weight / n_levels - held.weight, self.row)
        tested = held.weight + added
        scale = self._residual_scale(self.overall + held.deviation / (held.weight + self.row))
        # A level that a fold has not seen has no fitted mean, and stands for the new levels.
        expected = sum(
            f.known * self._without_period(f.fitted.deviation - scale * f.fitted.noise, f.known)
            for f in folds
        )
        share_known = (sum(fold.known for fold in folds) + added) / tested
        mean = self.overall + (held.deviation - expected) / tested
        mean += share_known * (final.deviation - scale * final.noise)

        # The held-out rows add no noise of their own as far as they are the final group's rows.
        # The others count twice: of any two rows of a level, each helps to place the other.
        share_apart = (sum(fold.strayed for fold in folds) + added) / tested
        inverse_weight = share_known**2 / (weight + self.row)
        inverse_weight += 2 * (1 if self.folds.follow_time else share_apart) / tested
        figures = np.hstack(self._interval(mean, self._dispersion(held, tests) * inverse_weight))
        mean, low, high = np.split(observed_means(figures, np.ones(figures.shape[1])), 3)
        return mean, low, high

    def _centred(self, sums: _Sums) -> _Sums:
        """Return a fold's test sums as if y had its overall mean in that period."""
        if not self.folds.follow_time:
            return sums
        old = sums.deviation / np.maximum(sums.weight, 1e-300)
        new = self._without_period(old, sums.weight)
        factor = np.ones_like(old)
        if self.fit.target_type != "continuous":
            mean = self.overall + old
            np.divide(self.overall + new, mean, factor, where=mean > ROUNDING * self.overall)
        shift = new - factor * old
        linear = factor * sums.linear
        return sums._replace(
            deviation=new * sums.weight,
            linear=linear + shift * sums.counted,
            squares=factor**2 * sums.squares + shift * (2 * linear + shift * sums.counted),
        )

    def _without_period(self, deviation: Floats, weight: Floats) -> Floats:
        """Take from the groups' mean deviations what all rows of their period share.

        No group can foresee that change. It is a shift on the scale of the effects: of y, of its
        logarithm, or of its log odds.
        """
        if not self.folds.follow_time or not weight.any():
            return deviation
        share = weight.ravel() / weight.sum()
        mean = self.overall + deviation
        if self.fit.classes:
            by_class = zip(mean, self.overall, strict=True)
            mean = np.array([_with_average(rates, share, overall) for rates, overall in by_class])
        elif self.fit.target_type != "continuous":
            mean = np.maximum(mean, ROUNDING * self.overall)
            mean *= self.overall / np.maximum(mean @ share, 1e-300)[:, None]
        return np.asarray(mean - (mean @ share)[:, None])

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
        mean = held.deviation / (held.weight + self.row)
        squares = np.maximum(held.squares - 2 * mean * held.linear + mean**2 * held.counted, 0)
        variance = unit_variance(self.fit, self.overall + mean)
        pooled = squares.sum() / (held.weight * variance).sum()
        if self.fit.classes:  # a class's variance follows from its share, so only weights count
            squares, pooled = held.counted * variance, held.counted.sum() / held.weight.sum()
        prior_weight = _POOLED_ROWS * self.row
        dispersion = (squares / variance + prior_weight * pooled) / (held.weight + prior_weight)
        if self.has_wild_values:  # no column predicts them, so a group may lack them by luck
            dispersion = np.maximum(dispersion, pooled)
        freedom = np.maximum(sum(fold.weight > 0 for fold in by_fold) - 1, 0).sum() * len(mean)
        if self.folds.independent_rows or not (freedom and pooled):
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


def _with_average(rates: Floats, share: Floats, average: Floats) -> Floats:
    """Shift the log odds of ``rates`` until their mean, weighted by ``share``, is ``average``."""
    log_odds, (wanted,) = map(Logistic().link, (rates, average))
    # At one end every rate is below the wanted mean, and at the other every rate is above it.
    ends = wanted - log_odds.max() - 1, wanted - log_odds.min() + 1
    shift = brentq(lambda shift: expit(log_odds + shift) @ share - expit(wanted), *ends)
    return np.asarray(expit(log_odds + shift))


def _groups_in_fold(source: LevelScores, k: int) -> Ints:
    """Return the groups by entry ``k`` of the scores. An order or a pin is no estimate."""
    column = source.column
    if source.unfused or source.in_order is not None:
        return column.group
    groups = fold_groups(source, source.stats[k], source.scores[k], None, stretches=False)
    return np.where(column.pins, column.group, groups)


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
