"""A plan as rows of one table, and the joins that read them.

Each factor has a row per level. ``Match`` finds its row by value; ``Cut`` and ``Combine`` by a
number, which is a band's position or a cell's key. Tables that a release filled must stay usable.
"""

from collections.abc import Iterator, Mapping
from itertools import groupby

from .._groups import json_format
from .._groups.codebook import Codebook
from .._groups.matching import UNKNOWN
from .._serving.plan import FREQUENCY, GROUP, Combine, Cut, Match, Output, Plan, Read, Score, Source
from .._support.types import Name
from .cases import literals
from .dialect import Dialect, TableName, UnsupportedError, case, table_name
from .reads import SqlRead

_BATCH_ROWS = 1000  # SQL Server's limit
_BATCH_BYTES = 100_000


class LookupTable:
    def __init__(
        self,
        name: TableName,
        codebook: Codebook,
        plan: Plan,
        reads: Mapping[Read, SqlRead],
        dialect: Dialect,
    ) -> None:
        self.name, self.plan, self.reads = table_name(dialect, name), plan, reads
        self.dialect = dialect
        if len(plan.sources) > dialect.most_joins:
            raise ValueError(
                f"A lookup needs a join for each of the {len(plan.sources)} columns, pairs and "
                f"added outputs, but {dialect.name} allows {dialect.most_joins}. Leave out lookup=."
            )
        self.numbers = {factor: number for number, factor in enumerate(plan.sources)}
        self.factor, self.position = map(dialect.identifier, ("factor", "position"))
        self.code_columns = {
            # This one is named after the mapping, so a query fails on another mapping's table.
            GROUP: dialect.identifier(f"group_{json_format.digest(codebook)}"),
            FREQUENCY: dialect.identifier("frequency"),
        }

    def statements(self) -> list[str]:
        """CREATE TABLE, then INSERTs that are short enough for any engine."""
        whole = self.dialect.key_type("integer", [])
        columns = dict.fromkeys([self.factor, self.position, *self.code_columns.values()], whole)
        keys = {self.position: whole} | self._key_types()
        statements = [self.dialect.create(self.name, columns | keys, list(keys))]
        for factor, step in self.plan.sources.items():
            names = ", ".join([*columns, self._key(step)] if isinstance(step, Match) else columns)
            for batch in _batches(self._rows(factor, step)):
                statements.append(self.dialect.insert(self.name, names, batch))
        return statements

    def joins(self) -> Iterator[str]:
        for factor, step in self.plan.sources.items():
            alias = self._alias(factor)
            if isinstance(step, Combine):
                key = f"({self._position(step.first)}) * {step.stride}"
                match = f"{key} + {self._position(step.second)} = {alias}.{self.position}"
            elif isinstance(step, Cut):
                match = f"{self._position(step)} = {alias}.{self.position}"
            elif isinstance(step, Score):
                raise NotImplementedError
            elif step.side.levels == [None]:
                match = f"{alias}.{self.position} = -1"  # no value could match
            else:
                match = f"{self.reads[step].key} = {alias}.{self._key(step)}"
            rows = f"SELECT * FROM {self.name} WHERE {self.factor} = {self.numbers[factor]}"
            yield f"LEFT JOIN ({rows}) {alias} ON {match}"

    def output(self, output: Output) -> str:
        """A value that would raise in Python makes its own column NULL, and is unknown to pairs."""
        take, literal = output.take, literals(output, self.dialect)
        factor, role = take.name
        found = f"{self._alias(factor)}.{self.code_columns[role]}"
        if output.values is not None:
            found = case([(f"{found} = {code}", v) for code, v in literal.items()], "NULL")
        or_fallback = f"COALESCE({found}, {literal[take.codes[UNKNOWN]]})"
        if not isinstance(take.source, Read):
            return or_fallback
        read = self.reads[take.source]
        missing = "NULL" if read.on_missing is None else literal[take.codes[read.on_missing]]
        branches = [(read.missing, missing), *read.refusal("NULL")]
        return case(branches, found if read.rejects_unknown else or_fallback)

    def _alias(self, factor: Name) -> str:
        return self.dialect.identifier(f"l{self.numbers[factor]}")

    def _key(self, step: Match) -> str:
        return self.dialect.identifier(f"{self.reads[step].family}_level")

    def _position(self, step: Read) -> str:
        """NULL for an unknown value. A matched column has been joined already."""
        read = self.reads[step]
        if isinstance(step, Match):
            missing = "0" if step.on_missing == 0 else "NULL"
            return case([(read.missing, missing)], f"{self._alias(step.side.name)}.{self.position}")
        return read.case({i: str(i) for i in range(len(step.side.levels))}, "NULL", "NULL")

    def _key_types(self) -> dict[str, str]:
        matches, types = [step for step in self.plan.reads if isinstance(step, Match)], {}
        for key, same in groupby(sorted(matches, key=self._key), self._key):
            sides = [self.reads[step] for step in same]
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

    def _rows(self, factor: Name, step: Source) -> Iterator[str]:
        codes = {take.name: take.codes for take in self.plan.takes}
        groups = codes[factor, GROUP][:-1]
        frequencies = codes.get((factor, FREQUENCY), 0 * groups).tolist()
        numbers = step.keys.tolist() if isinstance(step, Combine) else range(len(groups))
        for i, group in enumerate(groups.tolist()):
            row = f"{self.numbers[factor]}, {numbers[i]}, {group}, {frequencies[i]}"
            if not isinstance(step, Match):
                yield row
            elif step.side.levels[i] is not None:
                yield f"{row}, {self.reads[step].literals[i]}"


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
