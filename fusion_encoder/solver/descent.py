"""Block coordinate descent for ClusterLearn-L0."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support.types import Floats
from .problem import Model, Penalty, Problem
from .refit import refit
from .steps import column_step, slope_step

# Shares of the null curvature added to every row's, in turn, when a Newton sweep overshoots.
# For the log loss, the ladder ends beyond the bound of 1/4 unless a class is very rare.
_DAMPING = (0.0, 1 / 64, 1 / 4, 2.0, 32.0, 1024.0)
_QUICK_TOL = 2e-4
_QUICK_SWEEPS = 25
MAX_SWEEPS = 1000
FULL_TOLERANCE = 1e-20  # of the loss: as far as rounding allows


class Descent:
    """A model on its way down one objective, which no method here ever increases."""

    _loss: float
    _curvature: Floats

    def __init__(self, problem: Problem, penalty: Penalty, start: Model) -> None:
        self.problem, self.penalty, self.model = problem, penalty, start.copy()
        self.ridge = problem.ridge_weights(penalty.shrinkage)
        self._rung = 0
        self._expand()
        self.model.history = [self._objective()]

    @property
    def objective(self) -> float:
        return self.model.history[-1]

    def quick(self) -> Model:
        """Sweep with cheap block steps until little is gained: enough to compare penalties."""
        columns = np.arange(len(self.model.n_groups))
        chosen, idle_checked = columns, True
        for _ in range(_QUICK_SWEEPS):
            before = self.objective
            self.sweep(exact=False, columns=chosen.tolist())
            active = self.model.n_groups > 1
            if before - self.objective > _QUICK_TOL * (self.objective + 0.02 * self.problem.scale):
                chosen, idle_checked = columns[active], False
            elif idle_checked or active.all():
                break
            else:  # the active set has settled: see whether another column wants in
                chosen, idle_checked = columns[~active], True
        return self.model

    def finish(self, tol: float = FULL_TOLERANCE) -> bool:
        """Go on until no exact block step, new zero group or joint refit to ``tol`` helps.

        Returns False if the sweeps ran out first.
        """
        settled = False
        for sweep in range(1, MAX_SWEEPS + 1):
            changed = self.sweep(exact=True)
            if settled and not changed:
                return True
            settled = not changed
            if settled or sweep % 4 == 0:
                self.refit(tol if settled else max(tol, 1e-8))
        return False

    def refit(self, tol: float) -> None:
        problem, before = self.problem, self.model.coef.copy()
        refit(problem, self.model, self.ridge, self.penalty.sparsity == 0, tol)
        after, columns = (
            self.model.coef,
            zip(problem.groupings, problem.layout.columns, strict=True),
        )
        reach = min(grouping.reach(before[:, span], after[:, span]) for grouping, span in columns)
        if reach < 1:  # the loss is convex, so it has fallen on the way there too
            self.model.coef = before + reach * (after - before)
        self._rung = 0
        self._expand()
        self.model.history.append(self._objective())

    def sweep(self, exact: bool, columns: Sequence[int] | None = None) -> bool:
        """Update the categorical ``columns`` (or all), the slopes and the intercept once each.

        Returns whether any group, or the set of slopes, changed.
        """
        columns = range(len(self.model.n_groups)) if columns is None else columns
        if self.problem.loss.quadratic:
            changed = self._update_blocks(exact, columns)
            self.model.history.append(self._objective())
            return changed
        while True:
            before = self.model.copy()
            changed = self._update_blocks(exact, columns)
            self._expand()
            objective = self._objective()
            if objective <= self.objective + 1e-14 * self.problem.scale:
                self.model.history.append(objective)
                return changed
            self.model = before
            exhausted = self._rung == len(_DAMPING) - 1
            if not exhausted:
                self._rung += 1
            self._expand()
            if exhausted:
                return False

    def _update_blocks(self, exact: bool, columns: Sequence[int]) -> bool:
        problem, model, curvature = self.problem, self.model, self._curvature
        n_columns, intercept = len(model.n_groups), len(problem.layout.blocks) - 1
        steps = [
            column_step(problem, model, j, curvature, self.ridge, self.penalty, exact)
            for j in columns
        ]
        for j in range(n_columns, intercept):
            steps.append(slope_step(problem, model, j, curvature, self.penalty.sparsity))
        steps.append(slope_step(problem, model, intercept, curvature, 0.0))
        self._loss = max(self._loss + sum(change for change, _ in steps), 0.0)
        return any(changed for _, changed in steps)

    def _expand(self) -> None:
        damping = _DAMPING[self._rung] * self.problem.null_curvature / self.problem.weight
        self._loss, self._curvature = self.problem.expand(self.model.coef, damping)

    def _objective(self) -> float:
        return self.problem.objective(self.model, self.penalty, self._loss, self.ridge)


def ridge_fit(
    problem: Problem, shrinkage: Floats, start: Model | None = None, tol: float = 1e-5
) -> Model:
    """The fit with a group per level."""
    model = problem.unfused_model((start or problem.null_model()).coef)
    refit(problem, model, problem.ridge_weights(shrinkage), True, tol)
    return model


def descend(problem: Problem, penalty: Penalty, ridge: Model) -> Descent:
    """A quick descent from a ridge fit; with λ0 or without shrinkage, from zero if that is better.

    Fusing first, without λ0, lets zero move to each column's largest group before it is priced.
    """
    start = ridge
    if penalty.sparsity:
        first = Descent(problem, replace(penalty, sparsity=0.0), ridge)
        first.sweep(exact=False)
        start = first.model
    starts = [start]
    if penalty.sparsity or not penalty.shrinkage.all():
        starts.append(problem.null_model())
    ends = [Descent(problem, penalty, model).quick() for model in starts]
    return Descent(problem, penalty, min(ends, key=lambda model: model.history[-1]))
