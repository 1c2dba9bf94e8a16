"""A table in memory, prepared for fitting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from ..._groups.outcomes import check_y
from ..._support.types import Ints, Values
from ..._tables.conversions import converted
from ..._tables.factorize import from_array
from ..._tables.table import Table
from ...solver.local import LocalRows
from ..design.converting import choose_conversions
from ..design.far_times import without_far_times
from ..design.roles import ColumnRoles
from ..design.summary import FactorizedRows, RowSummary
from ..design.terms import Design
from ..settings import Settings
from .base import PartFunction, T, TrainingData
from .folds import Folds
from .given_folds import GivenFolds
from .places import Places, group_keys


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalData(TrainingData):
    """``TrainingData`` with a single part. ``y`` is the target as the user gave it."""

    rows: LocalRows
    places: Places
    y: Any

    @classmethod
    def read(cls, settings: Settings, X: Any, y: Any, weight: Any, groups: Any) -> Self:
        """Check the arguments of ``fit``, and turn the table into the solver's integer codes."""
        table = Table(X)
        conversions = choose_conversions(table, settings, lambda survey: [survey(table)])
        table = converted(table, conversions)
        conversions = without_far_times(
            table, settings, conversions, lambda sketch: [sketch(table)]
        )
        table = converted(table, conversions)
        roles = ColumnRoles(table, settings, conversions)
        design, rows = _designed(table, y, weight, roles, settings)
        keys = None
        if groups is not None:
            if (shape := np.shape(groups)) != (table.n_rows,):
                raise ValueError(f"groups has shape {shape}, but X has {table.n_rows} rows.")
            groups = np.asarray(groups)
            keys = group_keys(*from_array(groups, "groups"))
        random = check_random_state(settings.random_state)
        return cls(
            settings=settings,
            table=table,
            design=design,
            rows=rows,
            n_rows=int(np.count_nonzero(rows.weight)),
            sample_rows=table.n_rows,
            folds=_folds(settings.cv, table, y, groups),
            places=Places.of(table.n_rows, keys, random),
            y=y,
        )

    def ask_places(self, question: PartFunction[T]) -> Iterator[T]:
        yield question(self.table, self.rows, self.places)

    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        return replace(self, design=design, rows=recode(self.table, self.rows))

    def with_roles(self, roles: ColumnRoles) -> Self:
        design, rows = _designed(self.table, self.y, self.rows.weight, roles, self.settings)
        return replace(self, design=design, rows=rows)

    def placed(self, place: PartFunction[Places]) -> Self:
        return replace(self, places=place(self.table, self.rows, self.places))

    def _side(self, select: Callable[[int, Places], Ints], fold: int) -> LocalRows:
        return self.rows.take(select(fold, self.places))


def _designed(
    table: Table, y: Any, weight: Any, roles: ColumnRoles, settings: Settings
) -> tuple[Design, LocalRows]:
    part = FactorizedRows(table, y, weight, roles, settings.rules, settings.threads)
    design = Design.of(roles, RowSummary.merge([part.summary()]), settings)
    return design, design.rows(part)


def _folds(cv: Any, table: Table, y: Any, groups: Values | None) -> Folds:
    grouped = groups is not None
    if isinstance(cv, int):
        return Folds(cv, grouped)

    def split() -> Any:
        if not hasattr(cv, "split"):
            return cv
        extra = {"groups": groups} if grouped else {}
        return cv.split(table.native, check_y(y, table.n_rows), **extra)

    return GivenFolds(grouped=grouped, split=split, n_rows=table.n_rows)
