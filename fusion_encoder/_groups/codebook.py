"""Everything that a mapping holds, and how it encodes a table."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Array, Level, Name
from .._tables.levels import to_level
from .._tables.output import EncodedColumn, OutputLibrary, assemble
from .._tables.table import Table
from .column import ColumnGroups, EncodingRules


class Trial(NamedTuple):
    """One point of the penalty search."""

    lambda_fusion: float
    lambda_sparsity: float
    groups: float
    loss: float
    chosen: bool


@dataclass(frozen=True)
class FitRecord:
    """How the groups were learnt. ``transform`` needs only ``classes``, for column names."""

    library_version: str
    target_type: str
    classes: list[Level]
    lambda_fusion: float
    lambda_sparsity: float
    shrinkage: list[float]
    objective: float
    trials: list[Trial]


@dataclass(frozen=True, eq=False)
class Codebook:
    """``inputs`` names every column of the training table; ``named`` is false for an array."""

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

    def column(self, name: Name) -> ColumnGroups:
        if not self.named and isinstance(name, int):
            name = f"x{name}"
        if name not in self.columns:
            raise KeyError(f"Column {name!r} is not encoded. These are: {list(self.columns)}.")
        return self.columns[name]

    def suffixes(self, column: ColumnGroups) -> list[str] | None:
        """What tells a column's outputs apart, or None if one output takes its place."""
        if self.rules.output == "onehot":
            return [str(group) for group in range(column.n_groups)]
        if self.rules.output == "effect" and column.effect.shape[1] > 1:
            return [str(label) for label in self.fit.classes]
        return None

    def names_for(self, name: Name, shown: Name) -> list[Name]:
        """The output names of the input ``name``, where it is called ``shown``."""
        suffixes = self.suffixes(self.columns[name]) if name in self.columns else None
        return [shown] if suffixes is None else [f"{shown}_{suffix}" for suffix in suffixes]

    def output_names(self, shown: Iterable[Name]) -> list[Name]:
        pairs = zip(self.inputs, shown, strict=True)
        return [out for name, alias in pairs for out in self.names_for(name, alias)]

    def outputs(self, column: ColumnGroups, groups: Array) -> list[EncodedColumn]:
        if self.rules.output == "effect":
            return [EncodedColumn(effect[groups]) for effect in column.effect.T]
        if self.rules.output == "onehot":
            return [EncodedColumn((groups == g).view(np.uint8)) for g in range(column.n_groups)]
        return [EncodedColumn(groups, column.n_groups if self.rules.output == "category" else None)]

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
        else:
            raise ValueError(
                f"X has {len(table.names)} features, but {owner} is expecting "
                f"{len(self.inputs)} features as input."
            )
        return {name: position[name] for name in names}

    def group_codes(self, table: Table, name: Name, position: int) -> Array:
        codes, values = table.factorize(position)
        return self.columns[name].encode(values, table.n_rows).take(codes)

    def transform(
        self,
        table: Table,
        *,
        as_trained: bool,
        container: OutputLibrary | None = None,
        groups: Mapping[Name, Array] | None = None,
    ) -> Any:
        """Encode ``table``, or dress up ready ``groups`` (the cross-fitted ones) in the same way.

        The output has the training table's columns if ``as_trained``, or else ``table``'s.
        """
        owner = "FusedLevelEncoder" if as_trained else "LevelMapping"
        located = self.locate(table, self.inputs if as_trained else self.columns, owner)
        name_at = {position: name for name, position in located.items()}
        out: dict[Name, int | EncodedColumn] = {}
        for position in name_at if as_trained else range(len(table.names)):
            name = name_at.get(position)
            shown = name if as_trained and name is not None else table.names[position]
            new: Iterable[tuple[Name, int | EncodedColumn]] = [(shown, position)]
            if name in self.columns:
                codes = groups[name] if groups else self.group_codes(table, name, position)
                values = self.outputs(self.columns[name], codes)
                new = zip(self.names_for(name, shown), values, strict=True)
            for key, value in new:
                if out.setdefault(key, value) is not value:
                    raise ValueError(f"X has a column {key!r}, which is also an output's name.")
        return assemble(table, out, container or OutputLibrary())

    def transform_record(self, record: Mapping[Any, Any]) -> dict[Any, Any]:
        out = dict(record)
        for name in self._replaced:
            out.pop(name, None)
        for name, column, exact, names, rows in self._record_plan:
            try:
                value = record[name]
            except KeyError:
                hint = (
                    "JSON has made its name text"
                    if str(name) in record
                    else "a missing value is None"
                )
                raise ValueError(f"The record lacks the column {name!r}; {hint}.") from None
            kind = type(value)
            group = exact(value) if kind is str or kind is int else None
            if group is None:
                group = column.encode_one(to_level(value, name))
            if names is None:
                out[name] = rows[group][0]
            else:
                if not out.keys().isdisjoint(names):
                    clash = next(key for key in names if key in out)
                    raise ValueError(f"The record has a key {clash!r}, which is also an output's.")
                out.update(zip(names, rows[group], strict=True))
        return out

    @cached_property
    def _replaced(self) -> list[Name]:
        """The columns whose outputs have other names."""
        return [name for name, column in self.columns.items() if self.suffixes(column)]

    @cached_property
    def _record_plan(self) -> list[tuple[Name, ColumnGroups, Any, list[Name] | None, list[Any]]]:
        plan = []
        for name, column in self.columns.items():
            outputs = self.outputs(column, np.arange(column.n_groups))
            rows = list(zip(*(output.values.tolist() for output in outputs), strict=True))
            names = self.names_for(name, name) if self.suffixes(column) else None
            plan.append((name, column, column.matcher.exact.get, names, rows))
        return plan
