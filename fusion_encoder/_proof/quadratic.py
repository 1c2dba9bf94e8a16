"""The problem without its rows: a quadratic in the penalised coefficients, on the paper's scale.

The intercept and whatever else pays no L0 or fusion penalty are minimised out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, compress, pairwise

import numpy as np
from scipy import linalg, sparse

from .._support.deadline import Deadline
from .._support.types import Floats, Ints
from ..solver.descent import Descent
from ..solver.local import LocalRows
from ..solver.problem import Model, Penalty, Problem

_DENSE = 0.03  # the share of nonzeros from which a dense product is quicker


@dataclass(frozen=True)
class Block:
    """A fused column, or one numeric column. ``weight`` is each level's share, or the variance."""

    index: Ints  # positions among the solver's coefficients
    weight: Floats
    ridge: float
    numeric: bool

    def curvature(self) -> Floats:
        """The Hessian that this block would have alone with an intercept."""
        if self.numeric:
            return np.diag(self.weight)
        return np.diag(self.weight + self.ridge) - np.outer(self.weight, self.weight)

    @property
    def floats(self) -> bool:
        """Whether adding a constant to the block leaves the quadratic unchanged."""
        return not (self.numeric or self.ridge)


@dataclass(frozen=True)
class Quadratic:
    """constant - 2 linear·β + β·hessian·β, plus each block's price."""

    hessian: Floats
    linear: Floats
    constant: float
    blocks: list[Block]
    fusion: float
    sparsity: float

    @classmethod
    def of(cls, problem: Problem, penalty: Penalty, deadline: Deadline) -> "Quadratic":
        gram = _gram(problem, deadline)
        gram[np.diag_indices(len(gram) - 1)] += (
            problem.ridge_weights(penalty.shrinkage) / problem.weight
        )
        blocks, constant = [], 0.0
        for j, span in enumerate(problem.layout.blocks[:-1]):
            index = np.arange(span.start, span.stop)
            if j >= len(problem.fused):
                if penalty.sparsity and gram[span.start, span.start]:
                    blocks.append(Block(index, gram[index, index], 0.0, True))
            elif problem.fused[j]:
                share, ridge = problem.counts[span] / problem.weight, penalty.shrinkage[j]
                blocks.append(Block(index, share, ridge / problem.weight, False))
            else:
                constant += (penalty.fusion + penalty.sparsity) * len(index)
        kept = np.concatenate([*(block.index for block in blocks), [len(gram) - 1]])  # y is last
        free = np.setdiff1d(np.arange(len(gram)), kept)
        unit = 1 / np.sqrt(np.maximum(gram[free, free], 1e-300))
        cross = gram[np.ix_(kept, free)] * unit
        inverse = linalg.pinvh(gram[np.ix_(free, free)] * unit * unit[:, None], rtol=1e-13)
        gram = gram[np.ix_(kept, kept)] - cross @ inverse @ cross.T
        constant += gram[-1, -1]
        hessian, linear = gram[:-1, :-1], gram[:-1, -1]
        whole = cls(hessian, linear, constant, blocks, penalty.fusion, penalty.sparsity)
        return whole.restricted([block.numeric or len(block.index) > 1 for block in blocks])

    @cached_property
    def spans(self) -> list[slice]:
        edges = accumulate((len(block.index) for block in self.blocks), initial=0)
        return [slice(a, b) for a, b in pairwise(edges)]

    @cached_property
    def index(self) -> Ints:
        return np.array([i for block in self.blocks for i in block.index], dtype=int)

    def price(self, block: Block, beta: Floats) -> float:
        groups = 0 if block.numeric else len(np.unique(beta))
        return float(self.fusion * groups + self.sparsity * np.count_nonzero(beta))

    def price_at_zero(self, block: Block) -> float:
        """A column always pays for its first group."""
        return 0.0 if block.numeric else self.fusion

    def entry_price(self, block: Block) -> float:
        """The least that leaving zero adds: a nonzero, and in a column a second group."""
        return self.sparsity + self.price_at_zero(block)

    @property
    def least_price(self) -> float:
        return self.fusion * sum(not block.numeric for block in self.blocks)

    def restricted(self, keep: list[bool]) -> "Quadratic":
        """The problem with every other block held at zero."""
        if all(keep):
            return self
        mask = np.repeat(keep, [len(block.index) for block in self.blocks])
        blocks = [block for block, kept in zip(self.blocks, keep, strict=True) if kept]
        part = replace(
            self, hessian=self.hessian[np.ix_(mask, mask)], linear=self.linear[mask], blocks=blocks
        )
        return replace(part, constant=self.constant + self.least_price - part.least_price)

    def freed(self, free: list[bool]) -> "Quadratic":
        """A relaxation in which some blocks pay only for leaving zero, and are minimised out."""
        if not any(free):
            return self
        mask = np.repeat(free, [len(block.index) for block in self.blocks])
        own = self.anchored()[np.ix_(mask, mask)]
        unit = np.diag(own) ** -0.5
        cross = np.vstack([self.hessian[np.ix_(~mask, mask)], self.linear[mask]]) * unit
        taken = cross @ linalg.pinvh(own * unit * unit[:, None], rtol=1e-13) @ cross.T
        gone = list(compress(self.blocks, free))
        price = sum(self.entry_price(b) + self.price_at_zero(b) for b in gone)
        return replace(
            self,
            hessian=self.hessian[np.ix_(~mask, ~mask)] - taken[:-1, :-1],
            linear=self.linear[~mask] - taken[:-1, -1],
            constant=self.constant - taken[-1, -1] + price,
            blocks=[block for block, freed in zip(self.blocks, free, strict=True) if not freed],
        )

    def scaled(self, factor: float) -> "Quadratic":
        """The problem for y times ``factor``."""
        return replace(
            self,
            linear=self.linear * factor,
            constant=self.constant * factor**2,
            fusion=self.fusion * factor**2,
            sparsity=self.sparsity * factor**2,
        )

    def anchored(self) -> Floats:
        """The Hessian with curvature added along the shifts that it ignores."""
        hessian = self.hessian.copy()
        for block, span in zip(self.blocks, self.spans, strict=True):
            hessian[span, span] += block.floats / len(block.index) ** 2
        return hessian

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """A root of the pseudo-inverse, and a basis of the null space."""
        unit = np.concatenate([block.weight + block.ridge for block in self.blocks]) ** -0.5
        values, vectors = linalg.eigh(self.anchored() * unit * unit[:, None], driver="evd")
        vectors, real = vectors * unit[:, None], values > 1e-12
        return vectors[:, real] / np.sqrt(values[real]), vectors[:, ~real]

    def unpenalised(self) -> tuple[Floats, float]:
        """The minimiser and the minimum of the quadratic alone."""
        root = self._spectrum[0]
        projection = self.linear @ root
        return root @ projection, float(self.constant - projection @ projection)

    def spreads(self, objective: float) -> list[Floats | None]:
        """Per block, proven limits for any solution that reaches ``objective``; None if unlimited.

        They are on |β_i - β_k| (levels, levels), or on a slope's |β| (1, 1). Such a solution lies
        in an ellipsoid around the unpenalised one. Some optimum has zero within each column's
        range, so a row's largest entry limits |β_i| too.
        """
        (centre, floor), (root, null) = self.unpenalised(), self._spectrum
        radius = np.sqrt(max(objective - floor - self.least_price, 0) + 1e-9 * abs(self.constant))
        spreads: list[Floats | None] = []
        for block, span in zip(self.blocks, self.spans, strict=True):
            middle, inverse, free = centre[span], root[span] @ root[span].T, null[span]
            if block.numeric:
                spread = np.abs(middle) + radius * np.sqrt(inverse)
            else:
                variance = np.add.outer(np.diag(inverse), np.diag(inverse)) - 2 * inverse
                spread = np.abs(middle - middle[:, None]) + radius * np.sqrt(np.abs(variance))
                free = free - free[0]
            spreads.append(None if np.abs(free).max(initial=0) > 1e-7 else spread * (1 + 1e-6))
        return spreads


