"""``Match``, ``Cut`` and ``Score`` in Python, for a column and for one value."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._groups.bands import band_value, band_values
from .._groups.matching import UNKNOWN
from .._groups.names import nearest_group
from .._groups.rules import missing_error
from .._support.types import Ints, Level
from .._support.warn import warn
from .._tables.levels import EXACT_BELOW, brief, to_level
from .._tables.table import Table
from .plan import Cut, Match, Score


class Lookup(NamedTuple):
    """The rows' positions: ``positions[codes]``, or just ``positions`` if there are no codes.

    With codes, ``values`` are what each position was found for.
    """

    positions: Ints
    codes: Ints | None = None
    values: Sequence[Level] = ()

    def pick(self, table: Ints) -> Ints:
        picked = table.take(self.positions)
        return picked if self.codes is None else picked.take(self.codes)

    def of_rows(self, rows: Ints) -> "Lookup":
        if self.codes is None:
            return Lookup(self.positions[rows])
        return self._replace(codes=self.codes[rows])

    def per_row(self) -> Ints:
        return self.positions if self.codes is None else self.positions.take(self.codes)


def cut_column(step: Cut, table: Table, at: int, quiet: bool) -> Lookup:
    values = band_values(table, at, step.side.kind, step.lenient, quiet)
    if step.on_missing is None and not quiet and np.isnan(values).any():
        raise missing_error(step.side.name)
    if not quiet:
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
    precision = table.precision(at, values)
    positions, notes = step.matcher.find_all(values, precision)
    if not quiet:
        unknown = [values[i] for i in np.flatnonzero(positions == UNKNOWN).tolist()]
        _refuse(step, values, unknown, precision)
        if notes:
            more = f" {len(notes) - 1} more values are like it." if len(notes) > 1 else ""
            warn(f"Column {step.side.name!r}: {notes[0]}.{more}")
        elif unknown and len(values) - len(unknown) == values.count(None) - unknown.count(None):
            _warn_if_odd(step, unknown, table.n_rows)
    return Lookup(positions, codes, values)


def match_value(step: Match, value: Any) -> int:
    precision = type(value) if type(value) in EXACT_BELOW else np.float64
    value, matcher = to_level(value, step.side.name), step.matcher
    position, note = matcher.find(value, precision)
    if step.on_missing is None or step.on_unknown is None:
        _refuse(step, [value], [value] if position is None else [], precision)
    if note:
        warn(f"Column {step.side.name!r}: {note}.")
    elif position is None and type(value) not in matcher.types:
        _warn_if_odd(step, [value], 1)
    return UNKNOWN if position is None else position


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


def _refuse(step: Match, values: list[Level], unknown: list[Level], precision: type) -> None:
    """Raise for what the step forbids. ``unknown`` are the ``values`` without a level."""
    if step.on_missing is None and None in values:
        raise missing_error(step.side.name)
    if step.on_unknown is None and (value := _first_present(unknown)) is not None:
        note = step.matcher.find(value, precision).note or f"{brief(value)} is an unknown level"
        raise ValueError(f"Column {step.side.name!r}: {note}, and handle_unknown='error'.")


def _warn_if_odd(step: Match, unknown: list[Level], n_rows: int) -> None:
    """No value was found. A single new level is routine; a whole batch, or a new type, is not."""
    types, numbers, example = step.matcher.types, (int, float), _first_present(unknown)
    number_for_number = type(example) in numbers and not types.isdisjoint(numbers)
    known_type = example is None or type(example) in types or number_for_number
    if (n_rows > 1 and not (step.expects_new and example is not None)) or not known_type:
        got = "only missing values" if example is None else f"values such as {brief(example)}"
        cause = "" if known_type else " The type changed, as it can in CSV or JSON."
        warn(
            f"Column {step.side.name!r}: every value is unknown and gets the fallback group. The "
            f"fit saw levels such as {brief(step.side.levels[-1])}; this batch has {got}.{cause}"
        )


def _first_present(values: list[Level]) -> Level:
    return next((value for value in values if value is not None), None)
