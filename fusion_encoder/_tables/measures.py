"""Columns of numbers or dates as floats, for cutting into bands. Dates become seconds."""

import datetime as dt
from decimal import Decimal

import narwhals.stable.v2 as nw
import numpy as np

from .._support.types import Floats, Level
from .levels import CellError, level_key
from .table import Table

EPOCH = dt.datetime(1970, 1, 1)


def measure_kind(table: Table, at: int, by_dtype: bool = False) -> str | None:
    """One of "number", "date", "instant" (a date with a time zone) and None.

    An object column is judged by its values, unless ``by_dtype``.
    """
    if at in table.numbers:
        kind = table.numbers[at][0]
        return "number" if kind == "duration" else kind
    dtype = table.column(at).dtype
    if table.frame is not None:
        if dtype in (nw.Date, nw.Datetime):
            return "instant" if getattr(dtype, "time_zone", None) else "date"
        if str(getattr(table.column(at).to_native(), "type", "")) == "date64[ms]":
            return "date"  # of Arrow, which narwhals does not know
        return "number" if dtype.is_numeric() else None
    if dtype.kind in "iuf":
        return "number"
    if dtype.kind == "M":
        zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
        return "date" if zone is None else "instant"
    if by_dtype or table.role(at) == "other":
        return None
    try:
        kinds = {kind_of(level) for level in table.factorize(at)[1] if level is not None}
    except CellError:
        return None
    return kinds.pop() if len(kinds) == 1 else None


def kind_of(level: Level) -> str | None:
    if type(level) in (int, float, Decimal):
        return "number"
    if isinstance(level, dt.date | np.datetime64):
        return "date" if getattr(level, "tzinfo", None) is None else "instant"
    return None


def measures(table: Table, at: int) -> Floats:
    """A column whose dtype has a ``measure_kind``, with NaN for missing values."""
    kind, column = measure_kind(table, at, by_dtype=True), table.column(at)
    if kind == "number" or at in table.numbers:
        return table.floats(at)
    if table.library == "pandas":
        if kind == "instant":
            column = column.dt.tz_convert("UTC").dt.tz_localize(None)
        column = column.astype("datetime64[us]")
    times = column if isinstance(column, np.ndarray) else column.to_numpy()
    return np.asarray((times.astype("M8[us]") - np.datetime64(EPOCH)) / np.timedelta64(1, "s"))


def seconds(date: Level) -> float:
    """Since 1970, with a time that has no zone taken as UTC."""
    if isinstance(date, np.datetime64):
        date = date.astype("M8[us]").item()
    if not isinstance(date, dt.datetime):
        date = dt.datetime.combine(date, dt.time.min)
    epoch = EPOCH if date.tzinfo is None else EPOCH.replace(tzinfo=dt.UTC)
    return float((date - epoch).total_seconds())


def as_level(time: float, kind: str) -> Level:
    """Return a time as a date if the column holds dates that Python can, and else as a number."""
    time = float(time)
    earliest, latest = ((d - EPOCH).total_seconds() for d in (dt.datetime.min, dt.datetime.max))
    if kind in ("number", "duration") or not earliest <= time < latest:
        return int(time) if time.is_integer() and abs(time) < 2**53 else time
    moment = EPOCH + dt.timedelta(seconds=time)
    return moment.replace(tzinfo=dt.UTC) if kind == "instant" else level_key(moment)
