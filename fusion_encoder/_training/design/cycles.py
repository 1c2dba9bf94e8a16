"""The cycles that a time column could have, which can be named before any row is read."""

import numpy as np

from ..._groups.calendar import CYCLES, Calendar
from ..._support.types import Name
from ..._tables.clock import clock_of
from ..._tables.conversions import Conversion
from ..._tables.table import Table
from ..settings import Settings


def every_cycle(table: Table, at: int, conversions: dict[int, Conversion]) -> Calendar:
    """Return a calendar without bands, and with all cycles if the column ``at`` holds dates."""
    is_date = at in conversions and conversions[at].kind in ("date", "instant")
    return Calendar(table.names[at], np.empty(0), list(CYCLES) * is_date, clock_of(table, at))


def pairable_cycles(
    table: Table, settings: Settings, time: int | None, conversions: dict[int, Conversion]
) -> list[Name]:
    """Return the names of the cycles that may be a side of a pair. A retraining adds none."""
    if time is None:
        return []
    if earlier := settings.inherited.calendar:
        return list(earlier._replace(name=table.names[time]).outputs(table.names))
    if settings.calendar and not settings.previous:
        return list(every_cycle(table, time, conversions).outputs(table.names))
    return []
