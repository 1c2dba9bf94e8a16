"""From the fields of a date, such as its year and month, to its seconds since 1970.

This is plain arithmetic, so it works alike on floats, on arrays and on a ``Formula``. Records,
frames, SQL and ONNX therefore agree. ``floor`` is that of math, or for arrays of numpy.
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

# The ways in which one number can spell a date, as 20221130 does.
DAY_LAYOUTS = "YYYYMMDD", "YYYYMMDDhh", "YYYYMMDDhhmm", "YYYYMMDDhhmmss", "DDMMYYYY", "MMDDYYYY"
# Saved mappings may have these too. No fit chooses them, since six digits do not show their form.
DIGIT_LAYOUTS = *DAY_LAYOUTS, "YYYYMM", "YYYYWW"
_LETTERS = {
    "Y": "year", "M": "month", "D": "day", "W": "week", "h": "hour", "m": "minute", "s": "second",
}  # fmt: skip
_LIMITS = {
    "year": (1, 9999), "quarter": (1, 4), "month": (1, 12), "weekday": (1, 7), "hour": (0, 23),
    "minute": (0, 59), "second": (0, 59), "offset": (-1439, 1439),
}  # fmt: skip
_EPOCH = 2_472_633  # what ``_days`` would give for 1 January 1970, had this not been subtracted

# The keys are those of _LIMITS, "day", "week" and "microsecond". The offset is in minutes.
Fields: TypeAlias = dict[str, Any]
Floor: TypeAlias = Callable[[Any], Any]


class Moment(NamedTuple):
    """The ``seconds`` since 1970 in UTC, provided that low ≤ value ≤ high in all the ``limits``."""

    seconds: Any
    limits: list[tuple[Any, Any, Any]]

    @classmethod
    def of(cls, fields: Fields, floor: Floor) -> "Moment":
        """Any field but the year may be absent, and is then as at the start of the period."""
        limits: list[tuple[Any, Any, Any]] = [
            (low, fields[name], high) for name, (low, high) in _LIMITS.items() if name in fields
        ]
        year, month = fields["year"], fields.get("month", 1)
        if "week" in fields:
            start, end = (_first_monday(each, floor) for each in (year, year + 1))
            day = 7 * (fields["week"] - 1) + fields.get("weekday", 1)
        else:
            start, end = (_days(year, each, 1, floor) for each in (month, month + 1))
            day = fields.get("day", 1)
        limits.append((1, day, end - start))
        minutes = 60 * fields.get("hour", 0) + fields.get("minute", 0) - fields.get("offset", 0)
        seconds = 86_400 * (start + day - 1) + 60 * minutes + fields.get("second", 0)
        if "microsecond" in fields:  # rounded once, as a count of microseconds would be
            seconds = (1e6 * seconds + fields["microsecond"]) / 1e6
        return cls(seconds, limits)

    @property
    def exists(self) -> Any:
        """Whether there is such a moment, if the fields were floats or arrays."""
        holds = True
        for low, value, high in self.limits:
            holds = holds & (low <= value) & (value <= high)
        return holds


def digit_fields(number: Any, layout: str, floor: Floor) -> Fields:
    """Return the fields that the digits of ``number`` have in one of the ``DIGIT_LAYOUTS``."""
    fields: Fields = {}
    unit = 10 ** len(layout)
    for letter, run in groupby(layout):
        size = 10 ** len(list(run))
        higher = size * floor(number / unit) if fields else 0
        unit //= size
        fields[_LETTERS[letter]] = floor(number / unit) - higher
    return fields


def placeholders(layout: str) -> tuple[int, int]:
    """Return the numbers that stand for a missing date in a layout: all zeros, and all nines."""
    return 0, 10 ** len(layout) - 1


def _days(year: Any, month: Any, day: Any, floor: Floor) -> Any:
    """Return the days since 1970, by the usual formula for a Julian day number.

    Its year starts in March, so that a leap day comes last. The month may be 13.
    """
    is_early = floor((14 - month) / 12)
    years, months = year + 4800 - is_early, month + 12 * is_early - 3
    leap_days = floor(years / 4) - floor(years / 100) + floor(years / 400)
    return day + floor((153 * months + 2) / 5) + 365 * years + leap_days - _EPOCH


def _first_monday(year: Any, floor: Floor) -> Any:
    """Return the day on which the first ISO week starts, which is the week of 4 January."""
    a_monday = -_EPOCH + (_EPOCH - 3) % 7  # 1970 began on a Thursday
    return a_monday + 7 * floor((_days(year, 1, 4, floor) - a_monday) / 7)
