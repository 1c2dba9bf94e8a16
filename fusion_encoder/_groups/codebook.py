"""Everything that a mapping holds, and how it encodes a table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Array, Level, Name
from .._support.warn import warn
from .._tables.output import EncodedColumn, OutputLibrary, assemble
from .._tables.table import Table
from .column import ColumnGroups
from .factor import factor_name
from .rules import EncodingRules
from .sides import Lookup, Side


class RowCodes(NamedTuple):
    """One factor's group for each row, and its frequency if that is an output."""

    groups: Array
    frequencies: Array | None = None

    @classmethod
    def of(cls, column: ColumnGroups, found: Lookup) -> "RowCodes":
        frequencies = found.pick(column.frequency_table) if column.row_weight else None
        return cls(found.pick(column.group_table), frequencies)


class Output(NamedTuple):
    """One new column: a level's value is ``values[choice[level]]``, with unknown values last."""

    name: Name
    column: ColumnGroups
    choice: Array
    values: Array
    is_frequency: bool = False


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


@dataclass(frozen=True, eq=False)
class Codebook:
    """``columns`` are the factors' groups: the encoded inputs, then the pairs.

    ``inputs`` names every column of the training table; ``named`` is false for an array.
    """

    columns: dict[Name, ColumnGroups]
    inputs: list[Name]
    named: bool
    rules: EncodingRules
    fit: FitRecord

    def __post_init__(self) -> None:
        names = Counter(self.output_names(self.inputs))
        if clashes := [name for name, count in names.items() if count > 1]:
            raise ValueError(
                f"With output={self.rules.output!r} the column name {clashes[0]!r} would occur "
                "twice. Rename the input column."
            )

    @cached_property
    def encoded(self) -> dict[Name, ColumnGroups]:
        """The factors that take an input's place."""
        return {name: c for name, c in self.columns.items() if not c.factor.is_pair}

    @cached_property
    def pairs(self) -> list[ColumnGroups]:
        return [column for column in self.columns.values() if column.factor.is_pair]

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

    def group_names(self, column: ColumnGroups, shown: Name) -> list[Name]:
        """The outputs that give the group of a factor that is called ``shown``."""
        if self.rules.output == "onehot":
            return [f"{shown}_{group}" for group in range(column.n_groups)]
        if self.rules.output == "effect" and column.effect.shape[1] > 1:
            return [f"{shown}_{label}" for label in self.fit.class_names]
        return [shown]

    def group_outputs(self, column: ColumnGroups, groups: Array) -> list[EncodedColumn]:
        if self.rules.output == "effect":
            return [EncodedColumn(effect[groups]) for effect in column.effect.T]
        if self.rules.output == "onehot":
            return [EncodedColumn((groups == g).view(np.uint8)) for g in range(column.n_groups)]
        return [EncodedColumn(groups, column.n_groups if self.rules.output == "category" else None)]

    def output_names(self, shown: Iterable[Name]) -> list[Name]:
        """Every output, for inputs that are called ``shown``."""
        alias, names = dict(zip(self.inputs, shown, strict=True)), []

        def called(column: ColumnGroups) -> Name:
            return factor_name([alias[name] for name in column.factor.inputs])

        for name in self.inputs:
            column = self.encoded.get(name)
            names += self.group_names(column, alias[name]) if column else [alias[name]]
        for column in self.pairs:
            names += self.group_names(column, called(column))
        return names + [_frequency_name(called(column)) for column in self.counted]

    def outputs(self) -> Iterator[Output]:
        """Every new column as a lookup table, which is how exports see a mapping."""
        for name, column in self.columns.items():
            tables = self.group_outputs(column, np.arange(column.n_groups))
            for key, table in zip(self.group_names(column, name), tables, strict=True):
                yield Output(key, column, column.group_table, table.values)
        for column in self.counted:
            values, choice = np.unique(column.frequency_table, return_inverse=True)
            name = _frequency_name(column.name)
            yield Output(name, column, choice.astype(np.int32), values, is_frequency=True)

    def locate(self, table: Table, names: Iterable[Name], owner: str) -> dict[Name, int]:
        """Where inputs are in ``table``: by name if both sides have names, or else by position."""
        if self.named and table.named:
            # CSV and polars turn integer names into text.
            position = {name: i for i, name in enumerate(table.names)}
            for name in self.inputs:
                if name not in position and str(name) in position:
                    position[name] = position[str(name)]
            if absent := [name for name in names if name not in position]:
                raise ValueError(f"X lacks the columns {absent}, which the fit saw.")
        elif len(table.names) == len(self.inputs):
            position = {name: i for i, name in enumerate(self.inputs)}
            if self.named != table.named:
                self._warn_of_positions(table, owner)
        else:
            raise ValueError(
                f"X has {len(table.names)} features, but {owner} is expecting "
                f"{len(self.inputs)} features as input."
            )
        return {name: position[name] for name in names}

    def _warn_of_positions(self, table: Table, owner: str) -> None:
        """In scikit-learn's words, which users filter by."""
        if self.named and all(isinstance(name, str) for name in self.inputs):
            warn(f"X does not have valid feature names, but {owner} was fitted with feature names")
        elif table.named and all(isinstance(name, str) for name in table.names):
            warn(f"X has feature names, but {owner} was fitted without feature names")

    def find(
        self, table: Table, located: Mapping[Name, int], quiet: bool = False
    ) -> Iterator[tuple[ColumnGroups, Lookup]]:
        """Each factor's level for every row. A side is read, and reported on, only once."""
        shared = {side for column in self.pairs for side in column.factor.sides}
        kept: dict[Side, Lookup] = {}
        for column in self.columns.values():
            lookups = []
            for side in column.factor.sides:
                lookups.append(kept.get(side) or side.read(table, located[side.name], quiet))
                if side in shared:
                    kept[side] = lookups[-1]
            yield column, column.factor.find(lookups)

    def transform(
        self,
        table: Table,
        *,
        as_trained: bool,
        container: OutputLibrary | None = None,
        codes: Mapping[Name, RowCodes] | None = None,
    ) -> Any:
        """Encode ``table``, or dress up ready ``codes`` (the cross-fitted ones) in the same way.

        The output has the training table's columns if ``as_trained``, or else ``table``'s. Pairs
        and frequencies follow.
        """
        owner = "FusedLevelEncoder" if as_trained else "LevelMapping"
        located = self.locate(table, self.inputs if as_trained else self.needed, owner)
        if codes is None:
            codes = {c.name: RowCodes.of(c, found) for c, found in self.find(table, located)}
        out: dict[Name, int | EncodedColumn] = {}

        def put(name: Name, value: int | EncodedColumn) -> None:
            if out.setdefault(name, value) is not value:
                raise ValueError(f"X has a column {name!r}, which is also an output's name.")

        def put_groups(column: ColumnGroups, shown: Name) -> None:
            values = self.group_outputs(column, codes[column.name].groups)
            for name, value in zip(self.group_names(column, shown), values, strict=True):
                put(name, value)

        name_at = {position: name for name, position in located.items()}
        for position in name_at if as_trained else range(len(table.names)):
            name = name_at.get(position)
            shown = name if as_trained and name is not None else table.names[position]
            if name in self.encoded:
                put_groups(self.encoded[name], shown)
            else:
                put(shown, position)
        for column in self.pairs:
            put_groups(column, column.name)
        for column in self.counted:
            put(_frequency_name(column.name), EncodedColumn(codes[column.name].frequencies))
        return assemble(table, out, container or OutputLibrary())


def _frequency_name(name: Name) -> str:
    return f"{name}_frequency"
