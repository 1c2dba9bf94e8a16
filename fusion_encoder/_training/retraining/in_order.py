"""An ordered term of ``previous``: its levels stay put, and only its groups' effects are refitted.

A level outside the order, or a new one, is fitted apart, so that it drags no group along.
"""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ..._groups.column import ColumnGroups
from ..._support.types import Bools, Floats, Ints
from ..._support.warn import warn
from ..._tables.levels import brief
from ...solver.groupings import Ordered
from ..design.terms import Term
from ..settings import Settings
from .unordered import group_effects

_MISFIT = 25.0  # noise units: a level five standard errors from its group does not belong there


@dataclass(frozen=True)
class KeptInOrder:
    """``old`` is on the term's factor.

    The ``tied`` levels are fitted with their group. A fresh fit gives no group of their own to
    the ``merged`` ones. Misfits within ``tie`` of each other, in noise units, are equal.
    """

    term: Term
    old: ColumnGroups
    known: Bools
    tied: Bools
    merged: Bools
    rank: Ints
    settings: Settings
    tie: float

    @classmethod
    def of(
        cls,
        term: Term,
        old: ColumnGroups,
        known: Bools,
        free_labels: Ints,
        settings: Settings,
        tie: float,
    ) -> "KeptInOrder":
        assert term.rank is not None
        in_order = known & (term.rank >= 0)
        _check_order(term, old, in_order & ~old.pins, term.rank, settings.rules.output)
        merged = np.bincount(free_labels)[free_labels] > 1
        return cls(term, old, known, in_order, merged, term.rank, settings, tie)

    @property
    def grouping(self) -> Ordered:
        in_order = self.tied & np.isin(self.old.group, self._codes_in_order)
        rank = np.where(in_order, self.old.group, -1 - self.labels)
        size = len(np.unique(self.labels))
        return Ordered(size, rank=rank, direction=self.term.direction, frozen=True)

    @property
    def group(self) -> Ints:
        """The codes to start from."""
        return self.old.group

    @property
    def labels(self) -> Ints:
        apart = self.old.n_groups + np.cumsum(~self.tied)
        return np.where(self.tied, self.old.group + 1, apart)

    @property
    def _codes_in_order(self) -> Ints:
        return np.unique(self.old.group[self.known & (self.rank >= 0)])

    def settled(self, labels: Ints, coef: Floats, weight: Floats, pins: bool) -> "KeptInOrder":
        """With the known levels tied, but for misfits that a fresh fit would set apart."""
        misfit = weight * ((coef.T - self._effects(coef, weight)[self.old.group]) ** 2).sum(axis=1)
        belongs = np.where(self.old.pins, pins, self.merged | (misfit <= _MISFIT))
        return replace(self, tied=self.tied | (self.known & belongs))

    def result(self, labels: Ints, coef: Floats, weight: Floats) -> tuple[Ints, Floats]:
        """Each level's code and each group's effect. ``weight`` is in noise units."""
        group, present = self.old.group.copy(), weight > 0
        effect = self._effects(coef, weight)
        misfit = weight[:, None] * ((coef.T[:, None] - effect) ** 2).sum(axis=2)
        new_outside = ~self.known & (self.rank < 0) & present
        group[new_outside] = self._least(misfit[new_outside]).argmax(axis=1)
        self._place_new_levels(group, misfit)
        self._warn_of_misfit(misfit[np.arange(len(group)), group], group, coef, effect)
        self._warn_of_direction(group, effect, weight)
        return group, effect

    def _effects(self, coef: Floats, weight: Floats) -> Floats:
        """A group without tied levels follows the known one that has stayed nearest, pins last."""
        group, own = self.old.group, self.tied.copy()
        others = np.flatnonzero(self.known & (weight > 0) & ~np.isin(group, group[self.tied]))
        stayed = group_effects(self.old, group, coef, weight * own)
        distance = ((coef.T - stayed[group]) ** 2).sum(axis=1)
        others = others[np.lexsort((distance[others], self.old.pins[others]))]
        own[others[np.unique(group[others], return_index=True)[1]]] = True
        return self._in_direction(group_effects(self.old, group, coef, weight * own), weight > 0)

    def _least(self, misfit: Floats) -> Bools:
        """Marks the least along the last axis, and any that tie with it."""
        return np.asarray(misfit <= misfit.min(axis=-1, keepdims=True) + self.tie)

    def _place_new_levels(self, group: Ints, misfit: Floats) -> None:
        """Each run of new levels is shared between the groups of its two neighbours."""
        order = np.argsort(self.rank)[np.count_nonzero(self.rank < 0) :]
        runs = [list(run) for _, run in groupby(order, lambda i: self.known[i])]
        for k, run in enumerate(runs):
            if self.known[run[0]] or len(runs) == 1:
                continue
            before = group[runs[k - 1][-1] if k else runs[1][0]]
            after = group[runs[k + 1][0]] if k + 1 < len(runs) else before
            extra = np.cumsum([0, *(misfit[run, before] - misfit[run, after])])
            first_after = np.flatnonzero(self._least(extra))[-1]
            group[run[:first_after]], group[run[first_after:]] = before, after

    def _in_direction(self, effect: Floats, present: Bools) -> Floats:
        """A group without rows keeps its effect only as far as the direction allows."""
        sign, codes = self.term.direction, self._codes_in_order
        if sign:
            filled = np.isin(codes, self.old.group[self.tied & present])
            values = sign * effect[codes, 0]
            ceiling = np.minimum.accumulate(np.where(filled, values, np.inf)[::-1])[::-1]
            effect[codes, 0] = sign * np.maximum.accumulate(np.minimum(values, ceiling))
        return effect + 0.0

    def _warn_of_misfit(self, misfit: Floats, group: Ints, coef: Floats, effect: Floats) -> None:
        i = int(np.where(self.old.pins, 0, misfit).argmax())
        if misfit[i] > _MISFIT and not self.old.pins[i]:
            warn(
                f"Column {self.old.name!r}: no group of previous suits {self._called(i)}, with an "
                f"effect of {coef[0, i]:+.3g} where group {group[i]} has {effect[group[i], 0]:+.3g}"
                ". Fit without previous= to give that a group of its own."
            )

    def _warn_of_direction(self, group: Ints, effect: Floats, weight: Floats) -> None:
        old, settings, sign = self.old, self.settings, self.term.direction
        codes = self._codes_in_order
        if sign and not settings.predicts and settings.rules.output != "effect":
            values = sign * effect[:, 0]
            for i in np.flatnonzero(~np.isin(group, codes)).tolist():
                low = values[codes[codes < group[i]]].max(initial=-np.inf)
                high = values[codes[codes > group[i]]].min(initial=np.inf)
                beyond = max(low - values[group[i]], values[group[i]] - high, 0)
                if weight[i] * beyond**2 > _MISFIT:
                    warn(
                        f"Column {old.name!r}: the code of {self._called(i)} does not sit among "
                        "the others by its effect, which misleads a monotone booster. Fit without "
                        "previous= to place it anew."
                    )
        # An older file does not say whether it had a direction, but its effects may show that.
        unsaid = settings.inherited.lacks_constraints
        if unsaid and not sign and effect.shape[1] == 1 and old.name not in settings.monotonic:
            before, after = (np.sign(np.diff(each[codes, 0])) for each in (old.effect, effect))
            if len(set(before)) == 1 and (after * before < 0).any():
                warn(
                    f"Column {old.name!r}: its effects {'rose' if before[0] > 0 else 'fell'} in "
                    "previous, but no longer do. An earlier release saved that mapping without "
                    "its constraints, so pass any monotonic_cst and min_group_size again."
                )

    def _called(self, i: int) -> str:
        return "its missing values" if self.old.levels[i] is None else brief(self.old.levels[i])


def _check_order(term: Term, old: ColumnGroups, settled: Bools, rank: Ints, output: str) -> None:
    codes = old.group[settled][np.argsort(rank[settled])]
    if (np.diff(codes) < 0).any():
        raise ValueError(
            f"Column {old.name!r}: ordered lists its levels in another order than previous."
        )
    if output == "effect" and (term.direction * np.diff(old.effect[codes, 0]) < 0).any():
        raise ValueError(
            f"Column {old.name!r}: its effects in previous go against monotonic_cst, and with "
            "output='effect' they stay as they are."
        )
