"""What the rows say of every level given the other terms: all rows, and both sides of each fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats
from ...solver.shrinkage import Prior
from ..data.base import CrossFolds
from ..posing import Posed
from ..solving.fold_estimates import FoldEstimate
from ..solving.solve import Solution
from ..tuning.search import Tuned


class Sums(NamedTuple):
    """Effects β (outputs, levels) add ``Σ weight·β² - 2·total·β`` to these rows' loss."""

    weight: Floats
    total: Floats

    def at(self, span: slice) -> "Sums":
        return Sums(self.weight[:, span], self.total[:, span])

    def shrunk(self, shrinkage: float, towards: Floats | float = 0.0) -> Floats:
        return (self.total + shrinkage * towards) / np.maximum(self.weight + shrinkage, 1e-300)

    def loss(self, effects: Floats) -> float:
        return float(((self.weight * effects - 2 * self.total) * effects).sum())


@dataclass(frozen=True)
class Evidence:
    """``validation`` has each tuning fold's training and test side.

    ``cross`` has each cross-fitting fold's training side, or None if that has no weight.
    """

    whole: Sums
    validation: Sequence[tuple[Sums, Sums]]
    cross: Sequence[Sums | None]
    cross_is_validation: bool

    def at(self, span: slice) -> "Evidence":
        return Evidence(
            self.whole.at(span),
            [(train.at(span), test.at(span)) for train, test in self.validation],
            [train and train.at(span) for train in self.cross],
            self.cross_is_validation,
        )


def gather_evidence(
    posed: Posed, prior: Prior, tuned: Tuned, solution: Solution, folds: CrossFolds | None
) -> Evidence:
    problem, penalty, tuning = posed.problem, tuned.penalty, posed.data.tuning_folds()
    known = dict(enumerate(solution.estimates)) if folds and folds.tuned else tuned.estimates

    def both_sides(k: int) -> tuple[Sums, Sums] | None:
        train, test = tuning[k]
        estimate = known.get(k) or FoldEstimate.on(problem, train(), prior, penalty)
        if estimate is None:
            return None
        rows = test()
        rows.expand(estimate.coef, 0.0)
        weight = np.broadcast_to(rows.curvature(), estimate.coef.shape)
        return _sums(estimate), Sums(weight, rows.residuals(None) + weight * estimate.coef)

    validation = posed.data.settings.threads.map(both_sides, range(len(tuning)))
    return Evidence(
        _sums(FoldEstimate.of(problem, prior, penalty)),
        [sides for sides in validation if sides],
        [_sums(estimate) if estimate else None for estimate in solution.estimates],
        bool(folds and folds.tuned) and len(solution.estimates) == sum(map(bool, validation)),
    )


def _sums(estimate: FoldEstimate) -> Sums:
    return Sums(np.broadcast_to(estimate.curvature, estimate.sums.shape), estimate.sums)
