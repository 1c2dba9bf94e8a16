"""A table in memory, prepared for fitting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._support.types import Floats, Values
from ..._tables.conversions import converted
from ..._tables.factorize import from_array
from ..._tables.table import Table
from ...solver.local import LocalRows
from ..design.converting import choose_conversions
from ..design.roles import ColumnRoles
from ..design.summary import FactorizedRows, RowSummary
from ..design.terms import Design
from ..settings import Settings
from .base import T, TrainingData
from .copies import Copies
from .forward_folds import ForwardFolds
from .splits import ForwardSplits, Splits, check_groups, group_hashes
from .timeline import Timeline

_SAMPLE_ROWS = 1_000_000  # a pair that so many rows do not show is not worth an output


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalData(TrainingData):
    """``TrainingData`` with a single part, whose folds are given by row positions."""

    rows: LocalRows
    table: Table
    groups: Values | None
    splits: Splits | ForwardSplits

    @classmethod
    def read(cls, settings: Settings, X: Any, y: Any, weight: Any, groups: Any) -> Self:
        """Check the arguments of ``fit``, and turn the table into the solver's integer codes."""
        table = Table(X)
        conversions = choose_conversions(table, settings, lambda survey: [survey(table)])
        table = converted(table, conversions)
        roles = ColumnRoles.of(table, settings, conversions)
        part = FactorizedRows(table, y, weight, roles, settings.rules, settings.threads)
        summary = RowSummary.merge([part.summary()])
        design = Design.of(roles, summary, settings)
        rows = design.rows(part)
        labels = rows.y if design.target.classes else None
        checked_groups = check_groups(groups, table.n_rows)
        return cls(
            settings=settings,
            design=design,
            rows=rows,
            n_rows=summary.n_rows,
            sample_rows=_SAMPLE_ROWS,
            grouped=groups is not None,
            read_again=lambda other: cls.read(other, X, y, weight, groups),
            table=table,
            groups=checked_groups,
            splits=Splits(settings, table, part.y, labels, checked_groups),
        )

    @property
    def n_validation_folds(self) -> int:
        return len(self.splits.validation)

    @property
    def n_folds(self) -> int:
        return len(self.splits.cross_fitting)

    @property
    def independent_rows(self) -> bool:
        """A ``cv`` such as ``TimeSeriesSplit``, which is no partition, also says they are not."""
        return super().independent_rows and self.splits.is_partition

    def train_rows(self, fold: int) -> LocalRows:
        train, _ = self.splits.cross_fitting[fold]
        return self.rows.take(train, fold)

    def test_rows(self, fold: int) -> LocalRows:
        _, test = self.splits.validation[fold]
        return self.rows.take(test, fold)

    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        yield question(self.table, self.rows)

    def ask_folds(self, question: Callable[[LocalRows, Floats], T]) -> Iterator[T]:
        yield question(self.rows, self._in_fit)

    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        return replace(self, design=design, rows=recode(self.table, self.rows))

    def _keeping_together(self, copies: Copies, keyed: Self) -> Self:
        assert isinstance(self.splits, Splits)
        splits = self.splits.keeping_together(copies.keys(keyed.rows))
        return replace(self, copies=copies, splits=splits)

    def _looking_forward(self, timeline: Timeline) -> Self:
        folds = ForwardFolds(timeline, self.settings.cv)
        hashes = None
        if self.groups is not None:
            part = self.table, self.rows, group_hashes(*from_array(self.groups, "groups"))
            hashes = part[2]
            folds = ForwardFolds.of_groups(timeline, folds.cv, lambda question: [question(*part)])
        places = folds.places(self.table, self.rows, hashes)
        return replace(self, forward_folds=folds, splits=ForwardSplits(folds, places))

    @cached_property
    def _in_fit(self) -> Floats:
        in_fit = np.ones((1 + self.n_folds, self.table.n_rows))
        for out, (train, _) in zip(in_fit[1:], self.splits.cross_fitting, strict=True):
            out[:] = np.bincount(train, minlength=len(out))
        return in_fit
