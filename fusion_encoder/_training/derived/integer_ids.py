"""Find the columns of whole numbers that are ids: their neighbouring values are unrelated.

Each value of a candidate column gets an effect. The column is an id if those effects predict
held-out rows better than both a moving average and a running median of them. The median, Tukey's
smoother, keeps every trend, curve and step, and removes only what sets a value apart from both of
its neighbours. That rough part must also be much of the column's whole effect, and be spread over
several values. Otherwise the column is a measurement with a quirk, which a booster handles itself.

The candidates and the encoded columns take turns, the strongest first, and each is judged on what
those before it leave. So a customer's age does not pass for an id because the customer's number is
one, and a ZIP code does not lose its effect to the state.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..._groups.bands import BandSide
from ..._support.sizes import FEW_LEVELS
from ..._support.types import Floats, Ints
from ..._tables.table import Table
from ...solver.descent import ridge_fit
from ...solver.groupings import Grouping
from ...solver.level_stats import LevelStats, pool
from ...solver.local import LocalRows
from ...solver.problem import Problem
from ...solver.shrinkage import likeliest_shrinkage
from ..crossfit.fold_stats import FoldLevelStats
from ..data.base import Data, TrainingData
from ..data.places import Places
from ..data.sample import as_floats
from ..design.roles import ColumnRoles
from ..thresholds import CLEAR, GLANCE, SEARCHED_VALUES
from ..wild_values import find_wild_values, winsorised
from .validation import HeldOutGain, row_hessian, search_shrinkage

# If all values have independent effects, the running median misses about 0.8 of their variance. An
# id that was issued in sequence also has a trend, so a quarter of that is enough.
_LEAST_ROUGHNESS = 0.2
_LEAST_VALUES = 2.0  # the rough part must be spread over more than this effective number of values
# The least share of the effects' variance that the rows reveal. Below it, as for a price that a few
# cars of one type share, the groups would be nearly all noise.
_LEAST_RELIABILITY = 0.15
_MOST_DISTINCT = 0.8  # values for each row. With more, groups would have nothing to go by
_MOST_LOST = 0.1  # of what a smooth use of a number saves, by taking its values as levels
_WINDOWS = 5 ** np.arange(1, 7)  # the candidates for the number of values in the moving average


def with_integer_ids(data: Data) -> Data:
    """Return the data with its ids encoded, if "auto" or a table of numbers alone asks for that."""
    roles = data.design.roles
    if not (data.settings.integer_ids == "auto" or roles.guessed):
        return data
    dates = {at for at, conversion in roles.conversions.items() if conversion.gives_seconds}
    numbers = [at for at in roles.numeric if at not in dates and at != roles.time]
    begin_whole = np.all(list(data.ask_parts(partial(_begin_whole, numbers))), axis=0)
    candidates = list(compress(numbers, begin_whole))
    if not candidates:
        return data
    clipped = winsorised(data, find_wild_values(data))
    if not (ids := _ids(clipped, candidates, roles.guessed and all(begin_whole))):
        return data
    return data.with_roles(ColumnRoles(data.table, data.settings, roles.conversions, ids))


def _ids(data: TrainingData, candidates: list[int], may_all_be_ids: bool) -> list[int]:
    """Return those of the ``candidates`` that are ids.

    A table of whole numbers without any measurement is one of ids, as a ``ColumnTransformer`` hands
    it over. Every column then counts, however weak it is and however the columns overlap.
    """
    roles = data.design.roles
    sides = {at: BandSide(roles.inputs[at], "number", []) for at in candidates}
    size = min(data.sample_rows, SEARCHED_VALUES // len(sides))
    sample = data.sample_originals(size, sides, _exact_numbers)
    whole = {at: v for at, v in zip(candidates, sample.measures, strict=True) if _are_whole(v)}
    ranks = {at: _ranks(values) for at, values in whole.items()}
    ranks = {at: each for at, each in ranks.items() if each.max(initial=0) >= FEW_LEVELS}

    rows = data.rows_of(sample)
    rows = rows.with_codes(replace(rows.layout, n_levels=(1,)), np.zeros_like(rows.codes[:1]))
    if may_all_be_ids and len(whole) == len(candidates):
        search = _Search.of(data, rows.with_numeric(rows.numeric[:0]), sample.places)
        are_codes = all(_are_codes(whole[at], each.max()) for at, each in ranks.items())
        if are_codes or not any(map(search.is_measurement, ranks.values())):
            if data.settings.integer_ids != "auto":
                return candidates
            winners = [at for at in ranks if search.id_effects(at, ranks[at]) is not None]
            if 2 * len(winners) > len(candidates) or not winners:
                return winners or candidates
    if data.settings.rules.handle_missing == "error":
        ranks = {at: each for at, each in ranks.items() if each.all()}
    if not ranks:
        return []
    encoded = dict(zip(roles.encoded, sample.codes, strict=False))
    return sorted(_Search.of(data, rows, sample.places).in_turn(ranks, encoded) - encoded.keys())


@dataclass(frozen=True)
class _Search:
    """The observations on which the columns are tested. A column is given by its ``codes``.

    Attributes
    ----------
    each
        The statistics of every observation, as if it were a level by itself.
    splits
        The observations on which each validation fold trains, and those that it tests.
    grouped
        Whether the observations belong to groups, which share their noise.
    linear
        For some candidates, the variance of the linear term that the residuals no longer hold.
    """

    problem: Problem
    each: LevelStats
    splits: list[tuple[Ints, Ints]]
    grouped: bool
    linear: dict[int, float]

    @classmethod
    def of(cls, data: TrainingData, rows: LocalRows, places: Places) -> "_Search":
        """Start from the residuals of ``rows`` under their linear terms alone."""
        problem, folds = Problem(rows, [Grouping(1)]), data.folds
        coef = ridge_fit(problem, np.array([problem.null_curvature])).coef
        problem.expand(coef)
        residual, hessian = rows.expansion
        ones = np.ones(len(places.row))
        splits = [
            (folds.train(k, places), folds.test(k, places)) for k in range(folds.n_validation)
        ]
        variances = (coef[:, 1:-1] ** 2).mean(axis=0).tolist()
        linear = dict(zip(data.design.roles.numeric, variances, strict=False))
        return cls(
            problem, LevelStats(hessian, residual, ones, ones), splits, folds.grouped, linear
        )

    def in_turn(self, ranks: dict[int, Ints], encoded: dict[int, Ints]) -> set[int]:
        """Return the ids among ``ranks``, and the ``encoded`` columns."""
        columns = encoded | ranks
        search = self
        found = set()
        for at in sorted(columns, key=lambda at: -self._ridge(columns[at])[1]):
            codes = columns[at]
            effects = search._ridge(codes)[0] if at in encoded else search.id_effects(at, codes)
            if effects is not None:
                found.add(at)
                search = replace(search, each=search.each.without(effects[:, codes]))
        return found

    def is_measurement(self, ranks: Ints) -> bool:
        """Whether the values hardly recur, or as levels lose much of what their order says."""
        if ranks.max() > _MOST_DISTINCT * len(ranks):
            return True
        stats = self._stats(ranks)
        smooth = HeldOutGain.of(stats, _trend(stats, self.problem))
        as_levels = search_shrinkage(stats, self.problem)[1]
        lost = smooth.saved - as_levels
        return smooth.wins and lost > max(_MOST_LOST * smooth.saved, CLEAR * stats.noise)

    def id_effects(self, at: int, ranks: Ints) -> Floats | None:
        """Return the effects of the values of column ``at`` if it is an id, or else None."""
        linear = self.linear.get(at, 0.0) * self.each.hessian.sum()
        return _id_effects(self._stats(ranks), linear, self.problem)

    def _ridge(self, codes: Ints) -> tuple[Floats, float]:
        """Return a column's shrunk effects, and their log likelihood ratio against none."""
        stats = self.each.pooled(codes, int(codes.max()) + 1)
        shrinkage, ratio = likeliest_shrinkage(self.problem, stats, self._noise)
        return stats.ridge_estimate(shrinkage), ratio

    @cached_property
    def _noise(self) -> float:
        return float(np.vdot(self.each.score, self.each.score) / self.each.hessian.sum()) or 1.0

    def _stats(self, codes: Ints) -> FoldLevelStats:
        """Sum the observations by level, for all of them and for both sides of each fold."""
        size = int(codes.max()) + 1

        def summed(rows: Ints) -> LevelStats:
            into = codes.take(rows)
            count = np.bincount(into, minlength=size).astype(float)
            hessian, score = (pool(each.take(rows, axis=1), into, size) for each in self.each[:2])
            return LevelStats(hessian, score, count, count).centred()

        whole = self.each.pooled(codes, size)
        train, test = (list(map(summed, side)) for side in zip(*self.splits, strict=True))
        return FoldLevelStats([whole, *train], test, whole.score, self._noise, self.grouped)


