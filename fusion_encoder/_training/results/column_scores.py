"""The scores from which the jointly fitted columns and pairs are cross-fitted."""

from collections.abc import Sequence
from dataclasses import replace

from ..._groups.codebook import Codebook
from ..._support.types import Floats
from ...solver.problem import Penalty
from ..crossfit.fold_fits import RidgeFit
from ..crossfit.last_band import ServedCells
from ..crossfit.scores import CodeSource, LevelCounts, LevelScores
from ..fit_problem import FitProblem
from ..solving.solve import Solution


def column_scores(
    codebook: Codebook,
    fit_problem: FitProblem,
    solution: Solution,
    penalty: Penalty,
    folds: Sequence[RidgeFit],
    noise_to_signal: Floats,
) -> list[CodeSource]:
    """Return a source of codes for each term of the fit, and for each of their frequencies.

    A level's score in a fold is its ridge estimate there, given the other columns. ``codebook``
    must still have the fine bands of the fit, and ``noise_to_signal`` has an entry for each term.
    """
    problem = fit_problem.problem
    all_stats = [problem.level_stats(solution.model.coef), *(fold.stats for fold in folds)]
    sources: list[CodeSource] = []
    for j, term in enumerate(fit_problem.design.terms):
        column = codebook.columns[term.factor.name]
        if j in solution.kept:  # with output="effect", the column holds the effects of previous
            column = replace(column, effect=solution.kept[j][1])
        stats = [each.at(problem.layout.columns[j]) for each in all_stats]
        if fit_problem.data.timeline:
            stats = ServedCells.of(term.factor, stats).stats(stats)
        scores = [each.ridge_estimate(column.shrinkage) for each in stats[1:]]
        sources.append(
            LevelScores(
                column,
                stats,
                [column.effect[column.group].T, *scores],
                noise_to_signal[j],
                penalty.sparsity,
                in_order=None if term.rank is None else term.rank >= 0,
            )
        )
        if column.row_weight:
            sources.append(LevelCounts(column, stats))
    return sources
