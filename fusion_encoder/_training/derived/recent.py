"""Group a column's levels by their recent effect, for levels that drift over time.

A row's residual is its y less the mean of y in its period, so a trend that all levels share is no
effect. A level's long-run effect is its shrunk mean residual. Its recent effect weighs each row by
2^(−age / half-life), as in exponential smoothing, and is shrunk towards the long-run one. So a
level that has had no rows for a while goes back to its long-run effect.

These effects are in the units of y, and unlike the column's own they are not adjusted for the other
columns. That did as well on the benchmark, and it needs no fit, only sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._groups.column import ColumnGroups, Trend
from ..._groups.kinds import Kind
from ..._support.types import Floats, Ints
from ...solver.level_stats import LevelStats
from ...solver.local import LocalRows
from ...solver.rows import Rows
from ..crossfit.fold_stats import FoldLevelStats
from ..data.base import TrainingData
from ..results.to_codebook import rounded
from .features import ColumnFit
from .fusing import Proposal
from .validation import HeldOutGain, search_shrinkage

_HALF_LIVES = (2.0 ** -np.arange(2, 8)).tolist()  # the candidates, as shares of all rows
_LONG_RUN = np.inf  # the half-life at which all rows weigh the same
# In noise units. The groups are to follow a level as it drifts, so they are finer than its rows
# alone would justify.
_GROUP_PENALTY = 1 / 16
_LISTED = 8  # the number of rising levels, and of falling ones, that the reports name

ByHalfLife = dict[float, LevelStats]


class _Smoothing(NamedTuple):
    """The parameters of one column's recent effects."""

    half_life: float
    shrinkage: float
    long_run_shrinkage: float

    def long_run(self, stats: ByHalfLife) -> Floats:
        return stats[_LONG_RUN].ridge_estimate(self.long_run_shrinkage)

    def recent(self, stats: ByHalfLife) -> Floats:
        return stats[self.half_life].ridge_estimate(self.shrinkage, self.long_run(stats))


def recent_proposals(fit: ColumnFit, columns: dict[int, ColumnGroups | None]) -> list[Proposal]:
    """Return the recent effects that predict later rows better than the long-run effects do.

    ``columns`` has the positions in the design of the columns to try. Each comes with its output
    in ``previous``, which is kept whether it wins or not, or with None.
    """
    if not columns:
        return []
    threads = fit.settings.threads
    spans = fit.data.design.layout.columns
    sums = _DecayedSums(fit, fit.data.with_periods())
    folds = fit.fold_fits.validation_folds
    train = threads.map(partial(sums.of_training, _HALF_LIVES), [None, *folds])
    tests = threads.map(sums.of_test, folds)
    variance = sums.variance()
    noise = variance * fit.prior.unexplained or fit.prior.dispersion  # y may have no noise

    chosen = {}
    for j, earlier in columns.items():
        own = [_at(each, spans[j]) for each in train]
        tested = [test.at(spans[j]) for test in tests]
        smoothing = _best_smoothing(fit, own, tested)
        long_run = list(map(smoothing.long_run, own))
        recent = list(map(smoothing.recent, own))
        stats = FoldLevelStats([each[_LONG_RUN] for each in own], tested, long_run[0], noise, True)
        gain = HeldOutGain.of(stats, recent, long_run)
        if earlier or gain.wins:  # only these are worth summing in every fold
            # Other outputs measure their gain by the loss of the fit, so take the same share of it.
            chosen[j] = smoothing, stats, gain.scaled(fit.problem.scale / (variance or noise))
    if not chosen:
        return []

    half_lives = sorted({smoothing.half_life for smoothing, _, _ in chosen.values()})
    other_folds = fit.fold_fits.scored_folds[len(folds) :]
    train += threads.map(partial(sums.of_training, half_lives), other_folds)

    def proposal(j: int) -> Proposal:
        smoothing, stats, gain = chosen[j]
        base = fit.codebook.columns[fit.data.design.columns[j].factor.name]
        own = [_at(each, spans[j]) for each in train]
        scores = list(map(smoothing.recent, own))
        trend = _trend(base, smoothing.half_life, smoothing.long_run(own[0]), scores[0])
        # All rows count in the fusion, since the groups also serve training rows of earlier times.
        by_fold = [each[smoothing.half_life] for each in own[1:]]
        return Proposal(
            factor=fit.derived_factor(base, Kind.RECENT, columns[j]),
            kind=Kind.RECENT,
            stats=replace(stats, train=[stats.whole, *by_fold]),
            scores=scores,
            gain=gain,
            shrinkage=smoothing.shrinkage,
            noise_to_signal=np.inf,
            earlier=columns[j],
            describe=lambda column, _: replace(column, trend=trend),
            penalty=_GROUP_PENALTY * noise / fit.prior.dispersion,
        )

    return list(map(proposal, chosen))


