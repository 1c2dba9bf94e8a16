"""A table in memory, prepared for fitting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from ..._support.types import Ints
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
    splits: Splits

    @classmethod
    def read(cls, settings: Settings, X: Any, y: Any, weight: Any, groups: Any) -> Self:
        table = Table(X)
        roles = ColumnRoles.of(table, settings)
        part = FactorizedRows(table, y, weight, roles, settings.rules, settings.threads)
        summary = RowSummary.merge([part.summary()])
        design = Design.of(roles, summary, settings)
        rows = design.rows(part)
        labels = rows.y if design.target.classes else None
        return cls(
            settings=settings,
            design=design,
            rows=rows,
            n_rows=summary.n_rows,
            sample_rows=_SAMPLE_ROWS,
            grouped=groups is not None,
            table=table,
            splits=Splits(settings, table, part.y, labels, check_groups(groups, table.n_rows)),
        )

    def with_copies_found(self) -> Self:
        data = super().with_copies_found()
        if data.copies is None:
            return data
        return replace(data, splits=self.splits.keeping_together(data.copies.keys(self.rows)))

    def tuning_folds(self) -> list[Fold]:
        take = self.rows.take
        return [(partial(take, train), partial(take, test)) for train, test in self.splits.tuning]

    def cross_folds(self) -> CrossFolds:
        splits, plain = self.splits.cross_fitting
        trains = [partial(self.rows.take, train) for train, _ in splits]
        return CrossFolds(trains, plain, plain and not self.copies, self.grouped)

    def cross_tests(self) -> list[Ints]:
        """The rows that each of ``cross_folds`` holds out."""
        return [test for _, test in self.splits.cross_fitting[0]]

    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        yield question(self.table, self.rows)

    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        return replace(self, design=design, rows=recode(self.table, self.rows))
