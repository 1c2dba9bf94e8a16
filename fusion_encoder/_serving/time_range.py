"""Notice times that lie far from those of training, as after a change of unit."""

from typing import Any, NamedTuple

import numpy as np

from .._groups.bands import cut_text
from .._groups.codebook import TimeRecord
from .._support.types import Name
from .._tables.measures import kind_of, seconds

_SPANS = 10.0  # of the training times, on either side; a model may stay in use for long
_UNIT_RATIO = 100.0  # a time since 1970 that is so many times too small is in another unit


def expected_times(first: float, last: float) -> tuple[float, float]:
    """Return the limits beyond which a time is far from those between ``first`` and ``last``."""
    span = last - first
    low = max(first - _SPANS * span, first / _UNIT_RATIO if first > span else -np.inf)
    return low, last + _SPANS * span


class TimeRange(NamedTuple):
    """Times from ``low`` to ``high``, in seconds or the column's own unit, are expected."""

    name: Name
    low: float
    high: float
    fault: str  # ends a sentence on the times that are not

    @classmethod
    def of(cls, time: TimeRecord | None) -> "TimeRange | None":
        """Return None if the mapping does not know two different times of training."""
        if time is None or time.first in (None, time.last):
            return None
        first, last = (t if kind_of(t) == "number" else seconds(t) for t in (time.first, time.last))
        fault = (
            f"lie far outside those of training, which run from {cut_text(time.first)} to "
            f"{cut_text(time.last)}. Check their unit, and look for placeholders"
        )
        return cls(time.name, *expected_times(first, last), fault)

    def is_far(self, times: Any) -> Any:
        """For one time, or for each of an array."""
        return (times < self.low) | (times > self.high)
