"""One factor's groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Bools, Floats, Ints, Level, Name, Values
from .factor import Factor
from .names import NameModel, nearest_group

# 0, 1, 2, 3, 4, 6, 8, 12, 16, ...: few enough values to keep SQL small.
_FREQUENCIES = np.unique([0, *(step << power for step in (1, 3) for power in range(29))])


class Curves(NamedTuple):
    """What a profile's groups do: ``values`` (groups, points) against the first of ``partners``."""

    partners: list[Name]
    points: list[str]
    values: Floats


@dataclass(frozen=True, eq=False)
class ColumnGroups:
    """The per-level arrays follow the factor's levels.

    ``row_weight`` is the weight that counts as one row in the frequency output; None for no such
    output. A level without weight has the frequency that it ``kept`` from an earlier fit, if any.
    The codes of an ``ordered`` column follow its levels' order, rather than their effects. If
    those levels were listed, ``rank`` has each one's place, or -1. A ``direction`` of 1 or -1 says
    that the effects rise or fall with the codes.
    """

    factor: Factor
    group: Ints  # (levels,) int32
    count: Floats  # (levels,) training weight
    level_effect: Floats  # (levels, outputs), before fusion
    effect: Floats  # (groups, outputs)
    fallback: int
    shrinkage: float
    row_weight: float | None = None
    level_mean: Floats | None = None  # (levels, outputs), of y; the first release had none
    kept: Ints | None = None  # (levels,) int32
    pinned: Bools | None = None  # (levels,) bool
    ordered: bool = False
    rank: Ints | None = None  # (levels,)
    direction: int = 0
    names: NameModel | None = None  # which gives an unknown level its group
    curves: Curves | None = None  # of a profile
    gives_groups: bool = True  # or else it is a pair whose only output is its frequency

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
        return np.zeros(len(self.group), bool) if self.pinned is None else self.pinned

    @property
    def listed_order(self) -> list[Level]:
        """The levels in order. A file without ranks has only the order of the groups."""
        rank = np.where(self.pins, -1, self.group) if self.rank is None else self.rank
        in_order = np.argsort(rank, kind="stable")[np.count_nonzero(rank < 0) :]
        return [level for level in self.factor.levels_at(in_order) if level is not None]

    @property
    def full_order(self) -> list[Level]:
        """As ``listed_order``, with the levels that it leaves out, each first in its group."""
        place: Floats = self.group.astype(float)
        if self.rank is not None:
            first, settled = np.full(self.n_groups, np.inf), (self.rank >= 0) & ~self.pins
            np.minimum.at(first, self.group[settled], self.rank[settled])
            first = np.minimum.accumulate(first[::-1])[::-1]  # a group without any has the next's
            place = np.where(self.rank >= 0, self.rank, first[self.group] - 0.5)
        in_order = np.lexsort((self.group, place))
        return [level for level in self.factor.levels_at(in_order) if level is not None]

    @cached_property
    def group_table(self) -> Ints:
        """Each level's group, then that of unknown values."""
        return np.append(self.group, np.int32(self.fallback))

    @cached_property
    def frequency_table(self) -> Ints:
        """Each level's frequency, then that of unknown values."""
        table = self.frequencies(np.append(self.count, 0))
        if self.kept is not None:
            table[:-1] = np.where(self.count > 0, table[:-1], self.kept)
        return table

    @cached_property
    def group_weights(self) -> Floats:
        return np.bincount(self.group, self.count, self.n_groups).astype(float)

    @cached_property
    def group_means(self) -> Floats | None:
        """The observed mean of y (groups, outputs); NaN without rows."""
        if self.level_mean is None:
            return None
        sums = [np.bincount(self.group, self.count * y, self.n_groups) for y in self.level_mean.T]
        return np.transpose(sums / np.where(self.group_weights > 0, self.group_weights, np.nan))

    @property
    def overall_mean(self) -> Floats | None:
        """The observed mean of y (outputs,)."""
        return None if self.level_mean is None else self.count @ self.level_mean / self.count.sum()

    @property
    def main_output(self) -> int:
        """The class with the largest effect, for a report that can show only one."""
        return int(np.abs(self.effect).max(axis=0).argmax())

    @property
    def importance(self) -> float:
        """The standard deviation of the effect over the training rows."""
        share = self.group_weights / self.group_weights.sum()
        return float(
            np.hypot.reduce(((self.effect - share @ self.effect).T * np.sqrt(share)).ravel())
        )

    def regrouped(
        self,
        suffix: str,
        group: Ints,
        effect: Floats,
        fallback: int,
        shrinkage: float,
    ) -> "ColumnGroups":
        """A derived column on the same levels."""
        factor = replace(self.factor, suffix=suffix)
        arguments = factor, group, self.count, effect[group], effect, fallback, shrinkage
        return ColumnGroups(*arguments, level_mean=self.level_mean)

    def on(self, factor: Factor) -> "ColumnGroups":
        """The same groups on a factor with more levels. New ones have no rows.

        They get the group that they got while they were unknown.
        """
        at = factor.positions_of(self.factor)

        def spread(values: Values | None, fill: float = 0) -> Any:
            if values is None:
                return None
            out = np.full((len(factor), *values.shape[1:]), fill, values.dtype)
            out[at] = values
            return out

        group = spread(self.group, self.fallback)
        if self.names:
            new = np.setdiff1d(np.arange(len(factor)), at)
            new = new[new >= (factor.levels[0] is None)]
            group[new] = nearest_group(self.names.effects(factor.levels_at(new)), self.effect)
        return replace(
            self,
            factor=factor,
            group=group,
            count=spread(self.count),
            level_effect=spread(self.level_effect),
            level_mean=spread(self.level_mean),
            kept=spread(self.kept),
            pinned=spread(self.pinned),
            rank=spread(self.rank, -1),
        )

    def with_frequencies_listed(self) -> "ColumnGroups":
        """Where a level has no count, so that a file without them is known to be damaged."""
        if not self.row_weight or self.count.all():
            return self
        return replace(self, kept=self.frequency_table[:-1])

    def frequencies(self, count: Floats) -> Ints:
        """Weights as numbers of rows, rounded down to a step."""
        assert self.row_weight
        rows = np.where(count > 0, np.maximum(np.rint(count / self.row_weight), 1), 0)
        return _FREQUENCIES[np.searchsorted(_FREQUENCIES, rows, side="right") - 1].astype(np.int32)

    def members(self) -> list[Ints]:
        """The positions of each group's levels, in any order that they have."""
        sizes = np.bincount(self.group, minlength=self.n_groups)
        keys = [self.group] if self.rank is None else [self.rank, self.group]
        return np.split(np.lexsort(keys), np.cumsum(sizes)[:-1])