def _best_smoothing(fit: ColumnFit, train: list[ByHalfLife], tests: list[LevelStats]) -> _Smoothing:
    """Return the parameters that save the most loss on the ``tests`` of one column.

    ``train`` has the sums of all rows, and then those of each validation fold.
    """

    def folds(half_life: float) -> list[tuple[LevelStats, LevelStats]]:
        return [(each[half_life], test) for each, test in zip(train[1:], tests, strict=True)]

    long_run_shrinkage = search_shrinkage(folds(_LONG_RUN), fit.problem)[0]
    long_run = [each[_LONG_RUN].ridge_estimate(long_run_shrinkage) for each in train]
    trials = []
    for half_life in _HALF_LIVES:
        shrinkage, saved = search_shrinkage(folds(half_life), fit.problem, long_run[1:])
        trials.append((saved, _Smoothing(half_life, shrinkage, long_run_shrinkage)))
    return max(trials)[1]


def _trend(base: ColumnGroups, half_life: float, long_run: Floats, recent: Floats) -> Trend:
    """List the levels that rose and fell most. Of several classes, take the one that moved most."""
    output = int(np.argmax((recent - long_run) ** 2 @ base.count))
    change = recent[output] - long_run[output]
    order = np.argsort(-change, kind="stable")
    rising = order[change[order] > 0][:_LISTED]
    falling = order[change[order] < 0][-_LISTED:]
    listed = np.append(rising, falling)
    effects = rounded(np.column_stack([long_run[output], recent[output]])[listed], 4)
    return Trend(half_life, output, base.factor.levels_at(listed), effects)


def _at(stats: ByHalfLife, span: slice) -> ByHalfLife:
    return {half_life: each.at(span) for half_life, each in stats.items()}


@dataclass(frozen=True)
class _DecayedSums:
    """Sums the residuals by level, for all columns at once. ``data`` is from ``with_periods``.

    A row's Hessian is taken as the mean one of the fit, so that shrinkages have the usual units.
    """

    fit: ColumnFit
    data: TrainingData

    @property
    def hessian_per_weight(self) -> float:
        return self.fit.problem.null_curvature / self.fit.problem.weight

    def of_training(self, half_lives: Sequence[float], fold: int | None) -> ByHalfLife:
        """Return the sums of a fold's training rows, or of all rows if ``fold`` is None."""
        rows = self.fit.fold_fits.train_rows(fold, self.data)
        return self._sums(rows, [_LONG_RUN, *half_lives])

    def of_test(self, fold: int) -> LevelStats:
        return self._sums(self.fit.fold_fits.test_rows(fold, self.data), [_LONG_RUN])[_LONG_RUN]

    def variance(self) -> float:
        """Return the variance of a level's score per unit of its Hessian, if y is all noise."""
        rows = self.data.rows
        means = self._periods(rows)[1]
        squares = float(rows.total(partial(_weighted_squares, means)))
        return self.hessian_per_weight * squares / self.fit.problem.weight / len(means)

    def _sums(self, rows: Rows, half_lives: Sequence[float]) -> ByHalfLife:
        assert self.data.timeline
        elapsed = self.data.timeline.elapsed
        weights, means = self._periods(rows)
        age = np.maximum(elapsed[weights > 0].max(initial=0) - elapsed, 0)
        decays = 2.0 ** (-age / np.array(half_lives)[:, None])
        problem = self.fit.problem
        found = {}
        for half_life, sums in zip(
            half_lives, rows.total(partial(_decayed_sums, means, decays)), strict=True
        ):
            weight = sums[0]
            score = self.hessian_per_weight * sums[1:]
            hessian = np.broadcast_to(self.hessian_per_weight * weight, score.shape)
            n_rows = weight * problem.n_rows / problem.weight
            found[half_life] = LevelStats(hessian, score, weight, n_rows)
        return found

    def _periods(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return each period's weight, and its mean of y (outputs, periods)."""
        assert self.data.timeline
        sums = rows.total(partial(_period_sums, len(self.data.timeline.ends)))
        return sums[0], sums[1:] / np.where(sums[0] > 0, sums[0], 1)


def _period(rows: LocalRows) -> Ints:
    return np.asarray(rows.numeric[0], np.intp)


def _observed(rows: LocalRows) -> Floats:
    return np.asarray(rows.loss.observed(rows.y, rows.layout.n_outputs), float)


def _period_sums(n_periods: int, rows: LocalRows) -> Floats:
    """Return the weight and the weighted sum of y in each period: (1 + outputs, periods)."""
    period = _period(rows)
    values = rows.weight, *(rows.weight * _observed(rows))
    return np.array([np.bincount(period, each, n_periods) for each in values], float)


def _weighted_squares(means: Floats, rows: LocalRows) -> Floats:
    residual = rows.weight * (_observed(rows) - means[:, _period(rows)])
    return np.asarray(np.vdot(residual, residual))


def _decayed_sums(means: Floats, decays: Floats, rows: LocalRows) -> Floats:
    """Return the weight and the residuals summed by level: (half-lives, 1 + outputs, levels).

    ``decays`` (half-lives, periods) has the factor by which each period's rows are weighted.
    """
    period = _period(rows)
    values = rows.weight * np.vstack([np.ones(len(period)), _observed(rows) - means[:, period]])
    return np.array([rows.level_sums(values * decay[period]) for decay in decays])
