"""A table in memory, prepared for fitting."""

import warnings
from functools import partial
from typing import Any

from ._crossfit import held_out_groups, row_groups
from ._design import Design, Part, Roles
from ._fitting import Fit, fit_rows
from ._settings import Settings
from ._splits import Splits
from ._table import Table
from ._tuning import Fold
from ._types import Array, Name


class Training:
    """``kinds`` are the target types that the estimator offers."""

    def __init__(
        self, settings: Settings, kinds: tuple[str, ...], X: Any, y: Any, weight: Any, groups: Any
    ) -> None:
        self.settings, self.table = settings, Table(X)
        roles = Roles.of(self.table, settings.cols)
        part = Part(self.table, y, weight, roles, settings.n_jobs)
        self.design = Design.of(roles, [part.survey()], settings, kinds)
        self.rows = self.design.rows(part)
        labels = self.rows.y if self.design.target.classes else None
        self.splits = Splits(settings, self.table, part.y, labels, groups)

    def folds(self) -> list[Fold]:
        take = self.rows.take
        return [(partial(take, train), partial(take, test)) for train, test in self.splits.tuning]

    def fit(self) -> Fit:
        return fit_rows(self.design, self.rows, self.folds, self.settings)

    def row_groups(self, fit: Fit) -> dict[Name, Array]:
        """Each column's group for every training row; cross-fitted if the settings ask for it."""
        if not self.settings.cross_fit:
            return row_groups(fit.contents, self.table, self.rows, None)
        splits, steady = self.splits.cross_fitting()
        trains = [partial(self.rows.take, train) for train, _ in splits]
        tables = held_out_groups(fit, trains, steady, self.settings)
        held_out = [(test, table) for (_, test), table in zip(splits, tables, strict=True)]
        groups = row_groups(fit.contents, self.table, self.rows, held_out)
        for name, column in fit.contents.columns.items() if self.splits.grouped else ():
            if column.n_groups > 1 and (groups[name] == column.fallback).all():
                warnings.warn(
                    f"Column {name!r}: no level occurs in two folds of `groups`, so every "
                    "training row gets the fallback group and the next model cannot use it.",
                    UserWarning,
                    stacklevel=4,
                )
        return groups
