"""Groups for the training rows that were not chosen with those rows' own targets.

A fold's groups do not correspond to the final ones. So each level's effect is estimated without
the fold, and the fold's rows get the final group nearest to that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._serving import arrays
from ..._serving.plan import FREQUENCY, GROUP, CodeName, compile_plan
from ..._support.threads import Threads
from ..._support.types import Array
from ..._support.warn import warn
from ..._tables.table import Table
from ...solver.block import assign
from ...solver.clusters import nearest
from ...solver.local import LocalRows
from ...solver.problem import Model, Penalty, Problem
from ...solver.rows import Rows
from ...solver.shrinkage import Prior
from ..design.terms import FEW_LEVELS
from ..solving.fold_estimates import FoldEstimate

# With this many rows outside the fold, a row has too little say in its level's final group to
# leak, and a steady code serves the booster better.
_STEADY_ROWS = 160
_USUAL_KURTOSIS = 6.0
# In an unfused column only the order of the codes comes from y, which takes fewer rows to be safe.
_KEPT_ROWS = 20
# A booster can single out a level that has a fair share of the rows, and would learn the noise in
# its folds' codes. Such a level also keeps its group, if its column's effect is proven and its own
# rows outweigh the shrinkage. The share keeps these levels few, and so their leak small.
_TRUSTED_ROWS = 20
_TRUSTED_SHARE = 1 / 200
_COUNTED_ROWS = 16


class RowCodes(NamedTuple):
    groups: Array
    frequencies: Array | None = None


HeldOut: TypeAlias = list[list[RowCodes]]  # for each fold and factor, the codes of every level


@dataclass(frozen=True)
class CrossFolds:
    """Each fold's training rows, made on demand.

    ``tuned`` says that these are the tuning folds too, ``plain`` that ``cv`` tests every row
    exactly once and no row is a copy, and ``grouped`` that the caller gave ``groups``.
    """

    trains: Sequence[Callable[[], Rows]]
    tuned: bool
    plain: bool
    grouped: bool


def held_out_codes(
    codebook: Codebook,
    problem: Problem,
    fused: Array,
    prior: Prior,
    penalty: Penalty,
    model: Model,
    folds: CrossFolds,
    estimates: Sequence[FoldEstimate | None],
    threads: Threads,
) -> HeldOut:
    row_worth = _row_worth(problem, model)
    columns = list(codebook.columns.values())
    trusted = _trusted_levels(problem, prior, model, row_worth)

    def level_codes(estimate: FoldEstimate | None, j: int) -> RowCodes:
        column, span = columns[j], problem.layout.columns[j]
        groups, counts = np.full_like(column.group, column.fallback), np.zeros_like(column.count)
        if estimate is not None:
            rows = estimate.rows[span]
            final = _cannot_leak(rows * row_worth, trusted[span], fused[j], folds)
            if column.ordered:  # y chose only the cuts, so a group's rows count together
                together = np.bincount(column.group, rows, column.n_groups)[column.group]
                final = together * row_worth >= _KEPT_ROWS
                if codebook.rules.output == "effect":  # but these values are y's own
                    final = prior.has_effect[j] & (together * row_worth >= _STEADY_ROWS)
            if column.pinned is not None:
                final = final | column.pinned
            moved = (rows > 0) & ~final
            groups[final] = column.group[final]
            groups[moved] = _nearest_groups(column, estimate, span, moved, penalty.sparsity)
            counts = estimate.counts[span] * (problem.weight / estimate.weight)
            if (
                folds.plain and not folds.grouped
            ):  # a large level's count would only flicker between two steps
                counts = np.where(problem.level_rows[span] >= _COUNTED_ROWS, column.count, counts)
        return RowCodes(groups, column.frequencies(counts) if column.row_weight else None)

    tables = threads.map(lambda e: [level_codes(e, j) for j in range(len(columns))], estimates)
    if folds.grouped:
        _warn_of_constant_columns(columns, problem, estimates, tables)
    return tables


def row_codes(
    codebook: Codebook,
    table: Table,
    rows: LocalRows,
    tests: Sequence[Array],
    held_out: HeldOut | None,
    threads: Threads,
) -> dict[CodeName, Array]:
    """The training rows' codes. ``tests`` are the rows of each fold of ``held_out``."""
    columns = list(codebook.columns.values())

    def encode(j: int) -> dict[CodeName, Array]:
        column, codes = columns[j], {}
        for k, role in enumerate([GROUP, FREQUENCY][: 1 + bool(column.row_weight)]):
            final = column.frequency_table if k else column.group_table
            out = (
                final.take(rows.codes[j]) if held_out is None else np.full(table.n_rows, final[-1])
            )
            for test, tables in zip(tests, held_out or (), strict=True):
                out[test] = np.take(np.asarray(tables[j][k]), rows.codes[j].take(test))
            codes[column.name, role] = out
        return codes

    codes = {k: v for some in threads.map(encode, range(len(columns))) for k, v in some.items()}
    weightless = np.flatnonzero(rows.weight == 0)
    if len(weightless):  # they had no say in the fit, which may not even know their levels
        located = {name: codebook.inputs.index(name) for name in codebook.needed}
        for name, served in arrays.row_codes(compile_plan(codebook), table, located, True).items():
            codes[name][weightless] = served[weightless]
    return codes


