"""What the solver may ask of the training rows: sums over them, and nothing else.

Coefficients are one array of shape (outputs, size): every level of every categorical column,
then the numeric columns, then the intercept. A *block* is a categorical column, a numeric one or
the intercept, numbered in that order.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Protocol

from .._support.types import Floats
from .losses import Loss


@dataclass(frozen=True)
class Layout:
    n_levels: tuple[int, ...]
    n_numeric: int
    n_outputs: int

    @cached_property
    def blocks(self) -> list[slice]:
        sizes = [0, *self.n_levels] + [1] * (self.n_numeric + 1)
        return [slice(a, b) for a, b in pairwise(accumulate(sizes))]

    @cached_property
    def columns(self) -> list[slice]:
        return self.blocks[: len(self.n_levels)]

    @cached_property
    def total_levels(self) -> int:
        return sum(self.n_levels)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_outputs, self.total_levels + self.n_numeric + 1


class Rows(Protocol):
    """Training rows, wherever they are kept.

    Every result is a sum over rows, so the results of several parts simply add up.
    ``expand`` sets the rows' whole state and ``shift`` changes it; the other methods only read.
    """

    layout: Layout
    loss: Loss

    def totals(self) -> Floats:
        """Total weight, rows with weight, the two ``Loss.fractions``, then the target's sums."""

    def counts(self) -> Floats:
        """The weight of each level, and its number of rows with weight: (2, levels)."""

    def target_sums(self) -> Floats:
        """The weighted sum of ``Loss.observed``, shaped like the coefficients."""

    def score(self, coef: Floats) -> float:
        """The summed loss of ``coef``."""

    def expand(self, coef: Floats, damping: float) -> float:
        """Expand the loss around ``coef``, with ``damping`` added to each curvature; return it."""

    def curvature(self) -> Floats:
        """The expansion's diagonal, shaped like the coefficients."""

    def pearson(self, least: float, per_weight: bool) -> float:
        """The sum of squared residuals over curvatures.

        A curvature counts as at least ``least``, times the row's weight if ``per_weight``.
        """

    def moments(self, unit: float) -> Floats:
        """The sums over rows of the weighted residual's second and fourth powers, in ``unit``s."""

    def residuals(self, block: int | None) -> Floats:
        """Residual sums for one block's coefficients, or for all."""

    def shift(self, block: int, step: Floats) -> None:
        """Update the residuals after one block's coefficients have moved by ``step``."""

    def product(self, direction: Floats) -> Floats:
        """The expansion's Hessian times a direction shaped like the coefficients."""
