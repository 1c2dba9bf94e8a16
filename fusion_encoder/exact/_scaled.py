"""A cvxpy problem whose objective may be tiny or huge."""

import copy
from typing import Any

from .._support.extras import require

cp = require("cvxpy", "exact")


class ScaledProblem(cp.Problem):  # type: ignore[misc, name-defined]
    """Solvers' tolerances are absolute, so they get the objective in ``unit``s."""

    unit = 1.0

    def solve(self, *arguments: Any, **options: Any) -> Any:
        scaled = cp.Problem(cp.Minimize(self.objective.expr / self.unit), self.constraints)
        scaled.solve(*arguments, **options)
        self._solved = scaled
        solution = copy.copy(scaled.solution)
        if solution.opt_val is not None:
            solution.opt_val *= self.unit
        self.unpack(solution)
        return self.value

    @property
    def solver_stats(self) -> Any:
        return self._solved.solver_stats if hasattr(self, "_solved") else None
