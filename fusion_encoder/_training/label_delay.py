"""Read the argument ``label_delay``."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from .._support.arguments import is_real

_TEXT = re.compile(r"(\d+(?:\.\d+)?) *([a-z]+)")
_UNITS = {
    "weeks": ("w", "week", "weeks"),
    "days": ("d", "day", "days"),
    "hours": ("h", "hour", "hours"),
    "minutes": ("min", "minute", "minutes"),
    "seconds": ("s", "second", "seconds"),
}


class Delay(NamedTuple):
    """A ``length`` in seconds if it was given as a duration, and else in the time column's unit."""

    length: float = 0.0
    is_duration: bool = False

    @classmethod
    def of(cls, value: Any) -> "Delay":
        """Raise ValueError unless ``value`` is None, a duration or a number, and not negative."""
        delay = None
        if value is None:
            delay = cls()
        elif isinstance(value, dt.timedelta):
            delay = cls(value.total_seconds(), True)
        elif isinstance(value, np.timedelta64):
            if np.datetime_data(value.dtype)[0] not in ("Y", "M", "generic"):
                delay = cls(float(value / np.timedelta64(1, "s")), True)
        elif is_real(value):
            delay = cls(float(value))
        elif isinstance(value, str) and (match := _TEXT.fullmatch(value.strip().lower())):
            for unit in (unit for unit, words in _UNITS.items() if match[2] in words):
                delay = cls(dt.timedelta(**{unit: float(match[1])}).total_seconds(), True)
        if delay is None or not 0 <= delay.length < np.inf:
            raise ValueError(
                'label_delay must be None, a timedelta, text such as "30D", "2W" or "12h", '
                f"or a number in the unit of time, and cannot be negative. It is {value!r}."
            )
        return delay
