"""Divide the span of the training rows into periods and blocks, by the ``time`` column.

A *block* holds about a sixteenth of the rows, and its rows are encoded from the blocks before it.
Each block consists of a few *periods*, by which recent effects weigh the rows. Both are cut between
two times, so rows of the same time are never parted. A row without a time counts as the oldest.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats, Ints
from ..._tables.table import Table
from ...solver.local import LocalRows
from ..design.cuts import QuantileSketch

# With 8 blocks the benchmark lost accuracy, as training codes were staler than served ones. With
# 32 it gained none, and each block costs a fit.
_BLOCKS = 16
_PERIODS = 64  # enough for each year of a long panel, or each week of a year, to stand alone


@dataclass(frozen=True)
class Timeline:
    """The periods of the column at position ``at``. Each array has an entry for each period.

    Attributes
    ----------
    ends
        The last time that a period includes.
    block
        The block to which it belongs.
    elapsed
        The share of all rows' weight that comes before its middle. Age is measured in this, and
        not by the clock, so that a gap in the data or a wild date changes nothing.
    """

    at: int
    ends: Floats
    block: Ints
    elapsed: Floats

    @classmethod
    def of(cls, at: int, times: QuantileSketch) -> "Timeline":
        """Cut the distinct ``times``, of which there must be at least one."""
        block = _equal_runs(times.weights, _BLOCKS)
        period = _equal_runs(times.weights, _PERIODS)
        last = np.flatnonzero(np.append(np.diff(block) + np.diff(period), 1))
        through = np.cumsum(times.weights)[last] / times.weights.sum()
        middle = through - np.diff(through, prepend=0) / 2
        return cls(at, times.values[last], block[last], middle)

    @property
    def n_blocks(self) -> int:
        return int(self.block[-1]) + 1

    def periods_of(self, times: Floats) -> Ints:
        """Return the period of each of ``times``. A missing time is in the first."""
        return np.where(np.isnan(times), 0, np.searchsorted(self.ends[:-1], times))

    def row_periods(self, table: Table) -> Ints:
        return self.periods_of(table.numeric(self.at))

    def row_blocks(self, table: Table) -> Ints:
        return self.block[self.row_periods(table)]


def time_sketch(at: int, table: Table, rows: LocalRows) -> QuantileSketch:
    """Return the distribution of the times in one part of the table."""
    return QuantileSketch.of(table.floats(at), rows.weight)


def _equal_runs(weights: Floats, n_runs: int) -> Ints:
    """Number consecutive entries so that they form at most ``n_runs`` runs of similar weight."""
    if len(weights) <= n_runs:
        return np.arange(len(weights))
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.unique(np.floor(middles * n_runs), return_inverse=True)[1]
