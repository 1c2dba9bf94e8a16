"""The interface through which the stages of a fit reach the training rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from ..._groups.bands import BandSide
from ..._support.types import Bools, Floats
from ..._support.warn import warn
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.rows import Rows
from ..design.cuts import QuantileSketch
from ..design.terms import Design
from ..settings import Settings
from .copies import Copies, by_hash
from .forward_folds import ForwardFolds
from .sample import Sample
from .timeline import Timeline, time_sketch

T = TypeVar("T")
CHECKED_ROWS = 100_000  # enough to see a fault of the data, and quick on any table


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingData(ABC):
    """Rows that are ready to be fitted, in memory or on Dask, and their folds.

    A table consists of parts: one in memory, or a part for each Dask partition.

    The folds are numbered. The first ``n_validation_folds`` are the splits of ``cv``. If those do
    not test every row, further folds follow, so that cross-fitting can hold each row out once.

    Attributes
    ----------
    n_rows
        The number of rows that have weight.
    sample_rows
        The largest sample on which pairs and their bands are chosen.
    grouped
        Whether the caller gave ``groups``.
    copies
        The means to recognise copies of a row, if the table has many. Copies share a fold.
    timeline
        The periods of the ``time`` column, once ``with_timeline`` has found them.
    forward_folds
        The folds, if they follow that timeline.
    read_again
        Reads the same arguments of ``fit`` under other settings.
    """

    settings: Settings
    design: Design
    rows: Rows
    n_rows: int
    sample_rows: int
    grouped: bool
    read_again: Callable[[Settings], Any]
    copies: Copies | None = None
    timeline: Timeline | None = None
    forward_folds: ForwardFolds | None = None

    @property
    @abstractmethod
    def n_validation_folds(self) -> int: ...

    @property
    @abstractmethod
    def n_folds(self) -> int: ...

    @property
    def independent_rows(self) -> bool:
        """Whether nothing says that rows depend on each other, as groups, copies and time do."""
        return not (self.grouped or self.copies or self.forward_folds)

    @abstractmethod
    def train_rows(self, fold: int) -> Rows:
        """Return a fold's training rows. They are copied on demand, to save memory."""

    @abstractmethod
    def test_rows(self, fold: int) -> Rows:
        """Return a validation fold's test rows."""

    @abstractmethod
    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        """Call ``question`` on each part of the table, where that part is kept."""

    @abstractmethod
    def ask_folds(self, question: Callable[[LocalRows, Floats], T]) -> Iterator[T]:
        """Call ``question`` on each part's rows and a matrix of shape (1 + folds, rows).

        Its first row is all ones, and row 1 + k says how often fold k trains on each row.
        """

    @abstractmethod
    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        """Return the same data and folds under another design, with each part's rows recoded."""

    @abstractmethod
    def _keeping_together(self, copies: Copies, keyed: Self) -> Self:
        """Return the data with new folds, in which rows that are copies in ``keyed`` share one."""

    @abstractmethod
    def _looking_forward(self, timeline: Timeline) -> Self:
        """Return the data with the ``ForwardFolds`` of ``timeline`` in place of its folds."""

    def with_timeline(self) -> Self:
        """Read the ``time`` column, if any. The folds follow it, if ``cv`` is a number."""
        if (at := self.design.roles.time) is None:
            return self
        name = self.design.roles.inputs[at]
        times = QuantileSketch.merge(list(self.ask_parts(partial(time_sketch, at))))
        if not len(times.values):
            raise ValueError(f"time has the column {name!r}, which has only missing values.")
        timeline = Timeline.of(at, times)
        data = replace(self, timeline=timeline)
        if not isinstance(self.settings.cv, int):
            return data
        if timeline.n_blocks == 1:
            warn(
                f"Column {name!r} has only one time, so no row is later than another, and the "
                "folds are drawn at random, as without time=."
            )
            return data
        return data._looking_forward(timeline)

    def with_periods(self) -> Self:
        """Return the data with each row's period in the timeline as its only numeric column."""
        assert self.timeline
        design = replace(self.design, centre=np.zeros(1), scale=np.ones(1))
        return self.recoded(design, partial(_with_period, self.timeline))

    def with_numeric(self, n_columns: int, recode: Callable[[LocalRows], LocalRows]) -> Self:
        """Return the data with ``n_columns`` other numeric columns, which ``recode`` makes."""
        design = replace(self.design, centre=np.zeros(n_columns), scale=np.ones(n_columns))
        return self.recoded(design, partial(_of_rows, recode))

    def with_copies_found(self) -> Self:
        """Look for copies of rows, unless ``groups`` already says which rows belong together."""
        if self.grouped or self.settings.handle_copies == "ignore":
            return self
        keyed = self.with_numeric(1, _with_checksum) if self.design.condenses else self
        sample = keyed.rows_of(keyed.sample(by_hash, CHECKED_ROWS))
        copies = Copies.find(keyed.rows, self.n_rows, sample)
        if copies is None:
            return self
        return self._keeping_together(copies, keyed)

    def sample(
        self,
        choose: Callable[[float, LocalRows], Bools],
        size: int,
        banded: dict[int, BandSide] | None = None,
    ) -> Sample:
        """Collect about ``size`` rows. ``choose(share, rows)`` marks that share of a part's rows.

        The sample also has the raw values of the columns in ``banded``, by their positions.
        """
        share = partial(choose, size / self.n_rows)
        return Sample.join(self.ask_parts(partial(Sample.take, banded or {}, share)))

    def rows_of(self, sample: Sample) -> LocalRows:
        """Return a sample of this data as rows for the solver."""
        arrays = sample.codes, sample.numeric, sample.y, sample.weight
        return LocalRows(self.rows.layout, self.rows.loss, *arrays, self.settings.threads)


Data = TypeVar("Data", bound=TrainingData)


def _of_rows(recode: Callable[[LocalRows], LocalRows], table: Table, rows: LocalRows) -> LocalRows:
    return recode(rows)


def _with_period(timeline: Timeline, table: Table, rows: LocalRows) -> LocalRows:
    return rows.with_numeric(timeline.row_periods(table)[None].astype(float))


def _with_checksum(rows: LocalRows) -> LocalRows:
    """Replace many numeric columns by one random sum, which tells rows apart just as well."""
    return rows.with_numeric(
        weighted_sums(np.random.default_rng(0).normal(size=(1, len(rows.numeric))), rows.numeric)
    )


def weighted_sums(weights: Floats, numeric: Floats) -> Floats:
    """Return ``weights @ numeric``, with exactly equal results for equal rows.

    BLAS rounds a row differently depending on its position, which would hide copies.
    """
    sums = np.zeros((len(weights), numeric.shape[1]), numeric.dtype)
    for x, column_weights in zip(numeric, weights.T.astype(numeric.dtype), strict=True):
        sums += column_weights[:, None] * x
    return sums.astype(float)
