"""An unordered term of ``previous``: a level leaves its group only if that gains enough."""

from dataclasses import dataclass

import numpy as np

from ..._groups.column import ColumnGroups
from ..._support.types import Bools, Floats, Ints
from ...solver.anchored import Anchored
from ...solver.groupings import Grouping


@dataclass(frozen=True)
class KeptUnordered:
    """``old`` is on the term's factor, and ``known`` marks the levels that it had."""

    old: ColumnGroups
    known: Bools
    grouping: Anchored

    @classmethod
    def of(
        cls, old: ColumnGroups, known: Bools, free: Grouping, price: Floats, tie: float
    ) -> "KeptUnordered":
        grouping = Anchored(
            old.n_groups,
            free.least_share,
            home=old.group + 1,
            inertia=np.where(old.pins, np.inf, np.where(known, np.maximum(price, tie), 0.0)),
            centres=np.ascontiguousarray(old.effect.T),
            tie=tie,
        )
        return cls(old, known, grouping)

    @property
    def labels(self) -> Ints:
        """Those to start from."""
        return self.grouping.home

    def result(self, labels: Ints, coef: Floats, weight: Floats) -> tuple[Ints, Floats]:
        """Each level's code and each group's effect."""
        return labels - 1, group_effects(self.old, labels - 1, coef, weight)


def group_effects(old: ColumnGroups, group: Ints, coef: Floats, weight: Floats) -> Floats:
    """A group without weight keeps its earlier effect, shifted as the others were on average."""
    present = weight > 0
    if not present.any():
        return old.effect.copy()
    effect = old.effect + np.average(coef.T - old.effect[group], axis=0, weights=weight)
    effect[group[present]] = coef.T[present]
    return effect + 0.0
