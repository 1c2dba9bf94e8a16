"""How a column's levels respond to another column.

Each level gets a curve: its shrunk mean residual in the bands of a number, or in the largest levels
of another column.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor, Side
from ..._support.types import Floats, Ints, Level, Name
from .evidence import FoldLevelStats, LevelStats, pool
from .fusing import Fuser

_POINTS = 30  # the largest levels of another column; the rest share one more point
_WIDTHS = (0.0, 1.0, 2.0, 6.0)  # in bands, of the kernel that smooths a curve


@dataclass(frozen=True)
class Response:
    """How the levels respond to one ``partner``. ``evidence`` is on the grid of levels by points.

    ``curves`` has that grid's effects for each fit. ``scale`` turns them into features (levels,
    outputs · points), whose squares times a level's weight are the loss that they explain.
    """

    partner: Name
    points: list[Level]
    evidence: FoldLevelStats
    curves: list[Floats]
    scale: Floats

    @property
    def n_features(self) -> int:
        return len(self.curves[0]) * len(self.points)

    def features(self, fit: int) -> Floats:
        by_output = self.curves[fit].reshape(len(self.curves[fit]), -1, len(self.points))
        return np.hstack(list(by_output * self.scale))

    def gain(self, features: Sequence[Floats]) -> float:
        """That of other ``features`` for each fit."""
        shape = len(features[0]), -1, len(self.points)
        curves = [(each.reshape(shape) / self.scale).swapaxes(0, 1) for each in features]
        return self.evidence.gain([curve.reshape(len(curve), -1) for curve in curves])


def response_of(
    base: ColumnGroups, largest: Ints, factor: Factor, evidence: FoldLevelStats, fuser: Fuser
) -> Response:
    own = factor.inputs.index(base.name)
    side, position = factor.sides[1 - own], factor.cells[1 - own]
    point, points = _points(side, pool(evidence.whole.size, position, len(side.levels)))
    row = np.full(len(base.count), len(largest))
    row[largest] = np.arange(len(largest))
    size = len(largest) * len(points)
    into = np.minimum(row[factor.cells[own]] * len(points) + point[position], size)
    grid = evidence.pooled(into, size + 1).at(slice(size))

    def smoothed(sums: LevelStats, width: float) -> LevelStats:
        if not width or not isinstance(side, BandSide):
            return sums
        kernel = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) / width) ** 2)
        weight, total = (v.reshape(-1, len(points)).copy() for v in (sums.weight, sums.total))
        for values in weight, total:
            bands = values[:, 1 : side.band_positions.stop]
            bands[:] = correlate1d(bands, kernel, mode="constant")
        return sums._replace(weight=weight.reshape(-1, size), total=total.reshape(-1, size))

    def trials() -> Iterator[tuple[float, float, float]]:
        for width in _WIDTHS if isinstance(side, BandSide) else _WIDTHS[:1]:
            gains = np.zeros(len(fuser.shrinkages))
            for train, test in grid.validation[:2]:
                tested = np.flatnonzero(test.rows)
                train, test = smoothed(train, width).at(tested), test.at(tested)
                gains += [test.gain(train.shrunk(s)) for s in fuser.shrinkages]
            yield gains.max(), width, fuser.shrinkages[gains.argmax()]

    _, width, shrinkage = max(trials())
    curves = [smoothed(sums, width).shrunk(shrinkage) for sums in grid.fits]
    share = grid.whole.size.reshape(-1, len(points)).sum(axis=0) / base.count.sum()
    return Response(side.name, points, grid, curves, np.sqrt(share) + 1e-9)


def _points(side: Side, count: Floats) -> tuple[Ints, list[Level]]:
    """Each position's point on a curve, and the points' levels."""
    if isinstance(side, BandSide) or len(count) <= _POINTS:
        return np.arange(len(count)), side.levels
    order = np.argsort(-count, kind="stable")
    levels = [side.levels[at] for at in order[:_POINTS]]
    return np.minimum(np.argsort(order), _POINTS), [*levels, "(others)"]
