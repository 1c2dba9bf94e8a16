"""The ``Codebook``, which holds everything that a fitted mapping knows."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from .._support.types import Floats, Level, Name
from .._tables.conversions import Conversion
from .calendar import Calendar
from .column import ColumnGroups
from .factor import Side, factor_name, free_mark
from .kinds import Kind
from .rules import LINKS, EncodingRules


class Trial(NamedTuple):
    """One candidate in the search for the penalties, with its cross-validation results.

    ``groups`` is the number of groups and ``loss`` the validation loss, both averaged over the
    folds. ``chosen`` says whether the final fit used this candidate.
    """

    lambda_fusion: float
    lambda_sparsity: float
    groups: float
    loss: float
    chosen: bool


@dataclass(frozen=True)
class FitRecord:
    """A record of how the groups were fitted.

    Of these fields, ``transform`` needs only ``class_names``, to name its output columns.

    Attributes
    ----------
    library_version
        The release that made the fit.
    target_type
        One of ``TARGET_TYPES``.
    classes
        The class labels, or an empty list for a numeric target.
    class_names
        The class labels as they appear in the names of output columns.
    lambda_fusion, lambda_sparsity
        The penalty per group, and the penalty per nonzero coefficient.
    objective
        The penalised training loss at the end of the fit.
    trials
        The penalties that were compared by cross-validation.
    tweedie_power
        The power of the Tweedie variance function for an "amount" target, and otherwise None.
    lineage
        The digest of the original mapping from which this one descends by retraining or editing,
        and whose codes it keeps. It is None in an original mapping.
    min_group_size
        The fit's argument of that name.
    pairs_follow
        Whether pairs were fused after the single columns instead of jointly with them. A retraining
        then does the same.
    summarised
        Whether the training rows were aggregated totals of events, which were assumed to be Poisson
        counts without overdispersion.
    weighted
        Whether the rows had sample weights other than 1. Files of earlier releases do not say.
    mean_weight
        The mean weight of an observation, if there were weights. Earlier releases do not say.
    legacy
        Whether the mapping was saved by release 0.1, whose files hold neither the constraints of a
        fit nor a predictor's intercept and slopes.
    first_version
        The schema version in which the mapping was first saved, if that is not the current one.
    """

    library_version: str
    target_type: str
    classes: list[Level]
    class_names: list[str]
    lambda_fusion: float
    lambda_sparsity: float
    objective: float
    trials: list[Trial]
    tweedie_power: float | None = None
    lineage: str | None = None
    min_group_size: float = 0.0
    pairs_follow: bool = False
    summarised: bool = False
    weighted: bool | None = None
    mean_weight: float | None = None
    legacy: bool = False
    first_version: int | None = None

    @property
    def link(self) -> str:
        return LINKS[self.target_type]


class TimeRecord(NamedTuple):
    """The time column of a fit, and the ``last`` time that it saw: a date or a number.

    ``calendar`` lists the encoded columns whose level is decided by the day, such as the month.
    ``complete`` has those of them that are to get no new levels. Older files lack that, and the
    ``first`` time. ``label_delay`` is that of the fit, in seconds or in the column's own unit.
    """

    name: Name
    last: Level
    calendar: list[Name]
    first: Level = None
    complete: tuple[Name, ...] = ()
    label_delay: float | None = None


class LinearTerms(NamedTuple):
    """The part of a predictor's linear model other than the effects of its groups."""

    intercept: Floats  # (outputs,)
    slopes: dict[Name, Floats]  # each numeric column's coefficients, of shape (outputs,)
    fills: dict[Name, float]  # the value that replaces a missing one in each numeric column


