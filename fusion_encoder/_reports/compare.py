"""Compare a mapping with another one, or with a batch of data."""

from dataclasses import dataclass

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.sides import UNKNOWN
from .._support.types import Array, Level, Name
from .._tables.levels import brief
from .._tables.table import Table


@dataclass(frozen=True)
class ColumnDiff:
    """How one column changed.

    Old and new groups are paired one to one so as to share the most levels. A level has ``moved``
    if its two groups are not a pair. ``agreement`` is the share of common levels that did not move,
    and 0 if there are none.
    """

    added: list[Level]
    gone: list[Level]
    moved: list[Level]
    agreement: float

    def __repr__(self) -> str:
        lists = {"added": self.added, "gone": self.gone, "moved": self.moved}
        parts = [f"{len(v)} {k} {brief(v[:3]) if v else ''}".strip() for k, v in lists.items()]
        return f"<agreement {self.agreement:.3f}: {', '.join(parts)}>"


def diff(old: Codebook, new: Codebook) -> dict[Name, ColumnDiff]:
    """Factors are paired by their inputs, so the order of a pair's sides does not matter."""
    before, after = (
        {frozenset(c.factor.inputs): c for c in b.columns.values()} for b in (old, new)
    )
    names = {key: (before.get(key) or after[key]).name for key in before | after}
    return {name: _diff(before.get(key), after.get(key)) for key, name in names.items()}


def _diff(old: ColumnGroups | None, new: ColumnGroups | None) -> ColumnDiff:
    from scipy.optimize import linear_sum_assignment

    if old is None or new is None:
        return ColumnDiff(list(new.levels) if new else [], list(old.levels) if old else [], [], 0.0)
    added = [new.levels[i] for i in np.flatnonzero(_groups_in(old, new) < 0)]
    after = _groups_in(new, old)
    common = after >= 0
    shared = np.zeros((old.n_groups, new.n_groups))
    # Rows break ties between pairings, so that the groups' numbers do not.
    np.add.at(shared, (old.group[common], after[common]), 1 + old.count[common] / old.count.sum())
    partner = np.full(old.n_groups, -1)
    paired, partners = linear_sum_assignment(shared, maximize=True)
    partner[paired] = partners
    moved = [old.levels[i] for i in np.flatnonzero(common & (partner[old.group] != after))]
    gone = [old.levels[i] for i in np.flatnonzero(~common)]
    return ColumnDiff(
        added, gone, moved, float(1 - len(moved) / common.sum()) if common.any() else 0.0
    )


def _groups_in(column: ColumnGroups, other: ColumnGroups) -> Array:
    """The group in ``column`` of each of ``other``'s levels, or -1."""
    return np.append(column.group, -1)[column.factor.positions_of(other.factor)]


def coverage(codebook: Codebook, table: Table) -> dict[Name, dict[str, float]]:
    located = codebook.locate(table, codebook.needed, "LevelMapping")
    gaps = {side: side.missing(table, located[side.name]) for side in codebook.sides}
    rates, n_rows = {}, max(table.n_rows, 1)
    for column, found in codebook.find(table, located, quiet=True):
        missing = np.any([gaps[side] for side in column.factor.sides], axis=0)
        unknown = (found.per_row() == UNKNOWN) & ~missing
        rates[column.name] = {
            "unknown": int(unknown.sum()) / n_rows,
            "missing": int(missing.sum()) / n_rows,
        }
    return rates
