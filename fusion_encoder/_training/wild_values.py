"""Find wild values in y and in the numeric columns, and winsorise them.

A few rows can hold most of a variance. In y they then pass for noise that drowns every effect, and
in a numeric column they alone decide its slope. Winsorising replaces such values by the nearest
ordinary one. It changes only what the fit sees: the output and the reported means keep the data.

Large values of y that X predicts, as it does claims and jackpots, are effects and not wild.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._groups.bands import BandSide
from .._support.types import Bools, Floats
from .._tables.table import HUGE, Table
from ..solver.local import LocalRows
from ..solver.problem import ORDINARY_KURTOSIS
from .data.base import CHECKED_ROWS, Data, TrainingData
from .data.sample import Sample, at_random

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
    """Look closer, on a sample, at whichever of y and the numeric columns has a high kurtosis."""
    roles, totals = data.design.roles, data.rows.totals()
    mean = totals[-1] / totals[0]
    unit = max(data.ask_parts(_largest_y)) or 1.0
    squares, fourth_powers = data.rows.total(partial(_powers, mean, unit))
    is_heavy = data.n_rows * fourth_powers > ORDINARY_KURTOSIS * squares**2
    is_heavy[0] &= not data.design.target.classes
    if not is_heavy.any():
        return WildValues()

    heavy = np.flatnonzero(is_heavy[1:]).tolist()
    positions = [roles.numeric[j] for j in heavy]
    sides = {at: BandSide(roles.inputs[at], "number", []) for at in positions}
    y_reach = _EXTREME * unit * np.sqrt(squares[0] / data.n_rows) if is_heavy[0] else np.inf
    sample = data.sample(partial(_random_or_extreme, mean, y_reach, heavy), CHECKED_ROWS, sides)
    y_limits = _target_limits(sample, sample.numeric[heavy]) if is_heavy[0] else None
    y = np.clip(sample.y, y_limits.low, y_limits.high) if y_limits else sample.y
    targets = data.rows.loss.observed(y, data.design.layout.n_outputs)
    columns = {}
    for at, values in zip(positions, sample.measures, strict=True):
        present = np.abs(values) < HUGE
        x = values[present]
        limits = _limits(x, sample.weight[present])
        # A heavy tail that y follows in a straight line is best left as it is.
        fit = partial(_explained, targets[:, present])
        if limits and fit(np.clip(x, limits.low, limits.high)) > fit(x):
            columns[at] = limits
    return WildValues(y_limits, columns)


def winsorised(data: Data, wild: WildValues) -> Data:
    """Return the data with y and the numeric columns clipped to their limits."""
    if not (wild.y or wild.columns):
        return data
    return data.recoded(data.design, partial(_clipped_rows, wild, data.design.roles.numeric))


def _target_limits(sample: Sample, heavy_columns: Floats) -> Limits | None:
    """Return the limits for y, unless it has its tail from a numeric column or no level recurs."""
    if any(_explained(sample.y[None], x) > 1 / 2 for x in heavy_columns):
        return None
    if all(2 * len(np.unique(codes)) > len(codes) for codes in sample.codes) and len(sample.codes):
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
    if not len(values):
        return None
    median = np.median(values)
    distance = np.abs(values - median)
    most = min(int(_MOST_CLIPPED * len(values)), 3 * np.count_nonzero(distance) // 4)
    if not most:
        return None
    reaches = np.sort(distance)[::-1][[0, *2 ** np.arange(most.bit_length()), most]]
    unit = reaches[-1] * weight.mean()  # so that fourth powers stay in range

    def squares(reach: float) -> Floats:
        return np.asarray(np.minimum(np.minimum(distance, reach) * weight / unit, 1e50) ** 2)

    reach = reaches[0]
    for inner in reaches[1:]:
        left = squares(reach)
        if len(values) * (left @ left) <= ORDINARY_KURTOSIS * left.sum() ** 2:
            break
        layer = np.sign(values - median) * (np.clip(distance, inner, reach) - inner)
        if inner < reach and is_effect(layer):
            break
        reach = inner
    removed = 1 - squares(reach).sum() / squares(np.inf).sum()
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


def _largest_y(table: Table, rows: LocalRows) -> float:
    return float(np.abs(rows.weight * rows.y).max(initial=0))


def _powers(mean: float, unit: float, rows: LocalRows) -> Floats:
    """Return the sums of squares and of fourth powers (2, 1 + numeric columns) of y and of each.

    y is centred, weighted, and divided by ``unit``. The columns are standardised already.
    """
    counts = rows.weight > 0
    columns = rows.numeric if counts.all() else rows.numeric[:, counts]
    sums = []
    for values in (rows.weight * (rows.y - mean) / unit, *columns):
        squares = values * values
        sums.append((float(values @ values), float(squares @ squares)))
    return np.transpose(sums)


def _random_or_extreme(
    mean: float, y_reach: float, columns: list[int], share: float, rows: LocalRows
) -> Bools:
    """Mark a random ``share`` of the rows, and those extreme in y or in the ``columns``."""
    chosen = at_random(share, rows) | (np.abs(rows.weight * (rows.y - mean)) > y_reach)
    for j in columns:
        chosen |= np.abs(rows.numeric[j]) > _EXTREME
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
