"""Group a column's levels by their recent effect, for levels that drift over time.

A row's residual is its y less the mean of y in its period, so a trend that all levels share is no
effect. A level's long-run effect is its shrunk mean residual. Its recent effect weighs each row by
2^(−age / half-life), as in exponential smoothing, and is shrunk towards the long-run one. So a
level that has had no rows for a while goes back to its long-run effect.

These effects are in the units of y, and unlike the column's own they are not adjusted for the other
columns. So they need no fit, only sums, and the booster can adjust them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._groups.column import ColumnGroups, Trend
from ..._groups.kinds import Kind
from ..._support.sizes import FEW_LEVELS
from ..._support.types import Floats
from ...solver.level_stats import LevelStats, pool
from ...solver.local import LocalRows
from ...solver.rows import Rows
from ..crossfit.fold_stats import FoldLevelStats
from ..results.to_codebook import rounded
from .features import ColumnFit
from .fusing import Proposal
from .validation import HeldOutGain, search_shrinkage

_HALF_LIVES = (2.0 ** -np.arange(2, 8)).tolist()  # the candidates, as shares of all rows
_LONG_RUN = np.inf  # the half-life at which all rows weigh the same
# In noise units. The groups are to follow a level as it drifts, so they are finer than its rows
# alone would justify.
_GROUP_PENALTY = 1 / 16


def recent_proposal(fit: ColumnFit, j: int, earlier: ColumnGroups | None) -> Proposal | None:
    """Return column ``j``'s recent effects, if ``earlier`` has them or they beat long-run ones."""
    data, problem, folds = fit.data.with_periods(j), fit.problem, fit.fits.validation_folds
    training = [data.rows, *map(data.train_rows, folds)]
    long_run, *decayed = zip(
        *(_sums(fit, rows, [_LONG_RUN, *_HALF_LIVES]) for rows in training), strict=True
    )
    tests = [_sums(fit, data.test_rows(k), [_LONG_RUN])[0] for k in folds]
    variance = _variance(fit, data.rows)
    noise = variance * fit.fits.prior.unexplained or fit.fits.prior.dispersion
    stats = FoldLevelStats(long_run, tests, long_run[0].score, noise, grouped=True)
    long_shrinkage = search_shrinkage(stats, problem)[0]
    effects = stats.ridge_estimates(long_shrinkage)

    def smoothed(train: Sequence[LevelStats]) -> tuple[HeldOutGain, float, list[Floats]]:
        recent = replace(stats, train=train)
        shrinkage = search_shrinkage(recent, problem, effects)[0]
        scores = recent.ridge_estimates(shrinkage, effects)
        return HeldOutGain.of(stats, scores, effects), shrinkage, scores

    trials = list(map(smoothed, decayed))
    best = max(range(len(trials)), key=lambda k: trials[k][0].saved)
    (gain, shrinkage, scores), half_life = trials[best], _HALF_LIVES[best]
    if not (earlier or gain.wins):
        return None

    # All rows count in the fusion, since the groups also serve earlier training rows.
    train = [stats.whole, *decayed[best][1:]]
    for k in fit.fits.scored_folds[len(folds) :]:
        whole, recent = _sums(fit, data.train_rows(k), [_LONG_RUN, half_life])
        train.append(recent)
        scores.append(recent.ridge_estimate(shrinkage, whole.ridge_estimate(long_shrinkage)))
    base = fit.column(j)
    trend = _trend(base, half_life, effects[0], scores[0])
    return Proposal(
        fit.derived_factor(base, Kind.RECENT, earlier),
        Kind.RECENT,
        replace(stats, train=train),
        scores,
        # Other outputs measure their gain by the loss of the fit, so take the same share of it.
        gain.scaled(problem.scale / (variance or noise)),
        shrinkage,
        earlier=earlier,
        describe=lambda column, _: replace(column, trend=trend),
        penalty=_GROUP_PENALTY * noise / fit.fits.prior.dispersion,
    )


def _trend(base: ColumnGroups, half_life: float, long_run: Floats, recent: Floats) -> Trend:
    """List the levels that rose and fell most. Of several classes, take the one that moved most."""
    output = int(np.argmax((recent - long_run) ** 2 @ base.count))
    change = recent[output] - long_run[output]
    order = np.argsort(-change, kind="stable")
    listed = np.append(
        order[change[order] > 0][:FEW_LEVELS], order[change[order] < 0][-FEW_LEVELS:]
    )
    effects = rounded(np.column_stack([long_run[output], recent[output]])[listed], 4)
    return Trend(half_life, output, base.factor.levels_at(listed), effects)


def _sums(fit: ColumnFit, rows: Rows, half_lives: list[float]) -> list[LevelStats]:
    """Sum the residuals of ``rows``, which are from ``with_periods``, for each half-life.

    A row's Hessian is taken as the mean one of the fit, so that shrinkages have the usual units.
    """
    assert fit.data.timeline
    elapsed, problem = fit.data.timeline.elapsed, fit.problem
    weights, means = _periods(fit, rows)
    age = np.maximum(elapsed[weights > 0].max(initial=0) - elapsed, 0)
    sums = rows.total(partial(_decayed_sums, means, 2.0 ** (-age / np.c_[half_lives])))
    unit, rows_per_weight = problem.null_curvature / problem.weight, problem.n_rows / problem.weight
    stats = []
    for each in sums:
        weight, score = each[0].copy(), unit * each[1:]
        hessian = np.broadcast_to(unit * weight, score.shape)
        stats.append(LevelStats(hessian, score, weight, weight * rows_per_weight))
    return stats


def _variance(fit: ColumnFit, rows: Rows) -> float:
    """Return the variance of a level's score per unit of its Hessian, if y is all noise."""
    means = _periods(fit, rows)[1]
    squares = float(rows.total(partial(_squares, means)))
    return squares * fit.problem.null_curvature / fit.problem.weight**2 / len(means)


def _periods(fit: ColumnFit, rows: Rows) -> tuple[Floats, Floats]:
    """Return each period's weight, and its mean of y (outputs, periods)."""
    assert fit.data.timeline
    zeros = np.zeros((rows.layout.n_outputs, len(fit.data.timeline.ends)))
    sums = rows.total(partial(_period_sums, zeros))
    return sums[0], sums[1:] / np.where(sums[0] > 0, sums[0], 1)


def _weighted(means: Floats, rows: LocalRows) -> Floats:
    """Return each row's weight, and its weighted residuals from ``means``: (1 + outputs, rows)."""
    observed = rows.loss.observed(rows.y, rows.layout.n_outputs)
    return np.vstack([rows.weight, rows.weight * (observed - means.take(rows.codes[1], 1))])


def _period_sums(means: Floats, rows: LocalRows) -> Floats:
    return pool(_weighted(means, rows), rows.codes[1], means.shape[1])


def _squares(means: Floats, rows: LocalRows) -> Floats:
    return np.asarray((_weighted(means, rows)[1:] ** 2).sum())


def _decayed_sums(means: Floats, decay: Floats, rows: LocalRows) -> Floats:
    """Sum ``_weighted`` by level, for each row of ``decay`` (half-lives, periods)."""
    weighted, (levels, periods) = _weighted(means, rows), rows.codes.astype(np.intp)
    size = rows.layout.n_levels[0]
    return np.array([pool(weighted * each.take(periods), levels, size) for each in decay])
