"""The stages of a regressor's or classifier's fit, in which pairs are fitted with the columns."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from .._groups.pins import bound
from ..solver.shrinkage import Prior, extend_prior
from .checks import warn_of_doubts
from .checks.wild import warn_of_wild_values
from .crossfit.fold_fits import FoldFits
from .data.base import TrainingData
from .data.folding import with_folds
from .derived.cells import pair_proposal, without_band_effects
from .derived.integer_ids import with_integer_ids
from .design.previous import warn_of_lost_outputs
from .fit_problem import FitProblem, build_problem, prior_of_all_rows, prior_of_originals
from .fit_result import FitResult
from .interactions.finder import PairFinder
from .interactions.pairs import CandidatePair, kept_pairs, with_pairs
from .interactions.search import InteractionTest
from .refitting import retrained
from .results.column_scores import column_scores
from .results.held_out_means import with_held_out_means
from .results.time_record import with_time_record
from .results.to_codebook import merge_bands, to_codebook
from .solving import solve
from .tuning.candidates import least_shrinkage
from .tuning.search import tune_for_prediction
from .wild_values import find_wild_values


def fit_predictor(data: TrainingData) -> FitResult:
    """Minimise the objective, with the penalties that have the least validation loss."""
    as_read = with_integer_ids(with_folds(data))
    warn_of_doubts(as_read)
    warn_of_wild_values(find_wild_values(as_read), data.design.roles)
    fit_problem, prior = _with_pairs(build_problem(as_read))
    data, problem = fit_problem.data, fit_problem.problem

    fold_fits = FoldFits(fit_problem, prior, least_shrinkage(fit_problem, prior))
    tuned = tune_for_prediction(fold_fits)
    solution = solve(problem, tuned.penalty, prior.ridge, data.settings)
    solution = retrained(fit_problem, prior, tuned.penalty, solution, {})

    unmerged = to_codebook(fit_problem, tuned, solution)
    stats = fold_fits.level_stats(data)
    columns = column_scores(unmerged, fold_fits, stats, solution, tuned.penalty)
    codebook = with_held_out_means(merge_bands(unmerged, data.design), columns, data, problem)
    warn_of_lost_outputs(data.settings.inherited, codebook)
    codebook = bound(with_time_record(codebook, as_read))
    return FitResult(data, fit_problem, prior, tuned, solution, codebook)


def _with_pairs(fit_problem: FitProblem) -> tuple[FitProblem, Prior]:
    """Add the pairs of ``previous``, of the user and of a search, and estimate the prior.

    A pair's shrinkage starts from its earlier one, or from its test's estimate. Estimated from the
    pair alone, it would be so small that the pair took over its columns' effects.
    """
    data, most = fit_problem.data, fit_problem.data.settings.max_pairs
    prior = prior_of_originals(fit_problem)
    pairs = kept_pairs(data)
    unit = fit_problem.problem.weight / fit_problem.problem.n_observations
    unit /= data.settings.inherited.fit.mean_weight or 1  # the weights may have another by now
    tests = [InteractionTest(0, unit * pair.earlier.shrinkage) for pair in pairs if pair.earlier]
    if most or data.design.roles.pairs:
        finder = PairFinder(fit_problem, prior)
        found = data.design.roles.pairs or finder.search()
        new = {pair: CandidatePair(finder.sides(pair)) for pair in found}
        if most and data.timeline:
            wins = _lasting(fit_problem, prior_of_all_rows(fit_problem, prior), list(new.values()))
            found = list(compress(found, wins))
        pairs += [new[pair] for pair in found[: most or None]]
        tests += finder.test_in_turn(found[: most or None])
    if pairs:
        fit_problem = build_problem(with_pairs(data, pairs))
        z, shrinkage = np.transpose(tests)
        prior = extend_prior(fit_problem.originals, prior, shrinkage, np.maximum(z, 0) ** 2 / 2)
    return fit_problem, prior_of_all_rows(fit_problem, prior)


def _lasting(fit_problem: FitProblem, prior: Prior, pairs: list[CandidatePair]) -> Iterator[bool]:
    """Say of each pair whether it wins on later rows. The search saw only the fitted ones."""
    fits = FoldFits(fit_problem, prior, prior.shrinkage)
    paired = with_pairs(fit_problem.data, pairs, whole_grids=True)
    all_stats = fits.level_stats(paired)[len(paired.design.columns) :]
    for term, stats in zip(paired.design.pairs, all_stats, strict=False):
        yield pair_proposal(fits, term, without_band_effects(fits.problem, term, stats)).gain.wins
