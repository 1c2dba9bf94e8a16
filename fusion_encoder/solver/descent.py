"""Block coordinate descent for ClusterLearn-L0.

A *sweep* updates each categorical column, each slope and the intercept in turn, with all others
held fixed. For a loss other than the squared error, the sweep works on the loss's quadratic
expansion, like a Newton step, and is repeated with more damping if it raises the true objective.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support.types import Floats
from .problem import Model, Penalty, Problem
from .refit import refit
from .steps import column_step, slope_step

# If a sweep raises the objective, the next of these multiples of the null model's mean curvature is
# added to every row's curvature. For the log loss, the last one exceeds the bound of 1/4 on the
# second derivative, which guarantees descent, unless a class is very rare.
_DAMPING = (0.0, 1 / 64, 1 / 4, 2.0, 32.0, 1024.0)
_QUICK_TOL = 2e-4  # a smaller relative gain per sweep does not matter for comparing penalties
_QUICK_SWEEPS = 25  # bounds the time of `Descent.quick`, which tuning calls many times
MAX_SWEEPS = 1000  # bounds the time of `Descent.finish` if it does not converge
FULL_TOLERANCE = 1e-20  # relative to the loss, so a refit goes as far as rounding allows


class Descent:
    """The state of one run of block coordinate descent. No method increases the objective.

    Attributes
    ----------
    problem, penalty
        The problem and the penalties, which together define the objective.
    model : Model
        The current solution. It begins as a copy of ``start``.
    ridge : array of shape (coefficients,)
        The ridge penalty of each coefficient.
    """

    _loss: float  # the summed loss of the current model
    _curvature: Floats  # `Rows.curvature` of the current expansion, with any damping

    def __init__(self, problem: Problem, penalty: Penalty, start: Model) -> None:
        self.problem = problem
        self.penalty = penalty
        self.model = start.copy()
        self.ridge = problem.ridge_weights(penalty.shrinkage)
        self._damping_index = 0
        self._expand()
        self.model.history = [self._objective()]

    @property
    def objective(self) -> float:
        return self.model.history[-1]

    def quick(self) -> Model:
        """Sweep with approximate steps until little is gained, and return the model.

        The result is accurate enough to compare penalties. This is an active-set method: after the
        first sweep, only columns with several groups are updated. Once these have converged, one
        sweep over the other columns checks whether any of them should be split.
        """
        columns = np.arange(len(self.model.n_groups))
        chosen = columns
        includes_inactive = True
        for _ in range(_QUICK_SWEEPS):
            before = self.objective
            self.sweep(exact=False, columns=chosen.tolist())
            active = self.model.n_groups > 1
            if before - self.objective > _QUICK_TOL * (self.objective + 0.02 * self.problem.scale):
                chosen = columns[active]
                includes_inactive = False
            elif includes_inactive or active.all():
                break
            else:
                chosen = columns[~active]
                includes_inactive = True
        return self.model

    def finish(self, tol: float = FULL_TOLERANCE) -> bool:
        """Alternate exact sweeps and joint refits until the groups no longer change.

        At the end, the objective can be lowered neither by regrouping one column, nor by holding
        another group at zero, nor by a joint refit to the tolerance ``tol``. Return True then, or
        False if ``MAX_SWEEPS`` is reached first.
        """
        stable = False  # whether the previous sweep left all groups as they were
        for sweep in range(1, MAX_SWEEPS + 1):
            changed = self.sweep(exact=True)
            if stable and not changed:
                return True
            stable = not changed
            if stable or sweep % 4 == 0:
                self.refit(tol if stable else max(tol, 1e-8))
        return False

    def refit(self, tol: float) -> None:
        """Refit all coefficients jointly for the current groups, within any monotone constraint."""
        problem = self.problem
        before = self.model.coef.copy()
        refit(problem, self.model, self.ridge, all_slopes=self.penalty.sparsity == 0, tol=tol)
        after = self.model.coef
        feasible_step = min(
            grouping.reach(before[:, span], after[:, span])
            for grouping, span in zip(problem.groupings, problem.layout.columns, strict=True)
        )
        if feasible_step < 1:  # the loss is convex, so a part of the step lowers it too
            self.model.coef = before + feasible_step * (after - before)
        self._damping_index = 0
        self._expand()
        self.model.history.append(self._objective())

    def sweep(self, exact: bool, columns: Sequence[int] | None = None) -> bool:
        """Update the categorical ``columns`` (or all), the slopes and the intercept once each.

        ``exact`` is as in ``block.partition``. Return whether any group, or the set of nonzero
        slopes, changed. If even the most damped sweep raises the objective, nothing changes.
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
            most_damped = self._damping_index == len(_DAMPING) - 1
            if not most_damped:
                self._damping_index += 1
            self._expand()
            if most_damped:
                return False

    def _update_blocks(self, exact: bool, columns: Sequence[int]) -> bool:
        """Run one sweep on the current expansion, and return what ``sweep`` does."""
        problem = self.problem
        model = self.model
        curvature = self._curvature
        first_slope = len(model.n_groups)
        intercept = len(problem.layout.blocks) - 1
        steps = [
            column_step(problem, model, j, curvature, self.ridge, self.penalty, exact)
            for j in columns
        ]
        for j in range(first_slope, intercept):
            steps.append(slope_step(problem, model, j, curvature, self.penalty.sparsity))
        steps.append(slope_step(problem, model, intercept, curvature, sparsity=0.0))
        self._loss = max(self._loss + sum(loss_change for loss_change, _ in steps), 0.0)
        return any(changed for _, changed in steps)

    def _expand(self) -> None:
        """Expand the loss around the current model, with the current damping."""
        damping = _DAMPING[self._damping_index] * self.problem.null_curvature / self.problem.weight
        self._loss, self._curvature = self.problem.expand(self.model.coef, damping)

    def _objective(self) -> float:
        return self.problem.objective(self.model, self.penalty, self._loss, self.ridge)


def ridge_fit(
    problem: Problem, shrinkage: Floats, start: Model | None = None, tol: float = 1e-5
) -> Model:
    """Return the ridge regression in which every level has an effect of its own.

    ``shrinkage`` is each categorical column's ridge penalty, and ``start`` is a warm start.
    """
    model = problem.unfused_model((start or problem.null_model()).coef)
    refit(problem, model, problem.ridge_weights(shrinkage), all_slopes=True, tol=tol)
    return model


def descend(problem: Problem, penalty: Penalty, ridge: Model) -> Descent:
    """Run ``Descent.quick`` from the ridge fit ``ridge``, and return a descent ready to go on.

    If λ0 > 0, or if some column has no shrinkage, a second run starts from the null model, and the
    run with the lower objective is kept.

    If λ0 > 0, the ridge fit first gets one sweep without λ0. With the levels fused, a column's
    largest group can become its zero group before nonzero effects are penalised.
    """
    start = ridge
    if penalty.sparsity:
        fusion_only = Descent(problem, replace(penalty, sparsity=0.0), ridge)
        fusion_only.sweep(exact=False)
        start = fusion_only.model
    starts = [start]
    if penalty.sparsity or not penalty.shrinkage.all():
        starts.append(problem.null_model())
    ends = [Descent(problem, penalty, model).quick() for model in starts]
    return Descent(problem, penalty, min(ends, key=lambda model: model.history[-1]))
