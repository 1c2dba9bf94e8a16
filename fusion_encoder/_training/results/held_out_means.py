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
from scipy.special import expit

from ..._groups.codebook import Codebook, FitRecord
from ..._groups.column import Z_95, ColumnGroups, HeldOutMeans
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
from ..thresholds import MANY, ROUNDS
from .overlaps import with_overlaps
from .to_codebook import observed_means


class _Sums(NamedTuple):
    """What each fold knows of its groups: (folds, outputs, groups), or (folds, 1, groups).

    The first five are sums over the test rows. ``deviation`` is the weighted sum of y less its
    overall mean. The next three give the variance of that sum, in which a row counts by its weight
    if weights are repeats, and else by the square. ``known`` is the test weight of the levels that
    the training rows have, and ``strayed`` of those whose final group is another. The last two are
    the parts of the fitted mean: the training mean's deviation, and its noise.
    """

    weight: Floats
    deviation: Floats
    counted: Floats
    linear: Floats
    squares: Floats
    known: Floats
    strayed: Floats
    trained: Floats
    noise: Floats


def with_held_out_means(
    codebook: Codebook,
    sources: Sequence[CodeSource],
    data: TrainingData,
    problem: Problem,
    has_wild_values: bool = False,
) -> Codebook:
    """Give all groups their held-out means, and note which columns share those by overlapping.

    ``data`` must have a term for every pair, and the y that the user gave.
    """
    terms = zip(data.design.terms, data.design.layout.columns, strict=False)
    spans = {term.factor.inputs: span for term, span in terms}
    scored = [source for source in sources if isinstance(source, LevelScores)]
    # A derived output has its column's rows, and so the same noise in each level.
    of_term = {s.column.factor.inputs: s for s in scored if not s.column.kind.is_derived}
    outputs = [(s, of_term[key := s.column.factor.inputs], spans[key]) for s in scored]

    data = data.without_numeric()  # which makes a fold's rows quicker to copy
    codebook, totals = with_overlaps(codebook, data), data.rows.totals()
    overall = (totals[3:] / totals[0])[:, None]
    sum_training = partial(_level_sums, overall, None)

    def of_fold(fold: int) -> list[_Sums]:
        train = data.train_rows(fold).total(sum_training)
        test = data.test_rows(fold).total(partial(_level_sums, overall, problem.repeats))
        return [_fold(s, term, 1 + fold, train[:, at], test[:, at]) for s, term, at in outputs]

    by_fold = data.settings.threads.map(of_fold, range(data.folds.n_validation))
    if not any(fold.weight.any() for folds in by_fold for fold in folds):
        return codebook
    whole = data.rows.total(sum_training)
    estimator = _Estimator(codebook.fit, overall, problem, data.folds, has_wild_values)
    columns = dict(codebook.columns)
    for (source, term, at), *folds in zip(outputs, *by_fold, strict=True):
        column, sums = source.column, _Sums(*map(np.array, zip(*folds, strict=True)))
        means = estimator.means(column, sums, *_fitted(term, 0, whole[:, at], column, column.group))
        columns[column.name] = replace(columns[column.name], held_out=means)
    return replace(codebook, columns=columns)


def _fold(source: LevelScores, term: LevelScores, k: int, train: Floats, test: Floats) -> _Sums:
    """Pool the ``_level_sums`` on both sides of a fold by the groups that its scores give.

    The fold has entry ``k`` of the scores. An order or a pin is no estimate, and so stays.
    """
    column, groups = source.column, source.column.group
    if not source.unfused and source.in_order is None:
        nearest = fold_groups(source, source.stats[k], source.scores[k], None, stretches=False)
        groups = np.where(column.pins, groups, nearest)
    sums = np.vstack([test, test[0] * (train[0] > 0), test[0] * (groups != column.group)])
    n = len(train) - 1
    fields = np.split(pool(sums, groups, column.n_groups), np.cumsum([1, n, 1, n, n, 1]))
    return _Sums._make([*fields, *_fitted(term, k, train, column, groups)])


