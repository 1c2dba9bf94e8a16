"""Read the argument ``label_delay``."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from .._support.arguments import is_real

_TEXT = re.compile(r"(\d+(?:\.\d+)?) *(w|d|h|min|s|(?:week|day|hour|minute|second)s?)")
_UNITS = {"w": "weeks", "d": "days", "h": "hours", "m": "minutes", "s": "seconds"}


class Delay(NamedTuple):
    """A ``length`` in seconds if it was given as a duration, and else in the time column's unit."""

    length: float = 0.0
    is_duration: bool = False

    @classmethod
    def of(cls, value: Any) -> "Delay":
        """Raise ValueError unless ``value`` is None, a duration or a number, and not negative."""
        length = 0 if value is None else value
        if isinstance(value, str) and (match := _TEXT.fullmatch(value.strip().lower())):
            length = dt.timedelta(**{_UNITS[match[2][0]]: float(match[1])})
        elif isinstance(value, np.timedelta64):  # months and years have no fixed length
            has_length = np.datetime_data(value.dtype)[0] not in ("Y", "M", "generic")
            length = value.astype("m8[us]").item() if has_length else None
        if is_duration := isinstance(length, dt.timedelta):
            length = length.total_seconds()
        if not (is_real(length) and 0 <= length < np.inf):
            raise ValueError(
                'label_delay must be None, a timedelta, text such as "30D", "2W" or "12h", '
                f"or a number in the unit of time, and cannot be negative. It is {value!r}."
            )
        return cls(float(length), is_duration)
