"""Fit with the groups of ``previous``, and say what that costs against a free fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._support.types import Bools, Floats, Ints
from ..._support.warn import warn
from ...solver.anchored import Anchored
from ...solver.descent import Descent
from ...solver.groupings import Grouping, Ordered
from ...solver.problem import Model, Penalty, Problem, ridge_cost
from ...solver.shrinkage import Prior
from ..design.terms import Term
from ..goal import Goal
from ..posing import Posed
from ..settings import Settings
from ..solving.solve import Solution, finish

# Beyond these, a fit warns that the groups no longer suit the data.
_COSTLY = 0.2  # of what a free fit explains
_RESHUFFLED = 0.5  # of a column's rows


@dataclass(frozen=True)
class Kept:
    """An earlier column on a fit's factor, which of the levels it knew, and their groups now."""

    old: ColumnGroups
    known: Bools
    group: Ints
    grouping: Grouping

    def effects(self, coef: Floats, count: Floats) -> Floats:
        """Each group's effect. One without rows keeps its own, as far as a direction allows."""
        old, present = self.old, count > 0
        effect = old.effect + np.average(coef.T - old.effect[self.group], axis=0, weights=count)
        if count[0]:  # first, since a missing level may have been fitted apart from its group
            effect[self.group[0]] = coef[:, 0]
        effect[self.group[1:][present[1:]]] = coef.T[1:][present[1:]]
        if isinstance(self.grouping, Ordered):
            ranked, sign = self.grouping.rank >= 0, self.grouping.direction
            codes = np.unique(self.group[ranked])
            filled = np.isin(codes, self.group[ranked & present])
            values = sign * effect[codes, 0]
            ceiling = np.minimum.accumulate(np.where(filled, values, np.inf)[::-1])[::-1]
            effect[codes, 0] = sign * np.maximum.accumulate(np.minimum(values, ceiling))
        return effect + 0.0


def retrain(
    posed: Posed, prior: Prior, penalty: Penalty, free: Solution, settings: Settings, goal: Goal
) -> Solution:
    """The ``free`` solution is the start, and the yardstick."""
    problem, spans = posed.problem, posed.problem.layout.columns
    prices = _leaving_prices(problem, prior, penalty, free.model, settings.inertia)
    kept = {
        j: _kept(term, problem.groupings[j], prices[spans[j]], settings.rules.output)
        for j, term in enumerate(posed.design.terms)
        if term.earlier
    }
    groupings = [kept[j].grouping if j in kept else g for j, g in enumerate(problem.groupings)]
    start = _start(problem, free.model, kept)
    descent = Descent(problem.with_groupings(groupings), penalty, start)
    descent.refit(1e-6)
    finish(descent, goal)

    model, results = descent.model, {}
    least = max(grouping.least_share for grouping in problem.groupings) * problem.weight
    for j, column in kept.items():
        coef, count = model.coef[:, spans[j]], problem.counts[spans[j]]
        column = replace(column, group=_groups(column, model.labels[spans[j]], coef[0]))
        _warn_of_column(column, count, least)
        results[j] = column.group, column.effects(coef, count)
    cost = _keeping_cost(problem, prior, penalty, model, free.model)
    return replace(free, model=model, kept=results, keeping_cost=cost)


def _leaving_prices(
    problem: Problem, prior: Prior, penalty: Penalty, free: Model, inertia: float
) -> Floats:
    """For every level, ``inertia`` times what its shrunk effect gains from pure noise."""
    weight = problem.expand(free.coef)[1].mean(axis=0)[: len(problem.counts)] + 1e-100
    shrinkage = np.repeat(penalty.shrinkage, problem.layout.n_levels)
    return inertia * prior.dispersion * weight / (weight + shrinkage)


def _kept(term: Term, free: Grouping, price: Floats, output: str) -> Kept:
    assert term.earlier
    old, known = term.earlier.on(term.factor), term.earlier.factor.positions_of(term.factor) >= 0
    if isinstance(free, Ordered):
        _check_order(old, known, free, output)
    home = _homes(old, known, term.rank)
    return Kept(old, known, home, _keeping(old, known, home, free, price))