def _warn_of_constant_columns(
    columns: list[ColumnGroups],
    problem: Problem,
    estimates: Sequence[FoldEstimate | None],
    tables: HeldOut,
) -> None:
    for j, (column, span) in enumerate(zip(columns, problem.layout.columns, strict=True)):
        tested = (  # the groups of the levels that have rows in a fold's test side
            table[j].groups[estimate.rows[span] < problem.level_rows[span]]
            for estimate, table in zip(estimates, tables, strict=True)
            if estimate is not None
        )
        if column.n_groups > 1 and all((groups == column.fallback).all() for groups in tested):
            warn(
                f"Column {column.name!r}: no level occurs in two folds of `groups`, so every "
                "training row gets the fallback group and the next model cannot use it."
            )


def _nearest_groups(
    column: ColumnGroups, estimate: FoldEstimate, span: slice, levels: Array, sparsity: float
) -> Array:
    """The final groups nearest to some levels' effects in a fold, once the offsets agree."""
    weight, mean = (values.T for values in estimate.block(span, column.shrinkage))
    offset = np.average(column.effect[column.group] - mean, axis=0, weights=weight)
    prices = np.where(column.effect.any(axis=1), sparsity * estimate.weight, 0.0)
    prices[column.group_weights == 0] = np.inf
    if column.effect.shape[1] == 1 and not prices.any():  # a binary search is enough
        order = np.argsort(column.effect[:, 0], kind="stable")
        return order.take(
            assign(weight[levels, 0], mean[levels, 0] + offset[0], column.effect[order, 0], -np.inf)
            - 1
        )
    return nearest(weight[levels].copy(), (mean[levels] + offset).copy(), column.effect, prices)


def _trusted_levels(problem: Problem, prior: Prior, model: Model, row_worth: float) -> Array:
    """Levels whose effect is mostly real, so that a fold's estimate would only add noise."""
    sizes, n_levels = problem.layout.n_levels, problem.layout.total_levels
    weight = problem.expand(model.coef)[1][:, :n_levels].mean(axis=0)
    real = np.repeat(prior.has_effect, sizes) & (weight >= np.repeat(prior.shrinkage, sizes))
    rows = problem.level_rows * row_worth
    return real & (rows >= max(_TRUSTED_ROWS, _TRUSTED_SHARE * problem.n_rows))


def _cannot_leak(rows: Array, trusted: Array, fused: bool, folds: CrossFolds) -> Array:
    """Which levels of a column, with these ``rows`` outside the fold, keep their final group."""
    few = len(rows) < FEW_LEVELS  # next to nothing can leak, and their identity is worth more
    if not fused and (few or rows.mean() >= _KEPT_ROWS):
        # With groups, a level that the fold lacks has its whole effect from the held-out group.
        return (rows > 0) | (not folds.grouped)
    if folds.grouped or not folds.plain:
        return np.zeros(len(rows), bool)
    return few | trusted | (rows >= _STEADY_ROWS)


def _row_worth(problem: Problem, model: Model) -> float:
    """How much a row counts towards a steady level.

    With rare events, heavy tails or uneven weights, a few rows decide a level's effect. All three
    show as a high kurtosis of the weighted residuals.
    """
    problem.expand(model.coef)
    second, fourth = problem.rows.moments(np.sqrt(problem.scale) * problem.weight / problem.n_rows)
    if not fourth:
        return 1.0
    kurtosis = problem.n_rows * fourth / second**2
    return float(min(1, _USUAL_KURTOSIS / kurtosis))