def well_conditioned(problem: Problem, penalty: Penalty) -> bool:
    """False if the Gram matrix would lose a real direction to rounding, and so prove too much."""
    rows = problem.rows
    assert isinstance(rows, LocalRows)
    weights = problem.counts + problem.ridge_weights(penalty.shrinkage)[: len(problem.counts)]
    # Not scipy's: given no numeric column, it builds an identity matrix as large as the rows.
    sizes = np.linalg.svdvals((rows.numeric * np.sqrt(rows.weight / problem.weight)).T)
    return weights.min() > 1e-9 * problem.weight and not ((sizes > 1e-13) & (sizes < 1e-5)).any()


def _design_matrix(rows: LocalRows, part: slice) -> sparse.csr_array:
    """Dummies, numeric columns, the intercept and centred y, each row times its weight's root."""
    starts = np.array([span.start for span in rows.layout.columns])
    y = rows.y[part] - np.average(rows.y, weights=rows.weight)
    n, size = len(y), rows.layout.shape[1] + 1
    dense = np.arange(rows.layout.total_levels, size)
    columns = np.hstack([rows.codes[:, part].T + starts, np.tile(dense, (n, 1))])
    values = np.column_stack([np.ones((n, len(starts))), rows.numeric[:, part].T, np.ones(n), y])
    values *= np.sqrt(rows.weight[part])[:, None]
    row_starts = np.arange(n + 1) * columns.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), shape=(n, size))


def _gram(problem: Problem, deadline: Deadline) -> Floats:
    rows = problem.rows
    assert isinstance(rows, LocalRows)
    gram = np.zeros((problem.layout.shape[1] + 1,) * 2)
    step = max(min(5 * 10**7 // len(problem.layout.blocks) ** 2, 10**7 // len(gram)), 1)
    for start in range(0, len(rows.y), step):
        deadline.check()
        design = _design_matrix(rows, slice(start, start + step))
        if design.nnz > _DENSE * np.prod(design.shape, dtype=float):
            dense = design.toarray()
            gram += dense.T @ dense
        else:
            gram += (design.T @ design).toarray()
    return gram / problem.weight


def regroup(problem: Problem, penalty: Penalty, like: Model, index: Ints, beta: Floats) -> Descent:
    """Give the coefficients at ``index`` the groups of ``beta``, and refit every value.

    Other fused columns and penalised slopes go to zero.
    """
    model = like.copy()
    coef = model.coef[0]
    coef[: len(model.labels)][np.repeat(problem.fused, problem.layout.n_levels)] = 0
    if penalty.sparsity:
        coef[len(model.labels) : -1] = 0
    coef[index] = beta
    for j in np.flatnonzero(problem.fused):
        span = problem.layout.columns[j]
        values, groups = np.unique(coef[span], return_inverse=True)
        model.labels[span] = np.where(coef[span] == 0, 0, groups + 1)
        model.n_groups[j] = len(values)
    descent = Descent(problem, penalty, model)
    descent.refit(1e-20)
    return descent
