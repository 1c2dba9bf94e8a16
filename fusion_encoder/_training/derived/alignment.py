"""Put today's scores on the scale of groups that keep their earlier effects."""

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.names import nearest_group
from ..._support.types import Floats

_STRETCH_ROUNDS = 5  # each brings the factor nearer, and inertia covers the rest
_FLAT = 1e-24  # of another variance: scores that vary less than this differ only by rounding


def offset(column: ColumnGroups, scores: Floats, count: Floats) -> Floats:
    """What to add to ``scores`` for the mean that the groups have: (outputs, 1)."""
    difference = column.effect[column.group].T - scores
    return (difference @ count / (count.sum() or 1))[:, None]


def stretch_of(column: ColumnGroups, scores: Floats, count: Floats) -> float:
    """The factor that lays ``scores`` over the groups' effects, as after a change of y's unit.

    It starts from equal spreads. Then each group's effect is fitted to the scores nearest to it.
    """
    share = count / (count.sum() or 1)
    before, scores = column.effect[column.group].T, scores - (scores @ share)[:, None]
    centres = column.effect - before @ share

    def covariance(first: Floats, second: Floats) -> float:
        return float((first * second).sum(axis=0) @ share)

    effects = centres[column.group].T
    spreads = covariance(effects, effects), covariance(scores, scores)
    if not min(spreads) > _FLAT * max(spreads):
        return 1.0
    stretch = float(np.sqrt(spreads[0] / spreads[1]))
    for _ in range(_STRETCH_ROUNDS):
        effects = centres[nearest_group(stretch * scores.T, centres)].T
        if (agreement := covariance(effects, scores)) > 0:
            stretch = covariance(effects, effects) / agreement
    return stretch
