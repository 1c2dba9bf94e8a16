"""The stages of a regressor's or classifier's fit, in which pairs are fitted with the columns."""

from itertools import compress

from ..solver.shrinkage import Prior
from .checks import warn_of_doubts
from .checks.wild import warn_of_wild_values
from .crossfit.fold_fits import FoldFits
from .data.base import TrainingData
from .data.folding import with_folds
from .derived.cells import pair_proposal, without_band_effects
from .derived.integer_ids import with_integer_ids
from .fit_problem import FitProblem, build_problem, prior_of_all_rows, prior_of_originals
from .fit_result import FitResult
from .interactions.finder import PairFinder
from .interactions.pairs import MOST_CANDIDATES, CandidatePair, kept_pairs, paired_prior, with_pairs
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
    warn_of_doubts(as_read, data.settings)
    warn_of_wild_values(find_wild_values(as_read), data.design.roles)
    fit_problem, prior = _with_pairs(build_problem(as_read))
    data, problem = fit_problem.data, fit_problem.problem

    fold_fits = FoldFits(fit_problem, prior, least_shrinkage(fit_problem, prior))
    tuned = tune_for_prediction(fold_fits)
    solution = solve(problem, tuned.penalty, prior.ridge, data.settings)
    solution = retrained(fit_problem, prior, tuned.penalty, solution)

    unmerged = to_codebook(fit_problem, tuned, solution)
    stats = fold_fits.level_stats(data)
    columns = column_scores(unmerged, fold_fits, stats, solution, tuned.penalty)
    codebook = with_held_out_means(merge_bands(unmerged, data.design), columns, data, problem)
    return FitResult(data, fit_problem, prior, tuned, solution, with_time_record(codebook, as_read))


def _with_pairs(fit_problem: FitProblem) -> tuple[FitProblem, Prior]:
    """Add the pairs of ``previous``, of the user and of a search, and estimate the prior."""
    data = fit_problem.data
    prior = prior_of_originals(fit_problem)
    pairs = kept_pairs(data)
    most = data.settings.max_pairs
    if pairs or most or data.design.roles.pairs:
        finder = PairFinder(fit_problem, prior)
        found = data.design.roles.pairs or finder.search(most and max(most, MOST_CANDIDATES))
        new = [CandidatePair(finder.sides(pair)) for pair in found]
        if most and data.timeline:
            new = _lasting(fit_problem, prior_of_all_rows(fit_problem, prior), new)
        if pairs := pairs + new[: most or None]:
            fit_problem = build_problem(with_pairs(data, pairs))
            prior = paired_prior(fit_problem, prior, finder.test_in_turn([p.inputs for p in pairs]))
    return fit_problem, prior_of_all_rows(fit_problem, prior)


def _lasting(
    fit_problem: FitProblem, prior: Prior, pairs: list[CandidatePair]
) -> list[CandidatePair]:
    """Return those ``pairs`` that win on later rows. The search saw only the fitted ones."""
    fold_fits = FoldFits(fit_problem, prior, prior.shrinkage)
    paired = with_pairs(fit_problem.data, pairs, whole_grids=True)
    all_stats = fold_fits.level_stats(paired)[len(paired.design.columns) :]
    wins = [
        pair_proposal(
            fold_fits, term, without_band_effects(fold_fits.problem, term, stats)
        ).gain.wins
        for term, stats in zip(paired.design.pairs, all_stats, strict=True)
    ]
    return list(compress(pairs, wins))
