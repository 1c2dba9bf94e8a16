"""What the stages may ask of the training rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeAlias, TypeVar

from ..._support.types import Bools
from ..._support.warn import warn
from ..._tables.table import Table
from ...solver.local import LocalRows
from ...solver.rows import Rows
from ..design.terms import Design
from ..settings import Settings
from .copies import Copies, by_hash
from .sample import Sample

T = TypeVar("T")
# A fold's training and test rows, made on demand so that only running folds take memory.
Fold: TypeAlias = tuple[Callable[[], Rows], Callable[[], Rows]]
CHECKED_ROWS = 100_000  # enough to see a fault of the data, and quick on any table


@dataclass(frozen=True)
class CrossFolds:
    """Each fold's training rows, made on demand.

    ``tuned`` says that these are the tuning folds too, ``plain`` that ``cv`` tests every row
    exactly once and no row is a copy, and ``grouped`` that the caller gave ``groups``.
    """

    trains: Sequence[Callable[[], Rows]]
    tuned: bool
    plain: bool
    grouped: bool

    @property
    def allow_steady(self) -> bool:
        """Whether a large level's final group says next to nothing of the rows in one fold."""
        return self.plain and not self.grouped


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingData(ABC):
    """Rows that are ready to be fitted. A subclass reads them, and splits them into folds."""

    settings: Settings
    design: Design
    rows: Rows
    n_rows: int  # that have weight
    sample_rows: int  # how many to choose pairs and their bands on
    grouped: bool  # whether the caller gave ``groups``
    copies: Copies | None = None  # they share a fold

    @abstractmethod
    def tuning_folds(self) -> list[Fold]: ...

    @abstractmethod
    def cross_folds(self) -> CrossFolds: ...

    @abstractmethod
    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        """The answer of each part of the table."""

    @abstractmethod
    def recoded(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> Self:
        """The same data under another design, with the rows that ``recode`` makes of each part."""

    def with_copies_found(self) -> Self:
        """With ``groups``, the caller has said which rows belong together."""
        if self.grouped or self.settings.handle_copies == "ignore":
            return self
        sample = self.rows_of(self.sample(by_hash, CHECKED_ROWS))
        copies = Copies.find(self.rows, self.n_rows, sample)
        if copies and self.settings.handle_copies == "warn":
            warn(
                f"About {copies.share:.0%} of the rows copy another, y included, as after "
                "oversampling. Copies share a fold and count once, so that they leak nothing; "
                "handle_copies='group' does that without this warning. If the same rows will "
                "recur in serving, handle_copies='ignore' is more accurate."
            )
        return replace(self, copies=copies)

    def sample(
        self, choose: Callable[[float, LocalRows], Bools], size: int, banded: bool = False
    ) -> Sample:
        """About ``size`` rows; if ``banded``, with the columns that a pair may cut into bands."""
        kinds = self.design.roles.banded if banded else {}
        share = partial(choose, size / self.n_rows)
        return Sample.join(self.ask_parts(partial(Sample.take, kinds, share)))

    def rows_of(self, sample: Sample) -> LocalRows:
        arrays = sample.codes, sample.numeric, sample.y, sample.weight
        return LocalRows(self.rows.layout, self.rows.loss, *arrays, self.settings.threads)


Data = TypeVar("Data", bound=TrainingData)
