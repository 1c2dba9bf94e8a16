"""Read a categorical input column, in which each distinct value is a level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Ints, Level, Name
from .._tables.levels import brief, distinct_levels, positions, to_level
from .matching import UNKNOWN, Matcher


@dataclass(frozen=True, eq=False)
class LevelSide:
    """An input column whose levels are its distinct values.

    ``levels`` are sorted as ``distinct_levels`` sorts them, so the missing level, if any, is first.
    """

    name: Name
    levels: list[Level]

    noun = "level"

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.levels)

    def find(self, value: object) -> int:
        """Return the position of the level that the user means by ``value``, or ``UNKNOWN``."""
        return int(self.matcher.find_all([to_level(value, self.name)])[0][0])

    def positions_of(self, levels: list[Level]) -> Ints:
        """Return the position here of each of ``levels``, or ``UNKNOWN`` for one that is absent.

        ``levels`` come from another side for the same column, such as that of another mapping.
        """
        shared_types = self.matcher.types & set(map(type, levels))
        if shared_types <= {type(None)}:  # the column has changed type, as after a CSV round trip
            return self.matcher.find_all(levels)[0]
        return positions(levels, self.levels, UNKNOWN)

    def extended(self, levels: list[Level], typed: bool = False) -> "LevelSide":
        """Return a copy of this side that also has those of ``levels`` which match none of its own.

        A new level that may mean an existing one raises ValueError, if it has a type that the side
        lacks, or if a person has ``typed`` it and so may have misspelt it.
        """
        found = self.matcher.find_all(levels)[0]
        new = [levels[i] for i in np.flatnonzero(found == UNKNOWN).tolist()]
        matcher = self.matcher.relaxed()
        for level in (v for v in new if v is not None and (typed or type(v) not in matcher.types)):
            near, note = matcher.find(level)
            if note:
                meant = "a known level" if near == UNKNOWN else brief(self.levels[near])
                raise ValueError(
                    f"Column {self.name!r}: {brief(level)} is unknown, but may mean {meant}. Give "
                    "it as that level is written, or if it is another, fit afresh."
                )
        return LevelSide(self.name, distinct_levels(self.levels + new))
