"""The scores from which the jointly fitted columns and pairs are cross-fitted."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._groups.codebook import Codebook
from ..._support.types import Floats
from ...solver.block import group_means
from ...solver.groupings import Block, Grouping
from ...solver.level_stats import LevelStats
from ...solver.problem import Penalty
from ..crossfit.fold_fits import FoldFits
from ..crossfit.last_band import ServedCells
from ..crossfit.scores import CodeSource, KeptGroups, LevelCounts, LevelScores
from ..fit_problem import FitProblem
from ..solving.solve import Solution


def column_scores(
    codebook: Codebook,
    fit_problem: FitProblem,
    solution: Solution,
    penalty: Penalty,
    fold_fits: FoldFits,
    noise_to_signal: Floats,
) -> list[CodeSource]:
    """Return a source of codes for each term of the fit, and for each of their frequencies.

    A level's score in a fold is its ridge estimate there, given the other columns. ``codebook``
    must still have the fine bands of the fit, and ``noise_to_signal`` has an entry for each term.
    """
    data, problem = fit_problem.data, fit_problem.problem
    folds = [fold_fits.ridge_fit(fold, penalty).stats for fold in fold_fits.scored_folds]
    all_stats = [problem.level_stats(solution.model.coef), *folds]
    test_stats = partial(fold_fits.test_stats, penalty=penalty)
    all_tests = data.settings.threads.map(test_stats, fold_fits.validation_folds)
    noise = fold_fits.level_stats(data, penalty)[0].noise if solution.kept else 0.0
    sources: list[CodeSource] = []
    for j, (term, grouping) in enumerate(zip(data.design.terms, problem.groupings, strict=True)):
        column = codebook.columns[term.factor.name]
        kept = None
        if term.earlier:  # with output="effect", the column holds the effects of previous
            column = replace(column, effect=solution.kept[j][1])
            inertia = data.settings.inertia * noise if term.rank is None else np.inf
            kept = KeptGroups(term.earlier.codes_on(term.factor), inertia)
        stats = [each.at(problem.layout.columns[j]) for each in all_stats]
        tests = [each.at(problem.layout.columns[j]) for each in all_tests]
        if data.timeline:
            stats = ServedCells.of(term.factor, stats).stats(stats)
        scores = [each.ridge_estimate(column.shrinkage) for each in stats[1:]]
        if term.rank is not None:
            scores = [_fused(grouping, each, column.shrinkage, penalty) for each in stats[1:]]
        sources.append(
            LevelScores(
                column,
                stats,
                [column.effect[column.group].T, *scores],
                tests,
                noise_to_signal[j],
                penalty.sparsity,
                in_order=None if term.rank is None else term.rank >= 0,
                unfused=not grouping.fused,
                kept=kept,
            )
        )
        if column.row_weight:
            sources.append(LevelCounts(column, stats))
    return sources


def _fused(grouping: Grouping, stats: LevelStats, shrinkage: float, penalty: Penalty) -> Floats:
    """Return an ordered column's effects in one fold, between cuts that the fold itself chooses.

    A narrow band has too few rows for an estimate of its own, and the final cuts have seen all y.
    """
    fusion = penalty.group_penalty(grouping) * stats.weight.sum()
    weight, mean = stats.precision(shrinkage), stats.ridge_estimate(shrinkage)
    block = Block(weight, mean, stats.weight, fusion, 0.0)
    labels = grouping.propose(block, np.ones(len(stats.weight), np.int32), exact=False)
    return group_means(weight, mean, labels, 0.0, 0.0)[0][:, labels]
