"""Build the solver's optimisation problem from the training data and the arguments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.progress import stage
from .._support.types import Floats
from ..solver.descent import ridge_fit
from ..solver.groupings import Grouping, Ordered
from ..solver.problem import Problem
from ..solver.shrinkage import Prior, estimate_prior
from .data.base import TrainingData
from .design.terms import Design, Term


@dataclass(frozen=True)
class FitProblem:
    """The solver's problem, with the data that it was built from.

    Attributes
    ----------
    data
        The training rows and their folds.
    problem
        The problem on all rows.
    """

    data: TrainingData
    problem: Problem

    @cached_property
    def originals(self) -> Problem:
        """The problem without copies of rows, on which shrinkage is estimated and pairs tested.

        If the table has copies and is large, this has only a sample of its rows.
        """
        data = self.data
        if not data.folds.copies:
            return self.problem
        sample = data.sample_originals(data.sample_rows, {})
        return self.problem.on(data.rows_of(sample)) or self.problem

    @property
    def design(self) -> Design:
        return self.data.design


def build_problem(data: TrainingData) -> FitProblem:
    """Return the problem of a fit from scratch, with the constraints on each term's groups.

    The groups of ``previous`` are not among these constraints. ``retraining`` adds them later.
    """
    settings = data.settings
    free = Problem(
        data.rows, [Grouping(settings.max_groups)] * len(data.rows.layout.n_levels), data.repeats
    )
    least_share = settings.least_share(free.weight)

    def grouping(term: Term, counts: Floats) -> Grouping:
        """Return the constraints on ``term``, whose levels have the total weights ``counts``."""
        if term.rank is not None and term.fixed:
            sizes = np.bincount(term.given_groups, counts).astype(float)
            if not term.earlier:
                _check_given_cuts(term, sizes, Grouping(settings.max_groups, least_share))
            return Ordered(len(sizes), rank=term.rank, direction=term.direction, frozen=True)
        if term.rank is not None:
            return Ordered(
                settings.max_groups, least_share, rank=term.rank, direction=term.direction
            )
        fused = Grouping(settings.max_groups, least_share)
        large = (
            term in data.design.pairs
            or len(counts) >= settings.min_levels
            or len(counts) > settings.max_groups
        )
        # A small column keeps a group per level, unless a level is below the minimum size.
        if large or counts.min() < fused.least(counts):
            return fused
        return Grouping(settings.max_groups, fused=False)

    counts = (free.counts[span] for span in free.layout.columns)
    groupings = list(map(grouping, data.design.terms, counts)) or free.groupings
    return FitProblem(data, free.with_groupings(groupings))


def _check_given_cuts(term: Term, counts: Floats, limits: Grouping) -> None:
    """Raise ValueError if the user's cuts break ``max_groups`` or ``min_group_size``.

    Every given band is a group, so the fit cannot meet those ``limits`` by fusing. ``counts`` is
    the total weight of each of ``term.given_groups``.
    """
    start = f"Column {term.factor.name!r}: the cuts of Bands stay exactly, but"
    if len(counts) > limits.max_groups:
        raise ValueError(f"{start} give {len(counts)} groups, more than max_groups.")
    if counts.min() < limits.least(counts):
        level = term.factor.levels[np.argmax(term.given_groups == counts.argmin())]
        raise ValueError(
            f"{start} the group that holds {'missing values' if level is None else level} weighs "
            f"{counts.min():g}, less than min_group_size."
        )


def prior_of_originals(fit_problem: FitProblem) -> Prior:
    """Estimate each term's shrinkage, on the rows that are no copies."""
    with stage("shrinkage", fit_problem.data.settings.verbose):
        return estimate_prior(fit_problem.originals)


def prior_of_all_rows(fit_problem: FitProblem, prior: Prior) -> Prior:
    """Convert ``prior``, which was estimated without copies of rows, to the problem on all rows.

    Copies add weight but no information. So the shrinkage and the dispersion are multiplied by the
    mean number of times that a row occurs, and the ridge fit is repeated on all rows.
    """
    problem = fit_problem.problem
    if fit_problem.originals is problem:
        return prior
    sampled_share = min(fit_problem.data.sample_rows / problem.n_rows, 1.0)
    # All rows have more curvature than the originals for two reasons: copies, and sampling.
    curvature_ratio = problem.null_curvature / fit_problem.originals.null_curvature
    inflation = max(sampled_share * curvature_ratio, 1.0)
    shrinkage = prior.shrinkage * inflation
    return Prior(
        shrinkage=shrinkage,
        no_effect=prior.no_effect * curvature_ratio,
        log_likelihood_ratio=prior.log_likelihood_ratio,
        ridge=ridge_fit(problem, shrinkage),
        dispersion=prior.dispersion * inflation,
        unexplained=prior.unexplained,
    )