def _begin_whole(columns: list[int], table: Table, rows: LocalRows) -> list[bool]:
    return [_are_whole(table.floats(at)[:GLANCE]) for at in columns]


def _exact_numbers(table: Table, at: int, side: BandSide) -> Floats:
    """Read a column as floats. An integer that is too long for one loses its leading bits."""
    values = as_floats(table, at, side)
    if not (np.abs(values) >= 2**53).any():
        return values
    codes, levels = table.factorize(at)
    return np.array([v % 2**53 if type(v) is int else v for v in levels], float)[codes]


def _are_whole(values: Floats) -> bool:
    present = values[~np.isnan(values)]
    return bool(np.isfinite(present).all() and (present == np.rint(present)).all())


def _are_codes(values: Floats, n_distinct: int) -> bool:
    """Whether the values recur and fill the range from 0, as those of an ``OrdinalEncoder`` do."""
    is_dense = np.nanmin(values) >= -1 and n_distinct > _MOST_DISTINCT * np.nanmax(values)
    return bool(is_dense and n_distinct < _MOST_DISTINCT * len(values))


def _ranks(values: Floats) -> Ints:
    """Number the distinct values in rising order from 1, and give missing values 0."""
    ranks = np.zeros(len(values), np.intp)
    present = ~np.isnan(values)
    ranks[present] = 1 + np.unique(values[present], return_inverse=True)[1]
    return ranks


