"""What a fold's training rows say of every level, fitted from scratch."""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Array
from ...solver.descent import descend, ridge_fit
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior

# Of the loss that the whole fit leaves. How nested columns share an effect hardly shows in that,
# but decides their codes, so a looser fit costs the booster dearly.
_TOLERANCE = 2e-5


@dataclass(frozen=True)
class FoldEstimate:
    """``curvature`` and ``sums`` (outputs, size) give a level's effect beside the others."""

    coef: Array
    curvature: Array
    sums: Array
    rows: Array
    counts: Array
    weight: float

    @classmethod
    def of(cls, problem: Problem, prior: Prior, penalty: Penalty, fuse: bool) -> "FoldEstimate":
        """``prior`` is the whole table's. Unless ``fuse``, the fit ends at the ridge fit."""
        shrinkage = np.maximum(prior.shrinkage, penalty.shrinkage)  # no groups hold this fit back
        model = ridge_fit(problem, shrinkage, tol=_TOLERANCE * prior.unexplained)
        coef = (descend(problem, penalty, model).model if fuse else model).coef
        curvature = problem.expand(coef)[1]
        sums = problem.rows.residuals(None) + curvature * coef
        return cls(coef, curvature, sums, problem.level_rows, problem.counts, problem.weight)

    def block(self, span: slice, shrinkage: float) -> tuple[Array, Array]:
        """One column's weights and shrunk means (outputs, levels)."""
        weight = self.curvature[:, span] + shrinkage * (self.rows[span] > 0)
        return weight, self.sums[:, span] / np.maximum(weight, 1e-300)
