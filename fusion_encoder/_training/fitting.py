"""The stages of a fit, which are the same wherever the rows are kept."""

from dataclasses import dataclass
from typing import Generic

from .._groups.codebook import Codebook
from .._support.progress import stage
from ..solver.shrinkage import Prior, estimate_prior
from .checks import warn_of_doubts
from .condensing import condensed
from .crossfit.held_out import CrossFit, cross_fit_codes
from .data.base import Data
from .derived.evidence import FoldFits
from .derived.fusing import CandidateFeature, Fuser
from .derived.stage import Deriver, with_offers
from .fit_problem import FitProblem, build_problem, prior_of_all_rows
from .interactions.pairs import choose_pairs, paired_prior, with_pairs
from .policy import FitPolicy
from .results.to_codebook import merge_bands, to_codebook
from .retraining.keeping import retrain
from .settings import Settings
from .solving.solve import Solution, solve
from .tuning.search import Tuned, tune


@dataclass(frozen=True)
class FitResult(Generic[Data]):
    """What each stage returned. ``codebook`` is the product."""

    data: Data
    fit_problem: FitProblem
    prior: Prior
    tuned: Tuned
    solution: Solution
    codebook: Codebook
    cross_fit: CrossFit
    offers: list[CandidateFeature]


class Training:
    """Each stage takes values and returns a new one. None changes what it is given."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.policy = settings, FitPolicy.of(settings)
        if settings.solver == "scip":
            from .._proof import search  # noqa: F401  # a missing extra fails before any work

    def fit(self, data: Data, cross_fit: bool = False) -> FitResult[Data]:
        settings, policy = self.settings, self.policy
        data = condensed(data)
        warn_of_doubts(data, settings)
        data = unpaired = data.with_copies_found()

        fit_problem = build_problem(data, settings, policy)
        with stage("shrinkage", settings.verbose):
            prior = estimate_prior(fit_problem.originals)
        pairs, candidates = choose_pairs(fit_problem, prior, settings, policy)
        if pairs:
            data = with_pairs(data, pairs)
            fit_problem = build_problem(data, settings, policy)
            prior = paired_prior(fit_problem, prior, pairs)
        prior = prior_of_all_rows(fit_problem, prior)

        tuned = tune(fit_problem, prior, settings, policy)
        folds = data.cross_folds() if cross_fit else None
        solution = solve(
            fit_problem.problem, prior, tuned.penalty, tuned.estimates, folds, settings, policy
        )
        if settings.retrains:
            with stage("retraining", settings.verbose):
                solution = retrain(fit_problem, prior, tuned.penalty, solution, settings, policy)

        unmerged = to_codebook(fit_problem, tuned, solution, settings)
        codes = cross_fit_codes(unmerged, fit_problem, prior, tuned.penalty, solution, folds)
        codebook, offers = merge_bands(unmerged, data.design), []

        if candidates or settings.adds_features:
            fits = FoldFits.of(data, fit_problem.problem, prior, tuned, solution, folds)
            may_keep = bool(folds and folds.allow_steady)
            fuser = Fuser(fit_problem.problem, prior, settings, may_keep, fits.optimism)
            offers = Deriver(unpaired, codebook, codes, fits, fuser).best_offers(candidates)
            data, codebook, codes = with_offers(data, codebook, codes, offers)
        return FitResult(data, fit_problem, prior, tuned, solution, codebook, codes, offers)
