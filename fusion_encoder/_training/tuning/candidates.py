"""List the candidate penalties that cross-validation compares.

λ is the penalty per group, and λ0 the penalty per nonzero coefficient. Their automatic grids are in
noise units. One noise unit is the mean training loss that one more coefficient saves by chance
alone, which is σ² / n for the squared error. The groups therefore do not depend on the units of y.
"""

import numpy as np

from ..._support.types import Bools, Floats
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior, noise_unit
from ..design.terms import Design
from ..fit_problem import FitProblem
from ..policy import FitPolicy
from ..settings import Settings

# The floor of the grid for λ is at least this share of the noise variance. On many rows, that keeps
# the groups few enough to read.
_FLOOR_SHARE = 2e-5
COARSEST_PENALTY = 64.0  # in noise units: at this λ only clear clusters stay apart
_FINEST_PENALTY = 2.0**-10  # in noise units: at this λ even levels of a few rows stay apart
# A booster gains nothing from a group that explains less than this share of the noise variance.
_SHARE_OF_NOISE = 3e-4
# Without profiles it needs the codes to tell levels apart in interactions, which it can learn only
# for levels of many rows. λ is then this share of the noise variance of an average level's mean, in
# the largest column. Both shares give the fewest groups that cost nothing on the benchmarks.
_SHARE_OF_LEVEL_NOISE = 5e-4
# In noise units: the penalty per group of an ordered column, while the other penalties are tuned.
_INITIAL_ORDERED_PENALTY = 6.0
_ORDERED_GROUPS = 8  # the number of groups that an ordered column's shrinkage assumes it to have


def candidate_paths(
    fit_problem: FitProblem, prior: Prior, settings: Settings, policy: FitPolicy
) -> list[list[Penalty]]:
    """Return a regularisation path of decreasing λ for each combination of shrinkage and λ0.

    All paths have the same values of λ. Those with the larger shrinkage and λ0 come first.
    """
    problem = fit_problem.problem
    design = fit_problem.design
    unit = noise_unit(problem, prior)
    fusions = policy.fusions or (unit * _fusion_grid(fit_problem, prior, policy)).tolist()
    # λ0 does not apply to ordered columns, so it matters less if there are any.
    sparsity_grid = (3.0, 0.0) if _is_ordered(design).any() else (6.0, 3.0, 1.5, 0.0)
    sparsities = policy.sparsities or [unit * multiple for multiple in sparsity_grid]
    ordered_penalty = None
    chooses_cuts = any(term.rank is not None and not term.fixed for term in design.terms)
    if chooses_cuts and policy.tunes_ordered_penalty:
        ordered_penalty = unit * _INITIAL_ORDERED_PENALTY
    estimate = estimated_shrinkage(design, policy, problem, prior)
    shrinkages = [np.full_like(estimate, s) for s in settings.shrinkage or []]
    return [
        [Penalty(fusion, sparsity, shrinkage, ordered_penalty) for fusion in fusions]
        for shrinkage in shrinkages or [estimate]
        for sparsity in sparsities
    ]


def estimated_shrinkage(
    design: Design, policy: FitPolicy, problem: Problem, prior: Prior
) -> Floats:
    """Return each term's ridge penalty (terms,) for ``shrinkage="auto"``.

    This is the empirical Bayes estimate in ``prior``, with two exceptions. The ``noise_terms`` are
    shrunk so far that a second group cannot save its penalty, even at the smallest λ. And in an
    ordered term, neighbouring levels share one estimate, so the ridge penalty is divided among the
    levels of a typical group.
    """
    is_noise = noise_terms(design, policy, problem, prior)
    shrinkage = np.where(is_noise, prior.no_effect / _FINEST_PENALTY, prior.shrinkage)
    levels_per_group = [
        1 if term.rank is None else max(len(term.rank) / _ORDERED_GROUPS, 1)
        for term in design.terms
    ]
    return shrinkage / levels_per_group


def noise_terms(design: Design, policy: FitPolicy, problem: Problem, prior: Prior) -> Bools:
    """Return a mask (terms,) of the terms that are to be shrunk into one group as pure noise.

    These are the fused, unordered terms without evidence of an effect. An identifier always
    counts, and others only if ``policy.fine``, whose small λ would split them into groups.
    """
    return (
        (policy.fine | problem.identifiers)
        & problem.fused
        & ~prior.has_effect
        & ~_is_ordered(design)
    )


def _is_ordered(design: Design) -> Bools:
    return np.array([term.rank is not None for term in design.terms])


def _fusion_grid(fit_problem: FitProblem, prior: Prior, policy: FitPolicy) -> Floats:
    """Return the automatic candidates for λ, in decreasing order.

    They are in noise units: multiples of the mean loss that one more parameter saves by chance.
    """
    problem = fit_problem.problem
    layout = problem.layout
    # The noise variance is as many noise units as there are observations. With rare events the mean
    # loss of a constant is less than that, and takes its place.
    variance = min(problem.n_observations, problem.scale / noise_unit(problem, prior))
    floor = max(1.0, _FLOOR_SHARE * variance)
    # Splitting a true group gains up to about half a unit per level from noise alone, so the
    # largest λ must exceed that.
    most_levels = np.where(problem.identifiers, 0, layout.n_levels).max()
    coarsest = max(COARSEST_PENALTY * floor, most_levels * layout.n_outputs)
    if policy.fine:
        return np.geomspace(coarsest, _finest_for_booster(problem, prior, policy, variance), 5)
    grid = np.geomspace(coarsest, floor, 8)
    # Ordered terms have a penalty of their own, so λ may go lower for the other terms.
    if _is_ordered(fit_problem.design).any():
        return np.append(grid[::2], [floor, floor / 4])
    return grid


def _finest_for_booster(
    problem: Problem, prior: Prior, policy: FitPolicy, variance: float
) -> float:
    """Return the λ that a booster's groups get, unless a coarser one is clearly better.

    Both it and the noise ``variance`` are in noise units. A level's mean has a noise variance of as
    many units as its column has levels.
    """
    penalty = max(_SHARE_OF_NOISE * variance, policy.least_penalty)
    if policy.codes_tell_levels_apart:
        layout = problem.layout
        levels = int(np.where(prior.has_effect & ~problem.identifiers, layout.n_levels, 1).max())
        # Effects on several classes have several dimensions, which as fine a mesh would crowd.
        penalty = min(penalty, _SHARE_OF_LEVEL_NOISE * levels * layout.n_outputs**2)
    return max(penalty, _FINEST_PENALTY)
