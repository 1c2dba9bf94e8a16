"""What a fold's training rows say of every level, fitted from scratch."""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats
from ...solver.descent import ridge_fit
from ...solver.problem import Penalty, Problem
from ...solver.rows import Rows
from ...solver.shrinkage import Prior

# Of the loss that the whole fit leaves. How nested columns share an effect hardly shows in that,
# but decides their codes, so a looser fit costs the booster dearly.
_TOLERANCE = 2e-5
_FEW_CLASSES = 4  # with more, each effect has fewer rows behind it, and is noisy anyway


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
    def of(cls, problem: Problem, prior: Prior, penalty: Penalty) -> "FoldEstimate":
        """``prior`` is the whole table's. The fit ends at the ridge fit: it needs no groups."""
        shrinkage = np.maximum(prior.shrinkage, penalty.shrinkage)  # no groups hold this fit back
        tolerance = (
            _TOLERANCE * prior.unexplained * max(problem.layout.n_outputs / _FEW_CLASSES, 1) ** 2
        )
        coef = ridge_fit(problem, shrinkage, tol=tolerance).coef
        curvature = problem.expand(coef)[1]
        sums = problem.rows.residuals(None) + curvature * coef
        return cls(coef, curvature, sums, problem.level_rows, problem.counts, problem.weight)

    @classmethod
    def on(
        cls, whole: Problem, rows: Rows, prior: Prior, penalty: Penalty
    ) -> "FoldEstimate | None":
        """None if the rows have no weight."""
        problem = whole.on(rows)
        return cls.of(problem, prior, penalty) if problem else None

    def block(self, span: slice, shrinkage: float) -> tuple[Floats, Floats]:
        """One column's weights and shrunk means (outputs, levels)."""
        weight = self.curvature[:, span] + shrinkage * (self.rows[span] > 0)
        return weight, self.sums[:, span] / np.maximum(weight, 1e-300)
