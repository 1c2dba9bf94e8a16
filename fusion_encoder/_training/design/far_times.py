"""Find times that lie far outside all others, such as 1970-01-01, 9999-12-31 or 2042 for 2024."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ..._groups.bands import cut_text
from ..._support.warn import warn
from ..._tables.conversions import Conversion
from ..._tables.measures import as_level
from ..._tables.table import Table
from ..settings import Settings
from .cuts import QuantileSketch
from .positions import time_column

_FAR = 3.0  # a gap must be so many times as long as the span of all the times before it

AskTimes = Callable[[Callable[[Table], QuantileSketch]], Iterable[QuantileSketch]]


def without_far_times(
    table: Table, settings: Settings, conversions: dict[int, Conversion], ask: AskTimes
) -> dict[int, Conversion]:
    """Return ``conversions``, in which the time column reads any far times as missing."""
    if (at := time_column(table, settings)) is None:
        return conversions
    conversion = conversions.get(at, Conversion("number"))
    times = QuantileSketch.merge(list(ask(partial(_sketch, conversion, at))))
    low, high = _ordinary_range(times)
    is_far = (times.values < low) | (times.values > high)
    if not is_far.any():
        return conversions
    first, last, example = (
        cut_text(as_level(time, conversion.kind)) for time in (low, high, times.values[is_far][-1])
    )
    warn(
        f"Column {table.names[at]!r} has times far outside the others, such as {example}, in "
        f"{times.weights[is_far].sum():,.0f} of the rows. The others run from {first} to {last}. "
        "The fit takes the far ones as missing. If they are placeholders, make them missing in "
        "new rows too."
    )
    margin = high - low  # within the gaps; the sketch may lack the outermost ordinary times
    conversion = conversion._replace(ordinary=(low - margin, high + margin))
    return dict(sorted((conversions | {at: conversion}).items()))


def _sketch(conversion: Conversion, at: int, table: Table) -> QuantileSketch:
    times = table.floats(at) if at in table.numbers else conversion.column(table, at, quiet=True)
    return QuantileSketch.of(times, np.ones(table.n_rows))


def _ordinary_range(times: QuantileSketch) -> tuple[float, float]:
    """Grow a range from the middle of the times, until a gap is far longer than the range.

    The middle has the median row and the central half of the distinct times, so that neither a
    common placeholder nor a burst of rows decides it.
    """
    values = times.values
    if len(values) < 3:  # there is no span to judge a gap by
        return -np.inf, np.inf
    median = int(np.searchsorted(np.cumsum(times.weights), times.weights.sum() / 2))
    quarter = -(-len(values) // 4)
    low, high = min(quarter, median), max(len(values) - 1 - quarter, median)
    gaps = np.diff(values)
    step = gaps.min()  # two consecutive years span two years, and not one
    if low >= high:
        low = high - int(gaps[high - 1] < gaps[high])
        high = low + 1
    later = np.append(gaps[high:] > _FAR * (values[high:-1] - values[low] + step), True)
    high += int(later.argmax())
    earlier = np.append(True, gaps[:low] > _FAR * (values[high] - values[1 : low + 1] + step))
    return float(values[np.flatnonzero(earlier)[-1]]), float(values[high])
