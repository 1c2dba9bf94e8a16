"""Find the columns of whole numbers that are ids: their neighbouring values are unrelated.

Each value of a candidate column gets an effect, from the residuals of the ridge fit. The column is
an id if those effects predict held-out rows better than both a moving average and a running median
of them. The median, Tukey's smoother, keeps every trend, curve and step, and removes only what sets
a value apart from both of its neighbours. That rough part must also be much of the column's whole
effect, and be spread over several values. Otherwise the column is a measurement with a quirk, which
a booster handles by itself.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..._groups.bands import BandSide
from ..._support.types import Floats, Ints
from ..._tables.table import Table
from ...solver.level_stats import LevelStats, pool
from ...solver.local import LocalRows
from ...solver.problem import FEW_LEVELS, Problem
from ...solver.shrinkage import Prior
from ..crossfit.fold_stats import FoldLevelStats
from ..data.sample import SEED
from ..fit_problem import FitProblem
from .validation import HeldOutGain, row_hessian, search_shrinkage

_FOLDS = 5
_FIRST_ROWS = 1000  # a fraction among so many values rules a column out before it is sampled
# If all values have independent effects, the running median misses about 0.8 of their variance. An
# id that was issued in sequence also has a trend, so a quarter of that is enough.
_LEAST_ROUGHNESS = 0.2
_LEAST_VALUES = 3.0  # the effective number of values over which the rough part must be spread
_WINDOWS = 5 ** np.arange(1, 7)  # the candidates for the number of values in the moving average


def find_integer_ids(fit_problem: FitProblem, prior: Prior, most_values: int) -> list[int]:
    """Return the positions of the columns that are ids, judged on about ``most_values`` values."""
    data = fit_problem.data
    roles = data.design.roles
    candidates = _candidates(fit_problem)
    if not candidates:
        return []
    sides = {at: BandSide(roles.inputs[at], "number", []) for at in candidates}
    size = min(data.sample_rows, most_values // len(sides))
    timeline = data.timeline if data.folds.follow_time else None
    if timeline:
        sides[timeline.at] = roles.time_side
    sample = data.sample_originals(size, sides)
    allows_missing = data.settings.rules.handle_missing != "error"
    ranks = {
        at: _ranks(values)
        for at, values in zip(candidates, sample.measures, strict=False)
        if _are_whole(values) and (allows_missing or not np.isnan(values).any())
    }
    ranks = {at: each for at, each in ranks.items() if each.max(initial=0) >= FEW_LEVELS}
    if not ranks:
        return []

    # If every column was encoded for want of a categorical one, that fit has used up their effects.
    coef = (fit_problem.problem.null_model() if roles.guessed else prior.ridge).coef
    rows = data.rows_of(sample)
    rows.expand(coef, 0.0)
    linear = {}
    if not data.design.condenses:
        slopes = coef[:, rows.layout.total_levels : -1]
        linear = dict(zip(roles.numeric, (slopes**2).mean(axis=0).tolist(), strict=True))
    fold = _random_folds(len(sample.y))
    if timeline:  # whole stretches of time, or a number that merely counts the days would win
        block = timeline.block[timeline.periods_of(sample.measures[-1])]
        fold = block * _FOLDS // timeline.n_blocks
    search = _Search(fit_problem.problem, *rows.expansion, fold, ranks, linear)
    if roles.guessed and 2 * len(winners := search.winners()) > len(roles.encoded):
        return sorted(winners)  # a table of ids, in which every one counts, however they overlap
    ids = search.in_turn()

    # A finer column takes all the effect of one that it determines, as a product does of its
    # department. So such a column is tested again, on the finer column's effects.
    finer = [(ranks[at], effects) for at, effects in ids.items()]
    if not roles.guessed:
        finer += zip(sample.codes, (coef[:, span] for span in rows.layout.columns), strict=True)
    for codes, effects in finer:
        ids |= search.on_levels(codes, effects, without=set(ids)).in_turn()
    return sorted(ids)


@dataclass(frozen=True)
class _Search:
    """The observations on which the candidate columns are tested.

    Attributes
    ----------
    residual, hessian : arrays of shape (outputs, observations)
        The expansion of the loss.
    fold
        The fold that tests each observation.
    ranks
        For each candidate's position, the rank of every observation's value, or 0 if it is missing.
    linear
        For some candidates, the variance of the linear term that the residuals no longer hold.
    """

    problem: Problem
    residual: Floats
    hessian: Floats
    fold: Ints
    ranks: dict[int, Ints]
    linear: dict[int, float]

    def winners(self) -> dict[int, tuple[float, Floats]]:
        """Return, for each column that is an id, the held-out loss it saves and its effects."""
        found = {}
        for at, ranks in self.ranks.items():
            stats = _fold_stats(self.residual, self.hessian, self.fold, ranks)
            linear = self.linear.get(at, 0.0) * self.hessian.sum()
            if result := _test(stats, linear, self.problem):
                found[at] = result
        return found

    def in_turn(self) -> dict[int, Floats]:
        """Take the strongest id, subtract its effects, and test the others again. Return effects.

        So a customer's age is not taken for an id merely because the customer's number is one.
        """
        winners = self.winners() if self.ranks else {}
        if not winners:
            return {}
        best = max(winners, key=lambda at: winners[at][0])
        effects = winners.pop(best)[1]
        residual = self.residual - self.hessian * effects[:, self.ranks[best]]
        rest = replace(self, residual=residual, ranks={at: self.ranks[at] for at in winners})
        return {best: effects} | rest.in_turn()

    def on_levels(self, codes: Ints, effects: Floats, without: set[int]) -> "_Search":
        """Return a search whose observations are the levels of a column, with their ``effects``.

        Its candidates are those that are constant within each level, apart from ``without``.
        """
        some_row = np.full(effects.shape[1], -1)
        some_row[codes] = np.arange(len(codes))
        present = np.flatnonzero(some_row >= 0)
        nested = {
            at: ranks[some_row[present]]
            for at, ranks in self.ranks.items()
            if at not in without and np.array_equal(ranks[some_row[codes]], ranks)
        }
        effects = effects[:, present] - effects[:, present].mean(axis=1, keepdims=True)
        hessian = np.full(effects.shape, row_hessian(self.problem))
        fold = _random_folds(len(present))
        return _Search(self.problem, hessian * effects, hessian, fold, nested, {})


def _random_folds(n: int) -> Ints:
    return np.random.default_rng(SEED + 1).permutation(n) % _FOLDS


def _candidates(fit_problem: FitProblem) -> list[int]:
    """Return the positions of the numeric columns that begin with whole numbers."""
    roles = fit_problem.design.roles
    dates = {at for at, conversion in roles.conversions.items() if conversion.gives_seconds}
    numbers = roles.encoded if roles.guessed else roles.numeric
    columns = [at for at in numbers if at not in dates and at != roles.time]
    if not columns:
        return []
    answers = np.all(list(fit_problem.data.ask_parts(partial(_begin_whole, columns))), axis=0)
    return [at for at, is_whole in zip(columns, answers, strict=True) if is_whole]


def _begin_whole(columns: list[int], table: Table, rows: LocalRows) -> list[bool]:
    return [
        table.role(at) == "numeric" and _are_whole(table.floats(at)[:_FIRST_ROWS]) for at in columns
    ]


def _are_whole(values: Floats) -> bool:
    present = values[~np.isnan(values)]
    return bool(np.isfinite(present).all() and (present == np.rint(present)).all())


def _ranks(values: Floats) -> Ints:
    """Number the distinct values in rising order from 1, and give missing values 0."""
    ranks = np.zeros(len(values), np.intp)
    present = ~np.isnan(values)
    ranks[present] = 1 + np.unique(values[present], return_inverse=True)[1]
    return ranks


def _test(stats: FoldLevelStats, linear: float, problem: Problem) -> tuple[float, Floats] | None:
    """Return the held-out loss that a column saves as an id and its effects, or None if it is none.

    ``stats`` are those of its values, and ``linear`` is the loss that its linear term has saved.
    """
    windows = _WINDOWS[: 1 + np.searchsorted(_WINDOWS, len(stats.whole.rows))].tolist()
    unit = row_hessian(problem)
    trends = ([_moving_average(each, w, unit) for each in stats.train] for w in windows)
    trend = max(trends, key=lambda effects: HeldOutGain.of(stats, effects).saved)
    shrinkage = search_shrinkage(stats.validation, problem, trend[1:])[0]
    effects = list(map(LevelStats.ridge_estimate, stats.train, [shrinkage] * len(trend), trend))
    if not HeldOutGain.of(stats, effects, trend).wins:
        return None
    medians = [each.copy() for each in effects]
    for each in medians:  # a booster can tell missing values apart by itself
        each[:, 1:] = [median_filter(row, 3, mode="nearest") for row in each[:, 1:]]
    gain = HeldOutGain.of(stats, effects, medians)
    is_rough = gain.saved > _LEAST_ROUGHNESS * (linear + HeldOutGain.of(stats, effects).saved)
    rough = (stats.whole.hessian * (effects[0] - medians[0]) ** 2).sum(axis=0)
    is_spread = np.sum((rough / (rough.sum() or 1)) ** 2) < 1 / _LEAST_VALUES
    return (gain.saved, effects[0]) if gain.wins and is_rough and is_spread else None


def _fold_stats(residual: Floats, hessian: Floats, fold: Ints, ranks: Ints) -> FoldLevelStats:
    """Sum the observations by value, for all of them and for both sides of each fold."""
    size = ranks.max() + 1
    cell = fold * size + ranks
    rows = np.bincount(cell, minlength=_FOLDS * size).astype(float)
    by_cell = LevelStats(
        pool(hessian, cell, len(rows)), pool(residual, cell, len(rows)), rows, rows
    )
    test = [by_cell.at(slice(k * size, (k + 1) * size)) for k in range(_FOLDS)]
    whole = by_cell.pooled(np.arange(len(rows)) % size, size)
    train = [LevelStats(*map(np.subtract, whole, each)) for each in test]
    noise = float(np.vdot(residual, residual) / hessian.sum())
    return FoldLevelStats([whole, *train], test, whole.score, noise)


def _moving_average(stats: LevelStats, window: int, shrinkage: float) -> Floats:
    """Return each value's effect, estimated from the ``window`` values around it together."""
    hessian = stats.hessian.copy()
    score = stats.score.copy()
    for values in hessian, score:
        values[:, 1:] = window * uniform_filter1d(values[:, 1:], window, mode="constant")
    return stats._replace(hessian=hessian, score=score).ridge_estimate(shrinkage)
