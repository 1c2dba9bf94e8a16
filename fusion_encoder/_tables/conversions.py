"""Columns that come out as plain floats, so that any booster can take them.

A date becomes its seconds since 1970 in UTC, and a duration its length in seconds. If the fit saw
no zone, times without one are taken as UTC. Decimals and Arrow numbers keep their value.
"""

import datetime as dt
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._support.types import Floats, Level, Name
from .._support.warn import warn
from .date_fields import DIGIT_LAYOUTS, Moment, digit_fields, placeholders
from .date_text import FIRST_YEAR, ORDERS, PERIODS, SEASON, by_shape, format_of
from .levels import MISSING_TEXT, brief, to_level
from .measures import kind_of, measure_kind, measures, seconds
from .table import Table

KINDS = ("date", "instant", "duration", "number")  # an instant is a date with a time zone
SPELLINGS = ("iso", "unambiguous", *ORDERS, SEASON, *PERIODS, *DIGIT_LAYOUTS)
_EXAMPLES = {"dmy": "31/01/2024", "mdy": "01/31/2024", "ymd": "24/01/31", SEASON: "2023-24"}
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", re.ASCII)
_FEW_TEXTS = 32  # up to here, reading them one by one beats the fixed cost of arrays


class Conversion(NamedTuple):
    """How one column is read as numbers.

    Attributes
    ----------
    kind
        One of ``KINDS``.
    spelling
        How the fit saw its dates: "iso" for ISO text or no text at all, one of ``ORDERS`` for text
        such as 03/04/2024, one of ``DIGIT_LAYOUTS`` or ``PERIODS``, ``SEASON``, and else
        "unambiguous".
    first_year
        A year of two digits stands for one of the hundred years from this one on.
    placeholders
        The numbers that stand for a missing time, such as the seconds of 9999-12-31.
    """

    kind: str
    spelling: str = "iso"
    first_year: int = FIRST_YEAR
    placeholders: tuple[float, ...] = ()

    @property
    def gives_seconds(self) -> bool:
        """Whether the column holds dates or durations, rather than numbers of an unusual type."""
        return self.kind != "number"

    @property
    def changes_values(self) -> bool:
        """Whether a back end must do more than to take the column's numbers as they are."""
        return self.gives_seconds or bool(self.placeholders)

    def column(self, table: Table, at: int, quiet: bool = False) -> Floats:
        """Return the column at position ``at`` as floats, with NaN for missing values."""
        is_done = at in table.numbers or not self.gives_seconds
        values = table.floats(at) if is_done else self._column_in_seconds(table, at, quiet)
        if self.placeholders:
            return np.where(np.isin(values, self.placeholders), np.nan, values)
        return values

    def value(self, cell: Any, name: Name) -> float:
        """Return what ``column`` gives for one value of the column ``name``."""
        level = to_level(_in_microseconds(cell), name)
        if self.gives_seconds:
            (number,) = self._read_each([level], name, quiet=False)
        else:
            try:
                number = math.nan if level is None else float(level)
            except (TypeError, ValueError) as error:
                raise ValueError(f"Column {name!r} must hold numbers: {error}") from None
        return math.nan if number in self.placeholders else number

    def _column_in_seconds(self, table: Table, at: int, quiet: bool) -> Floats:
        if measure_kind(table, at, by_dtype=True) == self.kind:
            return measures(table, at)
        if self.kind == "duration" == kind_by_dtype(table, at):
            durations = np.asarray(table.column(at))
            if durations.dtype.kind == "m":
                return np.asarray(durations.astype("m8[us]") / np.timedelta64(1, "s"))
        codes, levels = table.factorize(at)
        numbers = self._read_in_bulk(levels)
        rest = np.flatnonzero(np.isnan(numbers))
        numbers[rest] = self._read_each([levels[i] for i in rest.tolist()], table.names[at], quiet)
        return numbers[codes]

    def _read_each(self, levels: list[Level], name: Name, quiet: bool) -> list[float]:
        found = [self._read(level, name) for level in levels]
        for kind in {kind for _, kind in found} - {self.kind}:
            if (note := zone_note(name, kind)) and not quiet:
                warn(note)
        return [number for number, _ in found]

    def _read_in_bulk(self, levels: list[Level]) -> Floats:
        """Return the seconds of the ordinary dates among ``levels``, and NaN for all others."""
        numbers = np.full(len(levels), np.nan)
        if len(levels) <= _FEW_TEXTS or self.kind == "duration":
            return numbers
        if self.spelling in DIGIT_LAYOUTS:
            whole = np.array(list(map(whole_number, levels)))
            moment = Moment.of(digit_fields(whole, self.spelling, np.floor), np.floor)
            return np.where(moment.exists, moment.seconds, np.nan)
        for same in by_shape(stripped_texts(levels)):
            fields = same.format and same.format.fields(same.digits, self.spelling, self.first_year)
            if fields and same.format and same.format.has_zone == (self.kind == "instant"):
                moment = Moment.of(fields, np.floor)
                numbers[same.at] = np.where(moment.exists, moment.seconds, np.nan)
        return numbers

    def _read(self, level: Level, name: Name) -> tuple[float, str]:
        """Return a level's seconds, or NaN if it is missing, and its kind."""
        if is_gap(level):
            return math.nan, self.kind
        if self.kind == "duration":
            if type(level) is dt.timedelta:
                return level.total_seconds(), self.kind
            raise ValueError(f"Column {name!r} must hold durations, not {brief(level)}.")
        if isinstance(level, dt.date | np.datetime64):
            # A level keeps either its nanoseconds or its zone, so the former may have had both.
            return seconds(level), str(kind_of(level)) if isinstance(level, dt.date) else self.kind
        if found := self._read_number(level) or (type(level) is str and self._read_text(level)):
            return found
        example = f"text such as {_EXAMPLES.get(self.spelling, '2024-01-31')}"
        if self.spelling in DIGIT_LAYOUTS:
            example = f"numbers of the form {self.spelling}"
        raise ValueError(f"Column {name!r} must hold dates, or {example}, not {brief(level)}.")

    def _read_number(self, level: Level) -> tuple[float, str] | None:
        if self.spelling not in DIGIT_LAYOUTS or math.isnan(number := whole_number(level)):
            return None
        if number in placeholders(self.spelling):
            return math.nan, self.kind
        moment = Moment.of(digit_fields(number, self.spelling, math.floor), math.floor)
        return (float(moment.seconds), "date") if moment.exists else None

    def _read_text(self, text: str) -> tuple[float, str] | None:
        text = text.strip()
        if (form := format_of(text)) is None:
            rare = read_rare_iso(text)
            return (seconds(rare), str(kind_of(rare))) if rare else None

        def digits(span: slice) -> float:
            return float(text[span])

        if form.is_zero(digits):
            return math.nan, self.kind
        fields = form.fields(digits, self.spelling, self.first_year)
        if fields is None or not (moment := Moment.of(fields, math.floor)).exists:
            return None
        return float(moment.seconds), "instant" if form.has_zone else "date"


