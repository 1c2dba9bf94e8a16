"""How the levels of a column respond to a second column, which is called its partner.

Each level gets a curve: its shrunk mean residual at each of the partner's points. Those points are
the bands of a number, or the largest levels of a categorical column.
"""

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
    scale
        The square root of each point's share of the rows. A level's *features* are its curves for
        all outputs times this. Their squared length, times its Hessian, is about the loss saved.
    tables
        For each fit, the features: (levels, outputs · points).
    tests
        For each validation fold, the test rows' Hessians and scores for those features, stacked.
    """

    partner: Name
    points: list[Level]
    scale: Floats
    tables: list[Floats]
    tests: list[Floats]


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
    share = grid.whole.weight.reshape(-1, len(points)).sum(axis=0) / base.count.sum()
    scale = np.sqrt(share) + 1e-9

    def features(values: Floats, factors: Floats) -> Floats:
        return np.hstack(list(values.reshape(len(values), -1, len(points)) * factors))

    tables = [features(c, scale) for c in grid.ridge_estimates(search_shrinkage(grid, problem)[0])]
    tests = [
        np.array([features(test.hessian, scale**-2), features(test.score, 1 / scale)])
        for test in grid.test
    ]
    return Response(side.name, points, scale, tables, tests)


def _points(side: Side, count: Floats) -> tuple[Ints, list[Level]]:
    """Return the point of each of the partner's positions, and the level that each point shows."""
    if isinstance(side, BandSide) or len(count) <= _POINTS:
        return np.arange(len(count)), side.levels
    order = np.argsort(-count, kind="stable")
    levels = [side.levels[at] for at in order[:_POINTS]]
    return np.minimum(np.argsort(order), _POINTS), [*levels, "(others)"]
