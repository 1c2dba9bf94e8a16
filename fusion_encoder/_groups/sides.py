"""How one input column's values become positions in a list of levels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._support.types import Array, Level, Name
from .._support.warn import warn
from .._tables.levels import EXACT_BELOW, brief, distinct_levels, level_key, to_level
from .._tables.table import Table
from .matching import Matcher
from .rules import EncodingRules

UNKNOWN = -1  # as a position, it picks a lookup table's last entry


class Lookup(NamedTuple):
    """The rows' positions: ``positions[codes]``, or just ``positions`` if there are no codes."""

    positions: Array
    codes: Array | None = None

    def pick(self, table: Array) -> Array:
        """Each row's entry of ``table``, whose last entry is for unknown values."""
        picked = table.take(self.positions)
        return picked if self.codes is None else picked.take(self.codes)

    def per_row(self) -> Array:
        return self.positions if self.codes is None else self.positions.take(self.codes)


class Side(Protocol):
    """An input column, read by identity (``LevelSide``) or in bands (``BandSide``)."""

    @property
    def name(self) -> Name: ...

    @property
    def levels(self) -> list[Level]: ...

    @property
    def exact(self) -> Mapping[Hashable, int]:
        """Positions of text and integers that need no further look."""

    def read(self, table: Table, at: int, quiet: bool = False) -> Lookup:
        """Look up the column ``at``, with any due errors and warnings unless ``quiet``."""

    def read_one(self, value: Any) -> int:
        """What ``read`` gives for one cell, without its arrays."""

    def positions_of(self, other: "Side") -> Array:
        """Where each level of the same column in another mapping is here, or ``UNKNOWN``."""

    def missing(self, table: Table, at: int) -> Array:
        """Which rows of the column ``at`` are missing."""


@dataclass(frozen=True, eq=False)
class LevelSide:
    """Each value is a level. ``levels`` are in ``distinct_levels`` order."""

    name: Name
    levels: list[Level]
    rules: EncodingRules

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.levels, self.rules.match == "lenient")

    @property
    def exact(self) -> Mapping[Hashable, int]:
        return self.matcher.exact

    def find(self, values: list[Level], precision: type = np.float64) -> tuple[Array, list[str]]:
        """Each value's position, or ``UNKNOWN``; and notes on inexact matches."""
        matcher, notes = self.matcher, []
        if set(map(type, values)) <= {str, int, type(None)}:
            found = map(matcher.exact.get, values, repeat(UNKNOWN))
            positions = np.fromiter(found, np.int32, len(values))
        else:
            positions = np.full(len(values), UNKNOWN, np.int32)
        for i in np.flatnonzero(positions == UNKNOWN).tolist():
            position, note = matcher.find(values[i], precision)
            if position is not None:
                positions[i] = position
            if note:
                notes.append(note)
        return positions, notes

    def read(self, table: Table, at: int, quiet: bool = False) -> Lookup:
        codes, values = table.factorize(at)
        precision = table.precision(at, values)
        positions, notes = self.find(values, precision)
        if not quiet:
            unknown = [values[i] for i in np.flatnonzero(positions == UNKNOWN).tolist()]
            self._report(values, unknown, notes, table.n_rows, precision)
        return Lookup(positions, codes)

    def read_one(self, value: Any) -> int:
        precision = type(value) if type(value) in EXACT_BELOW else np.float64
        value = to_level(value, self.name)
        position, note = self.matcher.find(value, precision)
        # A lone new value of a known type has nothing to report, and a record must be quick.
        routine = not note and type(value) in self.matcher.types
        if not routine or "error" in (self.rules.handle_unknown, self.rules.handle_missing):
            self._report(
                [value], [value] if position is None else [], [note] if note else [], 1, precision
            )
        return UNKNOWN if position is None else position

    def extended(self, levels: list[Level]) -> "LevelSide":
        """This side, with those of ``levels`` that it does not find silently."""
        matcher, new, doubts = Matcher(self.levels, lenient=False), [], []
        only_text = matcher.types - {type(None)} == {str}
        for level in levels:
            if only_text and type(level) is str:  # then no other spelling matches silently
                position, note = matcher.exact.get(level), None
            else:
                position, note = matcher.find(level)
            if position is None:
                new.append(level)
                if note and type(level) not in matcher.types | {type(None)}:
                    doubts.append(note)
        if doubts:
            self._warn(f"{doubts[0]}. It becomes a new level.")
        return LevelSide(self.name, distinct_levels(self.levels + new), self.rules)

    def positions_of(self, other: Side) -> Array:
        if self.matcher.types & set(map(type, other.levels)) <= {type(None)}:  # retyped, as by CSV
            return self.find(other.levels)[0]
        return np.array([self.exact.get(level_key(level), UNKNOWN) for level in other.levels])

    def missing(self, table: Table, at: int) -> Array:
        codes, values = table.factorize(at)
        return np.array([value is None for value in values], dtype=bool)[codes]

    def _report(
        self,
        values: list[Level],
        unknown: list[Level],
        notes: list[str],
        n_rows: int,
        precision: type,
    ) -> None:
        """Raise or warn, as the rules say. ``unknown`` are the ``values`` without a level."""
        if self.rules.handle_missing == "error":
            reject_missing(self.name, values)
        present = [value for value in unknown if value is not None]
        if present and self.rules.handle_unknown == "error":
            note = (
                self.matcher.find(present[0], precision).note
                or f"{brief(present[0])} is an unknown level"
            )
            raise ValueError(f"Column {self.name!r}: {note}, and handle_unknown='error'.")
        if notes:
            more = f" {len(notes) - 1} more values are like it." if len(notes) > 1 else ""
            self._warn(f"{notes[0]}.{more}")
        elif unknown and len(present) + values.count(None) == len(values):
            self._warn_all_unknown(present[0] if present else None, n_rows)

    def _warn_all_unknown(self, example: Level, n_rows: int) -> None:
        """A single new level is routine; a whole batch of them, or a new type, is not."""
        types, numbers = self.matcher.types, (int, float)
        number_for_number = type(example) in numbers and not types.isdisjoint(numbers)
        known_type = example is None or type(example) in types or number_for_number
        if n_rows > 1 or not known_type:
            got = "only missing values" if example is None else f"values such as {brief(example)}"
            cause = "" if known_type else " The type changed, as it can in CSV or JSON."
            self._warn(
                f"every value is unknown and gets the fallback group. The fit saw levels such as "
                f"{brief(self.levels[-1])}; this batch has {got}.{cause}"
            )

    def _warn(self, message: str) -> None:
        warn(f"Column {self.name!r}: {message}")


def reject_missing(name: Name, values: list[Level]) -> None:
    if any(value is None for value in values):
        raise ValueError(f"Column {name!r} has missing values, and handle_missing='error'.")
