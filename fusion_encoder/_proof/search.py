"""``solver="scip"``: bound, shrink, then generate rows, until the gap closes or time runs out."""

import numpy as np

from .._certificate import Certificate
from .._support.convergence import FusionConvergenceWarning
from .._support.deadline import Deadline
from .._support.types import Floats, Ints
from .._support.warn import warn
from ..solver.block import EXACT_SPARSE_LEVELS
from ..solver.descent import ridge_fit
from ..solver.local import LocalRows
from ..solver.problem import Model, Penalty, Problem
from .bound import Bound, Relaxation
from .branching import branch
from .few_columns import bound_for_few, most_columns
from .oracle import minimise_block
from .quadratic import Block, Quadratic, regroup, well_conditioned
from .scip import Mip, small_enough

_OPTIMAL = 1e-6  # a relative gap that is all solver tolerance
_SCALED_OBJECTIVE = 100.0  # y is scaled to give this, so that SCIP's absolute tolerances are small
_TOLERANCE = _SCALED_OBJECTIVE * _OPTIMAL / 100
_WIDE = 4  # times as many idle columns as a better solution could use
_MANY_IDLE = 8
_MAX_COEFFICIENTS = 5000
_TRIAL_SIZE = 600

# Compile now, which is before tuning, and so off the clock.
minimise_block(Block(np.arange(2), np.ones(2) / 2, 1.0, False), 1.0, np.zeros(2), 1.0, 1.0, 1.0)


def solve(
    problem: Problem, penalty: Penalty, model: Model, deadline: Deadline, max_gap: float
) -> tuple[Model, Certificate]:
    search = Search(problem, penalty, model, deadline, max(max_gap, _OPTIMAL / 10))
    try:
        search.run()
    except TimeoutError:
        search.obstacle = "time_limit"
    except np.linalg.LinAlgError:
        pass
    certificate = search.certificate()
    if certificate.status == "too_large":
        warn(
            f"solver='scip': with {problem.layout.total_levels:,} levels the exact model is too "
            "large to build within the limits. The fit keeps the best answer so far, with a "
            f"proven gap of {certificate.gap:.2%}.",
            FusionConvergenceWarning,
        )
    return search.model, certificate


