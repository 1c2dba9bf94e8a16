"""The scores from which the jointly fitted columns and pairs are cross-fitted."""

from collections.abc import Sequence
from dataclasses import replace

from ..._groups.codebook import Codebook
from ...solver.problem import Penalty
from ..crossfit.fold_fits import FoldFits
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.scores import CodeSource, KeptGroups, LevelCounts, LevelScores
from ..fusing import fused
from ..solving import Solution


def column_scores(
    codebook: Codebook,
    fits: FoldFits,
    all_stats: Sequence[FoldLevelStats],
    solution: Solution,
    penalty: Penalty,
) -> list[CodeSource]:
    """Return a source of codes for each term of the fit, and for each of their frequencies.

    A level's score in a fold is its ridge estimate there, given the other columns. ``codebook``
    must still have the fine bands of the fit, and ``all_stats`` starts with those of its terms.
    """
    problem = fits.problem
    final_stats = problem.level_stats(solution.model.coef)
    sources: list[CodeSource] = []
    for j, term in enumerate(fits.data.design.terms):
        grouping = problem.groupings[j]
        column = codebook.columns[term.factor.name]
        shrinkage, folds = column.shrinkage, all_stats[j].train[1:]
        kept = None
        if term.earlier:  # with output="effect", the column holds the effects of previous
            own, effect = solution.kept[j]
            column, kept = replace(column, effect=effect), KeptGroups(own.home, own.inertia)
        scores = [each.ridge_estimate(shrinkage) for each in folds]
        if term.rank is not None:
            # A narrow band has too few rows for an estimate of its own, and the final cuts have
            # seen all of y. So each fold chooses its own.
            scores = [
                fused(grouping, stats, each, shrinkage, penalty.fusion * stats.weight.sum())[1]
                for stats, each in zip(folds, scores, strict=True)
            ]
        stats = [final_stats.at(problem.layout.columns[j]), *folds]
        sources.append(
            LevelScores(
                column,
                stats,
                [column.effect[column.group].T, *scores],
                all_stats[j].test,
                fits.noise_to_signal[j],
                penalty.sparsity,
                in_order=None if term.rank is None else term.rank >= 0,
                unfused=not grouping.fused,
                kept=kept,
            )
        )
        if column.row_weight:
            sources.append(LevelCounts(column, stats))
    return sources
