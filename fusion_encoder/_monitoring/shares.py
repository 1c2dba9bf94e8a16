"""Have a column's rows moved between its groups?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .._groups.column import ColumnGroups
from .._support.types import Floats

FALSE_ALARM = 0.01  # the chance that one kind of check flags anything in unchanged data
_NOTABLE_PSI = 0.1  # the usual limit in credit scoring
_NOTABLE_SHARE = 0.05  # of the rows, by which missing or unknown values must change
_MARGIN = 2.0  # on the variance of a share, since small groups make the chi-square law inexact


@dataclass(frozen=True)
class Shares:
    """Each group's weight ``now`` and in ``training``, and the shares of odd values.

    Even unchanged data has new levels: about as many rows as had a level to themselves in training.
    ``expected`` is the training weight with those rows moved to the fallback group, as far as
    unknown ones have really come.
    """

    now: Floats
    training: Floats
    expected: Floats
    unknown: float
    expected_unknown: float
    missing: float
    expected_missing: float
    row_weight: float

    @classmethod
    def of(
        cls,
        column: ColumnGroups,
        now: Floats,
        unknown: float,
        missing: float,
        row_weight: float,
        new: Floats | None = None,
    ) -> "Shares":
        """``new`` is the weight of the levels that count as new, if not those of one row."""
        total = column.count.sum()
        lone = column.count * (column.count < 1.5 * row_weight) if new is None else new
        expected = column.group_weights.copy()
        if lone.any() and not column.names:  # which place new levels much as the lone ones
            moved = lone * min(unknown * total / lone.sum(), 1)
            expected -= np.bincount(column.group, moved, column.n_groups)
            expected[column.fallback] += moved.sum()
        gaps = np.zeros(len(column.count), bool)
        for side, cells in zip(column.factor.sides, column.factor.cells, strict=True):
            gaps |= (cells == 0) & (side.levels[0] is None)
        before = column.count[gaps].sum() / total
        groups = now, column.group_weights, expected
        return cls(*groups, unknown, lone.sum() / total, missing, before, row_weight)

    @property
    def psi(self) -> float:
        return self._psi(self.training)

    @property
    def adjusted_psi(self) -> float:
        """Against the shares that unchanged data would have, with its new levels."""
        return self._psi(self.expected)

    def flags(self, n_columns: int, usual_psi: float) -> dict[str, str]:
        """Return a flag for each of "shares", "unknown" and "missing" that has changed.

        A change must be notable, beyond chance, and beyond the drift seen during training.
        """
        least_psi = max(_NOTABLE_PSI, usual_psi)
        return self._changes(FALSE_ALARM / n_columns, least_psi, _NOTABLE_SHARE, _MARGIN)

    def differ(self) -> bool:
        """Whether there is any change beyond chance, however small."""
        return bool(self._changes(FALSE_ALARM, 0.0, 0.0, 1.0))

    def _changes(
        self, chance: float, least_psi: float, least_share: float, margin: float
    ) -> dict[str, str]:
        noise = margin * self.row_weight * (1 / self.now.sum() + 1 / self.training.sum())
        changes = {}
        by_chance = chdtri(max(len(self.now) - 1, 1), chance) * noise
        if self.adjusted_psi > max(least_psi, by_chance):
            changes["shares"] = f"the groups' shares have shifted (PSI {self.psi:.2f})"
        for what, now, before in (
            ("unknown", self.unknown, min(self.expected_unknown, self.unknown)),
            ("missing", self.missing, self.expected_missing),
        ):
            mean = (now + before) / 2
            spread = np.sqrt(chdtri(1, chance) * mean * max(1 - mean, 0) * noise)
            if abs(now - before) > max(least_share, spread):
                changes[what] = f"{now:.1%} of rows are {what}, where {before:.1%} were expected"
        return changes

    def _psi(self, reference: Floats) -> float:
        """An empty group counts as half a row, which keeps the index finite."""
        now, before = (
            np.maximum(weights, self.row_weight / 2) / weights.sum()
            for weights in (self.now, reference)
        )
        used = (self.now > 0) | (reference > 0)
        return float(((now - before) * np.log(now / before))[used].sum())
