"""From each fold's scores to the codes of the rows that the fold holds out.

A fold's own groups would not correspond to the final ones. So a fold only estimates each level's
score, and its held-out rows get the final group whose effect is nearest to that.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._groups.kinds import Kind
from ..._groups.pins import stand_ins
from ..._serving import arrays
from ..._serving.plan import FREQUENCY, CodeName, Plan
from ..._support.types import Floats, Ints
from ..._support.warn import warn
from ..._tables.table import Table
from ...solver.block import ROUNDING
from ...solver.level_stats import LevelStats
from ...solver.local import LocalRows
from ...solver.nearest import nearest_centre
from ...solver.problem import Model
from ..data.base import TrainingData
from ..data.folds import Folds
from ..data.places import Places
from ..keeping import staying
from .exemption import ExemptionRule
from .fold_fits import FoldFits
from .scores import CodeSource, KeptGroups, LevelCounts, LevelScores


class LevelCodes(NamedTuple):
    """One output's code for each level of the term at position ``term`` in the design.

    ``stand_ins`` replaces the rows' pinned levels by members of their groups.
    ``final`` has the codes that are served, and then that of an unknown level. ``by_fold`` has, for
    each fold, the codes of its held-out rows, or -1 to leave those of an earlier fold. It is
    None without cross-fitting.
    """

    term: int
    stand_ins: Callable[[Ints, Floats], Ints]
    final: Ints
    by_fold: list[Ints] | None = None


@dataclass(frozen=True)
class TrainingCodes:
    """The lookup tables with which ``fit_transform`` encodes the training rows.

    ``folds`` is None without cross-fitting.
    """

    by_output: dict[CodeName, LevelCodes] = field(default_factory=dict)
    folds: Folds | None = None

    def row_codes(
        self, plan: Plan, table: Table, rows: LocalRows, places: Places
    ) -> dict[CodeName, Ints]:
        """Encode the ``rows`` of one part of the table."""
        folds = self.folds
        held_out = [folds.held_out(k, places) for k in range(folds.n_folds)] if folds else []
        draws = places.row * (math.sqrt(5) - 1) / 2 % 1  # evenly spread over [0, 1)

        def encode(codes: LevelCodes) -> Ints:
            levels = codes.stand_ins(rows.codes[codes.term], draws)
            if codes.by_fold is None:
                return codes.final.take(levels)
            out = np.full(len(levels), codes.final[-1])
            for positions, fold_codes in zip(held_out, codes.by_fold, strict=True):
                found = np.append(fold_codes, codes.final[-1]).take(levels.take(positions))
                out[positions] = np.where(found >= 0, found, out[positions])
            return out

        encoded = rows.threads.map(encode, list(self.by_output.values()))
        found = dict(zip(self.by_output, encoded, strict=True))
        # A row without weight had no part in any fit, so it is encoded as a new row would be.
        weightless = np.flatnonzero(rows.weight == 0)
        if len(weightless):
            located = {name: plan.inputs.index(name) for name in plan.needed}
            for name, served in arrays.row_codes(plan, table, located, quiet=True).items():
                if name in found:
                    found[name][weightless] = served[weightless]
        return found


def training_codes(
    sources: Sequence[CodeSource], data: TrainingData, fits: FoldFits, model: Model, book: Codebook
) -> TrainingCodes:
    """Make the lookup tables of all outputs. ``model`` is the final fit of the columns."""
    rule = None
    if fits.cross_fit:
        output = data.settings.rules.output
        rule = ExemptionRule.of(fits.problem, model, data.folds.independent_rows, output)
    term_of = {term.factor.inputs: j for j, term in enumerate(data.design.terms)}

    def level_codes(source: CodeSource) -> LevelCodes:
        column = source.column
        term = term_of[column.factor.inputs]
        final = column.frequency_table if source.role == FREQUENCY else column.group_table
        members = partial(stand_ins, book, column, source.role != FREQUENCY)
        if rule is None:
            return LevelCodes(term, members, final)
        if isinstance(source, LevelCounts):
            by_fold = [held_out_frequencies(column, stats) for stats in source.stats[1:]]
        else:
            by_fold = held_out_groups(source, rule, data.serves_unordered_codes_later)
            if data.folds.grouped or fits.problem.summarised:
                _warn_if_constant(source, by_fold)
        return LevelCodes(term, members, final, _only_arriving(by_fold, source, data.folds))

    names = [(source.column.name, source.role) for source in sources]
    codes = data.settings.threads.map(level_codes, sources)
    return TrainingCodes(dict(zip(names, codes, strict=True)), data.folds if rule else None)


def _only_arriving(by_fold: list[Ints], source: CodeSource, folds: Folds) -> list[Ints]:
    """Let a fold that has seen part of its own block encode only the levels that arrive there."""
    arrivals = {b for name in source.column.factor.inputs for b in folds.arrivals.get(name, ())}

    def of_fold(k: int, codes: Ints) -> Ints:
        if (block := folds.arrival(k)) is None:
            return codes
        is_new = source.stats[1 + folds.forward_fold(block)].rows == 0
        return np.where(is_new & (block in arrivals), codes, -1)

    return [of_fold(k, codes) for k, codes in enumerate(by_fold)]


def held_out_groups(source: LevelScores, rule: ExemptionRule, stretches: bool) -> list[Ints]:
    """Return every level's group in each fold.

    A level that a fold's training rows lack is treated as an unknown level is in serving. It gets
    the fallback group, unless it has a score from elsewhere, such as from its name. With
    ``stretches``, a fold's scores are spread as widely as the final ones, so all groups occur.
    """
    column = source.column
    placed = rule.not_estimated(source)
    exempt = rule.exempt_from_cross_fitting(source)
    folds = list(zip(source.stats[1:], source.scores[1:], strict=True))
    finals = [placed | (exempt & (stats.rows > 0)) for stats, _ in folds]

    def by_fold(kept: KeptGroups | None) -> list[Ints]:
        return [
            np.where(final, column.group, fold_groups(source, stats, scores, kept, stretches))
            for final, (stats, scores) in zip(finals, folds, strict=True)
        ]

    groups = by_fold(None)
    if kept := source.kept:
        # Inertia holds served levels in groups that may be out of date, and the next model must
        # learn how good those are. But ``previous`` may have seen these very rows, and then its
        # groups leak y. Both faults flatter the codes, so take those that predict less.
        groups = min(groups, by_fold(kept), key=partial(_explained, source.tests, column.n_groups))
    return groups


def fold_groups(
    source: LevelScores, stats: LevelStats, scores: Floats, kept: KeptGroups | None, stretches: bool
) -> Ints:
    """Return the final group nearest to the score that one fold gives to each level.

    A constant can move between a column and the intercept, so the fold's scores are first shifted
    to the same mean as those of all rows. Distance is measured as in the fit: by the loss, plus λ0
    for a group whose effect is not zero. A group without training rows is never the nearest.
    """
    column = source.column
    groups = np.full(len(column.group), column.fallback, np.int32)
    levels = np.flatnonzero((stats.rows > 0) | scores.any(axis=0))
    total_weight = stats.weight.sum()
    if column.kind != Kind.RECENT:  # those are relative to the mean of y at their own time
        shift = (source.scores[0] - scores) @ stats.weight / (total_weight or 1)
        scores = scores + shift[:, None]
    if stretches and total_weight:
        scores = _as_spread(scores, source.scores[0], stats.weight)
    penalties = np.where(column.effect.any(axis=1), source.sparsity * total_weight, 0.0)
    penalties[column.group_weights == 0] = np.inf
    precision = stats.hessian[:, levels] + column.shrinkage
    groups[levels] = nearest_centre(precision.T, scores[:, levels].T, column.effect, penalties)
    if kept is None:
        return groups
    weight = stats.precision(column.shrinkage)
    return staying(kept.home, groups, column.effect, scores, weight, kept.inertia)


def _as_spread(scores: Floats, final: Floats, weight: Floats) -> Floats:
    """Stretch ``scores`` about their mean, until they vary as much as the ``final`` ones."""
    own, other = (each - (each @ weight / weight.sum())[:, None] for each in (scores, final))
    variance, wanted = (float((each**2).sum(axis=0) @ weight) for each in (own, other))
    is_flat = variance <= ROUNDING * wanted
    return scores if is_flat else scores + own * (math.sqrt(wanted / variance) - 1)


def _explained(tests: Sequence[LevelStats], n_groups: int, by_fold: list[Ints]) -> float:
    """Return the loss that a model saves on the ``tests`` if it learns a mean for each code."""
    parts = [test.pooled(groups, n_groups) for test, groups in zip(tests, by_fold, strict=False)]
    total = LevelStats(*(np.sum(each, axis=0) for each in zip(*parts, strict=True))).centred()
    return total.gain(total.ridge_estimate(0.0))


def held_out_frequencies(column: ColumnGroups, stats: LevelStats) -> Ints:
    """Return each level's frequency among a fold's training rows, scaled up to the whole table."""
    total_weight = stats.weight.sum()
    scale = column.count.sum() / total_weight if total_weight else 0.0
    return column.frequencies(stats.weight * scale)


def _warn_if_constant(source: LevelScores, by_fold: list[Ints]) -> None:
    """Warn if every held-out row of a column gets the fallback group."""
    column, (whole, *folds) = source.column, source.stats
    held_out = (codes[fold.rows < whole.rows] for fold, codes in zip(folds, by_fold, strict=True))
    is_constant = all((codes == column.fallback).all() for codes in held_out)
    if is_constant and column.factor.is_plain and column.n_groups > 1:
        warn(
            f"Column {column.name!r}: no level occurs in two folds, so every training row gets "
            "the fallback group and the next model cannot use it. cross_fit=False gives the "
            "final groups instead, which have seen each row's own y."
        )
