"""A plan as rows of one table, and the joins that read them.

Each factor has a row per level. An encoded column finds its row by value, and every other factor by
a number, which is a position or a cell's key. A lenient match has further rows for the spellings
of its levels, under the factor −1 − n. Tables that a release filled must stay usable.
"""

from collections.abc import Iterator, Mapping

from .._groups import json_format
from .._groups.codebook import Codebook
from .._groups.matching import UNKNOWN
from .._serving.plan import FREQUENCY, GROUP, Combine, Output, Plan, Read, Source
from .._support.types import Name
from .cases import literals
from .dialect import Dialect, TableName, UnsupportedError, case, table_name
from .reads import SqlMatch, SqlRead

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
        self.matches = {r.side.name: r for r in reads.values() if isinstance(r, SqlMatch)}
        n_joins = len(plan.sources) + sum(bool(read.spellings) for read in self.matches.values())
        if n_joins > dialect.most_joins:
            raise ValueError(
                f"A lookup needs {n_joins} joins, one for each column, pair and added output and "
                f"another for each column of text, but {dialect.name} allows {dialect.most_joins}. "
                "Leave out lookup=, or fit with match='exact'."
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
            own = self.matches.get(factor)
            names = ", ".join([*columns, self._key(own.family)] if own else columns)
            for batch in _batches(list(self._rows(factor, step))):
                statements.append(self.dialect.insert(self.name, names, batch))
        return statements

    def joins(self) -> Iterator[str]:
        for factor, step in self.plan.sources.items():
            column, own = self.position, self.matches.get(factor)
            if own:
                column, values = self._key(own.family), [own.key, own.folded]
            elif isinstance(step, Combine):
                first, second = self._position(step.first), self._position(step.second)
                values = [f"({first}) * {step.stride} + {second}"]
            else:
                assert isinstance(step, Read)
                values = [self._position(step)]
            for (number, alias), value in zip(self._aliases(factor).items(), values, strict=False):
                rows = f"SELECT * FROM {self.name} WHERE {self.factor} = {number}"
                yield f"LEFT JOIN ({rows}) {alias} ON {value} = {alias}.{column}"

    def output(self, output: Output) -> str:
        """A value that would raise in Python makes its own column NULL, and is unknown to pairs."""
        take, literal = output.take, literals(output, self.dialect)
        factor, role = take.name
        found = self._joined(factor, self.code_columns[role])
        if output.values is not None:
            found = case([(f"{found} = {code}", v) for code, v in literal.items()], "NULL")
        or_fallback = f"COALESCE({found}, {literal[take.codes[UNKNOWN]]})"
        if not isinstance(take.source, Read):
            return or_fallback
        read = self.reads[take.source]
        missing = "NULL" if read.on_missing is None else literal[take.codes[read.on_missing]]
        branches = [(read.missing, missing), *read.refusal("NULL")]
        return case(branches, found if read.rejects_unknown else or_fallback)

    def _aliases(self, factor: Name) -> dict[int, str]:
        """The name of each join that can find the factor's row, by the number of its rows."""
        number, own = self.numbers[factor], self.matches.get(factor)
        names = {number: "l", -1 - number: "s"} if own and own.spellings else {number: "l"}
        return {key: self.dialect.identifier(f"{name}{number}") for key, name in names.items()}

    def _joined(self, factor: Name, column: str) -> str:
        found = [f"{alias}.{column}" for alias in self._aliases(factor).values()]
        return f"COALESCE({', '.join(found)})" if len(found) > 1 else found[0]

    def _key(self, family: str) -> str:
        return self.dialect.identifier(f"{family}_level")

    def _position(self, step: Read) -> str:
        """NULL for an unknown value. A matched column has been joined already."""
        read = self.reads[step]
        if isinstance(read, SqlMatch):
            missing = "0" if step.on_missing == 0 else "NULL"
            return case([(read.missing, missing)], self._joined(step.side.name, self.position))
        return read.case({i: str(i) for i in range(len(step.side.levels))}, "NULL", "NULL")

    def _key_types(self) -> dict[str, str]:
        types = {}
        for family in sorted({read.family for read in self.matches.values()}):
            sides = [read for read in self.matches.values() if read.family == family]
            values = [value for side in sides for value in side.values if value is not None]
            values += [text for side in sides for some in side.spellings.values() for text in some]
            try:
                if family == "integer" and max(map(abs, values)) >= 2**63:
                    raise UnsupportedError("the table's integers have 64 bits")
                types[self._key(family)] = self.dialect.key_type(family, values or [""])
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
        keys = step.keys.tolist() if isinstance(step, Combine) else range(len(groups))
        number, own = self.numbers[factor], self.matches.get(factor)
        for i, group in enumerate(groups.tolist()):
            row = f"{keys[i]}, {group}, {frequencies[i]}"
            yield f"{number}, {row}, {own.literals[i]}" if own else f"{number}, {row}"
            for text in own.spellings.get(i, ()) if own else ():
                yield f"{-1 - number}, {row}, {self.dialect.text(text)}"


def _batches(rows: list[str]) -> list[list[str]]:
    longest = max(len(row.encode()) for row in rows)
    size = min(_BATCH_ROWS, 1 + _BATCH_BYTES // longest)
    return [rows[start : start + size] for start in range(0, len(rows), size)]