def _start(problem: Problem, free: Model, kept: dict[int, Kept]) -> Model:
    """The free fit, with the kept columns at their earlier effects."""
    start = free.copy()
    for j, column in kept.items():
        span = problem.layout.columns[j]
        start.labels[span], start.n_groups[j] = column.group + 1, column.old.n_groups
        start.coef[:, span] = column.old.effect[column.group].T
        # A baseline may have shifted the effects; the free fit's intercept expects its own offset.
        shift = (free.coef[:, span] - start.coef[:, span]) @ problem.counts[span] / problem.weight
        start.coef[:, -1] += shift
    return start


def _homes(old: ColumnGroups, known: Bools, rank: Ints | None) -> Ints:
    """Each level's group to start from. A new level in an order takes its neighbour's."""
    home = old.group.copy()
    if rank is not None:
        order = np.argsort(rank)[np.count_nonzero(rank < 0) :]
        if (anchors := np.flatnonzero(known[order])).size:
            before = np.searchsorted(anchors, np.arange(len(order)), side="right") - 1
            home[order] = old.group[order[anchors[np.maximum(before, 0)]]]
    return home


def _keeping(
    old: ColumnGroups, known: Bools, home: Ints, free: Grouping, price: Floats
) -> Grouping:
    if isinstance(free, Ordered) and free.direction:
        rank = home.astype(np.intp)
        if free.rank[0] < 0 and (not known[0] or np.count_nonzero(home == home[0]) == 1):
            rank[0] = -1
        return Ordered(len(np.unique(rank)), rank=rank, direction=free.direction, frozen=True)
    inertia = np.where(known, np.inf if old.ordered else price, 0.0)
    if isinstance(free, Ordered):
        inertia[free.rank >= 0] = np.inf
    if old.pinned is not None:
        inertia[old.pinned] = np.inf
    centres = np.ascontiguousarray(old.effect.T)
    return Anchored(old.n_groups, free.least_share, home=home + 1, inertia=inertia, centres=centres)


def _groups(column: Kept, labels: Ints, coef: Floats) -> Ints:
    """The levels' codes after the descent."""
    if isinstance(column.grouping, Anchored):
        return labels - 1
    group = column.group.copy()
    if not column.known[0] and column.old.levels[0] is None:
        # A new missing level was fitted apart from the direction, and joins the nearest group.
        group[0] = group[1 + np.abs(coef[1:] - coef[0]).argmin()]
    return group


def _check_order(old: ColumnGroups, known: Bools, grouping: Ordered, output: str) -> None:
    settled = known & (grouping.rank >= 0) & (True if old.pinned is None else ~old.pinned)
    codes = old.group[settled][np.argsort(grouping.rank[settled])]
    if (np.diff(codes) < 0).any():
        raise ValueError(
            f"Column {old.name!r}: ordered lists its levels in another order than previous."
        )
    if output == "effect" and (grouping.direction * np.diff(old.effect[codes, 0]) < 0).any():
        raise ValueError(
            f"Column {old.name!r}: its effects in previous go against monotonic_cst, and with "
            "output='effect' they stay as they are."
        )


def _warn_of_column(column: Kept, count: Floats, least: float) -> None:
    name = column.old.name
    share = count[column.known & (column.group != column.old.group)].sum() / count.sum()
    if share > _RESHUFFLED:
        warn(
            f"Column {name!r}: {share:.0%} of rows left their previous group, so the old groups no "
            "longer suit the data. Fit without previous=, and retrain the model."
        )
    lightest = np.bincount(column.group, count, column.old.n_groups).min()
    if lightest < least * (1 - 1e-9):
        warn(
            f"Column {name!r}: a group of previous weighs only {lightest:g}, less than "
            "min_group_size, but must stay. Fit without previous= to merge it."
        )


def _keeping_cost(
    problem: Problem, prior: Prior, penalty: Penalty, model: Model, free: Model
) -> float:
    """How much worse than the free fit it fits, as a share of a constant's loss. It may warn."""
    ridge = problem.ridge_weights(penalty.shrinkage)
    kept, freed = (
        (problem.expand(each.coef)[0] + ridge_cost(ridge, each.coef)) / problem.weight
        for each in (model, free)
    )
    cost, explained = kept - freed, problem.scale - freed
    by_noise = (problem.layout.total_levels / 2 + 25) * prior.dispersion / problem.weight
    if cost > max(_COSTLY * explained, by_noise):
        warn(
            f"Keeping the previous groups loses {cost / problem.scale:.1%} of the loss of a "
            f"constant, where a free fit explains {explained / problem.scale:.1%}. They no longer "
            "suit the data: lower inertia, or fit without previous= and retrain the model."
        )
    return cost / problem.scale
