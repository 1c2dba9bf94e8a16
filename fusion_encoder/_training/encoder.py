"""The stages of the encoder's fit, which are the same wherever the rows are kept."""

from dataclasses import replace

from .._groups.pins import bound
from .checks import warn_of_doubts
from .checks.overlap import warn_of_overlap
from .checks.wild import warn_of_wild_values
from .class_labels import with_class_labels
from .crossfit.fold_fits import FoldFits
from .crossfit.held_out import training_codes
from .data.arrivals import with_arrivals
from .data.base import TrainingData
from .data.folding import with_folds
from .derived.attaching import with_cells, with_features
from .derived.calendar import choose_calendar
from .derived.features import ColumnFit
from .derived.integer_ids import with_integer_ids
from .derived.selection import select_features
from .design.previous import warn_of_lost_outputs
from .fit_problem import build_problem, prior_of_all_rows, prior_of_originals
from .fit_result import FitResult
from .interactions.pairs import candidate_pairs, with_pairs
from .refitting import retrained
from .results.column_scores import column_scores
from .results.held_out_means import with_held_out_means
from .results.time_record import with_time_record
from .results.to_codebook import merge_bands, to_codebook
from .solving import solve
from .tuning.candidates import least_shrinkage
from .tuning.search import tune_for_booster
from .wild_values import WildValues, find_wild_values, winsorised


def fit_encoder(data: TrainingData, cross_fit: bool = False) -> FitResult:
    """Learn the mapping, and if ``cross_fit``, held-out codes for the training rows.

    Each stage returns a new value, and changes none of those that it is given.
    """
    settings = data.settings
    as_read = with_arrivals(with_integer_ids(with_folds(with_class_labels(data))))
    wild = find_wild_values(as_read)
    if settings.solver == "scip":  # a proof is of the rows as they are
        warn_of_wild_values(wild, as_read.design.roles)
        wild = WildValues()
    data = winsorised(as_read, wild)
    warn_of_doubts(data)

    # Every level gets a score from a ridge fit, on all rows and in each fold.
    fit_problem = build_problem(data)
    prior = prior_of_originals(fit_problem)
    calendar, forgone = choose_calendar(data, prior)
    data = replace(data, design=replace(data.design, calendar=calendar))
    as_read = replace(as_read, design=replace(as_read.design, calendar=calendar))
    fit_problem = replace(fit_problem, data=data)
    pairs = candidate_pairs(fit_problem, prior)
    prior = prior_of_all_rows(fit_problem, prior)
    fold_fits = FoldFits(fit_problem, prior, least_shrinkage(fit_problem, prior), cross_fit)
    paired = with_pairs(data, pairs, whole_grids=True)
    stats = fold_fits.level_stats(paired)

    # The columns are fused together, by block coordinate descent.
    tuned = tune_for_booster(fold_fits, stats)
    solution = solve(fit_problem.problem, tuned.penalty, fold_fits.ridge_model(None), settings)
    solution = retrained(fit_problem, prior, tuned.penalty, solution, forgone)
    unmerged = to_codebook(fit_problem, tuned, solution)
    columns = column_scores(unmerged, fold_fits, stats, solution, tuned.penalty)

    # Names regroup their columns, and outputs are added, one by one from what the columns leave.
    merged = merge_bands(unmerged, data.design)
    fit = ColumnFit(fold_fits, merged, tuned.penalty, paired.design, stats)
    features = select_features(fit, [pair.required for pair in pairs])
    codebook = with_features(fit.codebook, features)

    by_name = {(s.column.name, s.role): s for s in (*columns, *(f.source for f in features))}
    sources = list(by_name.values())
    served = with_cells(as_read, codebook)
    codebook = with_held_out_means(codebook, sources, served, fit_problem.problem, bool(wild.y))
    codebook = bound(replace(with_time_record(codebook, as_read), calendar=calendar))
    codes = training_codes(sources, served, fold_fits, solution.model, codebook)
    warn_of_overlap(data, prior.ridge.coef, codebook)
    warn_of_lost_outputs(settings.inherited, codebook)
    return FitResult(served, fit_problem, prior, tuned, solution, codebook, wild, features, codes)
