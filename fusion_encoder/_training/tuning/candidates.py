"""List the candidate penalties that cross-validation compares.

λ is the penalty per group, and λ0 the penalty per nonzero coefficient. Their automatic values are
in noise units. One noise unit is the mean training loss that one more coefficient saves by chance
alone, which is σ² / n for the squared error. The groups therefore do not depend on the units of y.
"""

from itertools import product

import numpy as np

from ..._support.types import Bools, Floats
from ...solver.groupings import Ordered
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior, noise_unit
from ..fit_problem import FitProblem
from ..settings import Settings

# A predictor's λ is at least this share of the noise variance. On many rows, that keeps the groups
# few enough to read.
_FLOOR_SHARE = 2e-5
COARSEST_PENALTY = 64.0  # in noise units: at this λ only clear clusters stay apart
_FINEST_PENALTY = 2.0**-10  # in noise units: at this λ even levels of a few rows stay apart
# A booster gains nothing from a group that explains less than this share of the noise variance.
_SHARE_OF_NOISE = 3e-4
# Without profiles it needs the codes to tell levels apart in interactions, which it can learn only
# for levels of many rows. λ is then this share of the noise variance of an average level's mean, in
# the largest column. Both shares give the fewest groups that cost nothing on the benchmarks.
_SHARE_OF_LEVEL_NOISE = 5e-4
# A tree cannot pool a category or a one-hot column with its neighbours, so such a group is a
# parameter that the next model must estimate. This is about what BIC charges for one, in noise
# units. A cut in an order is not cross-fitted, and is two: its place and its height.
_OWN_PARAMETER = 6.0
_ORDERED_GROUPS = 8  # the number of groups that an ordered column's shrinkage assumes it to have


def penalties(
    fit_problem: FitProblem, prior: Prior, fusions: list[float], sparsities: list[float]
) -> list[Penalty]:
    """Return every combination of these with the candidates for the shrinkage, simplest first."""
    return [
        Penalty(fusion, sparsity, shrinkage)
        for shrinkage, sparsity, fusion in product(
            _shrinkages(fit_problem, prior), sparsities, fusions
        )
    ]


def least_shrinkage(fit_problem: FitProblem, prior: Prior) -> Floats:
    """Return the shrinkage of the ridge fits. They have no groups to regularise them."""
    return np.maximum(prior.shrinkage, _shrinkages(fit_problem, prior)[-1])


def _shrinkages(fit_problem: FitProblem, prior: Prior) -> list[Floats]:
    """Return the candidates for the terms' ridge penalties, in decreasing order.

    For "auto" that is the empirical Bayes estimate in ``prior``, with two exceptions. The
    ``noise_terms`` are shrunk so far that a second group cannot save its penalty, even at the
    smallest λ. And in an ordered term, neighbouring levels share one estimate, so the ridge penalty
    is divided among the levels of a typical group.
    """
    if given := fit_problem.data.settings.shrinkage:
        return [np.full_like(prior.shrinkage, each) for each in given]
    is_noise = noise_terms(fit_problem, prior)
    shrinkage = np.where(is_noise, prior.no_effect / _FINEST_PENALTY, prior.shrinkage)
    problem = fit_problem.problem
    levels_per_group = np.maximum(np.divide(problem.layout.n_levels, _ORDERED_GROUPS), 1)
    return [shrinkage / np.where(_is_ordered(problem), levels_per_group, 1)]


def noise_terms(fit_problem: FitProblem, prior: Prior) -> Bools:
    """Mark the fused, unordered terms without evidence of an effect, which get one group.

    A predictor validates its λ, so there only an identifier needs this.
    """
    problem = fit_problem.problem
    needs_it = problem.identifiers | (not fit_problem.data.settings.predicts)
    return np.asarray(needs_it & problem.fused & ~_is_ordered(problem) & ~prior.has_effect)


def _is_ordered(problem: Problem) -> Bools:
    return np.array([isinstance(grouping, Ordered) for grouping in problem.groupings])


def fusion_grid(problem: Problem, prior: Prior, finest: float | None, size: int) -> list[float]:
    """Return ``size`` falling values of λ, to ``finest`` noise units or a predictor's floor."""
    floor = max(1.0, _FLOOR_SHARE * _noise_variance(problem, prior))
    # Splitting a true group gains up to about half a unit per level from noise alone, so the
    # largest λ must exceed that.
    most_levels = np.where(problem.identifiers, 0, problem.layout.n_levels).max()
    coarsest = max(COARSEST_PENALTY * floor, most_levels * problem.layout.n_outputs)
    grid = noise_unit(problem, prior) * np.geomspace(coarsest, finest or floor, size)
    return list(grid.tolist())


def finest_for_booster(fit_problem: FitProblem, prior: Prior) -> float:
    """Return the λ, in noise units, that a booster's groups get unless coarser ones win clearly.

    A level's mean has a noise variance of as many units as its column has levels.
    """
    problem, settings = fit_problem.problem, fit_problem.data.settings
    penalty = max(_SHARE_OF_NOISE * _noise_variance(problem, prior), least_penalty(settings))
    if settings.profiles != "auto":
        layout = problem.layout
        levels = int(np.where(prior.has_effect & ~problem.identifiers, layout.n_levels, 1).max())
        # Effects on several classes have several dimensions, which as fine a mesh would crowd.
        penalty = min(penalty, _SHARE_OF_LEVEL_NOISE * levels * layout.n_outputs**2)
    chooses_cuts = any(t.rank is not None and not t.fixed for t in fit_problem.design.terms)
    return max(penalty, 2 * _OWN_PARAMETER if chooses_cuts else _FINEST_PENALTY)


def least_penalty(settings: Settings) -> float:
    """Return the least that a group costs the next model, in noise units."""
    return _OWN_PARAMETER if settings.rules.output in ("category", "onehot") else 0.0


def _noise_variance(problem: Problem, prior: Prior) -> float:
    """In noise units, it is the sample size. With rare events, a constant's loss is less."""
    return min(problem.n_observations, problem.scale / noise_unit(problem, prior))
