"""Folds that train on earlier rows and test on later ones: rolling-origin cross-validation.

There is a fold for each block of the ``Timeline`` but the first. It trains on the blocks before
that one, and gives the codes of that block's rows. The validation folds are some of the later ones,
and are tested several blocks ahead, since a model stays in use for longer than one block.

Nothing precedes the first block. So its rows are split into *parts*, which encode each other as in
ordinary cross-validation. A row's part is a hash of its values, and so does not depend on its
position in the table.

With ``groups``, the hash is that of the row's group, and a fold does not train on the earlier rows
of the groups that it may hold out. If many groups span blocks, that would leave it few rows. Each
later block is then held out part by part too.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._support.types import Bools, Floats, Ints
from ..._tables.table import Table
from ...solver.local import LocalRows
from .copies import hash_columns
from .timeline import Timeline

# Validation tests this share of the blocks ahead, which is about the usual size of a test set.
# Testing half as far ahead let passing swings win, and lost accuracy on the benchmark.
_HORIZON = 1 / 4
# The share of the blocks between two validation folds, so that each block is tested twice.
_ORIGIN_STEP = 1 / 8
_FIRST_PARTS = 3  # of the first block; each costs a fit, and serves few rows
_BUCKETS = 2**22  # groups are hashed into these; two that share one merely share their folds

# Calls a function on each part of the table, with its rows' ``group_hashes``.
AskGroups: TypeAlias = Callable[[Callable[[Table, LocalRows, Ints], Any]], Iterable[Any]]


class Places(NamedTuple):
    """What decides the folds of each row. All arrays have the shape (rows,).

    ``hash`` decides the row's part. ``until`` is the last block in which the row's group occurs, or
    without groups its own block.
    """

    block: Ints
    hash: Ints
    until: Ints


class _Fold(NamedTuple):
    """The fold that holds out the rows of ``block`` in part ``part``, of ``n_parts``."""

    block: int
    part: int
    n_parts: int

    def has(self, places: Places) -> Bools:
        return np.asarray(places.hash % self.n_parts == self.part)


@dataclass(frozen=True)
class ForwardFolds:
    """The folds of a ``timeline`` with at least two blocks, numbered as ``TrainingData`` says.

    Attributes
    ----------
    cv
        The most blocks at which a validation fold starts.
    n_parts
        The number of parts in which each later block is held out.
    last_block
        For each bucket of groups, the last block in which it occurs. It is None without groups.
    """

    timeline: Timeline
    cv: int
    n_parts: int = 1
    last_block: Ints | None = None

    @classmethod
    def of_groups(cls, timeline: Timeline, cv: int, ask: AskGroups) -> "ForwardFolds":
        """Take so many parts that groups cost a fold no more of its rows than one in ``cv``."""
        last_block = reduce(np.maximum, ask(partial(_last_blocks, timeline)))
        recurring, total = reduce(np.add, ask(partial(_recurring_weight, timeline, last_block)))
        return cls(timeline, cv, max(int(np.ceil(cv * recurring / total)), 1), last_block)

    @property
    def n_validation_folds(self) -> int:
        return len(self._origins) * self.n_parts

    @property
    def n_folds(self) -> int:
        return len(self._folds)

    def places(self, table: Table, rows: LocalRows, groups: Ints | None) -> Places:
        """Locate the rows of one part of the table. ``groups`` are their ``group_hashes``."""
        block = self.timeline.row_blocks(table).astype(np.int8)
        if groups is None or self.last_block is None:
            times = np.nan_to_num(table.numeric(self.timeline.at))
            hashes = hash_columns(rows.codes, times[None]) >> np.uint64(33)
            return Places(block, hashes.astype(np.int32), block)
        bucket = groups % _BUCKETS
        return Places(block, bucket.astype(np.int32), self.last_block[bucket])

    def trains(self, k: int, places: Places) -> Bools:
        """Mark the rows on which fold ``k`` trains."""
        fold = self._folds[k]
        if fold.block == 0:
            return np.asarray((places.block == 0) & ~fold.has(places))
        earlier = places.block < fold.block
        if self.last_block is None:
            return earlier
        return np.asarray(earlier & ~(fold.has(places) & (places.until >= fold.block)))

    def tests(self, k: int, places: Places) -> Bools:
        """Mark the rows on which the validation fold ``k`` is scored."""
        fold = self._folds[k]
        ahead = places.block - fold.block
        return np.asarray((ahead >= 0) & (ahead < self._blocks_in(_HORIZON)) & fold.has(places))

    def holds_out(self, k: int, places: Places) -> Bools:
        """Mark the rows that get their codes from fold ``k``."""
        fold = self._folds[k]
        return np.asarray((places.block == fold.block) & fold.has(places))

    def predecessor(self, k: int) -> int | None:
        """Return a fold whose training rows are most of fold ``k``'s, and no others, or None.

        That of a validation fold is another one, so that tuning needs no further folds.
        """
        if self.last_block is not None:  # an earlier fold trains on groups that this one holds out
            return None
        candidates = self._folds[: len(self._origins)] if k < len(self._origins) else self._folds
        earlier = [i for i, fold in enumerate(candidates) if 0 < fold.block < self._folds[k].block]
        return max(earlier, key=lambda i: candidates[i].block, default=None)

    @property
    def _origins(self) -> range:
        """The first tested block of each validation fold, starting with the latest."""
        step = self._blocks_in(_ORIGIN_STEP)
        return range(self.timeline.n_blocks - step, 0, -step)[: self.cv]

    @cached_property
    def _folds(self) -> list[_Fold]:
        others = [b for b in range(1, self.timeline.n_blocks) if b not in self._origins]
        later = [
            _Fold(block, part, self.n_parts)
            for block in [*self._origins, *others]
            for part in range(self.n_parts)
        ]
        return later + [_Fold(0, part, _FIRST_PARTS) for part in range(_FIRST_PARTS)]

    def _blocks_in(self, share: float) -> int:
        return max(round(share * self.timeline.n_blocks), 1)


def _last_blocks(timeline: Timeline, table: Table, rows: LocalRows, groups: Ints) -> Ints:
    last_block = np.zeros(_BUCKETS, np.int8)
    blocks = timeline.row_blocks(table) * (rows.weight > 0)
    np.maximum.at(last_block, groups % _BUCKETS, blocks.astype(np.int8))
    return last_block


def _recurring_weight(
    timeline: Timeline, last_block: Ints, table: Table, rows: LocalRows, groups: Ints
) -> Floats:
    """Return the weight of the rows whose group also occurs in a later block, and that of all."""
    recurs = last_block[groups % _BUCKETS] > timeline.row_blocks(table)
    return np.array([rows.weight[recurs].sum(), rows.weight.sum()])
