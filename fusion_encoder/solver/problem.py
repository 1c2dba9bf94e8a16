"""A fitting problem, its penalties, and a solution to it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._support.types import Bools, Floats, Ints
from .block import ROUNDING
from .groupings import Grouping, Ordered
from .level_stats import LevelStats
from .losses import Poisson
from .rows import Rows


@dataclass(frozen=True)
class Penalty:
    """λ and λ0 on the paper's scale, and s for each categorical column.

    A group of an ordered column costs ``ordered`` instead of λ, if that is given.
    """

    fusion: float
    sparsity: float
    shrinkage: Floats
    ordered: float | None = None

    def group_penalty(self, grouping: Grouping) -> float:
        if self.ordered is not None and isinstance(grouping, Ordered):
            return self.ordered
        return self.fusion


@dataclass
class Model:
    """Coefficients (outputs, size), and each level's group within its column.

    Label 0 is the group held at zero. ``history`` is the objective after each accepted step.
    """

    coef: Floats
    labels: Ints
    n_groups: Ints
    history: list[float] = field(default_factory=list)

    def copy(self) -> "Model":
        return Model(self.coef.copy(), self.labels.copy(), self.n_groups.copy(), list(self.history))


FEW_LEVELS = 10  # a column with fewer can be read as it is, and can leak next to nothing
_SUMMARY_EVENTS = 5  # a row: with fewer, its count says next to nothing of its own rate


class _NoWeightError(ValueError):
    pass


class _Expansion:
    """Where the rows' loss was last expanded. Problems on the same rows share this."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._curvature: Floats = np.empty((0, 0))
        self._last: tuple[Floats, float, float] | None = None  # coefficients, damping, loss

    def expand(self, coef: Floats, damping: float = 0.0) -> tuple[float, Floats]:
        """Expand the loss around ``coef``; return its sum and the curvature sums."""
        last = self._last
        if last is None or last[1] != damping or not np.array_equal(last[0], coef):
            last = self._last = coef.copy(), damping, self._rows.expand(coef, damping)
            if not self._curvature.size or not self._rows.loss.quadratic:
                self._curvature = self._rows.curvature()
        return last[2], self._curvature

    def shift(self, block: int, step: Floats) -> None:
        self._last = None
        self._rows.shift(block, step)


class Problem:
    """Rows, what a fit needs to know about them, and a grouping for each categorical column."""

    def __init__(self, rows: Rows, groupings: Sequence[Grouping]) -> None:
        self.rows, self.layout, self.loss = rows, rows.layout, rows.loss
        self._set_groupings(groupings)
        weight, n_rows, not_repeats, fractional_counts, *target = rows.totals()
        if not weight:
            raise _NoWeightError("No row has any weight.")
        self.n_rows, self.weight = float(n_rows), float(weight)
        # Whole weights count as repeated rows; other weights only say how rows compare.
        self.repeats, self.whole_counts = not not_repeats, not fractional_counts
        self.n_observations = self.weight if self.repeats else self.n_rows
        self.counts, self.level_rows = rows.counts()
        self._events = float(target[0]) if isinstance(self.loss, Poisson) else 0.0
        self.null_intercept = self.loss.link(np.array(target) / weight)
        expansion = _Expansion(rows)
        self.expand, self.shift = expansion.expand, expansion.shift
        loss, curvature = self.expand(self.null_model().coef)
        self.null_curvature = float(curvature[:, -1].mean())
        rounding = self.null_curvature * (1e-14 * np.abs(self.null_intercept).max()) ** 2
        # What tolerances are relative to: the mean loss of a constant, kept above rounding error.
        self.scale = max(loss, 1e6 * rounding, 1e-200) / self.weight
        # Smaller differences in the summed loss mean nothing.
        self.noise = ROUNDING * self.scale * self.weight + rounding

    @cached_property
    def summarised(self) -> bool:
        """Whether these are totals of events, with about one row for each level of a column.

        Then overdispersion cannot be told from that column's effect, nor can a level be held out,
        so the counts are taken as Poisson's. An id beside another large column is no such summary.
        """
        if not self.whole_counts or self._events < _SUMMARY_EVENTS * self.n_rows:
            return False
        levels = sorted(np.count_nonzero(self.level_rows[span]) for span in self.layout.columns)
        others_small = len(levels) == 1 or levels[-2] < FEW_LEVELS
        return bool(others_small and 3 * levels[-1] > 2 * self.n_rows)

    def on(self, rows: Rows) -> "Problem | None":
        """The same problem on other rows, or None if they have no weight."""
        try:
            return Problem(rows, self.groupings)
        except _NoWeightError:
            return None

    def with_groupings(self, groupings: Sequence[Grouping]) -> "Problem":
        other = copy.copy(self)
        other._set_groupings(groupings)
        return other

    def _set_groupings(self, groupings: Sequence[Grouping]) -> None:
        self.groupings = groupings
        self.fused: Bools = np.array([grouping.fused for grouping in groupings])
        self._max_groups = np.array([grouping.max_groups for grouping in groupings])
        self.constrained = [j for j, grouping in enumerate(groupings) if grouping.constrained]

    def null_model(self) -> Model:
        coef = np.zeros(self.layout.shape)
        coef[:, -1] = self.null_intercept
        model = self.unfused_model(coef)
        model.labels[np.repeat(self.fused, self.layout.n_levels)] = 0
        model.n_groups[self.fused] = 1
        return model

    def unfused_model(self, coef: Floats) -> Model:
        sizes = self.layout.n_levels
        labels = np.concatenate([np.arange(1, size + 1, dtype=np.int32) for size in sizes])
        return Model(coef, labels, np.array(sizes))

    def ridge_weights(self, shrinkage: Floats) -> Floats:
        """s for every coefficient. Levels without rows, as in a fold, are no part of the fit."""
        ridge = np.zeros(self.layout.shape[1])
        ridge[: len(self.counts)] = np.repeat(shrinkage, self.layout.n_levels) * (self.counts > 0)
        return ridge

    def objective(self, model: Model, penalty: Penalty, loss: float, ridge: Floats) -> float:
        """The objective, given the model's summed loss; infinite if a grouping forbids it."""
        if (model.n_groups > self._max_groups).any():
            return np.inf
        slopes = model.coef[:, self.layout.total_levels : -1].any(axis=0)
        nonzero = np.count_nonzero(model.labels) + np.count_nonzero(slopes)
        for j in self.constrained:
            grouping, span = self.groupings[j], self.layout.columns[j]
            labels = model.labels[span]
            if not grouping.allows(labels, model.coef[:, span], self.counts[span]):
                return np.inf
            surcharge = (penalty.group_penalty(grouping) - penalty.fusion) * model.n_groups[j]
            loss += grouping.penalty(labels) + surcharge * self.weight
            if not grouping.sparse:
                nonzero -= np.count_nonzero(labels)
        smooth = (loss + ridge_cost(ridge, model.coef)) / self.weight
        return float(smooth + penalty.sparsity * nonzero + penalty.fusion * model.n_groups.sum())

    def level_stats(self, coef: Floats) -> LevelStats:
        """Return the statistics of every level, with the other columns' effects at ``coef``."""
        curvature = self.expand(coef)[1]
        return LevelStats.of(self.rows, coef, curvature, np.array([self.counts, self.level_rows]))


def ridge_cost(ridge: Floats, coef: Floats) -> float:
    return float(np.einsum("i,ki,ki", ridge, coef, coef))
