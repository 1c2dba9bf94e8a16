"""One column's groups, and the lookup from values to them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from .._support.types import Array, Level, Name
from .._support.warn import warn
from .._tables.levels import brief
from .matching import Matcher

OUTPUTS = ("ordinal", "category", "effect", "onehot")
HANDLERS = ("value", "error")
MATCHES = ("lenient", "exact")
TARGET_TYPES = ("continuous", "binary", "multiclass", "count")


@dataclass(frozen=True)
class EncodingRules:
    """The settings that ``transform`` needs."""

    output: str
    handle_unknown: str
    handle_missing: str
    match: str


@dataclass(frozen=True, eq=False)
class ColumnGroups:
    """``levels`` are in ``distinct_levels`` order, and the per-level arrays follow them."""

    name: Name
    levels: list[Level]
    group: Array  # (levels,) int32
    count: Array  # (levels,) training weight
    level_effect: Array  # (levels, outputs), before fusion
    effect: Array  # (groups, outputs)
    fallback: int
    rules: EncodingRules

    @property
    def n_groups(self) -> int:
        return len(self.effect)

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.levels, self.group.tolist(), self.rules.match == "lenient")

    def members(self) -> list[Array]:
        """The positions of each group's levels."""
        sizes = np.bincount(self.group, minlength=self.n_groups)
        return np.split(np.argsort(self.group, kind="stable"), np.cumsum(sizes)[:-1])

    def find(self, values: list[Level]) -> tuple[Array, list[str]]:
        """Each value's group, or -1 if it is unknown; and notes on inexact matches."""
        matcher, notes = self.matcher, []
        if set(map(type, values)) <= {str, int, type(None)}:
            groups = np.fromiter(map(matcher.exact.get, values, repeat(-1)), np.int32, len(values))
        else:
            groups = np.full(len(values), -1, np.int32)
        for i in np.flatnonzero(groups < 0).tolist():
            group, note = matcher.find(values[i])
            if group is not None:
                groups[i] = group
            if note:
                notes.append(note)
        return groups, notes

    def encode(self, values: list[Level], n_rows: int) -> Array:
        """The group of each distinct value of a batch, with any due errors and warnings."""
        groups, notes = self.find(values)
        unknown = [values[i] for i in np.flatnonzero(groups < 0).tolist()]
        self._report(values, unknown, notes, n_rows)
        return np.where(groups < 0, np.int32(self.fallback), groups)

    def encode_one(self, value: Level) -> int:
        """What ``encode`` gives for one row, without its arrays."""
        group, note = self.matcher.find(value)
        # A lone new value of a known type has nothing to report, and a record must be quick.
        routine = not note and type(value) in self.matcher.types
        if not routine or "error" in (self.rules.handle_unknown, self.rules.handle_missing):
            self._report([value], [value] if group is None else [], [note] if note else [], 1)
        return self.fallback if group is None else group

    def _report(
        self, values: list[Level], unknown: list[Level], notes: list[str], n_rows: int
    ) -> None:
        """Raise or warn, as the rules say. ``unknown`` are the ``values`` without a group."""
        if self.rules.handle_missing == "error":
            reject_missing(self.name, values)
        present = [value for value in unknown if value is not None]
        if present and self.rules.handle_unknown == "error":
            note = self.matcher.find(present[0]).note or f"{brief(present[0])} is an unknown level"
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
