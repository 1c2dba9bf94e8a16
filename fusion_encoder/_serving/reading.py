"""``Match``, ``Cut`` and ``Score`` in Python, for a column and for one value."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._groups.bands import band_value, band_values
from .._groups.matching import RESPELT, UNKNOWN
from .._groups.names import nearest_group
from .._groups.rules import missing_error
from .._support.types import Ints, Level
from .._support.warn import warn
from .._tables.levels import EXACT_BELOW, brief, to_level
from .._tables.table import Table
from .plan import Cut, Match, Score

_ALL_UNKNOWN = "every value is unknown and gets the fallback group"


class Lookup(NamedTuple):
    """The rows' positions: ``positions[codes]``, or just ``positions`` if there are no codes.

    With codes, ``values`` are what each position was found for, and ``notes`` are on some of them.
    """

    positions: Ints
    codes: Ints | None = None
    values: Sequence[Level] = ()
    notes: Mapping[int, str] = {}

    def pick(self, table: Ints) -> Ints:
        picked = table.take(self.positions)
        return picked if self.codes is None else picked.take(self.codes)

    def per_row(self) -> Ints:
        return self.positions if self.codes is None else self.positions.take(self.codes)


def cut_column(step: Cut, table: Table, at: int, quiet: bool) -> Lookup:
    values = band_values(table, at, step.side.kind, step.lenient, quiet)
    if not quiet:
        if step.on_missing is None and np.isnan(values).any():
            raise missing_error(step.side.name)
        step.side.warn_if_lost(table, at, values)
    return Lookup(step.side.positions(values))


def cut_value(step: Cut, value: Any) -> int:
    if step.conversion:
        number = step.conversion.value(value, step.side.name)
    else:
        number = band_value(value, step.side.name, step.side.kind, step.lenient)
    if step.on_missing is None and math.isnan(number):
        raise missing_error(step.side.name)
    if type(value) is np.float32 and number in step.side.lost_in_float32:
        warn(step.side.float32_note(number))
    return step.side.position(number)


def match_column(step: Match, table: Table, at: int, quiet: bool) -> Lookup:
    codes, values = table.factorize(at)
    positions, notes = step.matcher.find_all(values, table.precision(at, values))
    if not quiet:
        unknown = [values[i] for i in np.flatnonzero(positions == UNKNOWN).tolist()]
        _check(step, values, unknown, set(notes.values()), table.n_rows)
    return Lookup(positions, codes, values, notes)


def match_value(step: Match, value: Any) -> int:
    precision = type(value) if type(value) in EXACT_BELOW else np.float64
    level = to_level(value, step.side.name)
    position, note = step.matcher.find(level, precision)
    if note or level is None or step.on_unknown is None or type(level) not in step.matcher.types:
        _check(step, [level], [level] if position == UNKNOWN else [], [note] if note else [], 1)
    return position


def score_column(step: Score, found: Lookup) -> Lookup:
    unknown = np.flatnonzero(found.positions == UNKNOWN).tolist()
    new = [i for i in unknown if found.values[i] is not None]
    groups = nearest_group(step.names.effects([found.values[i] for i in new]), step.centres)
    positions = found.positions.copy()
    positions[new] = len(step.read.side.levels) + groups
    return Lookup(positions, found.codes)


def score_value(step: Score, value: Any) -> int:
    """For a value that ``Match`` did not find."""
    if (level := to_level(value, step.read.side.name)) is None:
        return UNKNOWN
    group = nearest_group(step.names.effect(level)[None], step.centres)[0]
    return len(step.read.side.levels) + int(group)


def _check(
    step: Match, values: list[Level], unknown: list[Level], notes: Collection[str], n_rows: int
) -> None:
    """Raise for what the step forbids, and warn. ``unknown`` are the ``values`` without a level.

    A single new level is routine. A whole batch of them, or a new type, is not.
    """
    name, new = step.side.name, [value for value in unknown if value is not None]
    if step.on_missing is None and None in values:
        raise missing_error(name)
    if step.on_unknown is None and new:
        fault = f"Column {name!r}: {brief(new[0])} is an unknown level, and handle_unknown='error'"
        raise ValueError("; ".join([fault, *sorted(set(notes) - {RESPELT})]) + ".")
    if unknown and not notes and len(new) == len(values) - values.count(None):
        alike = {int, float} if new and type(new[0]) in (int, float) else set(map(type, new[:1]))
        if new and alike.isdisjoint(step.matcher.types):
            notes = [f"{_ALL_UNKNOWN}. The type changed, as it can in CSV or JSON"]
        elif n_rows > 1 and not (step.expects_new and new):
            notes = [_ALL_UNKNOWN]
    for note in notes:
        step.notices.give(name, note)