def stripped_texts(levels: list[Level]) -> list[str]:
    """Return each level without the spaces around it, or "" if it is not text."""
    return [level.strip() if type(level) is str else "" for level in levels]


def whole_number(level: Level) -> float:
    """Return the number that could spell a date in ``level``, or NaN if there is none."""
    if type(level) is str:
        level = level.strip()
        return float(level) if level.isascii() and level.isdigit() and len(level) < 16 else math.nan
    is_whole = kind_of(level) == "number" and 0 <= level < 1e15 and not level % 1
    return float(level) if is_whole else math.nan


def read_rare_iso(text: str) -> dt.datetime | None:
    """Read those forms of ISO 8601 that only Python does, such as an offset with seconds."""
    try:
        return dt.datetime.fromisoformat(text) if _ISO_START.match(text) else None
    except ValueError:
        return None


def zone_note(name: Name, kind: str) -> str:
    """Return the warning for a time of this ``kind`` where the fit saw the other, or raise.

    A time with a zone has its true seconds. One without could be in any zone.
    """
    if kind != "instant":
        raise ValueError(
            f"Column {name!r} has a time without a zone, but its times in training had one, so it "
            "could be off by hours. Add its zone, as with .dt.tz_localize, or its offset in text."
        )
    return (
        f"Column {name!r}: a value has a time zone, but the fit saw none, and took its times as "
        "UTC. If they were local, convert the column to that zone and then drop it."
    )


def is_gap(level: Level) -> bool:
    """Whether a level among dates is missing, or is text such as "N/A" that says so."""
    return level is None or (type(level) is str and level.strip().lower() in MISSING_TEXT)


def converted(table: Table, conversions: Mapping[int, Conversion], quiet: bool = False) -> Table:
    """Return a view of ``table`` in which the columns at these positions are read as numbers."""
    numbers = {
        at: (conversion.kind, conversion.column(table, at, quiet))
        for at, conversion in conversions.items()
        if at not in table.numbers or conversion.placeholders
    }
    return table.with_numbers(numbers) if numbers else table


def kind_by_dtype(table: Table, at: int) -> str | None:
    """Return the kind of conversion that a column's dtype calls for, or None if it calls for none.

    Plain numbers need none. Objects and text are judged by their values, in ``date_survey``.
    """
    dtype = table.column(at).dtype
    if (kind := measure_kind(table, at, by_dtype=True)) in ("date", "instant"):
        return kind
    if table.frame is not None:
        unusual = dtype in (nw.Decimal, nw.Int128, nw.UInt128)
        return "duration" if dtype == nw.Duration else "number" if unusual else None
    if dtype.kind == "m":
        return "duration"
    unusual = dtype.kind == "O" or hasattr(dtype, "pyarrow_dtype")
    return "number" if unusual and table.role(at) == "numeric" else None


def _in_microseconds(cell: Any) -> Any:
    """Drop a duration's nanoseconds, as a column of durations does."""
    if isinstance(cell, dt.timedelta) and hasattr(cell, "to_timedelta64"):
        cell = cell.to_timedelta64()
    return cell.astype("m8[us]") if isinstance(cell, np.timedelta64) else cell
