"""A factor turns one or two input columns into levels. All later stages see only factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Array, Level, Name
from .sides import UNKNOWN, Lookup, Side


def factor_name(names: Sequence[Name]) -> Name:
    return names[0] if len(names) == 1 else "_x_".join(map(str, names))


def cell_keys(sides: Sequence[Side], positions: Sequence[Array]) -> Array:
    """One integer for a position on each side. An unknown position gives no cell's key."""
    keys = np.asarray(positions[0], np.int64)
    for side, position in zip(sides[1:], positions[1:], strict=True):
        keys = keys * radix(side) + position
    return keys


def radix(side: Side) -> int:
    return len(side.levels) + 1


@dataclass(frozen=True, eq=False)
class Factor:
    """Its levels are the cells with these rising ``keys``; without keys, its one side's levels."""

    sides: tuple[Side, ...]
    keys: Array | None = None

    @cached_property
    def name(self) -> Name:
        return factor_name(self.inputs)

    @property
    def inputs(self) -> tuple[Name, ...]:
        return tuple(side.name for side in self.sides)

    @property
    def is_pair(self) -> bool:
        return len(self.sides) == 2

    def __len__(self) -> int:
        return len(self.sides[0].levels if self.keys is None else self.keys)

    @property
    def cells(self) -> tuple[Array, ...]:
        """For each side, its position in every level."""
        keys = np.arange(len(self)) if self.keys is None else self.keys
        return np.divmod(keys, radix(self.sides[1])) if self.is_pair else (keys,)

    @cached_property
    def levels(self) -> list[Level]:
        """For a pair, tuples of the two sides' levels."""
        if self.keys is None:
            return self.sides[0].levels
        per_side = [
            [side.levels[i] for i in positions.tolist()]
            for side, positions in zip(self.sides, self.cells, strict=True)
        ]
        return list(zip(*per_side, strict=True)) if self.is_pair else per_side[0]

    def find(self, lookups: Sequence[Lookup]) -> Lookup:
        """The rows' levels, given their positions on each side."""
        if self.keys is None:
            return lookups[0]
        keys = cell_keys(self.sides, [lookup.per_row() for lookup in lookups])
        return Lookup(self.find_keys(keys))

    def positions_of(self, other: "Factor") -> Array:
        """Where each level of the same factor in another mapping is here, or ``UNKNOWN``."""
        theirs = dict(zip(other.inputs, zip(other.sides, other.cells, strict=True), strict=True))
        if set(theirs) != set(self.inputs):
            return np.full(len(other), UNKNOWN)
        lookups = []
        for side in self.sides:
            other_side, cells = theirs[side.name]
            lookups.append(Lookup(side.positions_of(other_side), cells))
        return self.find(lookups).per_row()

    def keys_on(self, sides: Sequence[Side]) -> Array:
        """The keys of this factor's levels on ``sides``, which have all of its sides' levels."""
        own = {side.name: (side, cells) for side, cells in zip(self.sides, self.cells, strict=True)}
        positions = [side.positions_of(own[side.name][0])[own[side.name][1]] for side in sides]
        return cell_keys(sides, positions)

    def find_keys(self, keys: Array) -> Array:
        assert self.keys is not None
        size = int(self.keys[-1]) + 2
        if size <= 4 * len(keys):  # a table of every key is quicker, and no larger than the rows
            table = np.full(size, UNKNOWN, np.int32)
            table[self.keys] = np.arange(len(self.keys))
            return table.take(np.clip(keys, -1, size - 1))
        at = np.searchsorted(self.keys[:-1], keys)
        return np.where(self.keys[at] == keys, at, UNKNOWN).astype(np.int32)