class Search:
    """The incumbent and the bounds. Quadratics are for y times ``factor``; all else is not."""

    def __init__(
        self, problem: Problem, penalty: Penalty, model: Model, deadline: Deadline, max_gap: float
    ) -> None:
        self.problem, self.penalty, self.model = problem, penalty, model
        self.deadline, self.max_gap = deadline, max_gap
        self.noise = 1e-12 * problem.scale  # what rounding may add to a bound
        self.factor = np.sqrt(_SCALED_OBJECTIVE / max(self.objective, self.noise))
        kept = np.array(problem.layout.n_levels)[~problem.fused].sum()  # levels that stay apart
        self.fixed = (
            penalty.fusion * problem.fused.sum() + (penalty.fusion + penalty.sparsity) * kept
        )
        self.lower, self.rounds = float(self.fixed), 0
        self.obstacle = "stalled"  # the status if the gap stays open; rounding, unless told else
        self.boxed: tuple[float, float] | None = None  # a bound that needs a big M, and that M

    @property
    def objective(self) -> float:
        return self.model.history[-1]

    @property
    def target(self) -> float:
        """The bound that would close the gap."""
        return self.objective * (1 - self.max_gap) if self.objective > self.noise else 0.0

    def run(self) -> None:
        """Search until the gap is closed or something stands in the way."""
        alone = len(self.problem.layout.blocks) == 2 and self.problem.fused[0]
        if alone and not (self.penalty.sparsity and len(self.problem.counts) > EXACT_SPARSE_LEVELS):
            self._single_column()
        if self.lower < self.target:
            self._ridge_bound()
        if self.lower >= self.target:
            return
        if not self._affordable():
            self.obstacle = "too_large"
            return
        if not well_conditioned(self.problem, self.penalty):
            return
        quadratic = Quadratic.of(self.problem, self.penalty, self.deadline).scaled(self.factor)
        while quadratic.blocks:
            before = self.objective
            relaxation = Relaxation(quadratic, _TOLERANCE, self.deadline)
            bounds = self._bound_for_few(relaxation) or self._bound(relaxation)
            if self.lower >= self.target:
                return
            if self.objective < before:
                continue  # the shares were chosen for another incumbent
            keep = self._kept(relaxation, bounds[-1])
            if all(keep):
                self._branch(relaxation)
                if self.lower < self.target:
                    self._generate_rows(quadratic, bounds)
                return
            quadratic = quadratic.restricted(keep)  # fewer blocks allow larger shares
        self._raise(quadratic.constant)

    def certificate(self) -> Certificate:
        lower, big_m = self.lower, None
        if self.boxed and lower < min(self.boxed[0], self.target):
            lower, big_m = self.boxed
        lower = float(min(lower, self.objective))
        distance = self.objective - lower if self.objective > self.noise else 0.0
        gap = net_gap = 0.0
        if distance > 0:
            gap = distance / self.objective
            net_gap = distance / (self.objective - self.penalty.fusion * len(self.problem.fused))
        if gap <= _OPTIMAL:
            status = "optimal"
        elif gap <= self.max_gap:
            status = "within_gap"
        else:
            status = self.obstacle
        return Certificate(status, self.objective, lower, gap, net_gap, big_m, self.rounds)

    def _affordable(self) -> bool:
        """Matrix decompositions cannot be interrupted, so time a small one before large ones."""
        size = self.problem.layout.shape[1]
        if not _TRIAL_SIZE < size <= _MAX_COEFFICIENTS:
            return size <= _TRIAL_SIZE
        trial = np.random.default_rng(0).random((_TRIAL_SIZE, _TRIAL_SIZE))
        started = Deadline.now()
        np.linalg.eigvalsh(trial)
        now = Deadline.now()
        cubes = size**3 + 2 * sum(levels**3 for levels in self.problem.layout.n_levels)
        return 2 * (now - started) * cubes / _TRIAL_SIZE**3 < self.deadline.left()

    def _beta(self, quadratic: Quadratic) -> Floats:
        return np.asarray(self.model.coef[0, quadratic.index] * self.factor)

    def _raise(self, scaled_bound: float) -> None:
        self.lower = max(self.lower, scaled_bound / self.factor**2 - self.noise)

    def _offer(self, index: Ints, beta: Floats) -> None:
        """Take the groups of ``beta``, refitted and descended from, if they beat the incumbent."""
        descent = regroup(self.problem, self.penalty, self.model, index, beta / self.factor)
        if self.deadline.left() > 0:
            descent.quick()
        if descent.objective < self.objective * (1 - 1e-10):
            descent.finish()
            self.model = descent.model

    def _single_column(self) -> None:
        """One column alone is one block, so it needs no matrix."""
        problem, penalty, weight = self.problem, self.penalty, self.problem.weight
        loss = problem.expand(problem.null_model().coef)[0] / weight
        pull, index = problem.rows.residuals(0)[0] / weight, np.arange(len(problem.counts))
        block = Block(index, problem.counts / weight, penalty.shrinkage[0] / weight, False)
        tol = self.objective * self.max_gap / 2
        lowest, beta = minimise_block(block, 1.0, pull, penalty.fusion, penalty.sparsity, tol)
        self._raise((loss + lowest) * self.factor**2)
        self._offer(index, beta * self.factor)

    def _ridge_bound(self) -> None:
        """The ridge problem's dual value at its residuals, which needs no matrix either."""
        problem, rows, shrinkage = self.problem, self.problem.rows, self.penalty.shrinkage
        if shrinkage.min() < 1e-9 * problem.weight:  # the dual divides by it
            return
        assert isinstance(rows, LocalRows)
        coef, root = ridge_fit(problem, shrinkage).coef[0], np.sqrt(rows.weight)
        columns = list(zip(rows.codes, problem.layout.columns, shrinkage, strict=True))
        y = root * (rows.y - problem.null_intercept)
        residual = y - root * sum(coef[span][codes] for codes, span, _ in columns)
        free = np.vstack([rows.numeric * root, root]).T
        residual -= free @ np.linalg.lstsq(free, residual)[0]
        norm = residual @ residual
        norm += sum((np.bincount(codes, root * residual) ** 2).sum() / s for codes, _, s in columns)
        if norm:
            self._raise((self.fixed + (residual @ y) ** 2 / norm / problem.weight) * self.factor**2)

    def _kept(self, relaxation: Relaxation, bound: Bound) -> list[bool]:
        """The blocks that the incumbent uses, or that a better solution could."""
        q, objective = relaxation.quadratic, self.objective * self.factor**2
        dropped = [j for j in self._idle(q) if not relaxation.could_be_active(bound, j, objective)]
        return [j not in dropped for j in range(len(q.blocks))]

    def _idle(self, q: Quadratic) -> Ints:
        beta = self._beta(q)
        return np.flatnonzero([not beta[span].any() for span in q.spans])

    def _bound_for_few(self, relaxation: Relaxation) -> list[Bound]:
        """The bound for wide problems, if it closes the gap or drops columns; or else nothing.

        Its shares do not leave a convex remainder, so it must never reach the MIP.
        """
        q, objective = relaxation.quadratic, self.objective * self.factor**2
        idle = self._idle(q)
        if len(idle) < max(_WIDE * most_columns(q, idle, objective), 1):
            return []
        bound = bound_for_few(relaxation, self._beta(q), objective, self.target * self.factor**2)
        if bound is None:
            return []
        self._raise(min(bound.value, objective))
        helps = self.lower >= self.target or not all(self._kept(relaxation, bound))
        return [bound] if helps else []

    def _branch(self, relaxation: Relaxation) -> None:
        """SCIP's relaxation gains little on many idle columns, so decide those first."""
        q = relaxation.quadratic
        if len(self._idle(q)) < _MANY_IDLE or not small_enough(q, set()):
            return
        needed = relaxation.needed_shares(self._beta(q))
        stop = Deadline(0.75 * self.deadline.left())
        coef, target = self.model.coef[0] * self.factor, self.target * self.factor**2
        for value in branch(q, coef, needed, target, _TOLERANCE, self.deadline):
            self._raise(value)
            if self.lower >= self.target or stop.left() < 0:
                return

    def _bound(self, relaxation: Relaxation) -> list[Bound]:
        """Try shares from "what each block needs" to "the same for all"; return the best ascent."""
        q, runs = relaxation.quadratic, []
        beta = self._beta(q)
        needed, slowest = relaxation.needed_shares(beta), 0.0
        for power in (1.0, 0.5, 0.0):
            started = Deadline.now()
            self.deadline.check(slowest)
            shares = relaxation.largest_multiple(needed**power)
            slowest = Deadline.now() - started
            if shares is None:
                break
            first = relaxation.at(shares, beta)
            self._raise(first.value)
            seconds = self.deadline.left() / (8 if small_enough(q, set()) else 3)
            runs.append(relaxation.ascend(first, self.target * self.factor**2, seconds))
            self._raise(runs[-1][-1].value)
            if self.lower < self.target:
                self._offer(q.index, runs[-1][-1].minimiser)
            if self.lower >= self.target:
                return runs[-1]
        if not runs or small_enough(q, set()):
            self.deadline.check(3 * slowest)
            runs.append([relaxation.without_blocks()])
            self._raise(runs[-1][-1].value)
        return max(runs, key=lambda run: run[-1].value)

    def _generate_rows(self, q: Quadratic, bounds: list[Bound]) -> None:
        def active(beta: Floats) -> set[int]:
            return {j for j, s in enumerate(q.spans) if beta[s].any() and not q.blocks[j].numeric}

        generated: set[int] = set()
        most = max(grouping.max_groups for grouping in self.problem.groupings)
        tolerance, closed = 1e-7, max(self.max_gap, _OPTIMAL)
        box = 2 * np.sqrt(self.problem.scale) * self.factor
        while True:
            start = self._beta(q)
            generated |= active(start)
            if not small_enough(q, generated):
                self.obstacle = "too_large"
                return
            box = max(box, 3 * np.abs(start).max())
            proven = q.spreads(self.objective * self.factor**2)
            sizes = [len(block.index) for block in q.blocks]
            spreads = [
                np.full((n, n), box) if s is None else s for s, n in zip(proven, sizes, strict=True)
            ]
            mip = Mip(q, bounds, spreads, generated, start, most, self.deadline)
            outcome = mip.solve(self.max_gap, tolerance)
            self.rounds += 1
            guessed = [span for span, s in zip(q.spans, proven, strict=True) if s is None]
            if guessed:
                lower = outcome.lower_bound / self.factor**2 - self.noise
                self.boxed = lower, float(box / 2 / self.factor)
            else:
                self._raise(outcome.lower_bound)
            if outcome.beta is not None:
                self._offer(q.index, outcome.beta)
            if outcome.timed_out:
                raise TimeoutError
            if outcome.beta is None or self.lower >= self.target:
                return
            # The refitted incumbent is what counts: SCIP's own values may drift along flat ridges.
            beta = self._beta(q)
            if any(np.ptp(np.append(beta[span], 0)) > 0.99 * box for span in guessed):
                box *= 4
            elif outcome.lower_bound / self.factor**2 >= self.objective * (1 - closed):
                return
            elif active(outcome.beta) <= generated:
                if tolerance < 1e-8:
                    return
                tolerance = 1e-9  # SCIP's answer was better only through slack in the big-M rows
            generated |= active(outcome.beta)
