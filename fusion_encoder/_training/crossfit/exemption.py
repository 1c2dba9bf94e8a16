"""The rule that lets a level keep its final group in ``fit_transform``.

A booster uses a code to recognise a level, so a code that changes from fold to fold costs accuracy.
A level is therefore exempt from cross-fitting where one row can hardly move its code.

Take a level with n rows, of which all but one have the total Hessian H′. Let s be the noise
variance over the variance of the levels' effects. In the normal random-effects model, the other
rows determine the level's effect with the reliability R = H′ / (H′ + s). The level's code follows
its ridge estimate, and the last row accounts for this share of that estimate's variance:

    influence = (1 − R) / n.

The influence is 1 for a level of one row, 1 / n in a column of pure noise, and smaller where the
other rows already determine the effect. The limit on it rises with R. A leak makes the next model
trust a code a little too much, which does most harm where the code deserves no trust at all.

The rule reads y only through summaries of the whole column, so whether a level is exempt says
nothing about that level's own targets. An ordered column is the exception: y chose its cuts, and
the levels between two cuts are judged together.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.sizes import FEW_LEVELS
from ..._support.types import Bools, Floats
from ...solver.level_stats import LevelStats
from ...solver.problem import ORDINARY_KURTOSIS, Model, Problem
from .scores import LevelScores

# The limit on a row's influence at the reliabilities 0 and 1. In between it is interpolated.
# Both were chosen on the accuracy benchmark.
INFLUENCE_LIMITS = (0.005, 0.03)


@dataclass(frozen=True)
class ExemptionRule:
    """The rule, with what it needs to know about one fit.

    Attributes
    ----------
    effective_share
        The effective number of rows in a level, per actual row.
    independent_rows
        False if rows depend on each other, so that a whole level may be a single observation.
    emits_effects
        Whether the output holds the groups' effects, rather than their numbers.
    """

    effective_share: float
    independent_rows: bool
    emits_effects: bool

    @classmethod
    def of(
        cls, problem: Problem, model: Model, independent_rows: bool, output: str
    ) -> "ExemptionRule":
        """Count rows for less than one where a few of them can decide a level's effect.

        Rare events, heavy tails and uneven weights all raise the kurtosis of the weighted
        residuals, and the influence of the rows that matter grows in proportion to it.
        """
        share = ORDINARY_KURTOSIS / max(_residual_kurtosis(problem, model), ORDINARY_KURTOSIS)
        return cls(share, independent_rows, output == "effect")

    def exempt_from_cross_fitting(self, source: LevelScores) -> Bools:
        """Mark the levels whose final group may stand in for a fold's estimate of it.

        Those are the levels of little influence, provided that the rows are independent. In a
        column of fewer than ``FEW_LEVELS`` they are then all: the next model can tell so few apart
        and fit their noise by itself. In an ordered column that shows an effect, neighbours share
        one estimate, so the influence is that on their whole group.
        """
        column = source.column
        stats = source.stats[0]
        unit = np.arange(len(column.group))
        is_small = np.count_nonzero(stats.rows) < FEW_LEVELS
        if is_small or not self.independent_rows:
            # Unfused codes merely rename a few levels. An effect, however, is an estimate.
            only_named = is_small and source.unfused and not self.emits_effects
            return np.full(len(unit), self.independent_rows or only_named)
        if source.in_order is not None and np.isfinite(source.noise_to_signal):
            unit = np.where(source.in_order, column.group, column.n_groups + unit)
            stats = stats.pooled(unit, unit.max() + 1)
        influence, reliability = row_influence(stats, source.noise_to_signal)
        limit = np.interp(reliability, (0, 1), INFLUENCE_LIMITS) * self.effective_share
        return np.asarray((influence <= limit)[unit])

    def not_estimated(self, source: LevelScores) -> Bools:
        """Mark the levels whose code is not an estimate at all, so that no fold is needed.

        The user chose a pinned level's code. In an ordered column the codes follow the order, and
        y chooses only the cuts, as a booster would on the raw values. A missing or special value
        in a group of its own comes after those codes, unless a direction sorts it by its effect.
        """
        column = source.column
        if source.in_order is None or self.emits_effects:
            return column.pins
        alone = np.bincount(column.group)[column.group] == 1
        return np.asarray(column.pins | source.in_order | (alone & (column.direction == 0)))


def row_influence(stats: LevelStats, noise_to_signal: float) -> tuple[Floats, Floats]:
    """Return the influence of one row on each level's estimate, and the reliability R.

    A level's Hessian is taken as its weight times the mean, so as not to depend on its targets. The
    other rows count for no more than average ones, since one heavy row may be all of that weight.
    """
    rows = np.maximum(stats.rows, 1)
    row_weight = np.minimum(stats.weight / rows, stats.weight.sum() / stats.rows.sum())
    hessian_per_weight = stats.hessian.mean(axis=0).sum() / stats.weight.sum()
    from_other_rows = (rows - 1) * row_weight * hessian_per_weight
    reliability = from_other_rows / (from_other_rows + noise_to_signal)
    return (1 - reliability) / rows, reliability


def _residual_kurtosis(problem: Problem, model: Model) -> float:
    """Return the kurtosis of the model's weighted residuals, or 0 if they all vanish."""
    problem.expand(model.coef)
    typical_residual = np.sqrt(problem.scale) * problem.weight / problem.n_rows
    second, fourth = problem.rows.moments(typical_residual)
    return float(problem.n_rows * fourth / second**2) if fourth else 0.0
