"""A table in memory, prepared for fitting."""

from functools import partial
from typing import Any

from ._crossfit import encode_rows, held_out_groups
from ._design import Design, Part, Roles
from ._fitting import Fit, fit_rows
from ._settings import Settings
from ._splits import Splits
from ._table import Table
from ._tuning import Fold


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

    def encode(self, fit: Fit, library: str | None) -> Any:
        """The training table, encoded; cross-fitted if the settings ask for it."""
        splits, steady = self.splits.cross_fitting() if self.settings.cross_fit else ([], True)
        trains = [partial(self.rows.take, train) for train, _ in splits]
        tables = held_out_groups(fit, trains, steady, self.settings)
        held_out = [(test, table) for (_, test), table in zip(splits, tables, strict=True)]
        cross_fit = self.settings.cross_fit
        return encode_rows(
            fit.contents, self.table, self.rows, held_out if cross_fit else None, library
        )
