"""Retrain an unordered term: a level leaves its earlier group only if that saves enough loss."""

from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._support.types import Bools, Floats, Ints
from ...solver.anchored import Anchored
from ...solver.groupings import Grouping


@dataclass(frozen=True)
class KeptUnordered:
    """The state of an unordered term during a retraining. See ``keeping`` for the methods' arrays.

    A pinned level, which the user has moved to its group, is fitted with an effect of its own.
    Otherwise it would pull its group's effect towards itself, other levels would join or leave that
    group, and the code would no longer mean what it did.

    Attributes
    ----------
    old
        The groups of ``previous``, extended to the term's current levels.
    known : boolean array of shape (levels,)
        The levels that ``previous`` has.
    grouping
        The solver's rule for the term, in which label g + 1 stands for code g.
    """

    old: ColumnGroups
    known: Bools
    grouping: Anchored

    @classmethod
    def of(
        cls, old: ColumnGroups, known: Bools, free: Grouping, move_penalty: Floats, tie: float
    ) -> "KeptUnordered":
        """Start from the earlier groups, with the minimum size of ``free``, the free fit's rule.

        ``move_penalty`` (levels,) is what each level pays to leave its group, and costs within
        ``tie`` of each other count as equal. Both are on the scale of the summed loss.
        """
        grouping = Anchored(
            max_groups=old.n_groups + int(old.pins.sum()),
            least_share=free.least_share,
            home=old.group + 1,
            inertia=np.where(old.pins, np.inf, move_penalty),
            centres=np.ascontiguousarray(old.effect.T),
            tie=tie,
            apart=old.pins,
        )
        return cls(old, known, grouping)

    @property
    def group(self) -> Ints:
        """Return each level's code at the start of the descent."""
        return self.grouping.home - 1

    @property
    def labels(self) -> Ints:
        """Return each level's label for the solver at the start of the descent."""
        return self.grouping.with_own_labels(self.grouping.home)

    def rejoined(self, labels: Ints, coef: Floats, weight: Floats, pins: bool) -> "KeptUnordered":
        """Return the state for a second descent, in which pinned levels are back in their groups.

        Every other level is then fixed in the group that ``labels`` gives it. If ``pins`` is False,
        or no level is pinned, the state is unchanged.
        """
        if not (pins and self.old.pins.any()):
            return self
        fixed = replace(
            self.grouping,
            max_groups=self.old.n_groups,
            home=self._codes(labels) + 1,
            inertia=np.full(len(labels), np.inf),
            apart=np.zeros(len(labels), bool),
        )
        return replace(self, grouping=fixed)

    def result(self, labels: Ints, coef: Floats, weight: Floats) -> tuple[Ints, Floats]:
        """Return each level's final code (levels,), and each group's effect (groups, outputs)."""
        group = self._codes(labels)
        return group, group_effects(self.old, group, coef, weight * ~self.grouping.apart)

    def _codes(self, labels: Ints) -> Ints:
        """Convert the solver's labels to codes. A separately fitted level keeps its code."""
        return np.where(self.grouping.apart, self.group, labels - 1)


def group_effects(old: ColumnGroups, group: Ints, coef: Floats, weight: Floats) -> Floats:
    """Return the effect of each of the groups of ``old``, of shape (groups, outputs).

    ``group`` (levels,) has the levels' codes. A group's effect is the ``coef`` (outputs, levels)
    that its levels with positive ``weight`` (levels,) share. A group without such a level keeps its
    earlier effect, shifted by the weighted mean change of the other groups.
    """
    present = weight > 0
    if not present.any():
        return old.effect.copy()
    effect = old.effect + np.average(coef.T - old.effect[group], axis=0, weights=weight)
    effect[group[present]] = coef.T[present]
    return effect + 0.0
