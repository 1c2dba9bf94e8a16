"""The penalties to choose between. Automatic ones are multiples of ``noise_unit``."""

from bisect import bisect
from itertools import compress

import numpy as np

from ..._support.types import Bools, Floats
from ...solver.block import partition
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior, noise_unit
from ..design.terms import Design
from ..fit_problem import FitProblem
from ..policy import FitPolicy
from ..settings import Settings

_FLOOR_SHARE = 2e-5  # of the noise variance; on many rows this keeps groups few enough to read
COARSEST_PENALTY = 64.0  # noise units: at this λ only clear clusters stay apart
_FINEST = 2.0**-10  # noise units: at this λ even levels of a few rows stay apart
# The groups that a person will read, in all fused columns together. A wide table gets so many a
# column instead, and each pair adds some.
_READABLE, _READABLE_PER_COLUMN, _READABLE_PER_PAIR = 75, 8, 12
_USUAL_CUT = 6.0  # noise units for a group of an ordered column, until that penalty is searched
_RUNS = 8  # that an ordered column is taken to have


def candidate_paths(
    fit_problem: FitProblem, prior: Prior, settings: Settings, policy: FitPolicy
) -> list[list[Penalty]]:
    """Paths of falling λ, one for each λ0 and shrinkage."""
    problem, design = fit_problem.problem, fit_problem.design
    unit, has_order = noise_unit(problem, prior), _ordered(design).any()
    fusions = policy.fusions or (unit * _fusion_grid(fit_problem, prior, policy)).tolist()
    # λ0 does not reach ordered columns, so beside those it matters less.
    sparsity_grid = (3.0, 0.0) if has_order else (6.0, 3.0, 1.5, 0.0)
    sparsities = policy.sparsities or [unit * share for share in sparsity_grid]
    free_cuts = any(term.rank is not None and not term.fixed for term in design.terms)
    cut = unit * _USUAL_CUT if free_cuts and policy.prices_cuts else None
    estimate = estimated_shrinkage(design, policy, problem, prior)
    shrinkages = [np.full_like(estimate, s) for s in settings.shrinkage or []]
    return [
        [Penalty(fusion, sparsity, shrinkage, cut) for fusion in fusions]
        for shrinkage in shrinkages or [estimate]
        for sparsity in sparsities
    ]


def estimated_shrinkage(
    design: Design, policy: FitPolicy, problem: Problem, prior: Prior
) -> Floats:
    """A column of noise is shrunk until it cannot pay for a group even at the finest λ.

    Neighbours in an order pool their evidence, so each needs a share of a lone level's ridge.
    """
    noise = noise_terms(design, policy, problem, prior)
    per_run = [1 if t.rank is None else max(len(t.rank) / _RUNS, 1) for t in design.terms]
    return np.where(noise, prior.no_effect / _FINEST, prior.shrinkage) / per_run


def noise_terms(design: Design, policy: FitPolicy, problem: Problem, prior: Prior) -> Bools:
    return policy.fine & problem.fused & ~prior.has_effect & ~_ordered(design)


def _ordered(design: Design) -> Bools:
    return np.array([term.rank is not None for term in design.terms])


def _fusion_grid(fit_problem: FitProblem, prior: Prior, policy: FitPolicy) -> Floats:
    """In noise units, from coarse to fine."""
    problem, layout = fit_problem.problem, fit_problem.problem.layout
    # With rare events the whole loss is less than a unit a row, and a share of that is enough.
    whole_loss = min(problem.n_observations, problem.scale / noise_unit(problem, prior))
    floor = max(1.0, _FLOOR_SHARE * whole_loss)
    # Noise alone gains up to about half a unit per level by splitting a true group.
    coarsest = max(COARSEST_PENALTY * floor, max(layout.n_levels) * layout.n_outputs)
    if policy.fine:
        return np.append(
            np.geomspace(coarsest, floor, 5)[:-1], _finest_readable(fit_problem, prior, floor)
        )
    grid = np.geomspace(coarsest, floor, 8)
    if _ordered(
        fit_problem.design
    ).any():  # they have their own penalty, so the others can be finer
        return np.append(grid[::2], [floor, floor / 4])
    return grid


def _finest_readable(fit_problem: FitProblem, prior: Prior, base: float) -> float:
    """Halve ``base`` for as long as the groups stay few enough to read."""
    problem, design = fit_problem.problem, fit_problem.design
    stats = problem.level_stats(prior.ridge.coef)
    active = problem.fused & prior.has_effect & ~_ordered(design)
    blocks = []
    for j in np.flatnonzero(active):
        own = stats.at(problem.layout.columns[j])
        blocks.append((own.precision(prior.shrinkage[j]), own.ridge_estimate(prior.shrinkage[j])))
    n_pairs = sum(term.factor.is_pair for term in compress(design.terms, active))
    readable = max(_READABLE, _READABLE_PER_COLUMN * (len(blocks) - n_pairs))
    readable += _READABLE_PER_PAIR * n_pairs
    most = max(grouping.max_groups for grouping in problem.groupings)

    def too_many(halvings: int) -> bool:
        price = base / 2**halvings * prior.dispersion
        labels = (partition(w, m, price, 0.0, most, exact=False) for w, m in blocks)
        groups = sum(np.count_nonzero(np.bincount(column)) for column in labels)
        return bool(groups > readable)

    halvings = range(1, int(np.log2(base / _FINEST)) + 1)
    return base / 2.0 ** bisect(halvings, False, key=too_many)
