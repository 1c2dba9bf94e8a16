"""What a fit is tuned for: to predict by itself, or to feed a booster.

Automatic penalties are in noise units. One unit is what a parameter gains from pure noise.
"""

from abc import ABC, abstractmethod
from bisect import bisect
from itertools import compress

import numpy as np

from ..._support.types import Array
from ...solver.block import partition
from ...solver.groupings import Ordered
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior

_BASE_SHARE = 2e-5  # of the noise variance; on many rows this keeps groups few enough to read
_FINEST = 2.0**-10
_READABLE = 75  # groups in all fused columns; in a wide table, 8 a column
_PAIR_GROUPS = 12  # more for each pair
_CLEAR_GAIN = 25.0


class Goal(ABC):
    """What "auto" means for each penalty."""

    predicts: bool  # whether the validation loss is that of the final product
    pairs_numbers: bool  # whether to search pairs of two banded columns

    @abstractmethod
    def fusions(self, problem: Problem, prior: Prior) -> Array:
        """λ's candidates in noise units, from coarse to fine."""

    def sparsities(self, problem: Problem) -> tuple[float, ...]:
        """λ0's candidates in noise units."""
        return (0.0,)

    def shrinkage(self, problem: Problem, prior: Prior) -> Array:
        """Each column's shrinkage, to go with those candidates."""
        return prior.shrinkage

    def pair_groups(self, n_rows: float) -> float:
        """The most groups that a pair is to have."""
        return np.inf

    def choose(self, losses: Array, best: int) -> int:
        """One of those candidates, given their summed validation ``losses`` in noise units."""
        return best


class Prediction(Goal):
    """The additive model is the product, so the best validation loss wins."""

    predicts = pairs_numbers = True

    def fusions(self, problem: Problem, prior: Prior) -> Array:
        grid = _grid(problem, prior, 8)
        # Beside ordered columns, which have their own price, the others can afford finer groups.
        return grid if _unordered(problem).all() else np.append(grid[::2], [grid[-1], grid[-1] / 4])

    def sparsities(self, problem: Problem) -> tuple[float, ...]:
        # It does not reach ordered columns, so with those it matters less.
        return (6.0, 3.0, 1.5, 0.0) if _unordered(problem).all() else (3.0, 0.0)


class Boosting(Goal):
    """The groups feed a booster, which can use finer ones than an additive model can.

    Levels with like effects may still differ through interactions, but only while they are apart.
    """

    predicts = False
    pairs_numbers = False  # its trees do that better

    def fusions(self, problem: Problem, prior: Prior) -> Array:
        grid = _grid(problem, prior, 5)
        grid[-1] = _finest_readable(problem, prior, grid[-1])
        return grid

    def shrinkage(self, problem: Problem, prior: Prior) -> Array:
        """Shrink a column of noise until it cannot pay for a group even at the finest λ."""
        noise = problem.fused & ~prior.has_effect & _unordered(problem)
        return np.where(noise, prior.no_effect / _FINEST, prior.shrinkage)

    def pair_groups(self, n_rows: float) -> float:
        return float(np.clip(n_rows // 400, 4, 2 * _PAIR_GROUPS))

    def choose(self, losses: Array, best: int) -> int:
        """Coarser groups must earn their place, by a clear gain over the finest."""
        finest = len(losses) - 1
        return finest if losses[finest] - losses[best] < _CLEAR_GAIN else best


def noise_unit(problem: Problem, prior: Prior) -> float:
    return prior.dispersion / problem.weight


def _unordered(problem: Problem) -> Array:
    return np.array([not isinstance(grouping, Ordered) for grouping in problem.groupings])


def is_fine(problem: Problem, prior: Prior, penalty: Penalty) -> bool:
    """Whether the penalty fuses only levels that noise cannot tell apart anyway."""
    free = not (penalty.sparsity or any(grouping.constrained for grouping in problem.groupings))
    return free and penalty.fusion <= 2 * _floor(problem, prior) * noise_unit(problem, prior)


def _floor(problem: Problem, prior: Prior) -> float:
    # With rare events the whole loss is less than a unit a row, and a share of that is enough.
    whole_loss = min(problem.n_observations, problem.scale / noise_unit(problem, prior))
    return max(1.0, _BASE_SHARE * whole_loss)


def _grid(problem: Problem, prior: Prior, size: int) -> Array:
    base = _floor(problem, prior)
    # Noise alone gains up to about half a unit per level by splitting a true group.
    coarsest = max(64 * base, max(problem.layout.n_levels) * problem.layout.n_outputs)
    return np.geomspace(coarsest, base, size)


def _finest_readable(problem: Problem, prior: Prior, base: float) -> float:
    """Halve ``base`` for as long as the groups stay few enough to read."""
    weights, means = problem.level_estimates(prior.ridge, prior.shrinkage)
    spans = compress(problem.layout.columns, problem.fused & prior.has_effect & _unordered(problem))
    blocks = [(weights[:, span].copy(), means[:, span].copy()) for span in spans]
    n_pairs = int(prior.has_effect[len(prior.has_effect) - problem.layout.n_pairs :].sum())
    readable = max(_READABLE, 8 * (len(blocks) - n_pairs)) + _PAIR_GROUPS * n_pairs
    most = max(grouping.max_groups for grouping in problem.groupings)

    def too_many(halvings: int) -> bool:
        price = base / 2**halvings * prior.dispersion
        labels = (partition(w, m, price, 0.0, most, exact=False) for w, m in blocks)
        groups = sum(np.count_nonzero(np.bincount(column)) for column in labels)
        return bool(groups > readable)

    halvings = range(1, int(np.log2(base / _FINEST)) + 1)
    return base / 2.0 ** bisect(halvings, False, key=too_many)
