"""A factor turns one or two input columns into levels. All later stages see only factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._support.types import Ints, Level, Name
from .bands import BandSide
from .matching import UNKNOWN
from .sides import LevelSide

Side: TypeAlias = LevelSide | BandSide
NAME_SUFFIX, PROFILE_SUFFIX = "_name", "_profile_"  # a number follows the latter


@dataclass(frozen=True, eq=False)
class Factor:
    """Its levels are the cells with these rising ``keys``. On one side, a key is a position.

    One with a ``suffix`` is derived: it groups the levels of an encoded column in a second way.
    """

    sides: tuple[Side, ...]
    keys: Ints
    suffix: str = ""

    @classmethod
    def whole(cls, side: Side) -> "Factor":
        """The factor with every level of one side."""
        return cls((side,), np.arange(len(side.levels)))

    @cached_property
    def name(self) -> Name:
        return factor_name(self.inputs, self.suffix)

    @property
    def inputs(self) -> tuple[Name, ...]:
        return tuple(side.name for side in self.sides)

    @property
    def is_pair(self) -> bool:
        return len(self.sides) == 2

    @property
    def is_plain(self) -> bool:
        """Whether it is an encoded column whose levels are its own values."""
        return self.noun == "level" and not self.suffix

    @property
    def noun(self) -> str:
        """What one of its levels is called: a "level", a "band" or a "cell"."""
        return "cell" if self.is_pair else self.sides[0].noun

    @property
    def bands(self) -> BandSide | None:
        """Its side, if it is one column in bands."""
        side = self.sides[0]
        return side if isinstance(side, BandSide) and not self.is_pair else None

    @property
    def band_axis(self) -> int | None:
        """Which side is in bands, if it is a pair of levels and bands."""
        banded = [isinstance(side, BandSide) for side in self.sides]
        return banded.index(True) if self.is_pair and sum(banded) == 1 else None

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def cells(self) -> tuple[Ints, ...]:
        """For each side, its position in every level."""
        return np.divmod(self.keys, radix(self.sides[1])) if self.is_pair else (self.keys,)

    @cached_property
    def levels(self) -> list[Level]:
        """For a pair, tuples of the two sides' levels."""
        if not self.is_pair and len(self) == len(self.sides[0].levels):
            return self.sides[0].levels
        return self.levels_at(np.arange(len(self)))

    def levels_at(self, at: Ints) -> list[Level]:
        per_side = [
            [side.levels[i] for i in positions[at].tolist()]
            for side, positions in zip(self.sides, self.cells, strict=True)
        ]
        return list(zip(*per_side, strict=True)) if self.is_pair else per_side[0]

    @property
    def level_at_position(self) -> Ints:
        """The level, or ``UNKNOWN``, at each position of its one side; for a pair, of its keys."""
        if self.is_pair:
            return np.arange(len(self))
        return find_keys(self.keys, np.arange(len(self.sides[0].levels)))

    def find(self, positions: Sequence[Ints]) -> Ints:
        """The levels, or ``UNKNOWN``, that have these positions on each side."""
        return find_keys(self.keys, cell_keys(self.sides, positions))

    def positions_of(self, other: "Factor") -> Ints:
        """Where each level of the same factor in another mapping is here, or ``UNKNOWN``."""
        if set(other.inputs) != set(self.inputs):
            return np.full(len(other), UNKNOWN)
        return find_keys(self.keys, other.keys_on(self.sides))

    def keys_on(self, sides: Sequence[Side]) -> Ints:
        """The keys that this factor's levels have on other sides for the same inputs."""
        own = {side.name: (side, cells) for side, cells in zip(self.sides, self.cells, strict=True)}
        positions = []
        for side in sides:
            own_side, cells = own[side.name]
            positions.append(side.positions_of(own_side.levels)[cells])
        return cell_keys(sides, positions)


def factor_name(names: Sequence[Name], suffix: str = "") -> Name:
    return names[0] if len(names) == 1 and not suffix else "_x_".join(map(str, names)) + suffix


def cell_keys(sides: Sequence[Side], positions: Sequence[Ints]) -> Ints:
    """One integer for a position on each side. An unknown position gives no cell's key."""
    keys = np.asarray(positions[0], np.int64)
    for side, position in zip(sides[1:], positions[1:], strict=True):
        keys = keys * radix(side) + position
    return keys


def radix(side: Side) -> int:
    return len(side.levels) + 1


def find_keys(known: Ints, keys: Ints) -> Ints:
    """Where each of ``keys`` is among the rising ``known`` ones, or ``UNKNOWN``."""
    size = int(known[-1]) + 2
    if size <= 4 * len(keys):  # a table of every key is quicker, and no larger than the rows
        table = np.full(size, UNKNOWN, np.int32)
        table[known] = np.arange(len(known))
        return table.take(np.clip(keys, -1, size - 1))
    at = np.searchsorted(known[:-1], keys)
    return np.where(known[at] == keys, at, UNKNOWN).astype(np.int32)
