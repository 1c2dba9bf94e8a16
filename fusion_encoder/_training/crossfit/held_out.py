"""Groups for the training rows that were not chosen with those rows' own targets.

A fold's groups do not correspond to the final ones. So each level's effect is estimated without
the fold, and the fold's rows get the final group nearest to that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._serving import arrays
from ..._serving.plan import FREQUENCY, GROUP, CodeName, Plan
from ..._support.threads import Threads
from ..._support.types import Bools, Ints, Name
from ..._support.warn import warn
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.nearest import nearest_centre
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior
from ..data.base import CrossFolds
from ..fit_problem import FitProblem
from ..solving.fold_estimates import FoldEstimate
from ..solving.solve import Solution
from .steady import Steadiness


class LevelCodes(NamedTuple):
    """A code for each level of a term: the ``final`` one, then an unknown level's; and by fold."""

    term: int
    final: Ints
    by_fold: list[Ints]


@dataclass(frozen=True)
class CrossFit:
    """``steady`` marks each factor's levels that keep their final group; None without folds."""

    codes: dict[CodeName, LevelCodes]
    steady: dict[Name, Bools] | None = None

    def row_codes(
        self, plan: Plan, table: Table, rows: LocalRows, tests: Sequence[Ints], threads: Threads
    ) -> dict[CodeName, Ints]:
        """The codes of some training rows. ``tests`` are those that each fold holds out."""

        def encode(codes: LevelCodes) -> Ints:
            levels: Ints = rows.codes[codes.term]
            if self.steady is None:
                return codes.final.take(levels)
            out = np.full(len(levels), codes.final[-1])
            for test, held_out in zip(tests, codes.by_fold, strict=True):
                out[test] = held_out.take(levels.take(test))
            return out

        found = dict(zip(self.codes, threads.map(encode, list(self.codes.values())), strict=True))
        weightless = np.flatnonzero(rows.weight == 0)
        if len(weightless):  # they had no say in the fit, which may not even know their levels
            located = {name: plan.inputs.index(name) for name in plan.needed}
            for name, served in arrays.row_codes(plan, table, located, quiet=True).items():
                if name in found:
                    found[name][weightless] = served[weightless]
        return found


def cross_fit_codes(
    codebook: Codebook,
    fit_problem: FitProblem,
    prior: Prior,
    penalty: Penalty,
    solution: Solution,
    folds: CrossFolds | None,
) -> CrossFit:
    """``codebook`` is on the design's factors, before bands are merged."""
    problem, estimates = fit_problem.problem, solution.estimates
    codes = {}
    for j, (name, column) in enumerate(codebook.columns.items()):
        codes[name, GROUP] = LevelCodes(j, column.group_table, [])
        if column.row_weight:
            counted = [
                _frequencies(column, problem.layout.columns[j], problem, e) for e in estimates
            ]
            codes[name, FREQUENCY] = LevelCodes(j, column.frequency_table, counted)
    if folds is None:
        return CrossFit(codes)

    steadiness = Steadiness.of(problem, prior, solution.model, folds, codebook.rules.output)
    columns = list(codebook.columns.values())

    def held_out(j: int) -> tuple[list[Ints], Bools]:
        column, span = columns[j], problem.layout.columns[j]
        if j in solution.kept:  # with output="effect", its own effects are still those of previous
            column = replace(column, effect=solution.kept[j][1])
        by_fold, always = [], np.full(len(column.group), any(estimates))
        for estimate in estimates:
            groups = np.full_like(column.group, column.fallback)
            if estimate is not None:
                steady = steadiness.levels(j, column, estimate.rows[span])
                moved = (estimate.rows[span] > 0) & ~steady
                groups[steady] = column.group[steady]
                groups[moved] = _nearest_groups(column, estimate, span, moved, penalty.sparsity)
                always &= steady
            by_fold.append(groups)
        return by_fold, always

    steady = {}
    for j, found in enumerate(fit_problem.data.settings.threads.map(held_out, range(len(columns)))):
        column = columns[j]
        by_fold, steady[column.name] = found
        codes[column.name, GROUP] = LevelCodes(j, column.group_table, by_fold)
        if folds.grouped or problem.summarised:
            _warn_if_constant(column, by_fold, j, problem, estimates)
    return CrossFit(codes, steady)


def _frequencies(
    column: ColumnGroups, span: slice, problem: Problem, estimate: FoldEstimate | None
) -> Ints:
    """What a new row would get, had the fold's training rows been all."""
    if estimate is None:
        return np.zeros_like(column.group)
    return column.frequencies(estimate.counts[span] * (problem.weight / estimate.weight))


def _nearest_groups(
    column: ColumnGroups, estimate: FoldEstimate, span: slice, levels: Bools, sparsity: float
) -> Ints:
    """The final groups nearest to some levels' effects in a fold, once the offsets agree."""
    weight, mean = (values.T for values in estimate.block(span, column.shrinkage))
    offset = np.average(column.effect[column.group] - mean, axis=0, weights=weight)
    weight, mean = weight[levels].copy(), (mean[levels] + offset).copy()
    prices = np.where(column.effect.any(axis=1), sparsity * estimate.weight, 0.0)
    prices[column.group_weights == 0] = np.inf
    return nearest_centre(weight, mean, column.effect, prices)


def _warn_if_constant(
    column: ColumnGroups,
    by_fold: list[Ints],
    j: int,
    problem: Problem,
    estimates: Sequence[FoldEstimate | None],
) -> None:
    span = problem.layout.columns[j]
    tested = (  # the groups of the levels that have rows in a fold's test side
        groups[estimate.rows[span] < problem.level_rows[span]]
        for estimate, groups in zip(estimates, by_fold, strict=True)
        if estimate is not None
    )
    if column.n_groups > 1 and all((groups == column.fallback).all() for groups in tested):
        warn(
            f"Column {column.name!r}: no level occurs in two folds, so every training row gets "
            "the fallback group and the next model cannot use it. cross_fit=False gives the final "
            "groups instead, which have seen each row's own y."
        )
