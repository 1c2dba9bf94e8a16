"""The interface between the solver and the training rows, which the solver sees only through sums.

All coefficients are kept in one array of shape (outputs, coefficients). Along its second axis come
the effects of every level of every categorical column, then the slopes of the numeric columns, and
last the intercept. X is the matching design matrix: an indicator for each level, the numeric
columns, and a column of ones. It is never formed.

A *block* is the coefficients that the descent updates together: the effects of one categorical
column, one slope, or the intercept. Blocks are numbered in that order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Protocol

from .._support.types import Floats
from .losses import Loss

if TYPE_CHECKING:
    from .local import LocalRows


@dataclass(frozen=True)
class Layout:
    """The positions of the blocks in the array of coefficients."""

    n_levels: tuple[int, ...]  # the number of levels of each categorical column
    n_numeric: int  # the number of numeric columns
    n_outputs: int  # the number of classes of a multiclass target, and otherwise 1

    @cached_property
    def blocks(self) -> list[slice]:
        """The slice of the coefficients' second axis that each block occupies."""
        sizes = [0, *self.n_levels] + [1] * (self.n_numeric + 1)
        return [slice(start, stop) for start, stop in pairwise(accumulate(sizes))]

    @cached_property
    def columns(self) -> list[slice]:
        """The slices of the categorical columns alone."""
        return self.blocks[: len(self.n_levels)]

    @cached_property
    def total_levels(self) -> int:
        return sum(self.n_levels)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the array of coefficients."""
        return self.n_outputs, self.total_levels + self.n_numeric + 1


class Rows(Protocol):
    """The training rows, whether they are in memory or spread over several machines.

    Every result is a sum over rows, so the results of several parts of a table simply add up.

    The rows hold a quadratic expansion of their loss (see ``losses``): a residual r and a curvature
    h for each row and output, both multiplied by the row's sample weight. ``expand`` sets all of
    this state, and ``shift`` updates r. The other methods change nothing.
    """

    layout: Layout
    loss: Loss

    def totals(self) -> Floats:
        """Return a vector of totals, of length 3 + outputs.

        It holds the total weight, the number of rows with nonzero weight,
        ``Loss.fractional_counts``, and then the weighted sum of the target for each output.
        """

    def counts(self) -> Floats:
        """Return each level's total weight and number of rows with nonzero weight: (2, levels)."""

    def target_sums(self) -> Floats:
        """Return Xᵀ (weight · ``Loss.observed``), shaped like the coefficients."""

    def total(self, summand: "Callable[[LocalRows], Floats]") -> Floats:
        """Return the sum of ``summand`` over the parts of the table, for a sum not listed here."""

    def expand(self, coef: Floats, damping: float) -> float:
        """Expand the loss around ``coef``, and return the weighted sum of the losses there.

        ``damping`` is added to each row's curvature before weighting, unless the loss is quadratic.
        """

    def curvature(self) -> Floats:
        """Return the diagonal of Xᵀ diag(h) X for each output, shaped like the coefficients."""

    def pearson(self, least: float, per_weight: bool) -> float:
        """Return Σ r² / h, which is Pearson's statistic on the scale of the loss.

        Each h is first raised to at least ``least``, times the row's weight if ``per_weight``.
        """

    def moments(self, unit: float) -> Floats:
        """Return the sums over rows of ‖r / unit‖² and ‖r / unit‖⁴. The norm is over outputs."""

    def residuals(self, block: int | None) -> Floats:
        """Return the entries of Xᵀ r for one block (outputs, block size), or for all if None."""

    def shift(self, block: int, step: Floats) -> None:
        """Update r after one block's coefficients have moved by ``step`` (outputs, block size).

        Each r falls by h times the change in its linear predictor. The loss is not expanded again.
        """

    def product(self, direction: Floats) -> Floats:
        """Return half the Hessian of the loss's expansion, times ``direction``.

        ``direction`` and the result are shaped like the coefficients. With one output the result is
        Xᵀ diag(h) X direction. With several classes it uses the softmax's full Hessian, which
        couples the outputs.
        """
