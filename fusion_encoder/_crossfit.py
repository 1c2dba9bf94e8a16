"""Groups for the training rows that were not chosen with those rows' own targets.

A fold's groups do not correspond to the final ones. So each level's effect is estimated without
the fold, and the fold's rows get the final group nearest to that.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ._contents import Contents
from ._fitting import Fit
from ._parallel import Progress, run_threads
from ._settings import Settings
from ._table import Table
from ._types import Array, Name
from .solver.clusters import nearest
from .solver.descent import descend, ridge_fit
from .solver.local import LocalRows
from .solver.rows import Rows

# With this many rows outside the fold, a row has too little say in its level's final group to
# leak, and a steady code serves the booster better.
_STEADY_ROWS = 160
_USUAL_KURTOSIS = 6.0
_FEW_LEVELS = 10
# In an unfused column only the order of the codes comes from y, which takes fewer rows to be safe.
_KEPT_ROWS = 20


def held_out_groups(
    fit: Fit, trains: Sequence[Callable[[], Rows]], steady: bool, settings: Settings
) -> list[list[Array]]:
    """For each fold and column, every level's group. ``steady`` lets large levels keep theirs."""
    row_worth = _row_worth(fit) if trains else 0.0
    progress = Progress("cross-fitting", len(trains), settings.verbose)

    def run(train: Callable[[], Rows]) -> list[Array]:
        groups = _fold_groups(fit, train(), steady, row_worth)
        progress.advance()
        return groups

    return run_threads(run, trains, settings.threads)


def row_groups(
    contents: Contents,
    table: Table,
    rows: LocalRows,
    held_out: list[tuple[Array, list[Array]]] | None,
    threads: int = 1,
) -> dict[Name, Array]:
    """The training rows' groups. ``held_out`` pairs test rows with their levels' groups."""
    weightless = np.flatnonzero(rows.weight == 0)
    columns = list(contents.columns.values())

    def encode(j: int) -> Array:
        column = columns[j]
        if held_out is None:
            out = column.group.take(rows.codes[j])
        else:
            out = np.full(table.n_rows, column.fallback, np.int32)
            for test, tables in held_out:
                out[test] = tables[j].take(rows.codes[j].take(test))
        if len(weightless):  # they had no say in the fit, which may not even know their levels
            codes, values = table.factorize(contents.inputs.index(column.name))
            found = column.find(values)[0][codes[weightless]]
            out[weightless] = np.where(found < 0, column.fallback, found)
        return out

    return dict(
        zip(contents.columns, run_threads(encode, range(len(columns)), threads), strict=True)
    )


def _row_worth(fit: Fit) -> float:
    """How much a row counts towards a steady level.

    With rare events, heavy tails or uneven weights, a few rows decide a level's effect. All three
    show as a high kurtosis of the weighted residuals.
    """
    problem = fit.problem
    problem.expand(fit.model.coef)
    second, fourth = problem.rows.moments(np.sqrt(problem.scale) * problem.weight / problem.n_rows)
    return float(min(1, _USUAL_KURTOSIS * second**2 / (problem.n_rows * fourth))) if fourth else 1.0


def _fold_groups(fit: Fit, train: Rows, steady: bool, row_worth: float) -> list[Array]:
    columns, penalty = list(fit.contents.columns.values()), fit.penalty
    problem = fit.problem.on(train)
    if problem is None:
        return [np.full_like(column.group, column.fallback) for column in columns]
    model = descend(problem, penalty, ridge_fit(problem, fit.start_shrinkage)).model
    weights, means = problem.level_estimates(model, penalty.shrinkage)
    tables = []
    for column, span, fused in zip(columns, problem.layout.columns, problem.fused, strict=True):
        rows = problem.level_rows[span] * row_worth
        # With so few levels there is next to nothing to leak, and their identity is worth more.
        few = len(rows) < _FEW_LEVELS
        if (few and (steady or not fused)) or (not fused and rows.mean() >= _KEPT_ROWS):
            tables.append(column.group)
            continue
        weight, mean = weights[:, span].T.copy(), means[:, span].T.copy()
        offset = np.average(column.effect[column.group] - mean, axis=0, weights=weight)
        prices = penalty.sparsity * problem.weight * column.effect.any(axis=1)
        groups = nearest(weight, mean + offset, column.effect, prices)
        groups[rows == 0] = column.fallback
        tables.append(np.where(steady & (rows >= _STEADY_ROWS), column.group, groups))
    return tables
