"""Find wild values in y and in the numeric columns, and winsorise them.

A few rows can hold most of a variance. In y they then pass for noise that drowns every effect, and
in a numeric column they alone decide its slope. Winsorising replaces such values by the nearest
ordinary one. It changes only what the fit sees: the output and the reported means keep the data.

Large values of y that X predicts, as it does claims and jackpots, are effects and not wild.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._groups.bands import BandSide
from .._support.types import Bools, Floats, Ints
from .._tables.table import HUGE, Table
from ..solver.local import LocalRows
from ..solver.problem import FEW_LEVELS, ORDINARY_KURTOSIS
from .data.base import CHECKED_ROWS, Data, TrainingData
from .data.sample import SEED, Sample, at_random

_MOST_CLIPPED = 0.05  # the largest share of the rows that can be called a few
_MOST_OF_IT = 0.5  # the share of a variance that those must hold, or that explains them
_EXTREME = 10.0  # in standard deviations: rows beyond are all sampled, however large the table
_SAMPLE_ROWS = 20_000  # of the other rows, which is enough for a quantile and a kurtosis
_PERMUTATIONS = 1000  # so typing errors pass for an effect in about one test in a thousand


class Limits(NamedTuple):
    """The range to which values are clipped, and the share of their variance that this removes."""

    low: float
    high: float
    removed: float


@dataclass(frozen=True)
class WildValues:
    """The limits for y, if it needs any, and those for numeric columns by their positions."""

    y: Limits | None = None
    columns: dict[int, Limits] = field(default_factory=dict)


def find_wild_values(data: TrainingData) -> WildValues:
    """Look closer, on a sample, at whichever of y and the numeric columns has a high kurtosis."""
    roles = data.design.roles
    parts = list(data.ask_parts(_y_moments))
    weight, total = np.sum([part[:2] for part in parts], axis=0)
    mean = total / weight
    unit = max(part[2] for part in parts) or 1.0
    squares, fourth_powers = np.sum(list(data.ask_parts(partial(_powers, mean, unit))), axis=0)
    is_heavy = data.n_rows * fourth_powers > ORDINARY_KURTOSIS * squares**2
    is_heavy[0] &= not data.design.target.classes
    if not is_heavy.any():
        return WildValues()

    heavy = np.flatnonzero(is_heavy[1:]).tolist()
    sides = {
        roles.numeric[j]: BandSide(roles.inputs[roles.numeric[j]], "number", []) for j in heavy
    }
    y_reach = _EXTREME * unit * np.sqrt(squares[0] / data.n_rows) if is_heavy[0] else np.inf
    size = CHECKED_ROWS if is_heavy[0] else _SAMPLE_ROWS  # rare outcomes take more rows to judge
    sample = data.sample(partial(_random_or_extreme, mean, y_reach, heavy), size, sides)
    y_limits = _target_limits(data, sample) if is_heavy[0] else None
    y = np.clip(sample.y, y_limits.low, y_limits.high) if y_limits else sample.y
    targets = data.rows.loss.observed(y, data.design.layout.n_outputs)
    columns = {}
    for at, values in zip(sides, sample.measures, strict=True):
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
    roles = data.design.roles
    centre = data.design.centre.copy()
    scale = data.design.scale.copy()
    if wild.columns:
        sums = np.sum(list(data.ask_parts(partial(_clipped_moments, wild.columns))), axis=0)
        for (at, limits), (weight, first, second) in zip(wild.columns.items(), sums, strict=True):
            j = roles.numeric.index(at)
            centre[j] = limits.low + first / weight
            scale[j] = (second / weight - (first / weight) ** 2) ** -0.5
    design = replace(data.design, centre=centre, scale=scale)
    return data.recoded(design, partial(_clipped_rows, wild, roles.numeric, centre, scale))


def _limits(
    values: Floats, weight: Floats, is_effect: Callable[[Floats], bool] | None = None
) -> Limits | None:
    """Return the mildest limits that bring the kurtosis down to an ordinary one, or come nearest.

    The limits are symmetric about the median. Ever more of the farthest rows are clipped, up to a
    few of those that differ from the median at all, or until the next layer to be cut off
    ``is_effect``. The result is None unless that removes most of the variance.
    """
    if not len(values):
        return None
    median = np.median(values)
    distance = np.abs(values - median)
    most = int(_MOST_CLIPPED * np.count_nonzero(distance))
    if not most:
        return None
    order = np.argpartition(-distance, most)
    tail = order[: most + 1]
    bulk = order[most + 1 :]
    reaches = np.sort(distance[tail])[::-1]
    unit = reaches[-1] * weight.mean()  # so that fourth powers stay in range
    bulk_squares = (distance[bulk] * weight[bulk] / unit) ** 2

    def moments(reach: float) -> tuple[float, float]:
        squares = np.minimum(np.minimum(distance[tail], reach) * weight[tail] / unit, 1e50) ** 2
        return squares.sum() + bulk_squares.sum(), squares @ squares + bulk_squares @ bulk_squares

    candidates = reaches[[0, *2 ** np.arange(most.bit_length()), most]]

    def layer(k: int) -> Floats:
        high, low = (values.clip(median - r, median + r) for r in candidates[k - 1 : k + 1])
        return np.asarray(high - low)

    reach = candidates[0]
    second = moments(reach)[0]
    for k in range(1, len(candidates)):
        # The rows of a real effect are in the layer below too, which one fluke does not explain.
        if is_effect and all(is_effect(layer(j)) for j in range(k, min(k + 2, len(candidates)))):
            break
        reach = candidates[k]
        second, fourth = moments(reach)
        if len(values) * fourth <= ORDINARY_KURTOSIS * second**2:
            break
    removed = 1 - second / moments(np.inf)[0]
    kept = values[distance <= reach]
    return Limits(float(kept.min()), float(kept.max()), removed) if removed > _MOST_OF_IT else None


def _target_limits(data: TrainingData, sample: Sample) -> Limits | None:
    """Return the limits for y. Values that X predicts are effects, however large, and stay."""
    sizes = [size for size in data.design.layout.n_levels if size >= FEW_LEVELS]
    is_summary = len(sizes) == 1 and 2 * sizes[0] > data.n_rows and np.ptp(sample.weight) > 0
    if is_summary or _limits(sample.y, sample.weight) is None:
        return None
    return _limits(sample.y, sample.weight, partial(_is_predictable, sample))


def _is_predictable(sample: Sample, layer: Floats) -> bool:
    """Whether some column predicts ``layer``, which is 0 in most rows, by a permutation test.

    The statistic is the largest standardised χ² of any column. A unit of rows counts only once.
    """
    rows = np.flatnonzero(layer)
    rows = rows[sample.places.take(rows).originals]
    values = layer[rows] / (np.linalg.norm(layer[rows]) or 1)
    n = len(layer)
    shares = [np.bincount(codes) / n for codes in sample.codes]

    def statistic(rows: Ints) -> float:
        scores = (((sample.numeric[:, rows] @ values) ** 2 - 1) / np.sqrt(2)).tolist()
        for codes, share in zip(sample.codes[:, rows], shares, strict=True):
            excess = np.bincount(codes, values, len(share)) - share * values.sum()
            # Each row's product with itself is left out, so a lone value in a level shows nothing.
            products = excess**2 - np.bincount(codes, values**2, len(share))
            scores.append(np.sum(products / np.maximum(share, 1 / n)) / np.sqrt(2 * len(share)))
        return float(max(scores))

    if len(rows) < 2:
        return False
    observed = statistic(rows)
    random = np.random.default_rng(SEED)
    return all(
        statistic(random.choice(n, len(rows), False)) < observed for _ in range(_PERMUTATIONS)
    )


def _explained(targets: Floats | Bools, x: Floats) -> float:
    """Return the share of the variance of ``targets`` (outputs, rows) that a line in x explains."""
    x = x - x.mean(dtype=float)
    centred = targets - targets.mean(axis=1, keepdims=True)
    x /= np.abs(x).max() or 1
    centred /= np.abs(centred).max() or 1
    return float(((centred @ x) ** 2).sum() / (np.vdot(centred, centred) * (x @ x) or 1))


def _y_moments(table: Table, rows: LocalRows) -> tuple[float, float, float]:
    """Return one part's total weight, its weighted sum of y, and its largest weighted y."""
    weighted = rows.weight * rows.y
    return rows.weight.sum(), weighted.sum(), np.abs(weighted).max(initial=0)


def _powers(mean: float, unit: float, table: Table, rows: LocalRows) -> Floats:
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


def _clipped_moments(limits: dict[int, Limits], table: Table, rows: LocalRows) -> Floats:
    """Return the weight, sum and sum of squares of each clipped column, above its lower limit."""
    sums = []
    for at, (low, high, _) in limits.items():
        x = np.clip(table.numeric(at), low, high) - low
        present = ~np.isnan(x)
        sums.append([rows.weight[present] @ x[present] ** power for power in range(3)])
    return np.array(sums)


def _clipped_rows(
    wild: WildValues,
    positions: list[int],
    centre: Floats,
    scale: Floats,
    table: Table,
    rows: LocalRows,
) -> LocalRows:
    """Return one part's rows, winsorised. ``positions`` are those of the numeric columns."""
    if wild.columns:
        numeric = rows.numeric.copy()
        for at, (low, high, _) in wild.columns.items():
            j = positions.index(at)
            numeric[j] = np.nan_to_num(
                (np.clip(table.numeric(at), low, high) - centre[j]) * scale[j]
            )
        rows = rows.with_numeric(numeric)
    return rows.with_clipped_target(wild.y.low, wild.y.high) if wild.y else rows
