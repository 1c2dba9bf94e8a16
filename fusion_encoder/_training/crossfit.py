"""Groups for the training rows that were not chosen with those rows' own targets.

A fold's groups do not correspond to the final ones. So each level's effect is estimated without
the fold, and the fold's rows get the final group nearest to that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._support.threads import Threads
from .._support.types import Array, Name
from .._support.warn import warn
from .._tables.table import Table
from ..solver.clusters import nearest
from ..solver.descent import descend, ridge_fit
from ..solver.local import LocalRows
from ..solver.problem import Model, Penalty, Problem
from ..solver.rows import Rows
from .design import FEW_LEVELS

# With this many rows outside the fold, a row has too little say in its level's final group to
# leak, and a steady code serves the booster better.
_STEADY_ROWS = 160
_USUAL_KURTOSIS = 6.0
# In an unfused column only the order of the codes comes from y, which takes fewer rows to be safe.
_KEPT_ROWS = 20


@dataclass(frozen=True)
class CrossFolds:
    """Each fold's training rows, made on demand.

    ``plain`` says that ``cv`` tests every row exactly once, and ``grouped`` that the caller gave
    ``groups``.
    """

    trains: Sequence[Callable[[], Rows]]
    plain: bool
    grouped: bool


@dataclass(frozen=True)
class FoldEstimate:
    """What one fold's training rows say of every level, and what λ0 comes to on those rows."""

    weights: Array
    means: Array
    rows: Array
    sparsity: float


def estimate_fold(
    whole: Problem, train: Callable[[], Rows], penalty: Penalty, start_shrinkage: Array
) -> FoldEstimate | None:
    """Fit a fold from scratch; None if its rows have no weight."""
    problem = whole.on(train())
    if problem is None:
        return None
    model = descend(problem, penalty, ridge_fit(problem, start_shrinkage)).model
    weights, means = problem.level_estimates(model, penalty.shrinkage)
    return FoldEstimate(weights, means, problem.level_rows, penalty.sparsity * problem.weight)


def held_out_groups(
    codebook: Codebook,
    problem: Problem,
    model: Model,
    folds: CrossFolds,
    estimates: Sequence[FoldEstimate | None],
    threads: Threads,
) -> list[list[Array]]:
    """For each fold and column, every level's group."""
    row_worth = _row_worth(problem, model)
    columns = list(codebook.columns.values())

    def level_groups(estimate: FoldEstimate | None, j: int) -> Array:
        column, span = columns[j], problem.layout.columns[j]
        groups = np.full_like(column.group, column.fallback)
        if estimate is not None:
            rows = estimate.rows[span]
            final = _cannot_leak(rows * row_worth, problem.fused[j], folds)
            moved = (rows > 0) & ~final
            groups[final] = column.group[final]
            groups[moved] = _nearest_groups(column, estimate, span, moved)
        return groups

    tables = threads.map(lambda e: [level_groups(e, j) for j in range(len(columns))], estimates)
    if folds.grouped:
        _warn_of_constant_columns(columns, problem, estimates, tables)
    return tables


def row_groups(
    codebook: Codebook,
    table: Table,
    rows: LocalRows,
    tests: Sequence[Array],
    held_out: list[list[Array]] | None,
    threads: Threads,
) -> dict[Name, Array]:
    """The training rows' groups. ``tests`` are the rows of each fold of ``held_out``."""
    weightless = np.flatnonzero(rows.weight == 0)
    columns = list(codebook.columns.values())

    def encode(j: int) -> Array:
        column = columns[j]
        if held_out is None:
            out = column.group.take(rows.codes[j])
        else:
            out = np.full(table.n_rows, column.fallback, np.int32)
            for test, tables in zip(tests, held_out, strict=True):
                out[test] = tables[j].take(rows.codes[j].take(test))
        if len(weightless):  # they had no say in the fit, which may not even know their levels
            codes, values = table.factorize(codebook.inputs.index(column.name))
            found = column.find(values)[0][codes[weightless]]
            out[weightless] = np.where(found < 0, column.fallback, found)
        return out

    return dict(zip(codebook.columns, threads.map(encode, range(len(columns))), strict=True))


def _warn_of_constant_columns(
    columns: list[ColumnGroups],
    problem: Problem,
    estimates: Sequence[FoldEstimate | None],
    tables: list[list[Array]],
) -> None:
    for j, (column, span) in enumerate(zip(columns, problem.layout.columns, strict=True)):
        tested = (  # the groups of the levels that have rows in a fold's test side
            table[j][estimate.rows[span] < problem.level_rows[span]]
            for estimate, table in zip(estimates, tables, strict=True)
            if estimate is not None
        )
        if column.n_groups > 1 and all((groups == column.fallback).all() for groups in tested):
            warn(
                f"Column {column.name!r}: no level occurs in two folds of `groups`, so every "
                "training row gets the fallback group and the next model cannot use it."
            )


def _nearest_groups(
    column: ColumnGroups, estimate: FoldEstimate, span: slice, levels: Array
) -> Array:
    """The final groups nearest to some levels' effects in a fold, once the offsets agree."""
    weight, mean = estimate.weights[:, span].T, estimate.means[:, span].T
    offset = np.average(column.effect[column.group] - mean, axis=0, weights=weight)
    prices = estimate.sparsity * column.effect.any(axis=1)
    return nearest(weight[levels].copy(), (mean[levels] + offset).copy(), column.effect, prices)


def _cannot_leak(rows: Array, fused: bool, folds: CrossFolds) -> Array:
    """Which levels of a column, with these ``rows`` outside the fold, keep their final group."""
    few = len(rows) < FEW_LEVELS  # next to nothing can leak, and their identity is worth more
    if not fused and (few or rows.mean() >= _KEPT_ROWS):
        # With groups, a level that the fold lacks has its whole effect from the held-out group.
        return (rows > 0) | (not folds.grouped)
    if folds.grouped or not folds.plain:
        return np.zeros(len(rows), bool)
    return few | (rows >= _STEADY_ROWS)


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
