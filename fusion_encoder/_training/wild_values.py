"""Find wild values in y and in the numeric columns, and winsorise them.

A few rows can hold most of a variance. In y they then pass for noise that drowns every effect, and
in a numeric column they alone decide its slope. Winsorising replaces such values by the nearest
ordinary one. It changes only what the fit sees: the output and the reported means keep the data.

Large values of y that X predicts, as it does claims and jackpots, are effects and not wild.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._groups.bands import BandSide
from .._support.types import Bools, Floats
from .._tables.table import HUGE, Table
from ..solver.local import LocalRows
from ..solver.problem import ORDINARY_KURTOSIS
from .data.base import Data, TrainingData
from .data.sample import Sample, at_random
from .thresholds import CHECKED_ROWS

_MOST_CLIPPED = 0.05  # the largest share of the rows that can be called a few
_EXTREME = 10.0  # in standard deviations: rows beyond are all sampled, however large the table
# Standard errors by which levels must predict large values. Up to six of them in one level, as
# typing errors might be, cannot reach this.
_LEAST_Z = 4.0


class Limits(NamedTuple):
    """The range to which values are clipped, and the share of their variance that this removes.

    ``mean`` and ``deviation`` are those of the clipped values.
    """

    low: float
    high: float
    removed: float
    mean: float
    deviation: float


@dataclass(frozen=True)
class WildValues:
    """The limits for y, if it needs any, and those for numeric columns by their positions."""

    y: Limits | None = None
    columns: dict[int, Limits] = field(default_factory=dict)


def find_wild_values(data: TrainingData) -> WildValues:
    """Look for them in a sample that has all extreme rows."""
    design, sample = data.design, data.sample(_random_or_extreme, CHECKED_ROWS)
    heavy = [j for j, x in enumerate(sample.numeric) if _is_heavy(x - x.mean())]
    y, y_limits = sample.y, None
    if not design.target.classes and _is_heavy((y - y.mean()) * sample.weight):
        y_limits = _target_limits(sample, sample.numeric[heavy])
        y = np.clip(y, y_limits.low, y_limits.high) if y_limits else y
    fit = partial(_explained, data.rows.loss.observed(y, design.layout.n_outputs))
    at_heavy = [design.roles.numeric[j] for j in heavy]
    sides = {at: BandSide(design.roles.inputs[at], "number", []) for at in at_heavy}
    raw = data.sample(_random_or_extreme, CHECKED_ROWS, sides).measures if sides else ()
    columns = {}
    for at, x in zip(sides, raw, strict=True):
        x = np.where(np.abs(x) < HUGE, x, np.median(x[np.abs(x) < HUGE]))
        # A heavy tail that y follows in a straight line is best left as it is.
        if (limits := _limits(x, sample.weight)) and fit(x.clip(limits.low, limits.high)) > fit(x):
            columns[at] = limits
    return WildValues(y_limits, columns)


def _is_heavy(deviations: Floats) -> bool:
    """Whether the kurtosis is so high that a few rows decide a sum."""
    squares = (deviations / (np.abs(deviations).max() or 1)) ** 2
    return bool(len(squares) * (squares @ squares) > ORDINARY_KURTOSIS * squares.sum() ** 2)


def winsorised(data: Data, wild: WildValues) -> Data:
    """Return the data with y and the numeric columns clipped to their limits."""
    if not (wild.y or wild.columns):
        return data
    return data.recoded(data.design, partial(_clipped_rows, wild, data.design.roles.numeric))


def _target_limits(sample: Sample, heavy_columns: Floats) -> Limits | None:
    """Return the limits for y, unless it has its tail from a numeric column or no value recurs."""
    if any(_explained(sample.y[None], x) > 1 / 2 for x in heavy_columns):
        return None
    if all(2 * len(np.unique(x)) > len(x) for x in chain(sample.codes, sample.numeric)):
        return None  # as in a table of totals, where nothing could show a large value to be real
    return _limits(sample.y, sample.weight, partial(_is_predictable, sample))


def _limits(
    values: Floats, weight: Floats, is_effect: Callable[[Floats], bool] = lambda layer: False
) -> Limits | None:
    """Return the mildest limits that bring the kurtosis down to an ordinary one, or come nearest.

    The limits are symmetric about the median. Twice as many of the farthest rows are clipped at
    each step, until the next layer to be cut off ``is_effect``. Where nearly all values are equal,
    as the zeros among claims are, that can leave little but whether a value differs from those.
    The result is None unless it removes most of the variance.
    """
    median = np.median(values)
    distance = np.abs(values - median)
    most = int(min(_MOST_CLIPPED * len(values), 0.75 * np.count_nonzero(distance)))
    if not most:
        return None
    reaches = np.sort(distance)[::-1][[0, *2 ** np.arange(most.bit_length()), most]]
    reach = reaches[0]
    for inner in reaches[1:]:
        layer = np.sign(values - median) * (np.clip(distance, inner, reach) - inner)
        if not _is_heavy(np.minimum(distance, reach) * weight) or (
            inner < reach and is_effect(layer)
        ):
            break
        reach = inner
    left, whole = (np.hypot.reduce(np.minimum(distance, r) * weight) for r in (reach, np.inf))
    removed = 1 - (left / whole) ** 2
    if removed <= 1 / 2:
        return None
    kept = values[distance <= reach]
    clipped = np.clip(values, kept.min(), kept.max())
    return Limits(kept.min(), kept.max(), removed, clipped.mean(), clipped.std())


def _is_predictable(sample: Sample, layer: Floats) -> bool:
    """Whether ``layer``, which is 0 in most rows, is alike within the levels of some column.

    The statistic adds up the products of two rows of a level, and is divided by the root of their
    summed squares. So it cannot be large unless many products are. A unit of rows counts only once.
    """
    rows = np.flatnonzero(layer)
    rows = rows[sample.places.take(rows).originals]
    values = np.zeros(len(layer))
    values[rows] = layer[rows] / np.abs(layer[rows]).max()
    values -= values.mean()
    squares = values**2
    for codes in sample.codes:
        count, first, second, fourth = (
            np.bincount(codes, v) for v in (None, values, squares, squares**2)
        )
        weight = 1 / np.maximum(count, 1)
        variance = 2 * weight**2 @ np.maximum(second**2 - fourth, 0)
        if weight @ (first**2 - second) > _LEAST_Z * np.sqrt(variance):
            return True
    return False


def _explained(targets: Floats | Bools, x: Floats) -> float:
    """Return the share of the variance of ``targets`` (outputs, rows) that a line in x explains."""
    x = x - x.mean(dtype=float)
    centred = targets - targets.mean(axis=1, keepdims=True)
    x /= np.abs(x).max() or 1
    centred /= np.abs(centred).max() or 1
    return float(((centred @ x) ** 2).sum() / (np.vdot(centred, centred) * (x @ x) or 1))


def _random_or_extreme(share: float, rows: LocalRows) -> Bools:
    """Mark a random ``share`` of the rows, and those extreme in y or in a standardised number."""
    chosen = at_random(share, rows)
    if share < 1 and len(chosen):
        y = np.abs(rows.weight * (rows.y - rows.y.mean()))
        chosen |= y > _EXTREME * np.hypot.reduce(y) / np.sqrt(len(y))
        for x in rows.numeric:
            chosen |= np.abs(x) > _EXTREME
    return chosen


def _clipped_rows(
    wild: WildValues, positions: list[int], table: Table, rows: LocalRows
) -> LocalRows:
    """Return one part's rows, winsorised. ``positions`` are those of the numeric columns."""
    if wild.columns:
        numeric = rows.numeric.copy()
        for at, limits in wild.columns.items():
            clipped = np.clip(table.numeric(at), limits.low, limits.high)
            numeric[positions.index(at)] = np.nan_to_num((clipped - limits.mean) / limits.deviation)
        rows = rows.with_numeric(numeric)
    return rows.with_clipped_target(wild.y.low, wild.y.high) if wild.y else rows
