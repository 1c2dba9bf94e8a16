"""One round of row generation: the MIP with fusion rows for some columns only.

The paper marks each pair of levels as equal or not. Here each level is at zero, leads a group, or
follows an earlier leader, so every partition has one encoding. The objective is split as in the
lower bound, whose block minima become cuts: the root node starts at that bound.
"""

import contextlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from .._support.deadline import Deadline
from .._support.extras import require
from .._support.types import Floats
from .bound import Bound
from .quadratic import Quadratic

scip = require("pyscipopt", "exact")

_MAX_COEFFICIENTS = 600
_MAX_PAIRS = 15_000


def small_enough(quadratic: Quadratic, generated: set[int]) -> bool:
    """Whether the model is small enough to build."""
    sizes = [len(quadratic.blocks[j].index) for j in generated]
    pairs = sum(size * (size - 1) // 2 for size in sizes)
    return len(quadratic.linear) <= _MAX_COEFFICIENTS and pairs <= _MAX_PAIRS


def _optimise(model: Any) -> None:
    """Solve on another thread, so that this one can take Ctrl-C."""
    with ThreadPoolExecutor(1, "fusion_encoder") as pool:
        solving = pool.submit(model.optimizeNogil)
        try:
            while not wait([solving], timeout=0.1).done:
                pass
        except BaseException:
            while not wait([solving], timeout=0.01).done:
                with contextlib.suppress(Exception):  # SCIP refuses between its stages
                    model.interruptSolve()
            raise
        solving.result()


@dataclass(frozen=True)
class Outcome:
    lower_bound: float
    beta: Floats | None  # levels that the binaries put together have exactly one value
    timed_out: bool


class Mip:
    """``spreads`` are as ``Quadratic.spreads`` gives them, and ``start`` is the incumbent."""

    def __init__(
        self,
        quadratic: Quadratic,
        bounds: list[Bound],
        spreads: list[Floats],
        generated: set[int],
        start: Floats,
        max_groups: int,
        deadline: Deadline,
    ) -> None:
        self.q, self.deadline, self.model = quadratic, deadline, scip.Model()
        self.model.hideOutput()
        self._starts: list[tuple[Any, float]] = []
        self._beta: list[Any] = []
        self._zero: list[Any] = []
        self._follows: list[tuple[int, int, Any]] = []
        self._start, bound, costs = start.copy(), bounds[-1], []
        remainder = quadratic.hessian.copy()
        for j, (block, span) in enumerate(zip(quadratic.blocks, quadratic.spans, strict=True)):
            price = self._block(j, spreads[j], j in generated, max_groups)
            own = bound.shares[j] * block.curvature()
            remainder[span, span] -= own
            centre = linalg.pinvh(own, rtol=1e-12) @ bound.pull[span]
            costs.append(self._squares(own, span, centre) - centre @ own @ centre + price)
            for cut in bounds[-6:] if bound.shares[j] else []:
                tilt = self._dot(2 * (bound.pull - cut.pull)[span], self._beta[span])
                self.model.addCons(costs[-1] + tilt >= cut.minima[j])
        costs.append(self._squares(remainder, slice(None), bound.point))
        self.model.setObjective(scip.quicksum(costs) + bound.offset)

    def solve(self, max_gap: float, tolerance: float) -> Outcome:
        model = self.model
        solution = model.createSol()
        for variable, value in self._starts:
            model.setSolVal(solution, variable, value)
        model.addSol(solution)
        self.deadline.check()
        model.setParams(
            {
                "limits/time": min(max(self.deadline.left(), 0.0), 1e19),
                "limits/gap": max_gap,
                "numerics/feastol": tolerance,
                "nlp/disable": True,  # its heuristics ignore the clock, and we refit values anyway
                # Otherwise SCIP branches on continuous variables, and never closes the last 1e-5.
                "constraints/nonlinear/assumeconvex": True,
                "constraints/nonlinear/tightenlpfeastol": False,
                "misc/catchctrlc": False,  # overlapping solves would restore each other's handler
                "misc/usesymmetry": 0,
                "separating/aggregation/freq": -1,  # slow on dense rows, and finds nothing
            }
        )
        try:
            _optimise(model)
        except Exception:  # PySCIPOpt has no narrower type for a failure of the LP solver
            return Outcome(-np.inf, None, False)
        status = model.getStatus()
        # The incumbent is feasible, so any other status is numerical trouble and proves nothing.
        proved = status in ("optimal", "gaplimit", "timelimit")
        beta = self._read(model.getBestSol()) if model.getNSols() else None
        return Outcome(model.getDualbound() if proved else -np.inf, beta, status == "timelimit")

    def _read(self, solution: Any) -> Floats:
        beta = np.array([solution[variable] for variable in self._beta])
        beta[[solution[zero] > 0.5 for zero in self._zero]] = 0
        for level, leader, follows in self._follows:
            if solution[follows] > 0.5:
                beta[level] = beta[leader]
        return beta

    def _block(self, j: int, spread: Floats, generated: bool, max_groups: int) -> Any:
        """Add a block's coefficients and binaries; return its price."""
        q, add = self.q, self.model.addCons
        block, span = q.blocks[j], q.spans[j]
        start, limits = self._start[span], spread.max(axis=1).tolist()
        if block.floats and (start.all() or not q.sparsity):
            start -= start[0]
        beta = [self._variable(v, "C", -m, m) for v, m in zip(start, limits, strict=True)]
        zero = [self._variable(value == 0) for value in start]
        self._beta += beta
        self._zero += zero
        for b, z, limit in zip(beta, zero, limits, strict=True):
            add(b <= limit * (1 - z))
            add(b >= -limit * (1 - z))
        price = q.sparsity * (len(zero) - scip.quicksum(zero))
        if block.numeric:
            return price
        if block.floats:  # a shift is free, so some group may as well be at zero
            add(scip.quicksum(zero if q.sparsity else zero[:1]) >= 1)
        # One nonzero group for all levels never beats zero, so an active column has two groups.
        groups = self._variable(len(np.unique(start)), "I", 1, min(max_groups, len(start)))
        for z in zero:
            add(groups + z >= 2)
        if generated:
            add(groups == self._fusion_rows(span, spread))
        return price + q.fusion * groups

    def _fusion_rows(self, span: slice, spread: Floats) -> Any:
        """Tie a column's levels into groups; return their number."""
        add, start, beta = self.model.addCons, self._start[span], self._beta[span]
        has_zero = self._variable(not start.all())
        leads: list[Any] = []
        for i, zero in enumerate(self._zero[span]):
            self.deadline.check()
            leader = int(np.argmax(start == start[i])) if start[i] else -1
            leads.append(self._variable(leader == i))
            follows = [self._variable(leader == k) for k in range(i)]
            add(has_zero >= zero)
            add(zero + leads[i] + scip.quicksum(follows) == 1)
            for k, follow in enumerate(follows):
                add(follow <= leads[k])
                add(beta[i] - beta[k] <= float(spread[i, k]) * (1 - follow))
                add(beta[k] - beta[i] <= float(spread[i, k]) * (1 - follow))
                self._follows.append((span.start + i, span.start + k, follow))
        return has_zero + scip.quicksum(leads)

    def _squares(self, matrix: Floats, span: slice, centre: Floats) -> Any:
        """(β - centre)·matrix·(β - centre) as separate squares, which SCIP approximates well."""
        values, vectors = linalg.eigh(matrix)
        real = values > 1e-13 * max(values[-1], 0)
        squares = []
        for row in linalg.qr((vectors[:, real] * np.sqrt(values[real])).T, mode="r")[0]:
            self.deadline.check()
            start = float(row @ (self._start[span] - centre))
            root = self._variable(start, "C", None, None)
            squares.append(self._variable(start**2, "C", 0, None))
            self.model.addCons(self._dot(row, self._beta[span]) - root == float(row @ centre))
            self.model.addCons(root * root <= squares[-1])
        return scip.quicksum(squares)

    @staticmethod
    def _dot(row: Floats, variables: Iterable[Any]) -> Any:
        return scip.quicksum(a * x for a, x in zip(row.tolist(), variables, strict=True) if a)

    def _variable(self, start: Any, kind: str = "B", low: Any = 0, high: Any = 1) -> Any:
        variable = self.model.addVar(vtype=kind, lb=low, ub=high)
        self._starts.append((variable, float(start)))
        return variable
