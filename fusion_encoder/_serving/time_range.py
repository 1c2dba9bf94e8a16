"""Notice times that lie far from those of training, as after a change of unit."""

from typing import NamedTuple

import numpy as np

from .._groups.bands import cut_text
from .._groups.codebook import TimeRecord
from .._support.types import Floats, Name
from .._support.warn import warn
from .._tables.measures import as_level, kind_of, seconds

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
    record: TimeRecord

    @classmethod
    def of(cls, time: TimeRecord | None) -> "TimeRange | None":
        """Return None if the mapping does not know two different times of training."""
        if time is None or time.first in (None, time.last):
            return None
        first, last = (t if kind_of(t) == "number" else seconds(t) for t in (time.first, time.last))
        return cls(time.name, *expected_times(first, last), time)

    def fault(self, times: Floats) -> str | None:
        """Return a sentence on those of ``times`` that are out of range, if there are any."""
        far = times[(times < self.low) | (times > self.high)]
        if not len(far):
            return None
        example = cut_text(as_level(far[0], str(kind_of(self.record.last))))
        return (
            f"{len(far) / np.size(times):.1%} of the times, such as {example}, lie far outside "
            f"those of training, which run from {cut_text(self.record.first)} to "
            f"{cut_text(self.record.last)}. Check their unit, and look for placeholders"
        )

    def check(self, time: float) -> None:
        """Warn if the time of one record is out of range."""
        if time < self.low or time > self.high:
            warn(f"Column {self.name!r}: {self.fault(np.array([time]))}.")
