"""A table in memory, prepared for fitting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

from ..._support.types import Ints, Values
from ..._tables.table import Table
from ...solver.local import LocalRows
from ..design.roles import ColumnRoles
from ..design.summary import FactorizedRows, RowSummary
from ..design.terms import Design
from ..settings import Settings
from .base import CrossFolds, Fold, T, TrainingData
from .splits import Splits, check_groups

_SAMPLE_ROWS = 1_000_000  # a pair that so many rows do not show is not worth an output


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalData(TrainingData):
    rows: LocalRows
    table: Table
    y: Values
    groups: Values | None

    @classmethod
    def read(cls, settings: Settings, X: Any, y: Any, weight: Any, groups: Any) -> Self:
        table = Table(X)
        roles = ColumnRoles.of(table, settings)
        part = FactorizedRows(table, y, weight, roles, settings.rules, settings.threads)
        summary = RowSummary.merge([part.summary()])
        design = Design.of(roles, summary, settings)
        return cls(
            settings=settings,
            design=design,
            rows=design.rows(part),
            n_rows=summary.n_rows,
            sample_rows=_SAMPLE_ROWS,
            grouped=groups is not None,
            table=table,
            y=part.y,
            groups=check_groups(groups, table.n_rows),
        )

    @cached_property
    def _splits(self) -> Splits:
        labels = self.rows.y if self.design.target.classes else None
        copies = self.copies.keys(self.rows) if self.copies else None
        return Splits(self.settings, self.table, self.y, labels, self.groups, copies)

    def tuning_folds(self) -> list[Fold]:
        take = self.rows.take
        return [(partial(take, train), partial(take, test)) for train, test in self._splits.tuning]

    def cross_folds(self) -> CrossFolds:
        splits, plain = self._splits.cross_fitting
        trains = [partial(self.rows.take, train) for train, _ in splits]
        return CrossFolds(trains, plain, plain and not self.copies, self.grouped)

    def cross_tests(self) -> list[Ints]:
        """The rows that each of ``cross_folds`` holds out."""
        return [test for _, test in self._splits.cross_fitting[0]]

    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        yield question(self.table, self.rows)

    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        return replace(self, design=design, rows=recode(self.table, self.rows))