@dataclass(frozen=True, eq=False)
class Codebook:
    """The groups of all factors and the rules for encoding: the contents of a ``LevelMapping``.

    Attributes
    ----------
    columns
        Each factor's groups, by the factor's name. The encoded input columns come first, then the
        pairs, then the derived columns.
    inputs
        The names of all columns of the training table, whether encoded or not.
    named
        False if the training table was an array, whose columns are called "x0", "x1" and so on.
    rules
        The settings that ``transform`` follows.
    fit
        How the groups were fitted.
    terms
        A predictor's intercept and slopes, or None for an encoder.
    conversions
        How each input that is read as numbers is converted, by its name. Unless it is also encoded,
        it comes out as those numbers.
    time
        The record of the ``time`` column, if the fit had one.
    calendar
        That column's bands and cycles, if it has any.
    numeric
        The columns of a frame that pass through an encoder, and had a numeric dtype in training.
    highest
        After a fit without ``time``, the highest training value of each number or date that an
        encoder's pairs or profiles respond to.
    """

    columns: dict[Name, ColumnGroups]
    inputs: list[Name]
    named: bool
    rules: EncodingRules
    fit: FitRecord
    terms: LinearTerms | None = None
    conversions: dict[Name, Conversion] = field(default_factory=dict)
    time: TimeRecord | None = None
    calendar: Calendar | None = None
    numeric: Sequence[Name] = ()
    highest: dict[Name, float] = field(default_factory=dict)

    @cached_property
    def encoded(self) -> dict[Name, ColumnGroups]:
        """Return the factors of the input columns themselves, by name: no pair or derived one."""
        return {name: c for name, c in self.columns.items() if c.factor.inputs == (name,)}

    @property
    def overall_mean(self) -> Floats | None:
        """Return the mean of y in training. A mapping without groups does not know it."""
        return self.grouped[0].overall_mean if self.grouped else None

    @property
    def label_delay(self) -> dt.timedelta | float | None:
        """Return the fit's ``label_delay`` as an argument: a duration if the time is in seconds."""
        if not (self.time and (length := self.time.label_delay)):
            return None
        conversion = self.conversions.get(self.time.name)
        return dt.timedelta(seconds=length) if conversion and conversion.gives_seconds else length

    @cached_property
    def pairs(self) -> list[ColumnGroups]:
        return [column for column in self.columns.values() if column.factor.is_pair]

    @cached_property
    def grouped(self) -> list[ColumnGroups]:
        """Return the factors whose groups are output, which excludes frequency-only pairs."""
        return [column for column in self.columns.values() if column.kind != Kind.FREQUENCY]

    @cached_property
    def grouped_pairs(self) -> list[ColumnGroups]:
        """Return the pairs whose groups are output."""
        return [column for column in self.grouped if column.kind == Kind.PAIR]

    @cached_property
    def derived(self) -> list[ColumnGroups]:
        """Return the factors that regroup an encoded column: by name, profile or recent effect."""
        return [column for column in self.columns.values() if column.kind.is_derived]

    @cached_property
    def counted(self) -> list[ColumnGroups]:
        """Return the factors that have a frequency output."""
        return [column for column in self.columns.values() if column.row_weight]

    @cached_property
    def sides(self) -> list[Side]:
        """Return the distinct sides of all factors. Several factors may share one side."""
        return list(dict.fromkeys(s for c in self.columns.values() for s in c.factor.sides))

    @cached_property
    def needed(self) -> list[Name]:
        """Return the names of the input columns that the factors read."""
        time = dict.fromkeys(self.cycles, self.calendar.name) if self.calendar else {}
        return list(dict.fromkeys(time.get(side.name, side.name) for side in self.sides))

    @cached_property
    def cycles(self) -> dict[Name, str]:
        """Return the time's cycles, by the names of their outputs."""
        return self.calendar.outputs(self.inputs) if self.calendar else {}

    def sources(self, kind: Kind) -> list[Name]:
        """Return the input columns from which groups of this ``kind`` are made."""
        of_kind = (column for column in self.columns.values() if column.kind == kind)
        return list(dict.fromkeys(name for column in of_kind for name in column.factor.inputs))

    def group_suffix(self, column: ColumnGroups) -> str:
        """Return what follows the names of the column's inputs in the name of its groups."""
        if column.kind == Kind.INTEGER_ID:
            return self._free_suffix(column.factor.inputs, "_group")
        return column.factor.suffix + column.factor.mark

    def frequency_suffix(self, column: ColumnGroups) -> str:
        """Return what follows the names of the column's inputs in the name of its frequency."""
        return self._free_suffix(column.factor.inputs, "_frequency")

    def frequency_name(self, column: ColumnGroups) -> Name:
        """Return the name of the output that has the column's frequency."""
        return factor_name(column.factor.inputs, self.frequency_suffix(column))

    def _free_suffix(self, inputs: Sequence[Name], suffix: str) -> str:
        return suffix + free_mark(factor_name(inputs, suffix), self.inputs)

    def column(self, name: Name | tuple[Name, Name]) -> ColumnGroups:
        """Return a factor's groups, given its name or a pair's two column names in any order."""
        parts = self._parts(name)
        if len(parts) == 1 and parts[0] in self.columns:
            return self.columns[parts[0]]
        for pair in self.pairs:
            if list(pair.factor.inputs) in (parts, parts[::-1]):
                return pair
        raise KeyError(
            f"Column {factor_name(parts)!r} is not encoded. These are: {list(self.columns)}."
        )

    def names_backwards(self, name: Name | tuple[Name, Name]) -> bool:
        """Return whether ``name``, which ``column`` accepts, lists a pair's columns in reverse."""
        parts = self._parts(name)
        return len(parts) == 2 and list(self.column(name).factor.inputs) != parts

    def _parts(self, name: Name | tuple[Name, Name]) -> list[Name]:
        """Return ``name`` as a list of column names. For an array, the index 3 means "x3"."""
        parts = list(name) if isinstance(name, tuple | list) else [name]
        return [f"x{p}" if not self.named and isinstance(p, int) else p for p in parts]
