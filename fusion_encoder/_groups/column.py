"""The groups into which one factor's levels were fused, with their effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Bools, Floats, Ints, Level, Name, Values
from .factor import Factor
from .kinds import Kind
from .matching import UNKNOWN
from .names import NameModel, nearest_group

# A frequency is rounded down to one of 0, 1, 2, 3, 4, 6, 8, 12, 16, ..., which keeps SQL short.
_FREQUENCIES = np.unique([0, *(step << power for step in (1, 3) for power in range(29))])
Z_95 = 1.96  # the standard errors on either side of a 95% interval


class Curves(NamedTuple):
    """The mean response of each group of a profile along another column, for plotting.

    A profile groups the levels of a column by how they respond to other columns, its ``partners``.
    These are listed with the most important first. ``values`` (groups, points) has each group's
    curve along that first partner, and ``points`` labels the partner's bands or levels.
    """

    partners: list[Name]
    points: list[str]
    values: Floats


class Trend(NamedTuple):
    """The levels whose recent effects differ most from their long-run ones, for the reports.

    ``levels`` run from the one that rose most to the one that fell most. ``effects`` (levels, 2)
    has their long-run and their recent effects on the class or target numbered ``output``.
    ``half_life`` is the share of the training rows over which a row's weight halves.
    """

    half_life: float
    output: int
    levels: list[Level]
    effects: Floats


class NewestRows(NamedTuple):
    """Each level's weight (levels,) and mean of y (levels, outputs) in the last block of time."""

    weight: Floats
    mean: Floats


class HeldOutMeans(NamedTuple):
    """The mean of y that each group's new rows can expect, with its 95% confidence interval.

    The arrays have the shape (groups, outputs). Only release 0.4 recorded a ``reliability``; see
    the property of ``ColumnGroups``.
    """

    mean: Floats
    low: Floats
    high: Floats
    reliability: float | None = None


