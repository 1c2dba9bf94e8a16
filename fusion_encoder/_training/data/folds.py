"""The folds of a fit. Tuning, every search and cross-fitting all use this one set.

The rows are cut into *blocks* in time, and the units of each block are dealt into *hands*. A fold
holds out one hand of one block, and never trains on a unit that it may hold out.

Without ``time`` there is one block, whose hands train on each other: ordinary cross-validation.
With it, that is so only for the first block, which nothing precedes. Every later block is held out
by a fold that trains on the blocks before it: rolling-origin cross-validation. Some of those folds
also validate, and are tested several blocks ahead, since a model stays in use for longer than one.

If many groups span blocks, a fold that held out a whole block would have few rows left to train
on. Only then does a later block have several hands.

A block in which a column arrives has further folds, which also train on its other hands, as those
of the first block do. ``arrivals`` says why. They encode only that column's new levels.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._support.types import Bools, Ints, Name
from .copies import Copies
from .places import Places

# Validation tests this share of the blocks ahead, which is about the usual size of a test set.
# A shorter horizon lets passing swings win.
HORIZON = 1 / 4
_OWN_HANDS = 3  # of a block in time that trains on itself; each costs a fit, and serves few rows


class _Fold(NamedTuple):
    """The fold that holds out the rows of ``block`` in hand ``hand``, of ``n_hands``."""

    block: int
    hand: int
    n_hands: int
    trains_on_own_block: bool

    def has(self, places: Places) -> Bools | np.bool_:
        return places.turn % self.n_hands == self.hand if self.n_hands > 1 else np.True_


@dataclass(frozen=True)
class Folds:
    """The numbered folds. The first ``n_validation`` validate, and all hold each row out once.

    The methods take a fold's number and the ``Places`` of some rows, and return positions among
    those rows.

    Attributes
    ----------
    cv
        The number of folds in one block, or the most blocks at which a validation fold starts.
    grouped
        Whether the caller gave ``groups``, which are then the units.
    copies
        The rule that found copies of rows, if the table has many. Those are then the units.
    n_blocks
        The number of blocks in time, which is 1 if the folds do not follow time.
    n_hands
        The number of hands in each block after the first.
    delayed
        Whether y takes time to be known. No block then trains on itself, not even the first.
    arrivals
        The blocks in which a column arrives, by the column's name.
    """

    cv: int = 5
    grouped: bool = False
    copies: Copies | None = None
    n_blocks: int = 1
    n_hands: int = 1
    delayed: bool = False
    arrivals: dict[Name, list[int]] = field(default_factory=dict)

    @property
    def follow_time(self) -> bool:
        return self.n_blocks > 1

    @property
    def independent_rows(self) -> bool:
        """Whether nothing says that rows depend on each other, as groups, copies and time do."""
        return not (self.grouped or self.copies or self.follow_time)

    @property
    def n_validation(self) -> int:
        return len(self._origins) * self.n_hands if self.follow_time else self.cv

    @property
    def n_folds(self) -> int:
        return len(self._folds)

    def train(self, k: int, places: Places) -> Ints:
        """Return the rows on which fold ``k`` trains."""
        fold = self._folds[k]
        may_be_held_out = fold.has(places) & (places.until >= fold.block)
        latest = fold.block + (fold.trains_on_own_block and not self.delayed)
        return np.flatnonzero((places.known <= latest) & ~may_be_held_out)

    def test(self, k: int, places: Places) -> Ints:
        """Return the rows on which the validation fold ``k`` is scored."""
        return self._rows(self._folds[k], self._blocks_in(HORIZON), places)

    def held_out(self, k: int, places: Places) -> Ints:
        """Return the rows that get their codes from fold ``k``."""
        return self._rows(self._folds[k], 1, places)

    def arrival(self, k: int) -> int | None:
        """Return the block of fold ``k`` if a column arrives in it and the fold is for that."""
        fold = self._folds[k] if self.arrivals else None
        return fold.block if fold and fold.block and fold.trains_on_own_block else None

    def forward_fold(self, block: int) -> int:
        """Return the first fold that holds out rows of ``block``."""
        return [fold.block for fold in self._folds].index(block)

    @staticmethod
    def _rows(fold: _Fold, n_blocks: int, places: Places) -> Ints:
        ahead = (places.block >= fold.block) & (places.block < fold.block + n_blocks)
        return np.flatnonzero(ahead & fold.has(places))

    @property
    def _origins(self) -> range:
        """The first tested block of each validation fold, starting with the latest.

        They are half a horizon apart, so that each block is tested twice.
        """
        step = self._blocks_in(HORIZON / 2)
        return range(self.n_blocks - step, 0, -step)[: self.cv]

    @cached_property
    def _folds(self) -> list[_Fold]:
        others = [b for b in range(1, self.n_blocks) if b not in self._origins]
        within = [0, *sorted(set(chain(*self.arrivals.values())))]
        n_within = _OWN_HANDS if self.follow_time else self.cv
        return [
            _Fold(block, hand, n_hands, own)
            for blocks, n_hands, own in (
                ([*self._origins, *others], self.n_hands, False),
                (within, n_within, True),
            )
            for block in blocks
            for hand in range(n_hands)
        ]

    def _blocks_in(self, share: float) -> int:
        return max(round(share * self.n_blocks), 1)
