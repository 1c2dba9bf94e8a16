"""The optimisation problem, the penalties of its objective, and a candidate solution."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.sizes import FEW_LEVELS
from .._support.types import Bools, Floats, Ints
from .block import ROUNDING
from .groupings import Grouping
from .level_stats import LevelStats
from .losses import Poisson
from .rows import Rows

# With fewer events per row on average, a row's count says almost nothing about its own rate.
_SUMMARY_EVENTS = 5
# Above this kurtosis, which is that of events in 6% of the rows, a few rows decide a sum.
ORDINARY_KURTOSIS = 15.0
_LEVELS_PER_REPLICATE = 4  # so a column is an identifier if it has over 4 levels for every 5 rows


@dataclass(frozen=True)
class Penalty:
    """The penalties of the objective. λ and λ0 are relative to the mean loss, as in the paper."""

    fusion: float  # λ, the penalty per group
    sparsity: float  # λ0, the penalty per nonzero effect or slope
    shrinkage: Floats  # s, each categorical column's ridge penalty, relative to the summed loss


@dataclass
class Model:
    """A candidate solution: the coefficients, and the partition of each column's levels.

    Attributes
    ----------
    coef : array of shape (outputs, coefficients)
        The effects, slopes and intercept, in the order that ``rows.Layout`` describes.
    labels : array of shape (levels of all columns,)
        Each level's group within its column. Label 0 is the group whose effect is held at zero.
    n_groups : array of shape (categorical columns,)
        The number of groups in each column, including any zero group.
    history : list of float
        The objective at the start of the descent, and after each accepted sweep or refit.
    """

    coef: Floats
    labels: Ints
    n_groups: Ints
    history: list[float] = field(default_factory=list)

    def copy(self) -> "Model":
        return Model(self.coef.copy(), self.labels.copy(), self.n_groups.copy(), list(self.history))


class _NoWeightError(ValueError):
    """The error raised when the rows of a problem have a total weight of zero."""


class _ExpansionPoint(NamedTuple):
    """The arguments of a call of ``Rows.expand``, and the summed loss that it returned."""

    coef: Floats
    damping: float
    loss: float


class _Expansion:
    """A cache that saves a pass over the rows if the loss is expanded twice around the same point.

    The expansion itself is stored in the rows, so problems on the same rows share one such cache.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._curvature: Floats = np.empty((0, 0))
        self._last: _ExpansionPoint | None = None

    def expand(self, coef: Floats, damping: float = 0.0) -> tuple[float, Floats]:
        """Expand the loss around ``coef``. Return the summed loss and ``Rows.curvature``."""
        last = self._last
        if last is None or last.damping != damping or not np.array_equal(last.coef, coef):
            last = _ExpansionPoint(coef.copy(), damping, self._rows.expand(coef, damping))
            self._last = last
            # The curvature of a quadratic loss is constant, so it is summed only once.
            if not self._curvature.size or not self._rows.loss.quadratic:
                self._curvature = self._rows.curvature()
        return last.loss, self._curvature

    def shift(self, block: int, step: Floats) -> None:
        """Call ``Rows.shift``, which changes the residuals and so invalidates the cache."""
        self._last = None
        self._rows.shift(block, step)


