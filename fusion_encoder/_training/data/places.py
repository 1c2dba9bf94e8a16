"""What decides a row's folds: the unit that it belongs to, and its time.

A *unit* is a set of rows that depend on each other, and so must share their folds: one of the
caller's ``groups``, or a row and its copies. Any other row is a unit by itself.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._groups.spelling import is_plain, parse
from ..._support.types import Floats, Ints, Level
from ..._tables.levels import level_key
from ..._tables.table import Table
from ...solver.level_stats import pool
from ...solver.local import MANY_NUMBERS, LocalRows
from .copies import hash_columns
from .timeline import BLOCKS

_BUCKETS = 2**22  # groups are hashed into these; two that share one merely share their folds
_DECIMALS = 4  # of a standardised number or size, which leaves out its rounding error


class Places(NamedTuple):
    """The places of the rows in one part of the table. All arrays have the shape (rows,).

    Attributes
    ----------
    row
        The row's position in its part of the table.
    unit
        A key that the rows of one unit share, or 0 for a row that stands alone.
    turn
        The unit's turn when the units are dealt out. Of n hands, it goes to hand ``turn % n``.
    block
        The row's block of time, which is 0 if the folds do not follow time.
    until
        The last block in which the row's unit occurs.
    known
        The first block by whose start the row's y is known.
    """

    row: Ints
    unit: Ints
    turn: Ints
    block: Ints
    until: Ints
    known: Ints

    @classmethod
    def of(cls, n: int, groups: Ints | None, random: np.random.RandomState) -> "Places":
        """Start ``n`` rows off with one random turn, which seeds ``dealt``.

        ``groups`` are their ``group_keys``.
        """
        turn = np.full(n, random.randint(2**30), np.uint32)
        unit = np.zeros(n, np.uint8) if groups is None else groups
        block = np.zeros(n, np.uint8)
        return cls(np.arange(n, dtype=np.uint32), unit, turn, block, block, block + 1)

    def take(self, index: Ints, axis: int = 0) -> "Places":
        return Places(*(values.take(index, axis) for values in self))

    @property
    def originals(self) -> Ints:
        """The positions of the rows that stand alone, or are the first of their unit."""
        first = self.unit == 0
        first[np.unique(self.unit, return_index=True)[1]] = True
        return np.flatnonzero(first)


def dealt(stratify: bool, table: Table, rows: LocalRows, places: Places) -> Places:
    """Give the rows turns at random, evenly within each class if ``stratify``.

    The draws come from the rows' values. So they depend neither on the order of the rows, nor on
    the units of y and the weights, nor on the names of the classes.
    """
    numeric = np.round(rows.numeric[:MANY_NUMBERS].astype(float), _DECIMALS)
    hashes = hash_columns([places.turn, *rows.codes], numeric)
    y: Floats | Ints = rows.y
    if stratify:  # a class is known by its rows
        classes = y.astype(np.intp)
        by_rows = np.argsort(np.bincount(classes, hashes >> np.uint64(40)))
        y = np.argsort(by_rows).astype(np.uint8)[classes]

    # Rows with the same X are numbered, so that each gets a draw of its own.
    order = np.argsort(hashes)
    is_first = np.diff(hashes[order], prepend=np.uint64(0)) > 0
    tied = np.flatnonzero(~(is_first & np.append(is_first[1:], True)))
    among = order[tied]
    order[tied] = among[np.lexsort((rows.weight[among], y[among], hashes[among]))]
    position = np.arange(len(order))
    number = position - np.maximum.accumulate(position * is_first)
    order = order[np.argsort(hash_columns([hashes[order], number.astype(np.uint64)]))]
    return places._replace(turn=places.turn + _turns(order, y if stratify else None))


def _turns(order: Ints, strata: Ints | Floats | None) -> Ints:
    """Number units in a shuffled ``order``, such that every stratum is dealt out evenly.

    Unlike scikit-learn's ``StratifiedKFold``, this accepts a class with a single row.
    """
    if strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    turn = np.empty(len(order), np.uint32)
    turn[order] = np.arange(len(order))
    return turn


def group_keys(codes: Ints, values: list[Level]) -> Ints:
    """Return a key for each row's group, ``values[codes]``, that is the same in every process."""
    values = [_unspelt(value) for value in values]
    # Python's own hash is the same everywhere only for numbers.
    texts = (repr(hash(v) if type(v) in (int, float) else level_key(v)) for v in values)
    return np.array([1 + zlib.crc32(text.encode()) % _BUCKETS for text in texts], np.int32)[codes]


def _unspelt(value: Level) -> Level:
    """Return 7 for "7", since the partitions of one CSV file can differ in type."""
    if type(value) is str and (parsed := parse(value)) is not None and is_plain(value, parsed):
        return parsed
    return value


def group_cells(table: Table, rows: LocalRows, places: Places) -> tuple[Ints, Floats]:
    """Return a key for each combination of a group and a block that occurs, and its weight."""
    keys, cell = np.unique(places.unit * BLOCKS + places.block, return_inverse=True)
    return keys, pool(rows.weight, cell, len(keys))


@dataclass(frozen=True)
class Groups:
    """The caller's groups in the whole table.

    ``keys`` are their sorted ``group_keys``, and ``turn`` and ``until`` are as in ``Places``.
    ``recurring`` is the share of the weight in rows whose group also occurs in a later block.
    """

    keys: Ints
    turn: Ints
    until: Ints
    recurring: float

    @classmethod
    def of(cls, parts: Iterable[tuple[Ints, Floats]], random: np.random.RandomState) -> "Groups":
        """Merge the parts' ``group_cells``. Dealing the groups out by size evens the folds out."""
        cells, weight = map(np.concatenate, zip(*parts, strict=True))
        unit, block = np.divmod(cells, BLOCKS)
        keys, group = np.unique(unit, return_inverse=True)
        until = np.zeros(len(keys), np.uint8)
        np.maximum.at(until, group, (block * (weight > 0)).astype(np.uint8))
        sizes = np.round(np.bincount(group, weight) * len(keys) / weight.sum(), _DECIMALS)
        turn = _turns(random.permutation(len(keys)), -sizes)
        return cls(keys, turn, until, float(weight[until[group] > block].sum() / weight.sum()))

    def place(self, table: Table, rows: LocalRows, places: Places) -> Places:
        """Give each row the turn and the last block of its group."""
        group = np.searchsorted(self.keys, places.unit)
        return places._replace(turn=self.turn[group], until=self.until[group])
