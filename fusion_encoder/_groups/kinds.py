"""The kinds of output that a mapping can have."""

from enum import StrEnum


class Kind(StrEnum):
    """What an output says of its source columns.

    A factor's ``ColumnGroups`` has the kind of its groups. A pair whose groups are no output has
    the kind ``FREQUENCY``, since that is all that it gives.
    """

    GROUP = "group"  # the groups of a column, in that column's place
    INTEGER_ID = "integer_id"  # the groups of an id, beside its numbers
    PAIR = "pair"  # the groups of the cells of two columns
    NAME = "name"  # a column's levels, grouped by their names
    PROFILE = "profile"  # the same, by their response to other columns
    RECENT = "recent"  # the same, by their recent effects
    FREQUENCY = "frequency"  # how common a level or a cell is
    TIME = "time"  # the start of the time's band
    CYCLE = "cycle"  # the time's hour, weekday or day of the year

    @property
    def is_derived(self) -> bool:
        """Whether the output groups the levels of an encoded column in a second way."""
        return self in SUFFIXES


# What follows the column's name in that of a derived output. A profile's number comes after it.
SUFFIXES = {Kind.NAME: "_name", Kind.PROFILE: "_profile_", Kind.RECENT: "_recent"}
