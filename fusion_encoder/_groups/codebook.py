"""Everything that a mapping holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .._support.types import Floats, Level, Name
from .column import ColumnGroups
from .factor import Side, factor_name
from .rules import LINKS, EncodingRules


class Trial(NamedTuple):
    """One point of the penalty search."""

    lambda_fusion: float
    lambda_sparsity: float
    groups: float
    loss: float
    chosen: bool


@dataclass(frozen=True)
class FitRecord:
    """How the groups were learnt. ``transform`` needs only ``class_names``, for column names."""

    library_version: str
    target_type: str
    classes: list[Level]
    class_names: list[str]
    lambda_fusion: float
    lambda_sparsity: float
    objective: float
    trials: list[Trial]
    tweedie_power: float | None = None
    lineage: str | None = None  # the digest of the first of the mappings whose codes these keep
    min_group_size: float = 0.0
    pairs_follow: bool = False  # pairs were fused after the columns; a retraining does so too
    summarised: bool = False  # the rows were totals of events, which were taken as Poisson's
    # Release 0.1 saved neither the constraints of a fit nor a predictor's intercept and slopes.
    legacy: bool = False

    @property
    def link(self) -> str:
        return LINKS[self.target_type]


class LinearTerms(NamedTuple):
    """What a predictor has beside its groups. ``fills`` stand in for missing numbers."""

    intercept: Floats  # (outputs,)
    slopes: dict[Name, Floats]
    fills: dict[Name, float]


@dataclass(frozen=True, eq=False)
class Codebook:
    """``columns`` are the factors' groups: the encoded inputs, the pairs, then derived columns.

    ``inputs`` names every column of the training table; ``named`` is false for an array.
    """

    columns: dict[Name, ColumnGroups]
    inputs: list[Name]
    named: bool
    rules: EncodingRules
    fit: FitRecord
    terms: LinearTerms | None = None

    @cached_property
    def encoded(self) -> dict[Name, ColumnGroups]:
        """The factors that take an input's place."""
        return {name: c for name, c in self.columns.items() if c.factor.inputs == (name,)}

    @cached_property
    def pairs(self) -> list[ColumnGroups]:
        return [column for column in self.columns.values() if column.factor.is_pair]

    @cached_property
    def grouped(self) -> list[ColumnGroups]:
        """The factors whose groups are an output."""
        return [column for column in self.columns.values() if column.gives_groups]

    @cached_property
    def derived(self) -> list[ColumnGroups]:
        return [column for column in self.columns.values() if column.factor.suffix]

    @cached_property
    def counted(self) -> list[ColumnGroups]:
        """The factors that have a frequency output."""
        return [column for column in self.columns.values() if column.row_weight]

    @cached_property
    def sides(self) -> list[Side]:
        """Every way in which an input is read. Factors share these."""
        return list(dict.fromkeys(s for c in self.columns.values() for s in c.factor.sides))

    @cached_property
    def needed(self) -> list[Name]:
        return list(dict.fromkeys(side.name for side in self.sides))

    def column(self, name: Name | tuple[Name, Name]) -> ColumnGroups:
        """A factor by its name, or a pair by those of its sides."""
        parts = self._parts(name)
        for key in factor_name(parts), factor_name(parts[::-1]):
            if key in self.columns:
                return self.columns[key]
        raise KeyError(
            f"Column {factor_name(parts)!r} is not encoded. These are: {list(self.columns)}."
        )

    def names_backwards(self, name: Name | tuple[Name, Name]) -> bool:
        return factor_name(self._parts(name)) not in self.columns

    def _parts(self, name: Name | tuple[Name, Name]) -> list[Name]:
        parts = list(name) if isinstance(name, tuple | list) else [name]
        return [f"x{p}" if not self.named and isinstance(p, int) else p for p in parts]
