"""What a fold's training rows say of every level, fitted from scratch."""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats
from ...solver.descent import descend, ridge_fit
from ...solver.problem import Penalty, Problem
from ...solver.rows import Rows
from ...solver.shrinkage import Prior, finest_units, noise_unit

# Of the loss that the whole fit leaves. How nested columns share an effect hardly shows in that,
# but decides their codes, so a looser fit costs the booster dearly.
_TOLERANCE = 2e-5


@dataclass(frozen=True)
class FoldEstimate:
    """``curvature`` and ``sums`` (outputs, size) give a level's effect beside the others."""

    coef: Floats
    curvature: Floats
    sums: Floats
    rows: Floats
    counts: Floats
    weight: float

    @classmethod
    def on(
        cls, rows: Rows, whole: Problem, prior: Prior, penalty: Penalty
    ) -> "FoldEstimate | None":
        """None if the rows have no weight. A fine λ changes too little to be worth solving for."""
        fine = penalty.fusion <= 2 * finest_units(whole, prior) * noise_unit(whole, prior)
        fuse = bool(not fine or penalty.sparsity or whole.constrained)
        problem = whole.on(rows)
        return cls.of(problem, prior, penalty, fuse) if problem else None

    @classmethod
    def of(cls, problem: Problem, prior: Prior, penalty: Penalty, fuse: bool) -> "FoldEstimate":
        """``prior`` is the whole table's. Unless ``fuse``, the fit ends at the ridge fit."""
        shrinkage = np.maximum(prior.shrinkage, penalty.shrinkage)  # no groups hold this fit back
        model = ridge_fit(problem, shrinkage, tol=_TOLERANCE * prior.unexplained)
        coef = (descend(problem, penalty, model).model if fuse else model).coef
        curvature = problem.expand(coef)[1]
        sums = problem.rows.residuals(None) + curvature * coef
        return cls(coef, curvature, sums, problem.level_rows, problem.counts, problem.weight)

    def block(self, span: slice, shrinkage: float) -> tuple[Floats, Floats]:
        """One column's weights and shrunk means (outputs, levels)."""
        weight = self.curvature[:, span] + shrinkage * (self.rows[span] > 0)
        return weight, self.sums[:, span] / np.maximum(weight, 1e-300)
