"""The block-separable lower bound.

Let D be block diagonal, each block a share of that block's own curvature, and small enough that
A = hessian - D is positive semidefinite. Replacing β·A·β by its tangent at any point z leaves one
single-block problem per block, and their minima add up to a lower bound.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from .._support.deadline import Deadline
from .._support.types import Floats
from .oracle import minimise_block
from .quadratic import Quadratic

_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Bound:
    """``value`` is ``offset`` plus the ``minima``, one for each block with its part of ``pull``."""

    shares: Floats
    point: Floats
    pull: Floats
    offset: float
    minima: Floats
    minimiser: Floats

    @property
    def value(self) -> float:
        return float(self.offset + self.minima.sum())


class Relaxation:
    """Bounds for one problem. ``tol`` is the absolute accuracy wanted of their sum."""

    def __init__(self, quadratic: Quadratic, tol: float, deadline: Deadline) -> None:
        self.quadratic, self.deadline = quadratic, deadline
        self.tol = tol / (2 * len(quadratic.blocks))
        self.curvatures = [block.curvature() for block in quadratic.blocks]

    def without_blocks(self) -> Bound:
        """D = 0: the unpenalised minimum plus the least price. Collinear columns allow no more."""
        q = self.quadratic
        point, floor = q.unpenalised()
        minima = np.array([q.price_at_zero(block) for block in q.blocks])
        return Bound(np.zeros(len(minima)), point, 0 * point, floor, minima, 0 * point)

    def needed_shares(self, beta: Floats, blocks: Iterable[int] | None = None) -> Floats:
        """For ``blocks``, or all, about the least share at which ``beta`` is the minimum."""
        q, shares = self.quadratic, []
        residual = q.linear - q.hessian @ beta
        for j in range(len(q.blocks)) if blocks is None else blocks:
            span = q.spans[j]
            own, low, high = beta[span], 1e-3, 1.0
            while high > 1.03 * low:
                share = np.sqrt(low * high)
                pull = residual[span] + share * self.curvatures[j] @ own
                value = self._block_value(j, share, own) - 2 * pull @ own
                tight = self._minimise(j, share, pull)[0] >= value - 2 * self.tol
                low, high = (low, share) if tight else (share, high)
            shares.append(high)
        return np.array(shares)

    def largest_multiple(self, shares: Floats) -> Floats | None:
        """``shares`` scaled up to the edge of validity; None if that is next to nothing."""
        least = linalg.eigvalsh(self.whitened(shares), subset_by_index=(0, 0), overwrite_a=True)[0]
        shares = shares * (least - 1e-9)  # a margin for rounding in the eigenvalue
        return shares if shares.max() > _LEAST_SHARE else None

    def whitened(self, shares: Floats) -> Floats:
        """The Hessian, scaled so that each block's share of its curvature is the identity."""
        q = self.quadratic
        whitened = q.anchored()
        for block, span, own, share in zip(q.blocks, q.spans, self.curvatures, shares, strict=True):
            self.deadline.check()
            # Overstating the block is safe, and keeps it definite under a vanishing ridge.
            padding = block.floats / len(own) ** 2 + 1e-12 * np.diag(block.weight)
            root = linalg.cholesky(share * (own + padding), lower=True)
            inverse = linalg.solve_triangular(root, np.eye(len(own)), lower=True)
            whitened[span] = inverse @ whitened[span]
            whitened[:, span] = whitened[:, span] @ inverse.T
        return whitened

    def at(self, shares: Floats, point: Floats) -> Bound:
        q, tangent = self.quadratic, self._remainder(shares, point)
        pull = q.linear - tangent
        found = [self._minimise(j, shares[j], pull[span]) for j, span in enumerate(q.spans)]
        minima, minimisers = zip(*found, strict=True)
        offset = float(q.constant - point @ tangent)
        return Bound(
            shares, point.copy(), pull, offset, np.array(minima), np.concatenate(minimisers)
        )

    def ascend(self, start: Bound, target: float, seconds: float, rounds: int = 100) -> list[Bound]:
        """Move the tangent point to raise the bound; return the improving bounds, best last.

        This is block Frank-Wolfe on the relaxation in which each block is replaced by its convex
        envelope. That relaxation's value caps what any point can reach.
        """
        q, shares, point, bounds = self.quadratic, start.shares, start.point.copy(), [start]
        envelope = [self._block_value(j, shares[j], point[s]) for j, s in enumerate(q.spans)]
        tangent, stop = self._remainder(shares, point), Deadline(seconds)
        for _ in range(rounds):
            cap = q.constant + point @ (tangent - 2 * q.linear) + sum(envelope)
            best = bounds[-1].value
            if best >= target or cap - best < 0.02 * (target - best) or stop.left() < 0:
                break
            for _sweep, (j, span) in product(range(3), enumerate(q.spans)):
                pull = q.linear[span] - tangent[span]
                vertex = self._minimise(j, shares[j], pull, loosen=1e3)[1]
                step = vertex - point[span]
                rise = self._block_value(j, shares[j], vertex) - envelope[j]
                change = step @ q.hessian[span]
                change[span] -= shares[j] * self.curvatures[j] @ step
                slope, curvature = rise - 2 * pull @ step, step @ change[span]
                if slope < 0:
                    length = 1.0 if 2 * curvature <= -slope else -slope / (2 * curvature)
                    point[span] += length * step
                    tangent += length * change
                    envelope[j] += length * rise
            if (bound := self.at(shares, point)).value > best:
                bounds.append(bound)
        return bounds

    def could_be_active(self, bound: Bound, j: int, objective: float) -> bool:
        """False if block ``j`` is zero in every solution better than ``objective``.

        Leaving zero takes a second group and a nonzero level. So if zero is still a block's minimum
        when those come cheaper by the whole gap, any other value lifts the bound past the gap.
        """
        q, block, gap = self.quadratic, self.quadratic.blocks[j], objective - bound.value
        discount, entry = gap + 2 * self.tol, q.entry_price(block)
        if discount >= entry or not bound.shares[j]:
            return True
        return self.cost_of_leaving(bound, j, 1 - discount / entry) < q.price_at_zero(block) + gap

    def cost_of_leaving(self, bound: Bound, j: int, scale: float) -> float:
        """A floor on block ``j``'s term away from zero, from its minimum at scaled prices."""
        q, block = self.quadratic, self.quadratic.blocks[j]
        lowest = self._minimise(j, bound.shares[j], bound.pull[q.spans[j]], price_scale=scale)[0]
        return lowest + (1 - scale) * (q.entry_price(block) + q.price_at_zero(block))

    def _remainder(self, shares: Floats, point: Floats) -> Floats:
        parts = zip(shares, self.curvatures, self.quadratic.spans, strict=True)
        separable = np.concatenate([share * own @ point[span] for share, own, span in parts])
        return np.asarray(self.quadratic.hessian @ point - separable)

    def _block_value(self, j: int, share: float, beta: Floats) -> float:
        price = self.quadratic.price(self.quadratic.blocks[j], beta)
        return float(share * beta @ self.curvatures[j] @ beta + price)

    def _minimise(
        self, j: int, share: float, pull: Floats, loosen: float = 1.0, price_scale: float = 1.0
    ) -> tuple[float, Floats]:
        self.deadline.check()
        q = self.quadratic
        prices = price_scale * q.fusion, price_scale * q.sparsity
        return minimise_block(q.blocks[j], share, pull, *prices, loosen * self.tol)
