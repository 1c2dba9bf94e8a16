"""How the levels of a column respond to a second column, which is called its partner.

Each level gets a curve: its shrunk mean residual at each of the partner's points. Those points are
the bands of a number, or the largest levels of a categorical column.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor, Side
from ..._support.types import Floats, Ints, Level, Name
from ...solver.level_stats import pool
from ...solver.problem import Problem
from ..crossfit.fold_stats import FoldLevelStats
from .validation import search_shrinkage

_POINTS = 30  # the levels of a partner that get a point of their own; the rest share one more


@dataclass(frozen=True)
class Response:
    """The curves of a column's levels against one ``partner``.

    Attributes
    ----------
    points
        The partner's level or band at each point of a curve.
    stats
        The statistics on the grid of levels by points, flattened with the points running fastest.
    curves
        The effects on that grid (outputs, levels · points), for each fit.
    scale
        The square root of each point's share of the rows. A scaled curve's squared length, times
        the level's Hessian, is then about the loss that the curve explains.
    """

    partner: Name
    points: list[Level]
    stats: FoldLevelStats
    curves: list[Floats]
    scale: Floats

    @property
    def n_features(self) -> int:
        return len(self.curves[0]) * len(self.points)

    def features(self, fit: int) -> Floats:
        """Return one fit's scaled curves as a matrix (levels, outputs · points)."""
        by_output = self.curves[fit].reshape(len(self.curves[fit]), -1, len(self.points))
        return np.hstack(list(by_output * self.scale))

    def as_curves(self, features: Sequence[Floats]) -> list[Floats]:
        """Undo ``features``, given one such matrix for each fit."""
        shape = len(features[0]), -1, len(self.points)
        by_output = [(each.reshape(shape) / self.scale).swapaxes(0, 1) for each in features]
        return [curves.reshape(len(curves), -1) for curves in by_output]


def response_of(
    base: ColumnGroups, largest: Ints, factor: Factor, stats: FoldLevelStats, problem: Problem
) -> Response:
    """Estimate the curves of the ``largest`` levels of ``base``, from the cells of a pair."""
    own = factor.inputs.index(base.name)
    side = factor.sides[1 - own]
    position = factor.cells[1 - own]
    point, points = _points(side, pool(stats.whole.weight, position, len(side.levels)))

    # The cells of all other levels go to one extra place after the grid, which is then dropped.
    row = np.full(len(base.count), len(largest))
    row[largest] = np.arange(len(largest))
    size = len(largest) * len(points)
    into = np.minimum(row[factor.cells[own]] * len(points) + point[position], size)
    grid = stats.pooled(into, size + 1).at(slice(size))

    curves = grid.ridge_estimates(search_shrinkage(grid, problem)[0])
    share = grid.whole.weight.reshape(-1, len(points)).sum(axis=0) / base.count.sum()
    return Response(side.name, points, grid, curves, np.sqrt(share) + 1e-9)


def _points(side: Side, count: Floats) -> tuple[Ints, list[Level]]:
    """Return the point of each of the partner's positions, and the level that each point shows."""
    if isinstance(side, BandSide) or len(count) <= _POINTS:
        return np.arange(len(count)), side.levels
    order = np.argsort(-count, kind="stable")
    levels = [side.levels[at] for at in order[:_POINTS]]
    return np.minimum(np.argsort(order), _POINTS), [*levels, "(others)"]
