"""Find the placeholders among the times, such as 1970-01-01, 9999-12-31 or 2042 for 2024."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ..._groups.bands import cut_text
from ..._serving.time_range import expected_times
from ..._support.types import Floats
from ..._support.warn import warn
from ..._tables.conversions import Conversion
from ..._tables.measures import as_level
from ..._tables.table import HUGE, Table
from ..settings import Settings
from .positions import time_column

# Only so many of the lowest and of the highest distinct times are looked at, and the inner half of
# them is taken as real. So more than three far times on one side are data, as after a pause.
_OUTERMOST = 6

AskTimes = Callable[[Callable[[Table], Floats]], Iterable[Floats]]


def without_far_times(
    table: Table, settings: Settings, conversions: dict[int, Conversion], ask: AskTimes
) -> dict[int, Conversion]:
    """Return ``conversions``, in which the time column reads its placeholders as missing.

    A placeholder is one of a few values at which serving would warn, had the fit seen only the
    others. The mapping lists these values, so that training and serving read them alike.
    """
    if (at := time_column(table, settings)) is None:
        return conversions
    conversion = conversions.get(at, Conversion("number"))
    times = _outermost(np.concatenate(list(ask(partial(_times_of_part, conversion, at)))))
    real = times[len(times) // 4 : len(times) - len(times) // 4]
    for _ in range(len(times) - len(real)):  # each time that joins them widens the limits
        low, high = expected_times(real[0], real[-1])
        real = times[(low <= times) & (times <= high)]
    if not (far := np.setdiff1d(times, real).tolist()):
        return conversions
    listed = ", ".join(cut_text(as_level(time, conversion.kind)) for time in far)
    warn(
        f"Column {table.names[at]!r} has times far outside the others: {listed}. These values "
        "count as missing, in the fit and wherever the mapping is served."
    )
    conversion = conversion._replace(placeholders=(*conversion.placeholders, *far))
    return dict(sorted((conversions | {at: conversion}).items()))


def _times_of_part(conversion: Conversion, at: int, table: Table) -> Floats:
    return _outermost(conversion.column(table, at, quiet=True))


def _outermost(times: Floats) -> Floats:
    distinct = np.unique(times[np.abs(times) < HUGE])
    return np.union1d(distinct[:_OUTERMOST], distinct[-_OUTERMOST:])