def _id_effects(stats: FoldLevelStats, linear: float, problem: Problem) -> Floats | None:
    """Return the effects of a column's values if it is an id, or else None.

    ``stats`` are those of its values, and ``linear`` is the loss that its linear term has saved.
    """
    trend = _trend(stats, problem)
    shrinkage = search_shrinkage(stats, problem, trend)[0]
    effects = stats.ridge_estimates(shrinkage, trend)
    hessian = stats.whole.hessian
    reliability = np.average(hessian / (hessian + shrinkage), weights=hessian)
    if reliability < _LEAST_RELIABILITY or not HeldOutGain.of(stats, effects, trend).wins:
        return None
    medians = [each.copy() for each in effects]
    for each in medians:  # a booster can tell missing values apart by itself
        each[:, 1:] = [median_filter(row, 3, mode="nearest") for row in each[:, 1:]]
    gain = HeldOutGain.of(stats, effects, medians)
    is_rough = gain.saved > _LEAST_ROUGHNESS * (linear + HeldOutGain.of(stats, effects).saved)
    rough = (hessian * (effects[0] - medians[0]) ** 2).sum(axis=0)
    is_spread = np.sum((rough / (rough.sum() or 1)) ** 2) < 1 / _LEAST_VALUES
    return effects[0] if gain.wins and is_rough and is_spread else None


def _trend(stats: FoldLevelStats, problem: Problem) -> list[Floats]:
    """Return the moving average that saves most held-out loss, for each fit."""
    windows = _WINDOWS[: 1 + np.searchsorted(_WINDOWS, len(stats.whole.rows))].tolist()
    unit = row_hessian(problem)
    trends = ([_moving_average(each, w, unit) for each in stats.train] for w in windows)
    return max(trends, key=lambda effects: HeldOutGain.of(stats, effects).saved)


def _moving_average(stats: LevelStats, window: int, shrinkage: float) -> Floats:
    """Return each value's effect, estimated from the ``window`` values around it together."""
    hessian = stats.hessian.copy()
    score = stats.score.copy()
    for values in hessian, score:
        values[:, 1:] = window * uniform_filter1d(values[:, 1:], window, mode="constant")
    return stats._replace(hessian=hessian, score=score).ridge_estimate(shrinkage)
