"""A mapping as rows of one table, and the joins that read them.

Each factor has a row per level. A level is found by its value, and a cell by its key, which comes
from the positions of its sides.
"""

from collections.abc import Iterator, Mapping
from itertools import groupby

from .._groups import json_format
from .._groups.codebook import Codebook, Output
from .._groups.column import ColumnGroups
from .._groups.factor import radix
from .._groups.sides import Side
from .cases import side_case
from .dialects import Dialect, UnsupportedError
from .sides import SqlSide, case

_BATCH_ROWS = 1000  # SQL Server's limit
_BATCH_BYTES = 100_000


class LookupTable:
    def __init__(
        self, name: str, codebook: Codebook, sides: Mapping[Side, SqlSide], dialect: Dialect
    ) -> None:
        self.name, self.codebook, self.sides, self.dialect = name, codebook, sides, dialect
        self.numbers = {name: number for number, name in enumerate(codebook.columns)}
        # One column is named after the mapping, so a query fails on another mapping's table.
        digest = json_format.digest(codebook)
        names = "factor", "position", f"group_{digest}", "frequency"
        self.factor, self.position, self.group, self.frequency = map(dialect.identifier, names)

    def statements(self) -> list[str]:
        """CREATE TABLE, then INSERTs that are short enough for any engine."""
        whole = self.dialect.key_type("integer", [])
        columns = dict.fromkeys([self.factor, self.position, self.group, self.frequency], whole)
        keys = {self.position: whole} | self._key_types()
        statements = [self.dialect.create(self.name, columns | keys, list(keys))]
        for column in self.codebook.columns.values():
            key = [] if column.factor.keys is not None else [self._key(column)]
            names = ", ".join([*columns, *key])
            for batch in _batches(self._rows(column)):
                statements.append(self.dialect.insert(self.name, names, batch))
        return statements

    def joins(self) -> Iterator[str]:
        for column in self.codebook.columns.values():
            alias, factor = self._alias(column), column.factor
            if factor.keys is None:
                side = self.sides[factor.sides[0]]
                if side.side.levels == [None]:
                    match = f"{alias}.{self.position} = -1"  # no value could match
                else:
                    match = f"{side.key} = {alias}.{self._key(column)}"
            else:
                positions = [self._position(side) for side in factor.sides]
                if factor.is_pair:
                    positions[0] = f"({positions[0]}) * {radix(factor.sides[1])}"
                match = f"{' + '.join(positions)} = {alias}.{self.position}"
            rows = f"SELECT * FROM {self.name} WHERE {self.factor} = {self.numbers[column.name]}"
            yield f"LEFT JOIN ({rows}) {alias} ON {match}"

    def output(self, output: Output, literals: list[str]) -> str:
        """``literals`` are the output's values. What would raise in Python is NULL."""
        column, rules = output.column, self.codebook.rules
        found = f"{self._alias(column)}.{self.frequency if output.is_frequency else self.group}"
        fallback = literals[output.choice[-1]]
        if not (output.is_frequency or rules.output in ("ordinal", "category")):
            found = case([(f"{found} = {g}", value) for g, value in enumerate(literals)], "NULL")
        if column.factor.is_pair:
            return f"COALESCE({found}, {fallback})"
        side = self.sides[column.factor.sides[0]]
        missing = literals[output.choice[0]] if column.levels[0] is None else fallback
        return case(
            [(side.missing, missing if rules.handle_missing == "value" else "NULL")],
            f"COALESCE({found}, {fallback})" if rules.handle_unknown == "value" else found,
        )

    def _alias(self, column: ColumnGroups) -> str:
        return self.dialect.identifier(f"l{self.numbers[column.name]}")

    def _key(self, column: ColumnGroups) -> str:
        return self.dialect.identifier(f"{self.sides[column.factor.sides[0]].family}_level")

    def _position(self, side: Side) -> str:
        """NULL for an unknown value."""
        sql, own = self.sides[side], self.codebook.encoded.get(side.name)
        missing = "0" if side.levels[0] is None else "NULL"
        if own and own.factor.keys is None and own.factor.sides[0] is side:
            return case([(sql.missing, missing)], f"{self._alias(own)}.{self.position}")
        return side_case(sql, {i: str(i) for i in range(len(side.levels))}, missing, "NULL")

    def _key_types(self) -> dict[str, str]:
        columns = [c for c in self.codebook.columns.values() if c.factor.keys is None]
        types = {}
        for key, same in groupby(sorted(columns, key=self._key), self._key):
            sides = [self.sides[column.factor.sides[0]] for column in same]
            values = [value for side in sides for value in side.values if value is not None]
            try:
                if sides[0].family == "integer" and max(map(abs, values)) >= 2**63:
                    raise UnsupportedError("the table's integers have 64 bits")
                types[key] = self.dialect.key_type(sides[0].family, values or [""])
            except UnsupportedError as reason:
                names = ", ".join(repr(side.side.name) for side in sides)
                raise ValueError(
                    f"Column {names}: no lookup table holds it, as {reason}."
                ) from None
        return types

    def _rows(self, column: ColumnGroups) -> Iterator[str]:
        factor, number = column.factor, self.numbers[column.name]
        side = self.sides[factor.sides[0]]
        frequencies = column.frequency_table.tolist() if column.row_weight else None
        for i, group in enumerate(column.group.tolist()):
            codes = f"{group}, {frequencies[i] if frequencies else 0}"
            if factor.keys is not None:
                yield f"{number}, {factor.keys[i]}, {codes}"
            elif side.values[i] is not None:
                yield f"{number}, {i}, {codes}, {side.literals[i]}"


def _batches(rows: Iterator[str]) -> Iterator[list[str]]:
    batch: list[str] = []
    size = 0
    for row in rows:
        batch.append(row)
        size += len(row.encode())
        if len(batch) == _BATCH_ROWS or size > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
