"""The interface through which the stages of a fit reach the training rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeAlias, TypeVar

import numpy as np

from ..._groups.bands import BandSide
from ..._support.types import Bools, Floats, Ints
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.rows import Rows
from ..design.roles import ColumnRoles
from ..design.terms import Design
from ..settings import Settings
from .copies import by_hash
from .folds import Folds
from .places import Places
from .sample import Reader, Sample, as_floats, at_random
from .timeline import Timeline

T = TypeVar("T")

PartFunction: TypeAlias = Callable[[Table, LocalRows, Places], T]


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingData(ABC):
    """Rows that are ready to be fitted, in memory or on Dask, and their folds.

    A table consists of parts: one in memory, or a part for each Dask partition. Each part has its
    rows and their ``Places``.

    Attributes
    ----------
    table
        The user's table. On Dask it has the columns and their types, but no rows.
    n_rows
        The number of rows that have weight.
    sample_rows
        The largest sample on which pairs and their bands are chosen.
    folds
        The folds. They know of copies and of time once ``folding.with_folds`` has found those.
    timeline
        The periods of the ``time`` column, from the same stage.
    repeats
        Whether the weights count repeated rows, as that stage can tell from the table's form.
    """

    settings: Settings
    table: Table
    design: Design
    rows: Rows
    n_rows: int
    sample_rows: int
    folds: Folds
    timeline: Timeline | None = None
    repeats: bool = False

    @abstractmethod
    def ask_places(self, question: PartFunction[T]) -> Iterator[T]:
        """Call ``question`` on each part of the table, where that part is kept."""

    @abstractmethod
    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        """Return the same data and folds under another design, with each part's rows recoded."""

    @abstractmethod
    def with_roles(self, roles: ColumnRoles) -> Self:
        """Return the same rows and folds, under the design that follows from other ``roles``."""

    @abstractmethod
    def placed(self, place: PartFunction[Places]) -> Self:
        """Return the same data with the new places that ``place`` gives each part's rows."""

    @abstractmethod
    def _side(self, select: Callable[[int, Places], Ints], fold: int) -> Rows:
        """Return a copy of the rows that ``select``, a method of the folds, gives for ``fold``."""

    @property
    def serves_unordered_codes_later(self) -> bool:
        """Whether codes may be served that training rows hardly have, and no neighbour stands in.

        Levels can drift into groups that earlier rows do not reach. A tree treats such a code as
        the next one in order, but knows nothing of such a category or one-hot column.
        """
        return self.folds.follow_time and self.settings.rules.output in ("category", "onehot")

    def train_rows(self, fold: int) -> Rows:
        """Return a fold's training rows. They are copied on demand, to save memory."""
        return self._side(self.folds.train, fold)

    def test_rows(self, fold: int) -> Rows:
        """Return a validation fold's test rows."""
        return self._side(self.folds.test, fold)

    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        """Do as ``ask_places``, for a question that needs no places."""
        return self.ask_places(lambda table, rows, _: question(table, rows))

    def with_periods(self, j: int) -> Self:
        """Return rows whose only columns are the levels of column ``j`` and the timeline's periods.

        The design no longer describes them.
        """
        assert self.timeline
        return self.recoded(self.design, partial(_with_periods, self.timeline, j))

    def without_numeric(self) -> Self:
        design = replace(self.design, centre=np.zeros(0), scale=np.ones(0))
        return self.recoded(design, lambda _, rows: rows.with_numeric(rows.numeric[:0]))

    def sample(
        self,
        choose: Callable[[float, LocalRows], Bools],
        size: int,
        banded: dict[int, BandSide] | None = None,
        read: Reader = as_floats,
    ) -> Sample:
        """Collect about ``size`` rows. ``choose(share, rows)`` marks that share of a part's rows.

        The sample also has the raw values of the columns in ``banded``, by their positions.
        """
        share = partial(choose, size / self.n_rows)
        return Sample.join(self.ask_places(partial(Sample.take, banded or {}, share, read)))

    def sample_originals(
        self, size: int, banded: dict[int, BandSide], read: Reader = as_floats
    ) -> Sample:
        """Collect about ``size`` random rows, and then drop those that are copies of another."""
        if not self.folds.copies:
            return self.sample(at_random, size, banded, read)
        sample = self.sample(by_hash, size, banded, read)
        return sample.only(sample.places.originals)

    def rows_of(self, sample: Sample) -> LocalRows:
        """Return a sample of this data as rows for the solver."""
        arrays = sample.codes, sample.numeric, sample.y, sample.weight
        return LocalRows(self.rows.layout, self.rows.loss, *arrays, self.settings.threads)

    def expansion(self, sample: Sample, coef: Floats) -> tuple[Floats, Floats]:
        """Return the weighted residual and curvature (outputs, rows) of a sample under ``coef``."""
        rows = self.rows_of(sample)
        rows.expand(coef, 0.0)
        return rows.expansion


Data = TypeVar("Data", bound=TrainingData)


def _with_periods(timeline: Timeline, j: int, table: Table, rows: LocalRows) -> LocalRows:
    layout = replace(rows.layout, n_levels=(rows.layout.n_levels[j], len(timeline.ends)))
    codes = np.array([rows.codes[j], timeline.row_periods(table)], np.uint32)
    return rows.with_codes(layout, codes).with_numeric(rows.numeric[:0])
