"""The stages of a fit, which are the same wherever the rows are kept."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._groups.codebook import Codebook
from .._groups.kinds import Kind
from .._support.progress import progress, stage
from .._support.types import Name
from ..solver.problem import Model, Penalty
from ..solver.shrinkage import Prior, estimate_prior, shrinkage_upper_bounds
from .checks import warn_of_doubts
from .checks.overlap import warn_of_overlap
from .checks.wild import warn_of_wild_values
from .crossfit.condensing import condensed
from .crossfit.exemption import ExemptionRule
from .crossfit.fold_fits import FoldFits
from .crossfit.held_out import TrainingCodes, training_codes, warn_of_constant_codes
from .data.arrivals import with_arrivals
from .data.base import TrainingData
from .data.folding import with_folds
from .derived.attaching import with_cells, with_features
from .derived.calendar import choose_calendar
from .derived.cells import wins_on_later_rows
from .derived.features import CandidateFeature, ColumnFit
from .derived.integer_ids import unencoded_ids, with_integer_ids
from .derived.selection import select_features
from .fit_problem import FitProblem, build_problem, prior_of_all_rows, without_cap
from .interactions.pairs import CandidatePair, choose_pairs, paired_prior, with_pairs
from .policy import FitPolicy
from .results.column_scores import column_scores
from .results.held_out_means import with_held_out_means
from .results.time_record import with_time_record
from .results.to_codebook import merge_bands, to_codebook
from .retraining.keeping import retrain
from .settings import Settings
from .solving.repeats import warn_of_false_repeats
from .solving.solve import Solution, capped, solve
from .tuning.search import Tuned, tune
from .wild_values import WildValues, find_wild_values, winsorised


@dataclass(frozen=True)
class FitResult:
    """The results of all stages. ``codebook`` becomes the mapping, and the rest explain it."""

    data: TrainingData
    policy: FitPolicy
    fit_problem: FitProblem
    prior: Prior
    tuned: Tuned
    solution: Solution
    codebook: Codebook
    training_codes: TrainingCodes
    features: list[CandidateFeature]
    wild_values: WildValues
    unencoded_ids: list[Name]


class Training:
    """The sequence of stages. Each returns a new value, and changes none of those it is given."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.policy = FitPolicy.of(settings)
        if settings.solver == "scip":
            from .._proof import search  # noqa: F401  # a missing extra fails before any work

    def fit(self, data: TrainingData, cross_fit: bool = False) -> FitResult:
        """Learn the mapping, and if ``cross_fit``, held-out codes for the training rows."""
        settings = self.settings
        data = with_arrivals(with_integer_ids(with_folds(data)))
        wild = find_wild_values(data)
        unpaired = condensed(winsorised(data, wild) if self.policy.rough else data)
        warn_of_doubts(unpaired, settings)
        if not self.policy.rough:
            warn_of_wild_values(wild, data.design.roles)

        fit_problem, prior, later_pairs = self._with_joint_pairs(build_problem(unpaired))
        problem = fit_problem.problem

        first = without_cap(fit_problem) if self.policy.caps_last else fit_problem
        fold_fits = FoldFits(fit_problem.data, first.problem, prior, cross_fit)
        tuned = tune(first, prior, fold_fits, settings, self.policy)
        penalty = tuned.penalty
        start = fold_fits.ridge_model(penalty) if self.policy.fine else prior.ridge
        solution = self._solve(first, prior, penalty, start, fold_fits)
        if self.policy.fine and not settings.retrains:
            warn_of_false_repeats(first.problem, first.design, prior, solution.model)
        if first is not fit_problem:
            solution = capped(problem, solution, penalty, start, settings, self.policy)
        unmerged = to_codebook(fit_problem, tuned, solution, settings)
        codebook = merge_bands(unmerged, data.design)

        rule = None
        noise_to_signal = np.full(len(fit_problem.design.terms), np.inf)
        if cross_fit:
            output = settings.rules.output
            rule = ExemptionRule.of(problem, solution.model, data.folds.independent_rows, output)
            noise_to_signal = shrinkage_upper_bounds(problem, prior)

        features = []
        if later_pairs or settings.adds_features:
            fit = ColumnFit(unpaired, problem, prior, penalty, fold_fits, codebook, noise_to_signal)
            features = select_features(fit, later_pairs)
            codebook = with_features(codebook, features)

        columns = column_scores(
            unmerged, fit_problem, solution, penalty, fold_fits, noise_to_signal
        )
        paired = with_cells(fit_problem.data, codebook)
        sources = [*columns, *(feature.source for feature in features)]
        codebook = with_held_out_means(codebook, sources, paired, problem)
        codes = training_codes(sources, paired, rule)
        if data.folds.grouped or problem.summarised:
            warn_of_constant_codes(columns, codes)
        warn_of_overlap(fit_problem.data, prior.ridge.coef, codebook.sources(Kind.RECENT))
        calendar = choose_calendar(fit_problem, prior)
        return FitResult(
            paired,
            self.policy,
            fit_problem,
            prior,
            tuned,
            solution,
            replace(with_time_record(codebook, data), calendar=calendar),
            codes,
            features,
            wild,
            unencoded_ids(fit_problem.data, problem, prior.ridge.coef),
        )

    def _with_joint_pairs(
        self, fit_problem: FitProblem
    ) -> tuple[FitProblem, Prior, list[CandidatePair]]:
        """Estimate the prior, and add the pairs that are fitted together with the columns.

        The last result lists the pairs that are left until the columns have been fitted.
        """
        settings = self.settings
        with stage("shrinkage", settings.verbose):
            prior = estimate_prior(fit_problem.originals)
        wins = None
        if fit_problem.data.timeline:
            wins = partial(wins_on_later_rows, fit_problem, prior_of_all_rows(fit_problem, prior))
        joint_pairs, later_pairs = choose_pairs(fit_problem, prior, settings, self.policy, wins)
        if joint_pairs:
            paired = with_pairs(fit_problem.data, joint_pairs)
            fit_problem = build_problem(paired)
            prior = paired_prior(fit_problem, prior, joint_pairs)
        return fit_problem, prior_of_all_rows(fit_problem, prior), later_pairs

    def _solve(
        self,
        fit_problem: FitProblem,
        prior: Prior,
        penalty: Penalty,
        start: Model,
        fold_fits: FoldFits,
    ) -> Solution:
        """Fit all rows, and beside that on other threads, each fold that is to score the levels."""
        settings = self.settings
        folds = fold_fits.scored_folds
        with progress("fitting", 1 + len(folds), settings.verbose) as advance:

            def fit_all_rows() -> Solution:
                solution = solve(fit_problem.problem, penalty, start, settings, self.policy)
                advance(1)
                return solution

            def fit_fold(fold: int) -> None:
                fold_fits.ridge_fit(fold, penalty)  # which keeps its result
                advance(1)

            solution, _ = settings.threads.beside(fit_all_rows, fit_fold, folds)
        if settings.retrains:
            with stage("retraining", settings.verbose):
                solution = retrain(fit_problem, prior, penalty, solution, settings, self.policy)
        return solution
