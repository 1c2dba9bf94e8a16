"""A table in memory, prepared for fitting."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

from ..._serving.plan import CodeName
from ..._support.types import Ints
from ..._tables.table import Table
from ...solver.local import LocalRows
from ..crossfit.held_out import CrossFolds, row_codes
from ..design.roles import ColumnRoles
from ..design.summary import FactorizedRows
from ..design.terms import Design
from ..fitting import FitResult, T, Training
from ..settings import Settings
from ..tuning.candidates import Goal
from ..tuning.validation import Fold
from .splits import Splits


class LocalTraining(Training):
    rows: LocalRows
    sample_rows = 1_000_000

    def __init__(
        self, settings: Settings, goal: Goal, X: Any, y: Any, weight: Any, groups: Any
    ) -> None:
        self.settings, self.goal, self.table = settings, goal, Table(X)
        roles = ColumnRoles.of(self.table, settings)
        part = FactorizedRows(self.table, y, weight, roles, settings.rules, settings.threads)
        self.design = Design.of(roles, [part.summary()], settings)
        self.rows = self.design.rows(part)
        labels = self.rows.y if self.design.target.classes else None
        self._splits = Splits(settings, self.table, part.y, labels, groups)
        self.grouped = groups is not None

    @cached_property
    def splits(self) -> Splits:
        if self.copies:
            self._splits.keep_together(self.copies.keys(self.rows))
        return self._splits

    def tuning_folds(self) -> list[Fold]:
        take = self.rows.take
        return [(partial(take, train), partial(take, test)) for train, test in self.splits.tuning]

    def cross_folds(self) -> CrossFolds:
        splits, plain = self.splits.cross_fitting
        trains = [partial(self.rows.take, train) for train, _ in splits]
        return CrossFolds(trains, plain, plain and not self.copies, self.grouped)

    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        yield question(self.table, self.rows)

    def adopt(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> None:
        self.design, self.rows = design, recode(self.table, self.rows)

    def row_codes(self, fit: FitResult) -> dict[CodeName, Ints]:
        """Each factor's codes for every training row; cross-fitted if ``fit`` was."""
        tests = [test for _, test in self.splits.cross_fitting[0]] if fit.held_out else []
        threads = self.settings.threads
        return row_codes(fit.fine, self.table, self.rows, tests, fit.held_out, threads)
