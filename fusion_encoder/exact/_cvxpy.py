"""The paper's full MIP, for any solver that cvxpy can call."""

import dataclasses
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from .._base import FusedLevelEstimator
from .._mapping import LevelMapping
from .._proof.quadratic import Quadratic, regroup
from .._support.deadline import Deadline
from .._support.extras import require
from .._training.encoder import fit_encoder
from .._training.predictor import fit_predictor
from .._training.results.to_codebook import to_codebook
from .._training.solving import Solution
from .._training.tuning.search import Tuned

_MAX_LEVELS = 5000
_MAX_PAIRS = 1_000_000


class CvxpyModel:
    """The mixed-integer quadratic programme that ``estimator`` poses on this data.

    Penalties that are not fixed are tuned as ``fit`` would tune them. Solve ``problem`` with any
    MIQP solver, then call :meth:`to_mapping`. The estimator is left as it is.

    Parameters
    ----------
    estimator : FusedLevelEncoder or FusedLevelRegressor
    X, y, sample_weight, groups
        As for ``fit``. y must be continuous.
    big_m : float, default=None
        The limit on each coefficient, in the units of y. By default it is derived, and guessed only
        where collinear columns allow no proof.

    Attributes
    ----------
    problem : cvxpy.Problem
        Its value is the estimator's objective.
    big_m : float or None
        None if the limits provably keep an optimum; or else the limit that was given or guessed.
    """

    def __init__(
        self,
        estimator: FusedLevelEstimator,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        big_m: float | None = None,
    ) -> None:
        cp = require("cvxpy", "exact")
        if big_m is not None and not 0 < big_m < np.inf:
            raise ValueError(f"big_m must be None or a positive number, not {big_m!r}.")
        data = estimator._read(X, y, sample_weight, groups)
        if (kind := data.design.target.kind) != "continuous":
            raise ValueError(f"The MIP needs a continuous target, but y is {kind}.")
        data.settings.check_unconstrained("The MIP")
        self._settings = dataclasses.replace(data.settings, solver="bcd")
        data = dataclasses.replace(data, settings=self._settings)
        fit = self._fit = (fit_predictor if self._settings.predicts else fit_encoder)(data)
        problem, model = fit.fit_problem.problem, fit.solution.model
        sizes = np.array(problem.layout.n_levels)
        if sizes.sum() > _MAX_LEVELS or (sizes * (sizes - 1) // 2).sum() > _MAX_PAIRS:
            raise ValueError(
                f"With {sizes.sum():,} levels the full MIP is too large: the limits are "
                f"{_MAX_LEVELS:,} levels and {_MAX_PAIRS:,} pairs of levels."
            )
        self._factor = problem.scale**-0.5
        unscaled = Quadratic.of(problem, fit.tuned.penalty, Deadline())
        q = self._quadratic = unscaled.scaled(self._factor)
        if not q.blocks:
            raise ValueError("No column has levels to fuse, so there is no MIP.")

        self.big_m = big_m
        spreads = q.spreads(model.history[-1] * self._factor**2)
        if big_m is None and any(spread is None for spread in spreads):
            largest = np.abs(model.coef[0, q.index]).max()
            self.big_m = float(max(3 * largest, 2 / self._factor))
        self._beta = cp.Variable(len(q.linear))
        self._nonzero = cp.Variable(len(q.linear), boolean=True)
        self._pairs: list[tuple[slice, Any]] = []
        constraints, price = [], q.sparsity * cp.sum(self._nonzero)
        for block, span, spread in zip(q.blocks, q.spans, spreads, strict=True):
            if self.big_m and (big_m or spread is None):  # given, or guessed for this block
                limit = self.big_m * self._factor
            else:
                limit = np.max(spread)  # type: ignore[arg-type]
            beta, size = self._beta[span], len(block.index)
            constraints.append(cp.abs(beta) <= limit * self._nonzero[span])
            if block.numeric:
                continue
            later, earlier = np.tril_indices(size, -1)
            differ, new = cp.Variable(len(later), boolean=True), cp.Variable(size - 1, boolean=True)
            constraints.append(cp.abs(beta[later] - beta[earlier]) <= 2 * limit * differ)
            for i in range(1, size):
                constraints.append(cp.sum(differ[later == i]) - (i - 1) <= new[i - 1])
            constraints.append(1 + cp.sum(new) <= self._settings.max_groups)
            price += q.fusion * (1 + cp.sum(new))
            self._pairs.append((span, differ))
        values, vectors = linalg.eigh(q.hessian)
        centre, floor = q.unpenalised()
        root = (vectors * np.sqrt(np.maximum(values, 0))).T[values > 1e-13 * values[-1]]
        loss = cp.sum_squares(root @ (self._beta - centre)) + floor
        from ._scaled import ScaledProblem

        self.problem = ScaledProblem(cp.Minimize((loss + price) * problem.scale), constraints)
        self.problem.unit = problem.scale

    def to_mapping(self) -> LevelMapping:
        """The solved problem's groups, read from its binaries and with their values refitted.

        Returns
        -------
        LevelMapping

        Examples
        --------
        >>> from fusion_encoder import FusedLevelRegressor
        >>> model = FusedLevelRegressor(lambda_fusion=0.1, lambda_sparsity=0, shrinkage=0)
        >>> mip = CvxpyModel(model, [["a"], ["b"], ["c"]], [0.0, 0.1, 2.0])
        >>> _ = mip.problem.solve(solver="SCIP")
        >>> mip.to_mapping().groups(0)
        [['a', 'b'], ['c']]
        """
        if self._beta.value is None:
            raise ValueError("There is no solution yet. Call problem.solve(solver=...) first.")
        beta, nonzero = self._beta.value.copy(), self._nonzero.value > 0.5
        beta[~nonzero] = 0
        for span, differ in self._pairs:
            same = np.zeros((span.stop - span.start,) * 2, bool)
            same[np.tril_indices(len(same), -1)] = differ.value < 0.5
            groups = connected_components(same, directed=False)[1]
            means = np.bincount(groups, beta[span]) / np.bincount(groups)
            beta[span] = np.where(np.bincount(groups, ~nonzero[span]), 0, means)[groups]
        fit_problem, penalty = self._fit.fit_problem, self._fit.tuned.penalty
        start, index = self._fit.solution.model, self._quadratic.index
        model = regroup(fit_problem.problem, penalty, start, index, beta / self._factor).model
        return LevelMapping(to_codebook(fit_problem, Tuned([penalty]), Solution(model)))
