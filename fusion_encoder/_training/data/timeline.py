"""Divide the span of the training rows into periods and blocks, by the ``time`` column.

A *block* holds about a sixteenth of the rows, and its rows are encoded from the blocks before it.
Each block consists of a few *periods*, by which recent effects weigh the rows. Both are cut between
two times, so rows of the same time are never parted. A row without a time counts as the oldest.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.types import Bools, Floats, Ints
from ..._tables.table import Table
from ...solver.block import ROUNDING
from ...solver.local import LocalRows
from ..design.cuts import QuantileSketch

# With fewer blocks, training codes are much staler than served ones. More gain nothing, and each
# costs a fit.
BLOCKS = 16
_PERIODS = 64  # enough for each year of a long panel, or each week of a year, to stand alone


@dataclass(frozen=True)
class Timeline:
    """The periods of the column at position ``at``. Each array has an entry for each period.

    Attributes
    ----------
    starts, ends
        The first and the last time that a period includes.
    block
        The block to which it belongs.
    share
        Its share of all rows' weight.
    """

    at: int
    starts: Floats
    ends: Floats
    block: Ints
    share: Floats

    @classmethod
    def of(cls, at: int, times: QuantileSketch) -> "Timeline":
        """Cut the distinct ``times``, of which there must be at least one."""
        block = equal_runs(times.weights, BLOCKS)
        period = equal_runs(times.weights, _PERIODS)
        last = np.flatnonzero(np.append(np.diff(block) + np.diff(period), 1))
        first = np.append(0, last[:-1] + 1)
        share = np.add.reduceat(times.weights, first) / times.weights.sum()
        merged = _merged_blocks(np.bincount(block, times.weights).astype(float))
        return cls(at, times.values[first], times.values[last], merged[block[last]], share)

    @property
    def n_blocks(self) -> int:
        return int(self.block[-1]) + 1

    @property
    def elapsed(self) -> Floats:
        """The share of all rows' weight that comes before each period's middle.

        Age is measured in this, and not by the clock, so that a gap in the data changes nothing.
        """
        return np.cumsum(self.share) - self.share / 2

    @property
    def is_burst(self) -> Bools:
        """Marks the periods in which a single time has more rows than a whole period should."""
        return self.share > 2 / _PERIODS

    def row_periods(self, table: Table) -> Ints:
        """Return the period of each row. A row without a time is in the first."""
        times = table.numeric(self.at)
        return np.where(np.isnan(times), 0, np.searchsorted(self.ends[:-1], times))

    def blocks_before(self, times: Floats) -> Ints:
        """Return how many blocks start before each of ``times``, or 0 for a missing one."""
        starts = self.starts[np.unique(self.block, return_index=True)[1]]
        return np.where(np.isnan(times), 0, np.searchsorted(starts, times)).astype(np.uint8)


def time_sketch(at: int, table: Table, rows: LocalRows) -> QuantileSketch:
    """Return the distribution of the times in one part of the table."""
    return QuantileSketch.of(table.floats(at), rows.weight)


def equal_runs(weights: Floats, n_runs: int) -> Ints:
    """Number consecutive entries so that they form at most ``n_runs`` runs of similar weight."""
    if len(weights) <= n_runs:
        return np.arange(len(weights))
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.unique(np.floor(middles * n_runs + ROUNDING), return_inverse=True)[1]


def _merged_blocks(weights: Floats) -> Ints:
    """Renumber blocks of very uneven ``weights``, as a burst of rows at one time makes them.

    A block must not be encoded from less than half as many rows as it has, so such a block and all
    before it become the first. And a cut must leave rows enough to validate on: half a block.
    """
    before = np.cumsum(weights) - weights
    first = np.flatnonzero(before < weights / 2)[-1]
    last = np.flatnonzero(weights.sum() - before >= weights.sum() / BLOCKS / 2)[-1]
    return np.asarray(np.maximum(np.minimum(np.arange(len(weights)), last) - first, 0))
