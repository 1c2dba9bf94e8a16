"""An unordered term of ``previous``: a level leaves its group only if that gains enough."""

from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._support.types import Bools, Floats, Ints
from ...solver.anchored import Anchored
from ...solver.groupings import Grouping


@dataclass(frozen=True)
class KeptUnordered:
    """``old`` is on the term's factor, and ``known`` marks the levels that it had.

    A pinned level is fitted apart. Or it would drag its group's effect along, the other levels
    would follow or leave, and the code would no longer mean what it did.
    """

    old: ColumnGroups
    known: Bools
    grouping: Anchored

    @classmethod
    def of(
        cls, old: ColumnGroups, known: Bools, free: Grouping, price: Floats, tie: float
    ) -> "KeptUnordered":
        grouping = Anchored(
            old.n_groups + int(old.pins.sum()),
            free.least_share,
            home=old.group + 1,
            inertia=np.where(old.pins, np.inf, price),
            centres=np.ascontiguousarray(old.effect.T),
            tie=tie,
            apart=old.pins,
        )
        return cls(old, known, grouping)

    @property
    def group(self) -> Ints:
        """The codes to start from."""
        return self.grouping.home - 1

    @property
    def labels(self) -> Ints:
        return self.grouping.with_own_labels(self.grouping.home)

    def settled(self, labels: Ints, coef: Floats, weight: Floats, pins: bool) -> "KeptUnordered":
        """With the ``pins`` no longer apart, and then every level fixed where it is."""
        if not (pins and self.old.pins.any()):
            return self
        home, apart = self._codes(labels) + 1, np.zeros(len(labels), bool)
        fixed = replace(
            self.grouping,
            max_groups=self.old.n_groups,
            home=home,
            inertia=np.full(len(labels), np.inf),
            apart=apart,
        )
        return replace(self, grouping=fixed)

    def result(self, labels: Ints, coef: Floats, weight: Floats) -> tuple[Ints, Floats]:
        """Each level's code and each group's effect."""
        group = self._codes(labels)
        return group, group_effects(self.old, group, coef, weight * ~self.grouping.apart)

    def _codes(self, labels: Ints) -> Ints:
        return np.where(self.grouping.apart, self.group, labels - 1)


def group_effects(old: ColumnGroups, group: Ints, coef: Floats, weight: Floats) -> Floats:
    """A group without weight keeps its earlier effect, shifted as the others were on average."""
    present = weight > 0
    if not present.any():
        return old.effect.copy()
    effect = old.effect + np.average(coef.T - old.effect[group], axis=0, weights=weight)
    effect[group[present]] = coef.T[present]
    return effect + 0.0
