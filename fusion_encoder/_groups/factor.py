"""Factors: the categorical variables that are made from one or two input columns.

All later stages work on factors, and so treat plain columns, banded columns and pairs alike.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._support.types import Ints, Level, Name
from .bands import BandSide
from .matching import UNKNOWN
from .sides import LevelSide

Side: TypeAlias = LevelSide | BandSide


@dataclass(frozen=True, eq=False)
class Factor:
    """A categorical variable whose levels come from one input column, or from a pair of them.

    Attributes
    ----------
    sides
        How each of the one or two input columns is read.
    keys : array of shape (levels,)
        An integer that identifies each level, in increasing order. With one side, it is the level's
        position on that side. For a pair, ``cell_keys`` combines the two positions. Not every
        position or combination need be a level.
    suffix
        Empty, except in a derived factor, which groups the levels of an encoded column in a second
        way. The suffix is then appended to that column's name.
    mark
        Empty, unless an input already has the name of this pair or derived factor. It is then the
        underscores that make the name unique.
    """

    sides: tuple[Side, ...]
    keys: Ints
    suffix: str = ""
    mark: str = ""

    @classmethod
    def whole(cls, side: Side) -> "Factor":
        """Return the factor that has every level of ``side``."""
        return cls((side,), np.arange(len(side.levels)))

    @cached_property
    def name(self) -> Name:
        return factor_name(self.inputs, self.suffix + self.mark)

    def named_apart(self, inputs: Container[Name]) -> "Factor":
        """Return this pair or derived factor, with a name that none of the ``inputs`` has."""
        return replace(self, mark=free_mark(factor_name(self.inputs, self.suffix), inputs))

    @property
    def inputs(self) -> tuple[Name, ...]:
        return tuple(side.name for side in self.sides)

    @property
    def is_pair(self) -> bool:
        return len(self.sides) == 2

    @property
    def is_plain(self) -> bool:
        """Return whether this is an ordinary categorical column: not banded, paired or derived."""
        return self.noun == "level" and not self.suffix

    @property
    def noun(self) -> str:
        """Return the word for one of this factor's levels: "level", "band" or "cell"."""
        return "cell" if self.is_pair else self.sides[0].noun

    @property
    def bands(self) -> BandSide | None:
        """Return the factor's side if the factor is a single banded column, and otherwise None."""
        side = self.sides[0]
        return side if isinstance(side, BandSide) and not self.is_pair else None

    @property
    def band_axis(self) -> int | None:
        """Return the index of the banded side if this is a pair with exactly one, or else None."""
        banded = [isinstance(side, BandSide) for side in self.sides]
        return banded.index(True) if self.is_pair and sum(banded) == 1 else None

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def cells(self) -> tuple[Ints, ...]:
        """Return an array (levels,) for each side, with every level's position on that side."""
        return np.divmod(self.keys, radix(self.sides[1])) if self.is_pair else (self.keys,)

    @cached_property
    def levels(self) -> list[Level]:
        """Return the levels' values. A pair's levels are tuples, with a value for each side."""
        if not self.is_pair and len(self) == len(self.sides[0].levels):
            return self.sides[0].levels
        return self.levels_at(np.arange(len(self)))

    def levels_at(self, at: Ints) -> list[Level]:
        """Return the values of the levels whose indices are ``at``."""
        per_side = [
            [side.levels[i] for i in positions[at].tolist()]
            for side, positions in zip(self.sides, self.cells, strict=True)
        ]
        return list(zip(*per_side, strict=True)) if self.is_pair else per_side[0]

    @property
    def level_at_position(self) -> Ints:
        """Return a table from the positions that serving finds to the indices of the levels.

        For a single column it has an entry per position of the side, which is ``UNKNOWN`` if that
        position is no level. A pair's positions are indices into ``keys`` already, so its table is
        the identity.
        """
        if self.is_pair:
            return np.arange(len(self))
        return find_keys(self.keys, np.arange(len(self.sides[0].levels)))

    def find(self, positions: Sequence[Ints]) -> Ints:
        """Return the index of the level at each of the given positions, or ``UNKNOWN``.

        ``positions`` has one array for each side, and these arrays have equal lengths.
        """
        return find_keys(self.keys, cell_keys(self.sides, positions))

    def positions_of(self, other: "Factor") -> Ints:
        """Return the index here of each level of ``other``, or ``UNKNOWN`` if it is absent.

        ``other`` is normally the same factor in another mapping. If it reads different input
        columns, all of its levels are unknown.
        """
        if set(other.inputs) != set(self.inputs):
            return np.full(len(other), UNKNOWN)
        return find_keys(self.keys, other.keys_on(self.sides))

    def keys_on(self, sides: Sequence[Side]) -> Ints:
        """Return the keys that this factor's levels would have on ``sides``.

        ``sides`` must read the same input columns as the factor's own sides, in either order.
        """
        own = {side.name: (side, cells) for side, cells in zip(self.sides, self.cells, strict=True)}
        positions = []
        for side in sides:
            own_side, cells = own[side.name]
            positions.append(side.positions_of(own_side.levels)[cells])
        return cell_keys(sides, positions)


def factor_name(names: Sequence[Name], suffix: str = "") -> Name:
    """Return the name of the factor on these input columns, such as "shop_x_age" for a pair."""
    return names[0] if len(names) == 1 and not suffix else "_x_".join(map(str, names)) + suffix


def free_mark(name: Name, inputs: Container[Name]) -> str:
    """Return the fewest underscores to append to an added output's ``name`` to avoid ``inputs``."""
    mark = ""
    while f"{name}{mark}" in inputs:
        mark += "_"
    return mark


def cell_keys(sides: Sequence[Side], positions: Sequence[Ints]) -> Ints:
    """Combine an array of positions for each side into one array of integer keys.

    For a pair, the key is ``first * radix(second side) + second``. If either position is
    ``UNKNOWN``, the result is not the key of any cell.
    """
    keys = np.asarray(positions[0], np.int64)
    for side, position in zip(sides[1:], positions[1:], strict=True):
        keys = keys * radix(side) + position
    return keys


def radix(side: Side) -> int:
    """Return the base in which ``cell_keys`` counts the positions on ``side``.

    It is one more than the number of levels, so that an ``UNKNOWN`` position of -1 gives an unused
    key instead of the key of another cell.
    """
    return len(side.levels) + 1


def find_keys(known: Ints, keys: Ints) -> Ints:
    """Return the index of each of ``keys`` in the sorted array ``known``, or ``UNKNOWN``."""
    size = int(known[-1]) + 2
    # A look-up table is quicker than a binary search, if it is not much larger than the input.
    if size <= 4 * len(keys):
        table = np.full(size, UNKNOWN, np.int32)
        table[known] = np.arange(len(known))
        return table.take(np.clip(keys, -1, size - 1))
    at = np.searchsorted(known[:-1], keys)
    return np.where(known[at] == keys, at, UNKNOWN).astype(np.int32)
