"""What changed between two mappings, as data and as a report."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._groups import json_format
from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.kinds import Kind
from .._groups.refining import on_common_bands
from .._support import files
from .._support.types import Bools, Ints, Level, Name
from .._tables.levels import brief
from . import markup
from .listing import level_text, text_table

_MOVERS = 10


class Mover(NamedTuple):
    """A level that changed group, with its share of the new mapping's rows."""

    level: Level
    share: float
    old_group: int
    new_group: int
    old_effect: float
    new_effect: float


@dataclass(frozen=True)
class ColumnDiff:
    """How one column changed.

    A level has ``moved`` if its two groups do not correspond. ``agreement`` is the share of common
    levels that did not, and 0 if there are none. Shares of rows are of the new mapping's training
    weight, and ``movers`` are the largest of the moved levels.
    """

    added: list[Level]
    gone: list[Level]
    moved: list[Level]
    agreement: float
    rows_moved: float = 0.0
    rows_added: float = 0.0
    groups: tuple[int, int] = (0, 0)
    movers: tuple[Mover, ...] = ()

    def __repr__(self) -> str:
        lists = {"added": self.added, "gone": self.gone, "moved": self.moved}
        parts = [f"{len(v)} {k} {brief(v[:3]) if v else ''}".strip() for k, v in lists.items()]
        return f"<agreement {self.agreement:.3f}: {', '.join(parts)}>"


class MappingDiff(dict[Name, ColumnDiff]):
    """Each column's change. ``same_codes`` says that a code means the same in both mappings."""

    same_codes = False
    _without_groups: frozenset[Name] = frozenset()  # the pairs that only give a frequency

    @property
    def rows_moved(self) -> float:
        """The share of rows that changed group, averaged over the columns that have groups."""
        return float(np.mean([change.rows_moved for change in self._grouped().values()] or 0))

    def _grouped(self) -> dict[Name, ColumnDiff]:
        return {name: change for name, change in self.items() if name not in self._without_groups}

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report as a page, also written to ``path`` if that is given."""
        html = markup.page("Changes to the groups", self._repr_html_())
        if path is not None:
            files.write_atomically(Path(path), html.encode())
        return html

    def __repr__(self) -> str:
        tables = [text_table(*table) for table in self._tables()]
        return "\n\n".join([f"{self._headline()}. {self._note()}", *tables])

    def _repr_html_(self) -> str:
        tables = "".join(markup.text_table(*table) for table in self._tables())
        return markup.fragment(self._headline(), self._note(), tables)

    def _headline(self) -> str:
        return f"{self.rows_moved:.1%} of rows changed group, on average over the columns"

    def _note(self) -> str:
        if self.same_codes:
            return "Codes keep their meaning."
        return "The mappings are unrelated, so codes differ; groups are paired by shared levels."

    def _tables(self) -> list[tuple[list[str], list[list[str]]]]:
        overview = [
            [
                level_text(name),
                "{} → {}".format(*change.groups),
                f"{change.rows_moved:.1%}",
                f"{len(change.moved):,}",
                f"{change.rows_added:.1%}",
                f"{len(change.added):,}",
                f"{len(change.gone):,}",
            ]
            for name, change in self._grouped().items()
        ]
        head = ["column", "groups", "rows moved", "levels moved", "rows new", "levels new", "gone"]
        movers = [(name, mover) for name, change in self.items() for mover in change.movers]
        largest = [
            [
                f"{level_text(name, 30)}: {level_text(mover.level)}",
                f"{mover.share:.2%}",
                f"{mover.old_group} → {mover.new_group}",
                f"{mover.old_effect:+.3g} → {mover.new_effect:+.3g}",
            ]
            for name, mover in sorted(movers, key=lambda item: -item[1].share)[: 2 * _MOVERS]
        ]
        tables = [(head, overview), (["largest movers", "rows", "group", "effect"], largest)]
        return tables if largest else tables[:1]


def diff(old: Codebook, new: Codebook) -> MappingDiff:
    """Factors are paired by their inputs, so the order of a pair's sides does not matter."""
    before, after = (
        {(frozenset(c.factor.inputs), c.factor.suffix): c for c in b.columns.values()}
        for b in (old, new)
    )
    changes = MappingDiff()
    changes.same_codes = json_format.lineage(old) == json_format.lineage(new)
    for key in before | after:
        name = (before.get(key) or after[key]).name
        changes[name] = _diff(before.get(key), after.get(key), changes.same_codes)
        if all(side[key].kind == Kind.FREQUENCY for side in (before, after) if key in side):
            changes._without_groups |= {name}
    return changes


def _diff(old: ColumnGroups | None, new: ColumnGroups | None, same_codes: bool) -> ColumnDiff:
    groups = old.n_groups if old else 0, new.n_groups if new else 0
    if old is None or new is None:
        added, gone = (list(column.levels) if column else [] for column in (new, old))
        return ColumnDiff(added, gone, [], 0.0, 0.0, float(bool(new)), groups)
    old, new = on_common_bands(old, new)
    is_new = old.factor.positions_of(new.factor) < 0
    at = new.factor.positions_of(old.factor)
    common, after, share = at >= 0, new.group[at], new.count / new.count.sum()
    partner = np.arange(old.n_groups) if same_codes else _partners(old, after, common, groups)
    moved = np.flatnonzero(common & (partner[old.group] != after))
    output = int(np.ptp(old.effect, axis=0).argmax()) % new.effect.shape[1]
    movers = [
        Mover(
            old.levels[i],
            float(share[at[i]]),
            int(old.group[i]),
            int(after[i]),
            float(old.effect[old.group[i], output]),
            float(new.effect[after[i], output]),
        )
        for i in moved[np.argsort(-share[at[moved]], kind="stable")[:_MOVERS]]
    ]
    return ColumnDiff(
        [new.levels[i] for i in np.flatnonzero(is_new)],
        [old.levels[i] for i in np.flatnonzero(~common)],
        [old.levels[i] for i in moved],
        float(1 - len(moved) / common.sum()) if common.any() else 0.0,
        float(share[at[moved]].sum()),
        float(share[is_new].sum()),
        groups,
        tuple(movers),
    )


def _partners(old: ColumnGroups, after: Ints, common: Bools, groups: tuple[int, int]) -> Ints:
    """For each old group a new one, or -1, such that they share the most levels."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros(groups)
    # Rows break ties between pairings, so that the groups' numbers do not.
    np.add.at(shared, (old.group[common], after[common]), 1 + old.count[common] / old.count.sum())
    partner = np.full(old.n_groups, -1)
    paired, partners = linear_sum_assignment(shared, maximize=True)
    partner[paired] = partners
    return partner
