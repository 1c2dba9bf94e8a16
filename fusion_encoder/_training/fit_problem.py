"""From the data and the arguments to the solver's problem."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Floats
from ..solver.descent import ridge_fit
from ..solver.groupings import Grouping, Ordered
from ..solver.problem import FEW_LEVELS, Problem
from ..solver.shrinkage import Prior
from .data.base import TrainingData
from .data.copies import by_hash
from .data.sample import Sample
from .design.terms import Design, Term
from .policy import FitPolicy
from .settings import Settings


@dataclass(frozen=True)
class FitProblem:
    """``originals`` is the problem that a search should believe: that without copies of rows.

    Where it is not ``problem`` itself, ``sample`` has its rows.
    """

    data: TrainingData
    problem: Problem
    originals: Problem
    sample: Sample | None = None

    @property
    def design(self) -> Design:
        return self.data.design


def build_problem(data: TrainingData, settings: Settings, policy: FitPolicy) -> FitProblem:
    """The problem of a fit from scratch, with the grouping that the arguments allow each term."""
    terms = data.design.terms
    free = Problem(data.rows, [Grouping(settings.max_groups)] * len(terms))
    least_share = settings.least_share(free.weight)
    min_levels = resolve_min_levels(data.design, settings)

    def grouping(term: Term, counts: Floats) -> Grouping:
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
            or len(counts) >= min_levels
            or len(counts) > settings.max_groups
        )
        if large or counts.min() < fused.least(counts):
            return fused
        return Grouping(settings.max_groups, fused=False)

    counts = (free.counts[span] for span in free.layout.columns)
    problem = free.with_groupings(list(map(grouping, terms, counts)))
    if data.copies is None or not policy.discounts_copies:
        return FitProblem(data, problem, problem)
    sample = data.sample(by_hash, data.sample_rows, banded=True)
    sample = sample.only(data.copies.originals(data.rows_of(sample)))
    return FitProblem(data, problem, problem.on(data.rows_of(sample)) or problem, sample)


def _check_given_cuts(term: Term, counts: Floats, limits: Grouping) -> None:
    """Every band is a group, so the limits must hold as they are."""
    start = f"Column {term.factor.name!r}: the cuts of Bands stay exactly, but"
    if len(counts) > limits.max_groups:
        raise ValueError(f"{start} give {len(counts)} groups, more than max_groups.")
    if counts.min() < limits.least(counts):
        level = term.factor.levels[np.argmax(term.given_groups == counts.argmin())]
        raise ValueError(
            f"{start} the group that holds {'missing values' if level is None else level} weighs "
            f"{counts.min():g}, less than min_group_size."
        )


def resolve_min_levels(design: Design, settings: Settings) -> int:
    """Small columns keep a group per level, unless no column is large."""
    if settings.min_levels is not None:
        return settings.min_levels
    largest = max(len(term.factor) for term in design.columns)
    return FEW_LEVELS if largest >= FEW_LEVELS else 0


def prior_of_all_rows(fit_problem: FitProblem, prior: Prior) -> Prior:
    """Carry the prior of the originals over.

    Copies add weight but no information, so shrinkage and noise grow with them.
    """
    problem = fit_problem.problem
    if fit_problem.originals is problem:
        return prior
    sampled = min(fit_problem.data.sample_rows / problem.n_rows, 1.0)
    growth = problem.null_curvature / fit_problem.originals.null_curvature
    inflation = max(sampled * growth, 1.0)
    shrinkage = prior.shrinkage * inflation
    return Prior(
        shrinkage,
        prior.no_effect * growth,
        prior.log_likelihood_ratio,
        ridge_fit(problem, shrinkage),
        prior.dispersion * inflation,
        prior.unexplained,
    )