def _fitted(term: LevelScores, k: int, train: Floats, column: ColumnGroups, groups: Ints) -> Floats:
    """Return both parts of the fitted means of ``groups``, by entry ``k`` of the term's scores."""
    stats, shrinkage = term.stats[k], term.column.shrinkage
    # This much of a level's summed residual is left after its ridge estimate.
    left = shrinkage * stats.ridge_estimate(shrinkage)
    noise = left * _ratio(train[0], stats.weight)
    sums = [pool(each, groups, column.n_groups) for each in (train[1:], noise)]
    return _ratio(np.array(sums), pool(train[0], groups, column.n_groups))


class _Estimator(NamedTuple):
    """What all outputs of a fit share. ``overall`` is the mean of y, of shape (outputs, 1)."""

    fit: FitRecord
    overall: Floats
    problem: Problem
    folds: Folds
    has_wild_values: bool

    def means(self, column: ColumnGroups, sums: _Sums, *final: Floats) -> HeldOutMeans:
        """Return the means of the groups of ``column``, given both parts of their ``final`` fit."""
        row = self.problem.weight / self.problem.n_observations
        weight, held = column.group_weights, sums.weight.sum(axis=0)
        by_fold = self._without_periods(_ratio(sums.deviation, sums.weight), sums.weight)
        deviation = (by_fold * sums.weight).sum(axis=0)
        # A training mean errs by about as much as one level's at most. So held-out rows that weigh
        # less than a level are made up to that by rows that agree with the fitted mean.
        n_levels = np.maximum(pool(np.sign(column.count), column.group, column.n_groups), 1)
        added = np.maximum(weight / n_levels - held, row)
        tested = held + added
        rough = deviation / (held + row)
        # The change in y for a unit of the loss's residual.
        scale = 1 if self.fit.link == "identity" else 2 * self._beyond_poisson(self.overall + rough)
        # A level that a fold has not seen has no fitted mean, and stands for the new levels.
        expected = sums.known * self._without_periods(sums.trained - scale * sums.noise, sums.known)
        share_known = (sums.known.sum(axis=0) + added) / tested
        mean = self.overall + deviation / tested
        if self.has_wild_values:  # the fit has not seen those, so it cannot tell their noise
            mean -= (mean - self.overall) @ weight[:, None] / weight.sum()
        else:
            mean += share_known * (final[0] - scale * final[1]) - expected.sum(axis=0) / tested

        # The held-out rows add no noise of their own as far as they are the final group's rows.
        # The others count twice: of any two rows of a level, each helps to place the other.
        share_apart = 1 if self.folds.follow_time else (sums.strayed.sum(axis=0) + added) / tested
        spread = share_known**2 / (weight + row) + 2 * share_apart / tested
        dispersion = 1 if self.problem.summarised else self._dispersion(sums, by_fold, rough, row)
        figures = np.hstack(self._interval(mean, Z_95**2 * dispersion * spread))
        mean, low, high = np.split(observed_means(figures, np.ones(figures.shape[1])), 3)
        return HeldOutMeans(mean, low, high)

    def _without_periods(self, deviations: Floats, weights: Floats) -> Floats:
        """Take from the groups' mean deviations in each fold what all rows of its period share.

        No group can foresee that change. It is a shift on the scale of the effects: of y, of its
        logarithm, or of its log odds.
        """
        if not self.folds.follow_time:
            return deviations
        shares, means = _ratio(weights, weights.sum(-1, keepdims=True)), self.overall + deviations
        if self.fit.classes:
            link = Logistic().link
            for _ in range(ROUNDS):  # a mean's log odds move less than those of its parts
                shift = link(self.overall) - link((means * shares).sum(-1, keepdims=True))
                means = expit(link(means) + shift)
        elif self.fit.link == "log":
            means = np.maximum(means, ROUNDING * self.overall)
            means *= _ratio(self.overall, (means * shares).sum(-1, keepdims=True))
        return np.asarray(means - (means * shares).sum(-1, keepdims=True))

    def _dispersion(self, sums: _Sums, by_fold: Floats, mean: Floats, row: float) -> Floats:
        """Return φ, where a mean over the weight W has the variance φ · V(mean) / W.

        V is the variance function of the target's type. If rows depend on each other, φ is raised
        by the design effect, which shows in how much a group's mean differs between the folds.
        ``by_fold`` has the groups' deviations without their periods, and ``mean`` their averages.
        """
        raw, apart = _ratio(sums.deviation, sums.weight), (by_fold - mean) ** 2
        within = np.maximum(sums.squares - 2 * raw * sums.linear + raw**2 * sums.counted, 0)
        if self.fit.link == "log":  # taking out a period has scaled y
            before = np.where(self.overall + raw > ROUNDING * self.overall, self.overall + raw, 0)
            within *= _ratio(self.overall + by_fold, before) ** 2
        weight, variance = sums.weight.sum(axis=0), unit_variance(self.fit, self.overall + mean)
        squares = (within + sums.counted * apart).sum(axis=0)
        if self.fit.classes:  # a class's variance follows from its share, so only weights count
            squares = sums.counted.sum(axis=0) * variance
        pooled = squares.sum() / (weight * variance).sum()
        # A group's variance is shrunk towards the column's, as in limma.
        own = (squares / variance + MANY * row * pooled) / (weight + MANY * row)
        if self.has_wild_values:  # no column predicts them, so a group may lack them by luck
            own = np.maximum(own, pooled)
        freedom = np.maximum(np.count_nonzero(sums.weight, axis=0) - 1, 0).sum() * len(mean)
        if self.folds.independent_rows or not (freedom and pooled):
            return np.asarray(own)
        return np.asarray(own * max(np.sum(sums.weight * apart / own / variance) / freedom, 1))

    def _beyond_poisson(self, mean: Floats) -> Floats:
        """Return the factor by which an amount's variance exceeds its ``mean``, and else 1."""
        return np.asarray(np.maximum(mean, 0) ** ((self.fit.tweedie_power or 1) - 1))

    def _interval(self, mean: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a possible ``mean`` and its interval, whose squared reach is about c · V(mean).

        That of a share is Wilson's, and that of a rate or an amount the like for a Poisson mean.
        """
        if self.fit.link == "identity":
            return mean, mean - np.sqrt(c), mean + np.sqrt(c)
        if self.fit.classes:
            mean = np.clip(mean, 0, 1)
            mean = mean / mean.sum(axis=0) if len(mean) > 1 else mean
            centre = (mean + c / 2) / (1 + c)
            reach = np.sqrt(c * mean * (1 - mean) + c**2 / 4) / (1 + c)
        else:
            mean = np.maximum(mean, 0)
            c = c * self._beyond_poisson(np.where(mean > 0, mean, self.overall))
            centre, reach = mean + c / 2, np.sqrt(c * mean + c**2 / 4)
        return mean, np.clip(centre - reach, 0, mean), np.maximum(centre + reach, mean)


def _ratio(sums: Floats, weight: Floats) -> Floats:
    """Divide, with the result 0 where there is no weight."""
    return sums / np.where(weight > 0, weight, np.inf)


def _level_sums(overall: Floats, repeats: bool | None, rows: LocalRows) -> Floats:
    """Return the first five fields of ``_Sums`` in one array, or two if ``repeats`` is None."""
    deviation = rows.loss.observed(rows.y, len(overall)) - overall
    parts = [rows.weight[None], rows.weight * deviation]
    if repeats is not None:
        counted = rows.weight if repeats else rows.weight**2
        parts += [counted[None], counted * deviation, counted * deviation**2]
    return np.vstack(list(map(rows.level_sums, parts)))
