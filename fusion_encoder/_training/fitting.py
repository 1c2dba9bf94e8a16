"""The stages of a fit, which are the same wherever the rows are kept."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from .._groups.codebook import Codebook
from ..solver.shrinkage import Prior, estimate_prior
from .checks import warn_of_doubts
from .crossfit.held_out import CrossFit, cross_fit_codes
from .data.base import TrainingData
from .derived.fusing import Derived
from .derived.stage import derive_columns, with_derived
from .goal import Goal
from .interactions.pairs import choose_pairs, paired_prior, with_pairs
from .posing import Posed, pose, prior_of_all_rows
from .results.to_codebook import merge_bands, to_codebook
from .retraining.keeping import retrain
from .settings import Settings
from .solving.solve import Solution, solve
from .tuning.search import Tuned, tune

Data = TypeVar("Data", bound=TrainingData)


@dataclass(frozen=True)
class FitResult(Generic[Data]):
    """What each stage returned. ``codebook`` is the product."""

    data: Data
    posed: Posed
    prior: Prior
    tuned: Tuned
    solution: Solution
    codebook: Codebook
    cross_fit: CrossFit
    derived: list[Derived]


class Training:
    """Each stage takes values and returns a new one. None changes what it is given."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.goal = settings, Goal.of(settings)
        if settings.solver == "scip":
            from .._proof import search  # noqa: F401  # a missing extra fails before any work

    def fit(self, data: Data, cross_fit: bool = False) -> FitResult[Data]:
        settings, goal = self.settings, self.goal
        warn_of_doubts(data, settings)
        data = data.with_copies_found()

        posed = pose(data, settings, goal)
        prior = estimate_prior(posed.originals)
        if pairs := choose_pairs(posed, prior, settings):
            data = with_pairs(data, pairs)
            posed = pose(data, settings, goal)
            prior = paired_prior(posed, prior, pairs)
        prior = prior_of_all_rows(posed, prior)

        tuned = tune(posed, prior, settings, goal)
        folds = data.cross_folds() if cross_fit else None
        solution = solve(
            posed.problem, prior, tuned.penalty, tuned.estimates, folds, settings, goal
        )
        if settings.previous:
            solution = retrain(posed, prior, tuned.penalty, solution, settings, goal)

        unmerged = to_codebook(posed, tuned, solution, settings)
        codes = cross_fit_codes(unmerged, posed, prior, tuned.penalty, solution, folds)
        derived = derive_columns(unmerged, codes, posed, prior, tuned, solution, folds)
        codebook, codes = with_derived(merge_bands(unmerged, data.design), codes, derived)
        return FitResult(data, posed, prior, tuned, solution, codebook, codes, derived)
