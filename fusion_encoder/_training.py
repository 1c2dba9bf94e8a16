"""A table in memory, prepared for fitting."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from ._crossfit import held_out_groups, row_groups
from ._design import Design, Part, Roles
from ._fitting import Fit, fit_rows
from ._settings import Settings
from ._splits import Split, Splits
from ._table import Table
from ._tuning import Fold
from ._types import Array, Name
from .solver.rows import Rows


class Training:
    """``kinds`` are the target types that the estimator offers."""

    def __init__(
        self, settings: Settings, kinds: tuple[str, ...], X: Any, y: Any, weight: Any, groups: Any
    ) -> None:
        self.settings, self.table = settings, Table(X)
        roles = Roles.of(self.table, settings.cols)
        part = Part(self.table, y, weight, roles, settings.threads)
        self.design = Design.of(roles, [part.survey()], settings, kinds)
        self.rows = self.design.rows(part, settings.threads)
        labels = self.rows.y if self.design.target.classes else None
        self.splits = Splits(settings, self.table, part.y, labels, groups)

    def folds(self) -> list[Fold]:
        tests = [partial(self.rows.take, test) for _, test in self.splits.tuning]
        return list(zip(self._trains(self.splits.tuning), tests, strict=True))

    def fit(self) -> Fit:
        return fit_rows(self.design, self.rows, self.folds, self.settings)

    def row_groups(self, fit: Fit) -> dict[Name, Array]:
        """Each column's group for every training row; cross-fitted if the settings ask for it."""
        if not self.settings.cross_fit:
            return row_groups(fit.contents, self.table, self.rows, None)
        splits, steady = self.splits.cross_fitting()
        tables = held_out_groups(fit, self._trains(splits), steady, self.settings)
        held_out = [(test, table) for (_, test), table in zip(splits, tables, strict=True)]
        groups = row_groups(fit.contents, self.table, self.rows, held_out, self.settings.threads)
        for name, column in fit.contents.columns.items() if self.splits.grouped else ():
            if column.n_groups > 1 and (groups[name] == column.fallback).all():
                warnings.warn(
                    f"Column {name!r}: no level occurs in two folds of `groups`, so every "
                    "training row gets the fallback group and the next model cannot use it.",
                    UserWarning,
                    stacklevel=4,
                )
        return groups

    def _trains(self, splits: list[Split]) -> list[Callable[[], Rows]]:
        """Folds run a thread each, but those of the last round share the threads left idle."""
        left_over = len(splits) % self.settings.threads
        threads = [1] * (len(splits) - left_over) + [
            self.settings.threads // (left_over or 1)
        ] * left_over
        return [
            partial(self.rows.take, train, n) for (train, _), n in zip(splits, threads, strict=True)
        ]
