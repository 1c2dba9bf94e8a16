"""An output that says how common a level or a cell is."""

from dataclasses import replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.kinds import Kind
from ...solver.level_stats import LevelStats
from ...solver.problem import Problem
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.held_out import held_out_frequencies
from ..crossfit.scores import LevelCounts
from .features import CandidateFeature
from .validation import HeldOutGain, search_shrinkage


def frequency_feature(
    column: ColumnGroups, stats: FoldLevelStats, problem: Problem, required: bool
) -> list[CandidateFeature]:
    """Return the frequency of ``column``, unless it is not ``required`` and does not win."""
    if not column.row_weight:
        column = replace(column, row_weight=problem.weight / problem.n_observations)
    gain = None if required or not stats.test else _gain(column, stats, problem)
    if not (required or (gain and gain.wins)):
        return []
    nothing = np.empty((0, len(column.factor)))  # the other sums would only take up memory
    counts = [LevelStats(nothing, nothing, s.weight.copy(), s.rows.copy()) for s in stats.train]
    return [CandidateFeature(LevelCounts(column.with_frequencies_listed(), counts), gain)]


def _gain(column: ColumnGroups, stats: FoldLevelStats, problem: Problem) -> HeldOutGain:
    """Measure how much the test rows' residuals depend on their level's frequency in training.

    The levels' own effects are subtracted first, or a frequency that few levels have would take the
    credit for those. The test rows of all folds are then pooled by frequency, and each pool gets
    its own mean. Since the means are fitted on the same rows, the loss that they save is corrected
    as in Mallows' Cp, by two noise units for each.
    """
    shrinkage = search_shrinkage(stats, problem)[0]
    frequencies = []
    tests = []
    for train, test in stats.validation:
        tested = np.flatnonzero(test.rows)
        frequencies.append(held_out_frequencies(column, train)[tested])
        tests.append(test.at(tested).without(train.at(tested).ridge_estimate(shrinkage)))
    values, into = np.unique(np.concatenate(frequencies), return_inverse=True)
    pooled = LevelStats(*map(np.hstack, zip(*tests, strict=True))).pooled(into, len(values))
    explained = pooled.gain(pooled.ridge_estimate(0.0))
    return HeldOutGain(explained - 2 * pooled.score.size * stats.noise, explained, stats.noise)


def ungrouped_pair(factor: Factor, stats: LevelStats) -> ColumnGroups:
    """Return a pair whose only output is to be its frequency. All of its cells are in group 0."""
    group = np.zeros(len(factor), np.int32)
    zeros = np.zeros(stats.score.shape).T
    return ColumnGroups(factor, Kind.FREQUENCY, group, stats.weight, zeros, zeros[:1], 0, 0.0)
