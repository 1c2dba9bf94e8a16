"""Choose cut points for a numeric or date column: near its quantiles, and at round values."""

import datetime as dt
from collections.abc import Iterator, Sequence
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np

from ..._groups.bands import as_single, measure
from ..._support.types import Floats, Level
from ..._tables.measures import EPOCH, seconds
from ..._tables.table import HUGE

_LEEWAY = 0.2  # to be rounder, a cut may miss its quantile by this share of a band's weight
_SKETCH_SIZE = 20_000  # the most values that a sketch keeps, which is far more than there are bands
_BULK = (0.01, 0.99)  # the quantiles between which nearly all values lie


class QuantileSketch(NamedTuple):
    """A compact form of a column's weighted distribution, from which quantiles can be read.

    ``values`` has the distinct values in increasing order, and ``weights`` the total weight of
    each. If there are more than ``_SKETCH_SIZE``, only values at evenly spaced quantiles are kept,
    and each also takes the weight of the dropped values just below it.
    """

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Floats, weight: Floats) -> "QuantileSketch":
        """Sketch ``values`` (rows,), ignoring missing, infinite, huge and weightless ones."""
        usable = (np.abs(values) < HUGE) & (weight > 0)
        distinct, position = np.unique(values[usable], return_inverse=True)
        below = np.cumsum(np.bincount(position, weight[usable]))
        if len(distinct) > _SKETCH_SIZE:
            at = np.searchsorted(below, np.linspace(0, below[-1], _SKETCH_SIZE // 2))
            # Keep each value's predecessor too, so that a frequent value has only its own weight.
            kept = np.unique(np.clip([at - 1, at], 0, len(distinct) - 1))
            distinct, below = distinct[kept], below[kept]
        return cls(distinct, np.diff(below, prepend=0.0))

    @classmethod
    def merge(cls, parts: Sequence["QuantileSketch"]) -> "QuantileSketch":
        """Combine the sketches of one column from several parts of a table."""
        values = np.concatenate([part.values for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        return cls.of(values, weights)


def quantile_cuts(
    sketch: QuantileSketch, kind: str, n_bands: int, leeway: float = _LEEWAY
) -> list[Level]:
    """Return increasing cuts that make at most ``n_bands`` bands of similar weight.

    Bands are formed from the lowest up. Each aims at an equal share of the weight that remains, so
    a very frequent value gets a band of its own. The cut is the roundest one that misses this aim
    by at most ``leeway`` times the band's weight, or else the nearest. Once there are no more
    distinct values left than bands, each value gets its own band.
    """
    distinct = sketch.values
    below = np.cumsum(sketch.weights)
    cuts = []
    first = 0  # the index of the lowest value in the current band
    for left in range(n_bands, 1, -1):
        if first >= len(distinct) - 1:
            break
        done = below[first - 1] if first else 0.0
        size = (below[-1] - done) / left if len(distinct) - first > left else 0.0
        # The cumulative weights at which this band could end. The first one beyond the leeway is
        # included, because it may still be the nearest to the aim.
        ends = below[first:-1]
        ends = ends[: np.searchsorted(ends, done + (1 + leeway) * size) + 1]
        miss = np.abs(ends - (done + size))
        near = first + np.flatnonzero(miss <= max(miss.min(), leeway * size))
        cuts.append(cut_between(distinct, near[0], near[-1] + 1, kind))
        first = int(np.searchsorted(distinct, measure(cuts[-1], kind)))
    return cuts


def gap_cuts(sketch: QuantileSketch, kind: str) -> list[Level]:
    """Return a cut in each gap between values that is wider than the range of nearly all values.

    Such a gap lies beside a code like -999. If the code is rare, quantile cuts alone would leave it
    in the outermost band, where it could never get an effect of its own.
    """
    if len(sketch.values) < 2:
        return []
    low, high = np.quantile(sketch.values, _BULK, weights=sketch.weights, method="inverted_cdf")
    wide = np.flatnonzero(np.diff(sketch.values) > high - low).tolist() if high > low else []
    return [cut_between(sketch.values, at, at + 1, kind) for at in wide]


def cut_between(distinct: Floats, low: int, high: int, kind: str) -> Level:
    """Return the roundest cut c with ``distinct[low] < c <= distinct[high]``.

    ``distinct`` are a column's sorted values as floats. The cut is a number or a date, according to
    ``kind``.
    """
    if kind != "number":
        return next(c for c in _date_floors(distinct[high], kind) if seconds(c) > distinct[low])
    floors = _number_floors(distinct[high])
    cut = next((c for c in floors if min(c, as_single(c, kind)) > distinct[low]), distinct[high])
    cut = float(cut)
    return int(cut) if cut.is_integer() and abs(cut) < 2**53 else cut


def _number_floors(value: float) -> Iterator[float]:
    """Yield ``value`` rounded down to ever finer steps (..., 10, 5, 1, 0.5, ...), then itself."""
    exact = Decimal(repr(float(value)))
    if value >= 0:
        yield 0.0
    for power in range(exact.adjusted() + 1, exact.adjusted() - 17, -1):
        for step in Decimal(1).scaleb(power), Decimal(5).scaleb(power - 1):
            yield float((exact / step).to_integral_value(ROUND_FLOOR) * step)
    yield float(value)


def _date_floors(value: float, kind: str) -> Iterator[Level]:
    """Yield the start of the year, month, day, hour, minute and second of a time, then the time.

    ``value`` is that time in seconds since 1970.
    """
    moment = EPOCH + dt.timedelta(seconds=value)
    fields = {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
    for kept in range(len(fields) + 1):
        floor = moment.replace(**dict(list(fields.items())[kept:]))  # type: ignore[arg-type]
        if kind == "instant":
            yield floor.replace(tzinfo=dt.UTC)
        else:
            yield floor.date() if floor.time() == dt.time.min else floor
