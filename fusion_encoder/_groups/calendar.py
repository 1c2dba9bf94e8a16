"""The calendar outputs of a time column: its bands, and its cycles."""

from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Floats, Name
from .._tables.clock import Clock
from .._tables.date_fields import Floor
from .factor import free_mark

HOUR, DAY = 3600, 86_400  # in seconds


class Cycle(NamedTuple):
    """A position in the day, the week or the year, as arithmetic on the seconds since 1970:

        ticks = stretch · ⌊seconds / step⌋ + offset,
        value = ⌊(ticks mod period) / stretch⌋ + first.

    A year lasts 1461 quarters of a day, which gives the exact day of the year from 1901 to 2099.
    """

    step: int
    period: int
    offset: int = 0
    stretch: int = 1
    first: int = 0

    @property
    def seconds(self) -> float:
        """The length of one cycle."""
        return self.step * self.period / self.stretch

    def ticks(self, seconds: Any, floor: Floor = np.floor) -> Any:
        return self.stretch * floor(seconds / self.step) + self.offset

    def of(self, seconds: Any, floor: Floor = np.floor) -> Any:
        """Return the value at each time, or NaN where that is missing. It may be a ``Formula``."""
        ticks = self.ticks(seconds, floor)
        left = ticks - self.period * floor(ticks / self.period)
        return floor(left / self.stretch) + self.first


CYCLES = {
    "hour": Cycle(HOUR, 24),
    "weekday": Cycle(DAY, 7, offset=3),  # Monday is 0, and 1970 began on a Thursday
    "day_of_year": Cycle(DAY, 1461, offset=1463, stretch=4, first=1),  # 1972 was a leap year
}


class Calendar(NamedTuple):
    """What ``calendar="auto"`` chose for the time column ``name``.

    ``starts`` has the first time of each band, in seconds or in the column's own unit. It is empty
    if the column is encoded, and so does not pass through. ``cycles`` are keys of ``CYCLES``.
    They follow the ``clock``, or without one the seconds as they are.
    """

    name: Name
    starts: Floats
    cycles: list[str]
    clock: Clock | None = None

    def outputs(self, inputs: Container[Name]) -> dict[Name, str]:
        """Return the cycles by the names of their outputs, which avoid the ``inputs``.

        A pair or a profile reads a cycle by that name, as if it were an input of numbers.
        """
        names = {f"{self.name}_{cycle}": cycle for cycle in self.cycles}
        return {name + free_mark(name, inputs): cycle for name, cycle in names.items()}

    def position(self, cycle: str, times: Floats) -> Floats:
        """Return the value of a cycle at each of the ``times``, or NaN where that is missing."""
        with np.errstate(invalid="ignore"):
            return np.asarray(CYCLES[cycle].of(self._local(times)))

    def turn(self, cycle: str, times: Floats) -> Floats:
        """Return a number for the day, the week or the year in which each of the ``times`` lies."""
        return np.asarray(CYCLES[cycle].ticks(self._local(times)) // CYCLES[cycle].period)

    def _local(self, times: Floats) -> Floats:
        return self.clock.local(times) if self.clock else times

    def band_starts(self, times: Floats) -> Floats:
        """Round ``times`` down to the starts of their bands. The first band has no lower end."""
        starts = self.starts[np.searchsorted(self.starts[1:], times, side="right")]
        return np.where(np.isnan(times), np.nan, starts)
