"""Retrain an ordered term: its levels stay in their groups, and only the effects are refitted.

A new level, or one outside the order such as the missing value, is first fitted with an effect of
its own, so that it cannot distort a group's effect. It is put into a group afterwards.

A level's *misfit* in a group is the loss, in noise units, of giving it that group's effect instead
of its own.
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

# A level with a larger misfit is over five standard errors from a group, and does not belong in it.
_MOST_MISFIT = 25.0


@dataclass(frozen=True)
class KeptInOrder:
    """The state of an ordered term during a retraining. See ``keeping`` for the methods' arrays.

    Attributes
    ----------
    term, settings
        The term of the design, and the estimator's arguments.
    old
        The groups of ``previous``, extended to the term's current levels.
    known : boolean array of shape (levels,)
        The levels that ``previous`` has.
    tied : boolean array of shape (levels,)
        The levels that share their earlier group's effect in the descent. Every other level has an
        effect of its own.
    merged : boolean array of shape (levels,)
        The levels that share a group with another level in the free fit.
    rank : array of shape (levels,)
        Each level's position in the order, or -1 for a level outside it.
    tie
        Misfits that differ by no more than this count as equal.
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
        """Start with the known levels in the order tied. ``free_labels`` are the free fit's."""
        assert term.rank is not None
        in_order = known & (term.rank >= 0)
        _check_order(term, old, in_order & ~old.pins, term.rank, settings.rules.output)
        merged = np.bincount(free_labels)[free_labels] > 1
        return cls(
            term=term,
            old=old,
            known=known,
            tied=in_order,
            merged=merged,
            rank=term.rank,
            settings=settings,
            tie=tie,
        )

    @property
    def grouping(self) -> Ordered:
        """Return the solver's rule for the term, which holds the groups of ``labels`` fixed."""
        in_order = self.tied & np.isin(self.old.group, self._codes_in_order)
        # Outside the order, each label gets a rank of its own below -1, which keeps it one group.
        rank = np.where(in_order, self.old.group, -1 - self.labels)
        size = len(np.unique(self.labels))
        return Ordered(size, rank=rank, direction=self.term.direction, frozen=True)

    @property
    def group(self) -> Ints:
        """Return each level's code at the start of the descent."""
        return self.old.group

    @property
    def labels(self) -> Ints:
        """Return each level's label for the solver: its code + 1 if tied, and else a unique one."""
        own_label = self.old.n_groups + np.cumsum(~self.tied)
        return np.where(self.tied, self.old.group + 1, own_label)

    @property
    def _codes_in_order(self) -> Ints:
        """Return the sorted codes of the earlier groups that have a level in the order."""
        return np.unique(self.old.group[self.known & (self.rank >= 0)])

    def rejoined(self, labels: Ints, coef: Floats, weight: Floats, pins: bool) -> "KeptInOrder":
        """Return the state for a second descent, with known levels outside the order tied too.

        Such a level stays separate if its misfit is large and the free fit also gives it a group of
        its own. A pinned one is tied if ``pins`` is True, whatever its misfit.
        """
        misfit = weight * ((coef.T - self._effects(coef, weight)[self.old.group]) ** 2).sum(axis=1)
        belongs = np.where(self.old.pins, pins, self.merged | (misfit <= _MOST_MISFIT))
        return replace(self, tied=self.tied | (self.known & belongs))

    def result(self, labels: Ints, coef: Floats, weight: Floats) -> tuple[Ints, Floats]:
        """Return each level's final code (levels,), and each group's effect (groups, outputs).

        Known levels keep their codes. A new level in the order joins the group of a neighbour, and
        one outside the order the group in which its misfit is least.
        """
        group = self.old.group.copy()
        present = weight > 0
        effect = self._effects(coef, weight)
        misfit = weight[:, None] * ((coef.T[:, None] - effect) ** 2).sum(axis=2)
        new_outside = ~self.known & (self.rank < 0) & present
        group[new_outside] = self._least(misfit[new_outside]).argmax(axis=1)
        self._place_new_levels(group, misfit)
        self._warn_of_misfit(misfit[np.arange(len(group)), group], group, coef, effect)
        self._warn_of_direction(group, effect, weight)
        return group, effect

    def _effects(self, coef: Floats, weight: Floats) -> Floats:
        """Return each group's effect (groups, outputs), which is that of its tied levels.

        A group without tied levels takes the effect of one of its known levels: the one nearest to
        the group's earlier effect, and a pinned one only if there is no other.
        """
        group = self.old.group
        others = np.flatnonzero(self.known & (weight > 0) & ~np.isin(group, group[self.tied]))
        # For the groups of those levels, these are the earlier effects, shifted like the rest.
        expected = group_effects(self.old, group, coef, weight * self.tied)
        distance = ((coef.T - expected[group]) ** 2).sum(axis=1)
        others = others[np.lexsort((distance[others], self.old.pins[others]))]
        first_of_group = np.unique(group[others], return_index=True)[1]
        sets_effect = self.tied.copy()
        sets_effect[others[first_of_group]] = True
        effect = group_effects(self.old, group, coef, weight * sets_effect)
        return self._in_direction(effect, weight > 0)

    def _least(self, misfit: Floats) -> Bools:
        """Return a mask of the smallest misfit along the last axis, and of any that tie with it."""
        return np.asarray(misfit <= misfit.min(axis=-1, keepdims=True) + self.tie)

    def _place_new_levels(self, group: Ints, misfit: Floats) -> None:
        """Give the new levels in the order their codes, changing ``group`` (levels,) in place.

        Each run of consecutive new levels is cut once. The first part joins the group of the known
        level before the run, and the rest that of the known level after it. The cut minimises the
        total ``misfit`` (levels, groups), and the last such cut wins a tie. A run at either end of
        the order joins its only neighbour.
        """
        order = np.argsort(self.rank)[np.count_nonzero(self.rank < 0) :]
        runs = [list(run) for _, run in groupby(order, lambda i: self.known[i])]
        for k, run in enumerate(runs):
            if self.known[run[0]] or len(runs) == 1:
                continue
            before = group[runs[k - 1][-1] if k else runs[1][0]]
            after = group[runs[k + 1][0]] if k + 1 < len(runs) else before
            extra = np.cumsum([0, *(misfit[run, before] - misfit[run, after])])
            first_after = np.flatnonzero(self._least(extra))[-1]
            group[run[:first_after]] = before
            group[run[first_after:]] = after

    def _in_direction(self, effect: Floats, present: Bools) -> Floats:
        """Clip the effects of groups without rows, so that ``effect`` obeys the term's direction.

        ``effect`` (groups, outputs) is changed in place, and a copy of it returned. ``present``
        (levels,) marks the levels that have rows.
        """
        sign = self.term.direction
        codes = self._codes_in_order
        if sign:
            has_rows = np.isin(codes, self.old.group[self.tied & present])
            values = sign * effect[codes, 0]
            ceiling = np.minimum.accumulate(np.where(has_rows, values, np.inf)[::-1])[::-1]
            effect[codes, 0] = sign * np.maximum.accumulate(np.minimum(values, ceiling))
        return effect + 0.0

    def _warn_of_misfit(self, misfit: Floats, group: Ints, coef: Floats, effect: Floats) -> None:
        """Warn of the unpinned level with the largest ``misfit`` (levels,), if that is large."""
        i = int(np.where(self.old.pins, 0, misfit).argmax())
        if misfit[i] > _MOST_MISFIT and not self.old.pins[i]:
            warn(
                f"Column {self.old.name!r}: no group of previous suits {self._name_of(i)}, with an "
                f"effect of {coef[0, i]:+.3g} where group {group[i]} has {effect[group[i], 0]:+.3g}"
                ". Fit without previous= to give that a group of its own."
            )

    def _warn_of_direction(self, group: Ints, effect: Floats, weight: Floats) -> None:
        """Warn of two ways in which the effects can cease to be monotone in the codes.

        A group outside the order keeps its code, although its effect may have moved past those of
        its neighbours. And a mapping of release 0.1 may have had a direction that it did not save.
        """
        old = self.old
        settings = self.settings
        sign = self.term.direction
        codes = self._codes_in_order
        if sign and not settings.predicts and settings.rules.output != "effect":
            values = sign * effect[:, 0]
            for i in np.flatnonzero(~np.isin(group, codes)).tolist():
                low = values[codes[codes < group[i]]].max(initial=-np.inf)
                high = values[codes[codes > group[i]]].min(initial=np.inf)
                beyond = max(low - values[group[i]], values[group[i]] - high, 0)
                if weight[i] * beyond**2 > _MOST_MISFIT:
                    warn(
                        f"Column {old.name!r}: the code of {self._name_of(i)} does not sit among "
                        "the others by its effect, which misleads a monotone booster. Fit without "
                        "previous= to place it anew."
                    )
        # If a file records no directions, strictly monotone effects suggest that it had one.
        not_recorded = settings.inherited.fit.legacy
        if (
            not_recorded
            and not sign
            and effect.shape[1] == 1
            and old.name not in settings.monotonic
        ):
            before, after = (np.sign(np.diff(each[codes, 0])) for each in (old.effect, effect))
            if len(set(before)) == 1 and (after * before < 0).any():
                warn(
                    f"Column {old.name!r}: its effects {'rose' if before[0] > 0 else 'fell'} in "
                    "previous, but no longer do. An earlier release saved that mapping without "
                    "its constraints, so pass any monotonic_cst and min_group_size again."
                )

    def _name_of(self, i: int) -> str:
        """Return the words for level ``i`` in a warning."""
        return "its missing values" if self.old.levels[i] is None else brief(self.old.levels[i])


def _check_order(term: Term, old: ColumnGroups, checked: Bools, rank: Ints, output: str) -> None:
    """Raise ValueError if the term's order or direction contradicts its earlier groups ``old``.

    The earlier codes of the levels in the mask ``checked`` must not decrease with their ``rank``.
    If the effects are the output, they cannot change, and so must already obey the direction.
    """
    codes = old.group[checked][np.argsort(rank[checked])]
    if (np.diff(codes) < 0).any():
        raise ValueError(
            f"Column {old.name!r}: ordered lists its levels in another order than previous."
        )
    if output == "effect" and (term.direction * np.diff(old.effect[codes, 0]) < 0).any():
        raise ValueError(
            f"Column {old.name!r}: its effects in previous go against monotonic_cst, and with "
            "output='effect' they stay as they are."
        )
