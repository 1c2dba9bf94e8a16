"""One factor's groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Array, Level, Name
from .factor import Factor

# 0, 1, 2, 3, 4, 6, 8, 12, 16, ...: few enough values to keep SQL small.
_FREQUENCIES = np.unique([0, *(step << power for step in (1, 3) for power in range(29))])


@dataclass(frozen=True, eq=False)
class ColumnGroups:
    """The per-level arrays follow the factor's levels.

    ``row_weight`` is the weight that counts as one row in the frequency output; None for no such
    output.
    """

    factor: Factor
    group: Array  # (levels,) int32
    count: Array  # (levels,) training weight
    level_effect: Array  # (levels, outputs), before fusion
    effect: Array  # (groups, outputs)
    fallback: int
    shrinkage: float
    row_weight: float | None = None

    @property
    def name(self) -> Name:
        return self.factor.name

    @property
    def levels(self) -> list[Level]:
        return self.factor.levels

    @property
    def n_groups(self) -> int:
        return len(self.effect)

    @cached_property
    def group_table(self) -> Array:
        """Each level's group, then that of unknown values."""
        return np.append(self.group, np.int32(self.fallback))

    @cached_property
    def frequency_table(self) -> Array:
        """Each level's frequency, then that of unknown values."""
        return self.frequencies(np.append(self.count, 0))

    def frequencies(self, count: Array) -> Array:
        """Weights as numbers of rows, rounded down to a step."""
        assert self.row_weight
        rows = np.where(count > 0, np.maximum(np.rint(count / self.row_weight), 1), 0)
        return _FREQUENCIES[np.searchsorted(_FREQUENCIES, rows, side="right") - 1].astype(np.int32)

    def members(self) -> list[Array]:
        """The positions of each group's levels."""
        sizes = np.bincount(self.group, minlength=self.n_groups)
        return np.split(np.argsort(self.group, kind="stable"), np.cumsum(sizes)[:-1])
