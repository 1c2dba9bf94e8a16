"""Put today's scores on the scale of groups that keep their earlier effects.

Scores and effects have the shape (outputs, levels).
"""

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.names import nearest_group
from ..._support.types import Bools, Floats

_STRETCH_ROUNDS = 5  # each brings the factor nearer, and inertia covers the rest
_LINE_ROUNDS = 20  # of reweighting: the line need only show which levels lie far from it
_FAR = 6.0  # median distances from that line: four standard deviations, if noise is normal
_FLAT = 1e-24  # of another variance: scores that vary less than this differ only by rounding


def alignment(column: ColumnGroups, scores: Floats, count: Floats) -> tuple[float, Floats]:
    """The factor and then the shift (outputs, 1) that lay ``scores`` over the groups' effects.

    Pinned levels and those that have changed have no say, or they would move all the others.
    """
    effects, count = column.effect[column.group].T, count * ~column.pins
    stretch = 1.0
    if _both_vary(effects, scores, count):
        count = count * _in_line(effects, scores, count)
        stretch = _stretch(column, scores, count)
    return stretch, mean(effects - stretch * scores, count)


def mean(values: Floats, count: Floats) -> Floats:
    """Of each output: (outputs, 1)."""
    return (values @ count / (count.sum() or 1))[:, None]


def _covariance(first: Floats, second: Floats, count: Floats) -> float:
    """Times the total count."""
    products = (first - mean(first, count)) * (second - mean(second, count))
    return float(products.sum(axis=0) @ count)


def _both_vary(effects: Floats, scores: Floats, count: Floats) -> bool:
    spreads = _covariance(effects, effects, count), _covariance(scores, scores, count)
    return min(spreads) > _FLAT * max(spreads)


def _in_line(effects: Floats, scores: Floats, count: Floats) -> Bools:
    """The levels near the line of least absolute deviations from ``effects`` to ``scores``."""
    rounding = 1e-6 * np.sqrt(_covariance(scores, scores, count) / count.sum())
    weight = count
    for _ in range(_LINE_ROUNDS):
        slope = _covariance(effects, scores, weight) / _covariance(effects, effects, weight)
        left = scores - slope * effects
        distance = np.maximum(np.linalg.norm(left - mean(left, weight), axis=0), rounding)
        weight = count / distance
    # The levels that remain must tell the slope and the shift, so each has its median.
    leverage = count * ((effects - mean(effects, count)) ** 2).sum(axis=0)
    typical = max(
        np.quantile(distance, 0.5, weights=each, method="inverted_cdf")
        for each in (leverage, count)
    )
    return np.asarray(distance <= _FAR * typical)


def _stretch(column: ColumnGroups, scores: Floats, count: Floats) -> float:
    """It starts from equal spreads. Then each group's effect is fitted to the scores nearest it."""
    effects, scores = column.effect[column.group].T, scores - mean(scores, count)
    if not _both_vary(effects, scores, count):
        return 1.0
    centres = column.effect - mean(effects, count).T
    stretch = np.sqrt(_covariance(effects, effects, count) / _covariance(scores, scores, count))
    for _ in range(_STRETCH_ROUNDS):
        effects = centres[nearest_group(stretch * scores.T, centres)].T
        if _both_vary(effects, scores, count):
            stretch = _covariance(effects, effects, count) / _covariance(effects, scores, count)
    return float(stretch)
