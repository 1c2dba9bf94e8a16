"""Treat a pair's later rows as serving will: a value beyond the training range is in the end band.

A pair's bands are cut on all rows. A fold that trains on earlier rows has none in the later bands
of a date, and a mapping fitted on its rows would have put later dates into its last band. So that
band is what validation must test, and what the held-out rows must be encoded by.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._groups.bands import BandSide
from ..._groups.factor import Factor
from ..._support.types import Floats, Ints
from ...solver.level_stats import LevelStats


@dataclass(frozen=True)
class ServedCells:
    """For the fit on all rows and then each fold, the cell that is served in place of each cell.

    An entry is None where that fit has rows in both end bands, so that nothing changes.
    """

    by_fit: list[Ints | None]

    @classmethod
    def of(cls, factor: Factor, train: Sequence[LevelStats]) -> "ServedCells":
        return cls([None, *(_served_cells(factor, stats.rows) for stats in train[1:])])

    def tested(self, test: Sequence[LevelStats]) -> list[LevelStats]:
        """Move each validation fold's test rows into the cells that would serve them."""
        return [
            stats if cells is None else stats.pooled(cells, len(cells))
            for stats, cells in zip(test, self.by_fit[1:], strict=False)
        ]

    def stats(self, train: Sequence[LevelStats]) -> list[LevelStats]:
        """Give each cell the training statistics of the cell that serves it."""
        pairs = zip(train, self.by_fit, strict=True)
        return [stats if cells is None else stats.at(cells) for stats, cells in pairs]

    def scores(self, scores: list[Floats]) -> list[Floats]:
        """Give each cell the scores of the cell that serves it."""
        pairs = zip(scores, self.by_fit, strict=True)
        return [each if cells is None else each[:, cells] for each, cells in pairs]


def _served_cells(factor: Factor, rows: Floats) -> Ints | None:
    """Clip the bands to those that have ``rows``. A cell stays if the result is not listed."""
    if not factor.is_pair or not any(isinstance(side, BandSide) for side in factor.sides):
        return None
    positions = list(factor.cells)
    is_clipped = False
    for axis, side in enumerate(factor.sides):
        if isinstance(side, BandSide):
            own = positions[axis]
            in_order = (own > 0) & (own < side.band_positions.stop)
            trained = own[in_order & (rows > 0)]
            if len(trained):
                positions[axis] = np.where(in_order, own.clip(trained.min(), trained.max()), own)
                is_clipped |= bool((positions[axis] != own).any())
    if not is_clipped:
        return None
    found = factor.find(positions)
    return np.where(found >= 0, found, np.arange(len(found)))