class Problem:
    """The training rows, their summary statistics, and the constraints on each column's groups.

    Attributes
    ----------
    rows, layout, loss
        The training rows, with their layout of coefficients and their loss.
    groupings : sequence of Grouping
        For each categorical column, the partitions of its levels that are allowed.
    fused : array of shape (categorical columns,)
        Whether each column's levels may be fused.
    constrained : list of int
        The columns whose grouping has a constraint beyond ``max_groups``.
    weight, n_rows : float
        The sum of the sample weights, and the number of rows with nonzero weight.
    repeats : bool
        Whether the weights count repeated rows. Otherwise they only say how rows compare.
    n_observations : float
        The sample size: ``weight`` if ``repeats``, and otherwise ``n_rows``.
    whole_counts : bool
        False if the loss is Poisson and some row's y · weight is not a whole number.
    counts, level_rows : arrays of shape (levels of all columns,)
        Each level's total weight, and its number of rows with nonzero weight.
    null_intercept : array of shape (outputs,)
        The intercept of the null model, which has no other coefficient.
    null_curvature : float
        The total curvature of all rows under the null model, averaged over the outputs.
    scale : float
        The null model's mean loss, kept above rounding error. Tolerances are relative to it.
    noise : float
        The size of rounding error in the summed loss. Smaller differences mean nothing.
    expand, shift : callable
        The methods of ``_Expansion``. Use these rather than the rows' own, to keep its cache valid.
    """

    def __init__(self, rows: Rows, groupings: Sequence[Grouping], repeats: bool = False) -> None:
        self.rows = rows
        self.layout = rows.layout
        self.loss = rows.loss
        self._set_groupings(groupings)

        weight, n_rows, fractional_counts, *target_sums = rows.totals()
        if not weight:
            raise _NoWeightError("No row has any weight.")
        self.n_rows = float(n_rows)
        self.weight = float(weight)
        self.repeats = repeats
        self.whole_counts = not fractional_counts
        self.n_observations = self.weight if self.repeats else self.n_rows
        self.counts, self.level_rows = rows.counts()
        self._events = float(target_sums[0]) if isinstance(self.loss, Poisson) else 0.0

        self.null_intercept = self.loss.link(np.array(target_sums) / weight)
        expansion = _Expansion(rows)
        self.expand = expansion.expand
        self.shift = expansion.shift
        null_loss, curvature = self.expand(self.null_model().coef)
        self.null_curvature = float(curvature[:, -1].mean())
        # This much loss can come from the rounding error of the intercept alone.
        rounding = self.null_curvature * (1e-14 * np.abs(self.null_intercept).max()) ** 2
        self.scale = max(null_loss, 1e6 * rounding, 1e-200) / self.weight
        self.noise = ROUNDING * self.scale * self.weight + rounding

    @cached_property
    def summarised(self) -> bool:
        """Whether the rows are totals of events, with about one row for each level of a column.

        In such a table, overdispersion cannot be told from that column's effect, and a level's rows
        cannot be split between folds. The counts are therefore assumed to be exactly Poisson. A
        table with a second large column does not qualify: there the first is more likely an id.
        """
        if not self.whole_counts or self._events < _SUMMARY_EVENTS * self.n_rows:
            return False
        levels = sorted(np.count_nonzero(self.level_rows[span]) for span in self.layout.columns)
        others_small = len(levels) == 1 or levels[-2] < FEW_LEVELS
        return bool(others_small and 3 * levels[-1] > 2 * self.n_rows)

    @cached_property
    def least_shrinkage(self) -> Floats:
        """Each column's least credible shrinkage, which is 0 unless it has about one row a level.

        Only rows that share a level can tell the noise from the column's effects. With L levels in
        n rows there are n − L such replicates. If those are few, they are mostly accidents, such as
        a row that was exported twice, and would show the noise to be zero. So the levels in excess
        of ``_LEVELS_PER_REPLICATE`` a replicate count as evidence of pure noise, which limits the
        column's share of the variance to replicates / (replicates + excess).

        A table of totals or of weighted averages has one row a level by design, and gets no limit.
        """
        spans = self.layout.columns
        levels = np.array([np.count_nonzero(self.level_rows[span]) for span in spans])
        row_weights = self.counts[self.counts > 0] / self.level_rows[self.counts > 0]
        is_weighted = not np.allclose(row_weights / row_weights[0], 1)
        if self.summarised or (is_weighted and np.count_nonzero(levels >= FEW_LEVELS) == 1):
            return np.zeros(len(spans))
        n_rows = self.n_observations
        replicates = n_rows - levels
        excess = np.maximum(levels - _LEVELS_PER_REPLICATE * replicates, 0) * (levels >= FEW_LEVELS)
        with np.errstate(divide="ignore"):
            in_rows = np.divide(excess, replicates, out=np.zeros(len(spans)), where=excess > 0)
        return np.asarray(in_rows * self.null_curvature / n_rows)

    @property
    def identifiers(self) -> Bools:
        """Marks the columns with about one row a level, such as order numbers or unique titles."""
        return self.least_shrinkage > 0

    def on(self, rows: Rows) -> "Problem | None":
        """Return a problem with the same groupings on other rows, or None if they weigh nothing."""
        try:
            return Problem(rows, self.groupings, self.repeats)
        except _NoWeightError:
            return None

    def with_groupings(self, groupings: Sequence[Grouping]) -> "Problem":
        """Return a problem with other groupings, which shares these rows and their expansion."""
        other = copy.copy(self)
        other._set_groupings(groupings)
        return other

    def _set_groupings(self, groupings: Sequence[Grouping]) -> None:
        self.groupings = groupings
        self.fused: Bools = np.array([grouping.fused for grouping in groupings])
        self._max_groups = np.array([grouping.max_groups for grouping in groupings])
        self.constrained = [j for j, grouping in enumerate(groupings) if grouping.constrained]

    def null_model(self) -> Model:
        """Return the intercept-only model, with all levels of a fused column in its zero group."""
        coef = np.zeros(self.layout.shape)
        coef[:, -1] = self.null_intercept
        model = self.unfused_model(coef)
        model.labels[np.repeat(self.fused, self.layout.n_levels)] = 0
        model.n_groups[self.fused] = 1
        return model

    def unfused_model(self, coef: Floats) -> Model:
        """Return the model with these coefficients in which every level is a group of its own."""
        sizes = self.layout.n_levels
        labels = np.concatenate([np.arange(1, size + 1, dtype=np.int32) for size in sizes])
        return Model(coef, labels, np.array(sizes))

    def ridge_weights(self, shrinkage: Floats) -> Floats:
        """Return the ridge penalty of each coefficient, given that of each categorical column.

        Slopes and the intercept get 0. So do levels without rows, which occur in a fold, because
        they are no part of the fit.
        """
        ridge = np.zeros(self.layout.shape[1])
        ridge[: len(self.counts)] = np.repeat(shrinkage, self.layout.n_levels) * (self.counts > 0)
        return ridge

    def objective(self, model: Model, penalty: Penalty, loss: float, ridge: Floats) -> float:
        """Return the objective of ``model``, or infinity if it breaks a grouping's constraints.

        ``loss`` is the model's summed loss, and ``ridge`` is the result of ``ridge_weights``.
        """
        if (model.n_groups > self._max_groups).any():
            return np.inf
        nonzero_slopes = model.coef[:, self.layout.total_levels : -1].any(axis=0)
        n_nonzero = np.count_nonzero(model.labels) + np.count_nonzero(nonzero_slopes)
        for j in self.constrained:
            grouping = self.groupings[j]
            span = self.layout.columns[j]
            labels = model.labels[span]
            if not grouping.allows(labels, model.coef[:, span], self.counts[span]):
                return np.inf
            if not grouping.sparse:
                n_nonzero -= np.count_nonzero(labels)
        smooth = (loss + ridge_cost(ridge, model.coef)) / self.weight
        return float(smooth + penalty.sparsity * n_nonzero + penalty.fusion * model.n_groups.sum())

    def level_stats(self, coef: Floats) -> LevelStats:
        """Return the statistics of every level, with the other columns' effects at ``coef``."""
        curvature = self.expand(coef)[1]
        return LevelStats.of(self.rows, coef, curvature, np.array([self.counts, self.level_rows]))


def ridge_cost(ridge: Floats, coef: Floats) -> float:
    """Return the ridge term Σ ridge · coef², summed over coefficients and outputs."""
    return float(np.einsum("i,ki,ki", ridge, coef, coef))
