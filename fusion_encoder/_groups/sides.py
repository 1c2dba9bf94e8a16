"""An input column whose every value is a level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Ints, Level, Name
from .._support.warn import warn
from .._tables.levels import distinct_levels, positions, to_level
from .matching import UNKNOWN, Matcher


@dataclass(frozen=True, eq=False)
class LevelSide:
    """``levels`` are in ``distinct_levels`` order, so a missing one comes first."""

    name: Name
    levels: list[Level]

    noun = "level"

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.levels)

    def find(self, value: object) -> int:
        """The position of a level that the user names, or ``UNKNOWN``."""
        return int(self.matcher.find_all([to_level(value, self.name)])[0][0])

    def positions_of(self, levels: list[Level]) -> Ints:
        """Where each level of the same column in another mapping is here, or ``UNKNOWN``."""
        if self.matcher.types & set(map(type, levels)) <= {type(None)}:  # retyped, as by CSV
            return self.matcher.find_all(levels)[0]
        return positions(levels, self.levels, UNKNOWN)

    def extended(self, levels: list[Level]) -> "LevelSide":
        """This side, with those of ``levels`` that it does not find."""
        found = self.matcher.find_all(levels)[0]
        new = [levels[i] for i in np.flatnonzero(found == UNKNOWN).tolist()]
        familiar = self.matcher.types | {type(None)}
        notes = (self.matcher.find(level).note for level in new if type(level) not in familiar)
        if note := next(filter(None, notes), None):
            warn(f"Column {self.name!r}: {note}. It becomes a new level.")
        return LevelSide(self.name, distinct_levels(self.levels + new))
