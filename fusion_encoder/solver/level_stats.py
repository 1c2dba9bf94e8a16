"""The sums over each level's rows from which that level's effect is estimated."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Ints
from .passes import add_up
from .rows import Layout, Rows


class LevelStats(NamedTuple):
    """Sufficient statistics for the levels' effects, with every other coefficient held fixed.

    Giving a level the effect β, in place of none, changes the loss of its rows by

        hessian · β² − 2 · score · β.

    For the squared error this is exact: ``hessian`` is the level's total weight, and ``score`` the
    weighted sum of its partial residuals. For the other losses it is Newton's approximation, as in
    gradient boosting, with half the sum of the Hessians and minus half the sum of the gradients.

    ``hessian`` and ``score`` have the shape (outputs, levels). ``weight`` is each level's total
    sample weight and ``rows`` its number of rows, both of shape (levels,).
    """

    hessian: Floats
    score: Floats
    weight: Floats
    rows: Floats

    @classmethod
    def of(cls, rows: Rows, coef: Floats, curvature: Floats, counts: Floats) -> "LevelStats":
        """Sum the residuals of ``rows``, whose loss has just been expanded around ``coef``.

        ``curvature`` and ``counts`` are the results of the rows' methods of those names. A level's
        own effect is added back to its residuals, which makes them partial residuals.
        """
        levels = slice(rows.layout.total_levels)
        hessian = curvature[:, levels]
        score = rows.residuals(None)[:, levels] + hessian * coef[:, levels]
        return cls(hessian, score, *counts)

    @classmethod
    def zeros(cls, layout: Layout) -> "LevelStats":
        """Return the statistics of levels that have no rows."""
        n_levels = layout.total_levels
        return cls(*np.zeros((2, layout.n_outputs, n_levels)), *np.zeros((2, n_levels)))

    def at(self, levels: slice | Ints) -> "LevelStats":
        """Select some of the levels."""
        if isinstance(levels, slice):
            return LevelStats(*(values[..., levels] for values in self))
        return LevelStats(*(values.take(levels, axis=-1) for values in self))  # faster than []

    def pooled(self, into: Ints, size: int) -> "LevelStats":
        """Merge the levels into ``size`` new ones. Level i becomes part of level ``into[i]``."""
        sums, n_outputs = pool(np.vstack(self), into, size), len(self.score)
        return LevelStats(sums[:n_outputs], sums[n_outputs:-2], sums[-2], sums[-1])

    def without(self, effects: Floats) -> "LevelStats":
        """Subtract ``effects`` (outputs, levels) from the residuals."""
        return self._replace(score=self.score - self.hessian * effects)

    def centred(self) -> "LevelStats":
        """Subtract the mean residual of all levels from the residuals."""
        total = np.maximum(self.hessian.sum(axis=1, keepdims=True), 1e-300)
        return self.without(self.score.sum(axis=1, keepdims=True) / total)

    def precision(self, shrinkage: float) -> Floats:
        """Return ``hessian + shrinkage``, the weight of each ridge estimate; 0 without rows."""
        return self.hessian + shrinkage * (self.rows > 0)

    def ridge_estimate(self, shrinkage: float, prior_mean: Floats | float = 0.0) -> Floats:
        """Return each level's effect, shrunk towards ``prior_mean`` by a ridge penalty.

        This is the posterior mean under a normal prior whose variance is the noise variance
        divided by ``shrinkage``.
        """
        return (self.score + shrinkage * prior_mean) / np.maximum(self.hessian + shrinkage, 1e-300)

    def gain(self, effects: Floats) -> float:
        """Return the loss that ``effects`` (outputs, levels) save on these rows."""
        return float(np.vdot(2 * self.score - self.hessian * effects, effects))


def pool(values: Floats, into: Ints, size: int) -> Floats:
    """Add up ``values`` along their last axis, where entry i goes to place ``into[i]``."""
    if values.ndim == 1:
        return np.bincount(into, values, size).astype(float, copy=False)
    into = np.ascontiguousarray(into, np.uintp)
    sums = np.zeros((len(values), max(size, int(into.max(initial=0)) + 1)))
    add_up(np.ascontiguousarray(values, float), into, sums)
    return sums
