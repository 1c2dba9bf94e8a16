"""Group a column's levels by their recent effect, for levels that drift over time.

A row's residual is its y less the mean of y in its period, so a trend that all levels share is no
effect. A level's long-run effect is its shrunk mean residual. Its recent effect weighs each row by
2^(−age / half-life), as in exponential smoothing, and is shrunk towards the long-run one. So a
level that has had no rows for a while goes back to its long-run effect.

These effects are in the units of y, and unlike the column's own they are not adjusted for the other
columns. So they need no fit, only sums, and the booster can adjust them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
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


class _Smoothing(NamedTuple):
    """The parameters of one column's recent effects, and their gain over the long-run ones."""

    half_life: float
    shrinkage: float
    gain: HeldOutGain


class _LongRun(NamedTuple):
    """One column's long-run effects. The lists are as in ``FoldLevelStats``, for validation."""

    train: list[LevelStats]
    tests: list[LevelStats]
    shrinkage: float

    @classmethod
    def of(cls, fit: ColumnFit, train: list[LevelStats], tests: list[LevelStats]) -> "_LongRun":
        folds = zip(train[1:], tests, strict=True)
        return cls(train, tests, search_shrinkage(folds, fit.problem)[0])

    def stats(self, noise: float) -> FoldLevelStats:
        return FoldLevelStats(self.train, self.tests, self.train[0].score, noise, grouped=True)

    def smoothing(
        self, fit: ColumnFit, half_life: float, decayed: list[LevelStats], noise: float
    ) -> _Smoothing:
        """Shrink the estimates from the ``decayed`` sums towards these, as far as validates."""
        stats = self.stats(noise)
        effects = stats.ridge_estimates(self.shrinkage)
        folds = zip(decayed[1:], self.tests, strict=True)
        shrinkage = search_shrinkage(folds, fit.problem, effects[1:])[0]
        recent = list(map(LevelStats.ridge_estimate, decayed, repeat(shrinkage), effects))
        return _Smoothing(half_life, shrinkage, HeldOutGain.of(stats, recent, effects))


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
    folds = fit.fits.validation_folds
    tests = threads.map(sums.of_test, folds)
    variance = sums.variance()
    noise = (
        variance * fit.fits.prior.unexplained or fit.fits.prior.dispersion
    )  # y may have no noise

    def training(half_life: float, some: Sequence[int | None]) -> list[LevelStats]:
        return threads.map(partial(sums.of_training, half_life), some)

    all_rows = training(_LONG_RUN, [None, *folds])
    long_runs = {
        j: _LongRun.of(fit, _at(all_rows, spans[j]), _at(tests, spans[j])) for j in columns
    }
    best: dict[int, _Smoothing] = {}
    for half_life in _HALF_LIVES:  # one at a time, since the sums of all would fill the memory
        decayed = training(half_life, [None, *folds])
        for j, long_run in long_runs.items():
            trial = long_run.smoothing(fit, half_life, _at(decayed, spans[j]), noise)
            best[j] = max(best.get(j, trial), trial, key=lambda each: each.gain.saved)
        del decayed
    chosen = [j for j, earlier in columns.items() if earlier or best[j].gain.wins]
    if not chosen:
        return []

    all_rows += training(_LONG_RUN, fit.fits.scored_folds[len(folds) :])
    by_column = {}
    for half_life in sorted({best[j].half_life for j in chosen}):
        decayed = training(half_life, [None, *fit.fits.scored_folds])
        for j in (j for j in chosen if best[j].half_life == half_life):
            by_column[j] = _at(decayed, np.arange(spans[j].start, spans[j].stop))  # a copy

    def proposal(j: int) -> Proposal:
        smoothing, own, stats = best[j], by_column[j], long_runs[j].stats(noise)
        base = fit.codebook.columns[fit.data.design.columns[j].factor.name]
        effects = [each.ridge_estimate(long_runs[j].shrinkage) for each in _at(all_rows, spans[j])]
        scores = list(map(LevelStats.ridge_estimate, own, repeat(smoothing.shrinkage), effects))
        trend = _trend(base, smoothing.half_life, effects[0], scores[0])
        return Proposal(
            factor=fit.derived_factor(base, Kind.RECENT, columns[j]),
            kind=Kind.RECENT,
            # All rows count in the fusion, since the groups also serve earlier training rows.
            stats=replace(stats, train=[stats.whole, *own[1:]]),
            scores=scores,
            # Other outputs measure their gain by the loss of the fit, so take the same share of it.
            gain=smoothing.gain.scaled(fit.problem.scale / (variance or noise)),
            shrinkage=smoothing.shrinkage,
            noise_to_signal=np.inf,
            earlier=columns[j],
            describe=lambda column, _: replace(column, trend=trend),
            penalty=_GROUP_PENALTY * noise / fit.fits.prior.dispersion,
        )

    return list(map(proposal, chosen))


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


def _at(stats: list[LevelStats], levels: slice | Ints) -> list[LevelStats]:
    return [each.at(levels) for each in stats]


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

    def of_training(self, half_life: float, fold: int | None) -> LevelStats:
        """Return the sums of a fold's training rows, or of all rows if ``fold`` is None."""
        return self._sums(self.data.rows if fold is None else self.data.train_rows(fold), half_life)

    def of_test(self, fold: int) -> LevelStats:
        return self._sums(self.data.test_rows(fold), _LONG_RUN)

    def variance(self) -> float:
        """Return the variance of a level's score per unit of its Hessian, if y is all noise."""
        rows = self.data.rows
        means = self._periods(rows)[1]
        squares = float(rows.total(partial(_weighted_squares, means)))
        return self.hessian_per_weight * squares / self.fit.problem.weight / len(means)

    def _sums(self, rows: Rows, half_life: float) -> LevelStats:
        assert self.data.timeline
        elapsed = self.data.timeline.elapsed
        weights, means = self._periods(rows)
        age = np.maximum(elapsed[weights > 0].max(initial=0) - elapsed, 0)
        sums = rows.total(partial(_decayed_sums, means, 2.0 ** (-age / half_life)))
        weight, score = sums[0].copy(), self.hessian_per_weight * sums[1:]
        hessian = np.broadcast_to(self.hessian_per_weight * weight, score.shape)
        problem = self.fit.problem
        return LevelStats(hessian, score, weight, weight * problem.n_rows / problem.weight)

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


def _decayed_sums(means: Floats, decay: Floats, rows: LocalRows) -> Floats:
    """Return the weight and the residuals summed by level: (1 + outputs, levels).

    ``decay`` (periods,) has the factor by which each period's rows are weighted.
    """
    period = _period(rows)
    values = np.vstack([np.ones(len(period)), _observed(rows) - means[:, period]])
    return rows.level_sums(values * (rows.weight * decay[period]))
