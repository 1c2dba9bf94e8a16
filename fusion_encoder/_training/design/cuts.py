"""Where to cut a number or a date into bands: near its quantiles, at values easy to read."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np

from ..._groups.bands import as_single, measure
from ..._support.types import Floats, Level
from ..._tables.measures import EPOCH, seconds
from ..._tables.table import HUGE

_LEEWAY = 0.2  # of a band's weight, by which a cut may miss its quantile to be rounder
_SKETCH = 20_000  # distinct values kept: far more than there are bands
_BULK = (0.01, 0.99)  # the quantiles between which nearly all values lie


class QuantileSketch(NamedTuple):
    """A column's rising distinct values and their weights; of very many, evenly spaced ones."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Floats, weight: Floats) -> "QuantileSketch":
        usable = (np.abs(values) < HUGE) & (weight > 0)
        values, weight = values[usable], weight[usable]
        if not len(values):
            return cls(values, weight)
        if weight.min() == weight.max():
            values = np.sort(values)
        else:
            order = np.argsort(values)
            values, weight = values[order], weight[order]
        last = np.flatnonzero(np.append(values[1:] != values[:-1], True))
        below = np.cumsum(weight)[last]
        if len(last) > _SKETCH:
            at = np.searchsorted(below, np.linspace(0, below[-1], _SKETCH // 2))
            kept = np.unique(np.clip([at - 1, at], 0, len(last) - 1))  # a heavy value stays apart
            last, below = last[kept], below[kept]
        return cls(values[last], np.diff(below, prepend=0))

    @classmethod
    def merge(cls, parts: Sequence["QuantileSketch"]) -> "QuantileSketch":
        return (
            parts[0] if len(parts) == 1 else cls.of(*map(np.concatenate, zip(*parts, strict=True)))
        )


def quantile_cuts(
    sketch: QuantileSketch, kind: str, n_bands: int, leeway: float = _LEEWAY
) -> list[Level]:
    """Rising cuts for at most ``n_bands`` bands of like weight. A heavy value gets its own band."""
    distinct, below = sketch.values, np.cumsum(sketch.weights)
    cuts, first = [], 0  # the first value of the band that is being closed
    for left in range(n_bands, 1, -1):
        if first >= len(distinct) - 1:
            break
        done = below[first - 1] if first else 0.0
        size = (below[-1] - done) / left if len(distinct) - first > left else 0.0
        # Where this band could end. The first end beyond the leeway may still be the nearest.
        ends = below[first:-1]
        ends = ends[: np.searchsorted(ends, done + (1 + leeway) * size) + 1]
        miss = np.abs(ends - (done + size))
        near = first + np.flatnonzero(miss <= max(miss.min(), leeway * size))
        cuts.append(cut_between(distinct, near[0], near[-1] + 1, kind))
        first = int(np.searchsorted(distinct, measure(cuts[-1], kind)))
    return cuts


def gap_cuts(sketch: QuantileSketch, kind: str) -> list[Level]:
    """Cuts in gaps that are wider than the range of nearly all values, as beside a code of -999.

    A rare code would otherwise share the outermost band, and could never get its own effect.
    """
    if len(sketch.values) < 2:
        return []
    low, high = np.quantile(sketch.values, _BULK, weights=sketch.weights, method="inverted_cdf")
    wide = np.flatnonzero(np.diff(sketch.values) > high - low).tolist() if high > low else []
    return [cut_between(sketch.values, at, at + 1, kind) for at in wide]


def cut_between(distinct: Floats, low: int, high: int, kind: str) -> Level:
    """The roundest cut with ``distinct[low]`` below it, and ``distinct[high]`` not."""
    if kind != "number":
        return next(c for c in _date_floors(distinct[high], kind) if seconds(c) > distinct[low])
    floors = _number_floors(distinct[high])
    cut = next((c for c in floors if min(c, as_single(c, kind)) > distinct[low]), distinct[high])
    cut, at = float(cut), int(np.searchsorted(distinct, cut))
    if not cut.is_integer() and math.isclose(distinct[at], cut, rel_tol=1e-6):
        # Rounded on its way, a fraction on the cut could land just below it.
        middle = (distinct[at - 1] + cut) / 2
        floors = _number_floors(middle + (cut - middle) / 2)
        cut = next((c for c in floors if c > (distinct[at - 1] + middle) / 2), cut)
    return int(cut) if cut.is_integer() and abs(cut) < 2**53 else cut


def _number_floors(value: float) -> Iterator[float]:
    """``value`` rounded down to ever finer steps: ..., 10, 5, 1, 0.5, ..."""
    exact = Decimal(repr(float(value)))
    if value >= 0:
        yield 0.0
    for power in range(exact.adjusted() + 1, exact.adjusted() - 17, -1):
        for step in Decimal(1).scaleb(power), Decimal(5).scaleb(power - 1):
            yield float((exact / step).to_integral_value(ROUND_FLOOR) * step)
    yield float(value)


def _date_floors(value: float, kind: str) -> Iterator[Level]:
    """The start of the year, month, day, hour, minute and second of ``value``, then itself."""
    moment = EPOCH + dt.timedelta(seconds=value)
    fields = {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
    for kept in range(len(fields) + 1):
        floor = moment.replace(**dict(list(fields.items())[kept:]))  # type: ignore[arg-type]
        if kind == "instant":
            yield floor.replace(tzinfo=dt.UTC)
        else:
            yield floor.date() if floor.time() == dt.time.min else floor
