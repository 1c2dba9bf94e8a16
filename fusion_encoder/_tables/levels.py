"""What counts as one level, whichever library or dtype a value came in."""

import datetime as dt
import enum
import sys
import uuid
from collections.abc import Hashable
from decimal import Decimal
from itertools import chain, repeat
from typing import Any

import numpy as np

from .._support.types import Ints, Level, Name

# In the order that levels are sorted in. Of two equal values, the earlier type names the level.
LEVEL_TYPES = (
    type(None), bool, int, float, Decimal, dt.date, dt.datetime, np.datetime64, dt.time,
    dt.timedelta, str, bytes,
)  # fmt: skip
_RANK = {kind: rank for rank, kind in enumerate(LEVEL_TYPES)}
# From here on, a float may stand for several whole numbers.
EXACT_BELOW: dict[type, float] = {np.float16: 2.0**11, np.float32: 2.0**24, np.float64: 2.0**53}
# Text that CSV readers take for a missing value, or that str() makes of one, in lower case.
MISSING_TEXT = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "none", "null"})


def to_level(value: Any, column: Name) -> Level:
    """The plain Python value of a cell, of one of ``LEVEL_TYPES``; None if it is missing."""
    kind = type(value)
    if kind is str or kind is int or kind is bool or value is None:
        return value
    if kind is float:
        return None if value != value else value + 0.0  # adding zero turns -0.0 into 0.0
    if isinstance(value, np.datetime64 | np.timedelta64):
        return _from_numpy_time(value, column)
    if isinstance(value, np.floating):
        return to_level(float(value), column)
    if isinstance(value, np.integer | np.bool_ | np.str_ | np.bytes_):
        return value.item()
    if isinstance(value, enum.Enum):
        return to_level(value.value, column)
    if pd := sys.modules.get("pandas"):
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, pd.Interval | pd.Period):
            return str(value)
        if isinstance(value, pd.Timedelta) or (
            isinstance(value, pd.Timestamp) and value.nanosecond
        ):
            return _from_numpy_time(value.to_numpy(), column)
        if isinstance(value, pd.Timestamp):
            value = value.to_pydatetime()
    if isinstance(value, dt.datetime):
        try:
            return value if value.tzinfo is None else value.astimezone(dt.UTC)
        except OverflowError:  # the last hours of 9999 are in the year 10000 there
            return value
    if isinstance(value, Decimal):
        return None if value.is_nan() else value
    if isinstance(value, uuid.UUID):
        return str(value)
    if kind in _RANK:
        return value
    for base in (str, int, float):
        if isinstance(value, base):
            return to_level(base(value), column)
    raise bad_cell(value, column)


class CellError(TypeError, ValueError):
    """A cell that cannot be a level."""


def bad_cell(value: Any, column: Name) -> CellError:
    what = "unsupported" if isinstance(value, Hashable) else "unhashable"
    return CellError(
        f"Column {column!r} holds a cell of {what} type {type(value).__name__} ({brief(value)}). "
        "As a level, an argument must be a string, a number, a boolean, a date or a time."
    )


def _from_numpy_time(value: Any, column: Name) -> Level:
    if np.isnat(value):
        return None
    rounded = value.astype(f"{value.dtype.kind}8[us]")
    if rounded == value and not isinstance(rounded.item(), int):
        return rounded.item()
    if value.dtype.kind == "M" and rounded != value:
        return value.astype("M8[ns]")  # finer than Python's datetime can hold
    raise bad_cell(value, column)


def level_key(level: Level) -> Hashable:
    """Equal for equal levels: 7 is 7.0 and a day is its midnight, but True is not 1."""
    kind = type(level)
    key: Hashable = level
    if kind is bool:
        key = (level,)
    elif kind is dt.datetime and level.tzinfo is None and level.time() == dt.time.min:
        key = level.date()
    return key


def sort_key(level: Level) -> tuple[int, Any]:
    kind = type(level)
    return _RANK[kind], level.isoformat() if kind in (dt.datetime, dt.time) else level


def distinct_levels(levels: list[Level]) -> list[Level]:
    """Sort levels and drop repeats, so that the order of rows never shows."""
    if set(map(type, levels)) in ({str}, {int}):
        return sorted(dict.fromkeys(levels))  # unlike a set, this keeps any order they have
    first: dict[Hashable, Level] = {}
    for level in sorted(levels, key=sort_key):
        first.setdefault(level_key(level), level)
    return list(first.values())


def positions(values: list[Level], levels: list[Level], absent: int = 0) -> Ints:
    """Where each of ``values`` is among ``levels``."""
    keys: Any = values
    if set(map(type, chain(values, levels))) - {str, int}:
        keys, levels = map(level_key, values), list(map(level_key, levels))
    position = dict(zip(levels, range(len(levels)), strict=True))
    return np.fromiter(map(position.get, keys, repeat(absent)), np.int32, len(values))


def brief(value: Any) -> str:
    """A repr short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