@dataclass(frozen=True, eq=False)
class ColumnGroups:
    """One factor's fitted groups: which levels were fused, and the effect of each group.

    A group's number is its *code*. Arrays with an entry per level follow the order of
    ``factor.levels``.

    Attributes
    ----------
    factor
        The categorical variable whose levels are grouped.
    kind
        The kind of output that the groups are.
    group : int32 array of shape (levels,)
        The code of each level's group.
    count : array of shape (levels,)
        Each level's total sample weight in training.
    level_effect : array of shape (levels, outputs)
        Each level's own effect, before fusion.
    effect : array of shape (groups, outputs)
        Each group's effect on the linear predictor.
    fallback
        The code for values that training never saw.
    shrinkage
        The ridge penalty that was applied to the effects.
    row_weight
        The sample weight that counts as one row in the frequency output, or None if the factor has
        no such output.
    level_mean : array of shape (levels, outputs), or None
        Each level's observed mean of y. Files of the first release lack it.
    kept : int32 array of shape (levels,), or None
        Each level's frequency, if not all follow from ``count``. A level without rows keeps that of
        an earlier fit, and a pinned level has its stand-in's.
    pinned : bool array of shape (levels,), or None
        Which levels a person has put into their group, with ``move`` or ``with_edits``.
    ordered
        Whether the codes follow the order of the levels instead of the order of the effects.
    rank : array of shape (levels,), or None
        If the levels' order was given as a list, each level's place in that list, or -1 for a level
        that is not listed.
    direction
        1 if the effects are constrained to increase with the codes, -1 if to decrease, else 0.
    names
        If the groups draw on the levels' names, the model that assigns an unseen name to a group.
    curves
        For a profile, the curves that reports plot.
    trend
        For recent effects, the levels that are rising and falling.
    newest
        After a fit with ``time``, the last training rows, with which monitoring can compare.
    held_out
        The groups' means of y on new rows. Files of earlier releases lack them.
    identifier
        Whether the column had about one row a level, so that new values are to be expected.
    overlaps
        The other encoded columns that this one all but decides, or that decide it.
    """

    factor: Factor
    kind: Kind
    group: Ints
    count: Floats
    level_effect: Floats
    effect: Floats
    fallback: int
    shrinkage: float
    row_weight: float | None = None
    level_mean: Floats | None = None
    kept: Ints | None = None
    pinned: Bools | None = None
    ordered: bool = False
    rank: Ints | None = None
    direction: int = 0
    names: NameModel | None = None
    curves: Curves | None = None
    trend: Trend | None = None
    newest: NewestRows | None = None
    held_out: HeldOutMeans | None = None
    identifier: bool = False
    overlaps: Sequence[Name] = ()

    @property
    def name(self) -> Name:
        return self.factor.name

    @property
    def levels(self) -> list[Level]:
        return self.factor.levels

    @property
    def n_groups(self) -> int:
        return len(self.effect)

    @property
    def pins(self) -> Bools:
        """Return ``pinned``, or all False if that is None."""
        return np.zeros(len(self.group), bool) if self.pinned is None else self.pinned

    @property
    def listed_order(self) -> list[Level]:
        """Return the ranked levels of an ordered column in order, without the missing level.

        A file without ranks records only the order of the groups. The levels are then sorted by
        group, and pinned levels are left out.
        """
        rank = np.where(self.pins, -1, self.group) if self.rank is None else self.rank
        in_order = np.argsort(rank, kind="stable")[np.count_nonzero(rank < 0) :]
        return [level for level in self.factor.levels_at(in_order) if level is not None]

    @property
    def full_order(self) -> list[Level]:
        """Return all levels of an ordered column in order, without the missing level.

        Unlike ``listed_order``, this includes levels without a rank. Each is placed before the
        ranked levels of its group.
        """
        place: Floats = self.group.astype(float)
        if self.rank is not None:
            in_place = (self.rank >= 0) & ~self.pins
            first_rank = np.full(self.n_groups, np.inf)
            np.minimum.at(first_rank, self.group[in_place], self.rank[in_place])
            # A group without ranked levels takes the first rank of the groups after it.
            first_rank = np.minimum.accumulate(first_rank[::-1])[::-1]
            place = np.where(self.rank >= 0, self.rank, first_rank[self.group] - 0.5)
        in_order = np.lexsort((self.group, place))
        return [level for level in self.factor.levels_at(in_order) if level is not None]

    @cached_property
    def group_table(self) -> Ints:
        """Return each level's code, and a last entry for unknown values: shape (levels + 1,)."""
        return np.append(self.group, np.int32(self.fallback))

    @cached_property
    def frequency_table(self) -> Ints:
        """Return each level's frequency, and a last 0 for unknown values: shape (levels + 1,)."""
        own = self.frequencies(self.count) if self.kept is None else self.kept
        return np.append(own, np.int32(0))

    @cached_property
    def group_weights(self) -> Floats:
        """Return each group's total sample weight in training, of shape (groups,)."""
        return np.bincount(self.group, self.count, self.n_groups).astype(float)

    @cached_property
    def group_means(self) -> Floats | None:
        """Return each group's observed mean of y (groups, outputs), or NaN if it has no rows."""
        if self.level_mean is None:
            return None
        sums = [np.bincount(self.group, self.count * y, self.n_groups) for y in self.level_mean.T]
        return np.transpose(sums / np.where(self.group_weights > 0, self.group_weights, np.nan))

    @property
    def overall_mean(self) -> Floats | None:
        """Return the weighted mean of y over all training rows, of shape (outputs,)."""
        return None if self.level_mean is None else self.count @ self.level_mean / self.count.sum()

    @property
    def main_output(self) -> int:
        """Return the output with the largest absolute effect, for reports that show only one."""
        return int(np.abs(self.effect).max(axis=0).argmax())

    @cached_property
    def importance(self) -> float:
        """Return how far apart the groups are on new rows, whatever the other columns say.

        This is the standard deviation of the held-out means over the rows, less the part that their
        own errors add. A file without such means has only those of training, or only effects.
        """
        if self.held_out is None:
            means = self.effect if self.group_means is None else self.group_means
            return float(np.sqrt(self._covariance(means, means)))
        mean, low, high, _ = self.held_out
        share = self.group_weights / self.group_weights.sum()
        errors = (share * (1 - share)) @ ((high - low) / (2 * Z_95)) ** 2
        return float(np.sqrt(max(self._covariance(mean, mean) - errors.sum(), 0)))

    @property
    def reliability(self) -> float | None:
        """Return the share of the differences between the training means that new rows show too.

        This is the slope of the held-out means on the training means, times the share of their
        variance that is not error. It is None if there is nothing to compare, and for a pair or a
        profile, whose groups need not differ in their means. A file with its own figure keeps it.
        """
        if self.held_out is None or self.held_out.reliability is not None:
            return self.held_out.reliability if self.held_out else None
        if self.group_means is None or self.n_groups == 1 or self.factor.is_pair or self.curves:
            return None
        new, old = self.held_out.mean, self.group_means
        slope = self._covariance(new, old) / (self._covariance(old, old) or 1)
        real = self.importance**2 / (self._covariance(new, new) or 1)
        return round(float(np.clip(slope * real, 0, 1)), 2)

    def _covariance(self, first: Floats, second: Floats) -> float:
        """Return that of two figures (groups, outputs) over the rows, summed over the outputs."""
        share = self.group_weights / self.group_weights.sum()
        first, second = (each - share @ each for each in np.nan_to_num([first, second]))
        return float((share @ (first * second)).sum())

    def regrouped(
        self,
        factor: Factor,
        kind: Kind,
        group: Ints,
        effect: Floats,
        fallback: int,
        shrinkage: float,
    ) -> "ColumnGroups":
        """Return a derived column, which groups the same levels in another way.

        ``factor`` is this column's factor with a suffix. All arguments become its attributes.
        """
        return ColumnGroups(
            factor=factor,
            kind=kind,
            group=group,
            count=self.count,
            level_effect=effect[group],
            effect=effect,
            fallback=fallback,
            shrinkage=shrinkage,
            level_mean=self.level_mean,
        )

    def on(self, factor: Factor) -> "ColumnGroups":
        """Return the same groups on ``factor``, which has all of these levels and maybe more.

        A new level has a count of 0, and joins the group that it was encoded as while it was
        unknown: the one that its name suggests if there is a name model, and else the fallback.
        """
        source = np.full(len(factor), UNKNOWN)
        source[factor.positions_of(self.factor)] = np.arange(len(self.factor))
        column = self.taken(factor, source)
        if self.names:
            new = np.flatnonzero(source == UNKNOWN)
            new = new[new >= (factor.levels[0] is None)]  # a missing value has no name
            effects = self.names.effects(factor.levels_at(new))
            column.group[new] = nearest_group(effects, self.effect)
        return column

    def taken(self, factor: Factor, source: Ints) -> "ColumnGroups":
        """Return groups on ``factor``, whose levels copy those at ``source``, or are new at -1."""

        def copied(values: Values | None, fill: float = 0) -> Any:
            if values is None:
                return None
            return np.concatenate([values, np.full_like(values[:1], fill)])[source]

        return replace(
            self,
            factor=factor,
            group=self.group_table[source],
            count=copied(self.count),
            level_effect=copied(self.level_effect),
            level_mean=copied(self.level_mean),
            newest=self.newest and NewestRows(*map(copied, self.newest)),
            kept=copied(self.kept),
            pinned=copied(self.pinned),
            rank=copied(self.rank, -1),
        )

    def codes_on(self, factor: Factor) -> Ints:
        """Return the code here of each level of ``factor``, or -1 for a level that is new."""
        return np.append(self.group, np.int32(-1))[self.factor.positions_of(factor)]

    def with_frequencies_listed(self) -> "ColumnGroups":
        """Return these groups with ``kept`` filled in, if a level with a frequency has no count.

        Such a level keeps what ``kept`` had, and the others follow their counts. The saved file
        then always lists the frequencies of such a column, so a reader can tell that a file which
        lacks them is damaged.
        """
        if not self.row_weight or self.count.all():
            return self
        counted = self.frequencies(self.count)
        return replace(self, kept=np.where(self.count > 0, counted, self.frequency_table[:-1]))

    def frequencies(self, count: Floats) -> Ints:
        """Convert total sample weights to the values of the frequency output.

        A weight is divided by ``row_weight`` and rounded to a number of rows, which is at least 1
        if the weight is positive. That number is rounded down to one of ``_FREQUENCIES``.
        """
        assert self.row_weight
        rows = np.where(count > 0, np.maximum(np.rint(count / self.row_weight), 1), 0)
        return _FREQUENCIES[np.searchsorted(_FREQUENCIES, rows, side="right") - 1].astype(np.int32)

    def members(self) -> list[Ints]:
        """Return the indices of each group's levels, sorted by rank if the levels have ranks."""
        sizes = np.bincount(self.group, minlength=self.n_groups)
        keys = [self.group] if self.rank is None else [self.rank, self.group]
        return np.split(np.lexsort(keys), np.cumsum(sizes)[:-1])
