"""The clock of a time zone, as a table that every back end can look a time up in."""

import datetime as dt
from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from .._support.types import Floats
from .measures import EPOCH, seconds
from .table import Table

_YEARS = 1901, 2100  # the first that the table covers, and the first that it does not
_PROBE = 6 * 86_400  # seconds; no zone has changed its clocks twice within this


class Clock(NamedTuple):
    """How many seconds the clocks of ``zone`` are ahead of UTC.

    The first of the ``offsets`` holds before all ``changes``, and each other from its change on.
    A mapping saves the table, so that it answers alike wherever it runs.
    """

    zone: str
    changes: Floats
    offsets: Floats

    @classmethod
    def of(cls, zone: dt.tzinfo) -> "Clock":
        epoch = EPOCH.replace(tzinfo=dt.UTC)

        def offset(time: int) -> float:
            local = (epoch + dt.timedelta(seconds=time)).astimezone(zone)
            return seconds(local.replace(tzinfo=None)) - time

        def change_after(start: int) -> int:
            times = range(start, start + _PROBE)
            return start + bisect_left(times, True, key=lambda t: offset(t) != offset(start))

        first, last = (int(seconds(dt.date(year, 1, 1))) for year in _YEARS)
        probes = range(first, last, _PROBE)
        steps = zip(probes, pairwise(map(offset, probes)), strict=False)
        changes = [change_after(time) for time, (before, after) in steps if before != after]
        offsets = list(map(offset, [first, *changes]))
        return cls(str(zone), np.array(changes, float), np.array(offsets))

    def local(self, times: Floats) -> Floats:
        """Return the seconds since 1970 that the clocks show at these ``times``."""
        return np.asarray(times + self.offsets[np.searchsorted(self.changes, times, side="right")])


def clock_of(table: Table, at: int) -> Clock | None:
    """Return the clock of the zone in a column's dtype, or None if that has none, or has UTC."""
    dtype = table.column(at).dtype
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    if zone is None or str(zone) == "UTC":
        return None
    if isinstance(zone, str) and zone[0] in "+-":  # Arrow has an offset such as +01:00, or a name
        return Clock.of(dt.timezone(dt.datetime.strptime(zone, "%z").utcoffset() or dt.timedelta()))
    return Clock.of(ZoneInfo(zone) if isinstance(zone, str) else zone)
