"""Columns that ``dates="numbers"`` turns into plain floats, so that any booster can take them.

A date becomes its seconds since 1970 in UTC, and a duration its length in seconds. A time without
a zone is taken as UTC. Decimals and Arrow numbers keep their value.
"""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._support.types import Floats, Level, Name
from .._support.warn import warn
from .date_text import ORDERS, read_date
from .levels import MISSING_TEXT, brief, to_level
from .measures import kind_of, measure_kind, measures, seconds
from .table import Table

KINDS = ("date", "instant", "duration", "number")  # an instant is a date with a time zone
SPELLINGS = ("iso", "unambiguous", *ORDERS)


class Conversion(NamedTuple):
    """How one column is read as numbers.

    ``kind`` is one of ``KINDS``. ``spelling`` says how the fit saw its dates: "iso" for ISO text or
    no text at all, one of ``ORDERS`` for text such as 03/04/2024, and else "unambiguous".
    ``ordinary`` is the range outside which a fit takes a time as missing. Serving has none.
    """

    kind: str
    spelling: str = "iso"
    ordinary: tuple[float, float] | None = None

    @property
    def gives_seconds(self) -> bool:
        """Whether the column holds dates or durations, rather than numbers of an unusual type."""
        return self.kind != "number"

    def column(self, table: Table, at: int, quiet: bool = False) -> Floats:
        """Return the column at position ``at`` as floats, with NaN for missing values."""
        if self.ordinary:
            values = self._replace(ordinary=None).column(table, at, quiet)
            return np.where(values == values.clip(*self.ordinary), values, np.nan)
        if not self.gives_seconds:
            return table.floats(at)
        if measure_kind(table, at, by_dtype=True) == self.kind:
            return measures(table, at)
        if self.kind == "duration" and (durations := _as_timedeltas(table, at)) is not None:
            return np.asarray(durations.astype("m8[us]") / np.timedelta64(1, "s"))
        codes, levels = table.factorize(at)
        moments = [self._parsed(level, table.names[at]) for level in levels]
        if not quiet:
            self._warn_of_zone(moments, table.names[at])
        return np.array(list(map(_in_seconds, moments)), dtype=float)[codes]

    def value(self, cell: Any, name: Name) -> float:
        """Return what ``column`` gives for one value of the column ``name``."""
        level = to_level(cell, name)
        if self.gives_seconds:
            moment = self._parsed(level, name)
            self._warn_of_zone([moment], name)
            return _in_seconds(moment)
        try:
            return math.nan if level is None else float(level)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Column {name!r} must hold numbers: {error}") from None

    def _parsed(self, level: Level, name: Name) -> Level:
        """Return the date or duration that a level stands for, or None if it is missing."""
        if is_gap(level):
            return None
        if self.kind == "duration":
            if type(level) is dt.timedelta:
                return level
            raise ValueError(f"Column {name!r} must hold durations, not {brief(level)}.")
        moment = read_date(level, self.spelling) if type(level) is str else level
        if isinstance(moment, dt.date | np.datetime64):
            return moment
        example = {"dmy": "31/01/2024", "mdy": "01/31/2024", "ymd": "24/01/31"}
        raise ValueError(
            f"Column {name!r} must hold dates, or text such as "
            f"{example.get(self.spelling, '2024-01-31')}, not {brief(level)}."
        )

    def _warn_of_zone(self, moments: list[Level], name: Name) -> None:
        for moment in moments:
            if isinstance(moment, dt.date) and kind_of(moment) != self.kind:
                warn(zone_note(name, moment, str(moment)))
                return


def zone_note(name: Name, moment: Level, written: Level) -> str:
    """Return the warning for a moment that has a time zone where the fit saw none, or lacks one."""
    fit, got = ("none", "a") if kind_of(moment) == "instant" else ("one", "no")
    return (
        f"Column {name!r}: {brief(written)} has {got} time zone, but the fit saw {fit}. Times "
        "without a zone are taken as UTC; convert the column if need be."
    )


def is_gap(level: Level) -> bool:
    """Whether a level among dates is missing, or is text such as "N/A" that says so."""
    return level is None or (type(level) is str and level.strip().lower() in MISSING_TEXT)


def converted(table: Table, conversions: Mapping[int, Conversion], quiet: bool = False) -> Table:
    """Return a view of ``table`` in which the columns at these positions are read as numbers."""
    numbers = {
        at: (conversion.kind, conversion.column(table, at, quiet))
        for at, conversion in conversions.items()
        if at not in table.numbers or conversion.ordinary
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


def _as_timedeltas(table: Table, at: int) -> Any:
    """Return the column as a numpy array of durations, or None if its dtype is another."""
    if kind_by_dtype(table, at) != "duration":
        return None
    column = table.column(at)
    values = column if isinstance(column, np.ndarray) else column.to_numpy()
    return values if values.dtype.kind == "m" else None


def _in_seconds(moment: Level) -> float:
    if moment is None:
        return math.nan
    return moment.total_seconds() if type(moment) is dt.timedelta else seconds(moment)
