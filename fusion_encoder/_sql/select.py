"""A mapping as a SELECT statement."""

from collections.abc import Sequence

from .._groups.codebook import Codebook
from .._support.arguments import as_list
from .._support.types import Name
from .._support.warn import warn
from .cases import output_case
from .dialects import Dialect, table_name
from .lookup import LookupTable
from .sides import sql_side

TableName = str | Sequence[str]


def select(
    codebook: Codebook,
    dialect: Dialect,
    table: TableName,
    keep: Sequence[Name] | None,
    lookup: TableName | None,
) -> str:
    """Kept and encoded columns in the training table's order, then pairs and frequencies."""
    sides = {side: sql_side(side, dialect) for side in codebook.sides}
    joined = lookup and LookupTable(table_name(dialect, lookup), codebook, sides, dialect)
    expressions = {}
    for output in codebook.outputs():
        family = "float" if output.values.dtype.kind == "f" else "integer"
        literals = [dialect.number(value, family) for value in output.values.tolist()]
        if joined:
            expressions[output.name] = joined.output(output, literals)
        else:
            expressions[output.name] = output_case(output, literals, sides, codebook.rules)

    alias = dialect.identifier("t")
    fields: dict[Name, str] = {}
    for name in dict.fromkeys(
        [*(codebook.inputs if keep is None else as_list(keep)), *codebook.encoded]
    ):
        if column := codebook.encoded.get(name):
            fields |= {key: expressions[key] for key in codebook.group_names(column, name)}
        elif name in expressions:
            raise ValueError(f"keep has {name!r}, which is also an output's name.")
        else:
            fields[name] = f"{alias}.{dialect.identifier(name)}"
    fields |= expressions
    _check_distinct(list(fields), dialect)
    listed = ", ".join(f"{sql} AS {dialect.identifier(name)}" for name, sql in fields.items())
    query = f"SELECT {listed} FROM {table_name(dialect, table)} {alias}"
    if joined:
        return " ".join([query, *joined.joins()])
    if (size := len(query.encode())) > dialect.most_bytes:
        warn(
            f"This query has {size:,} bytes, but {dialect.name} takes {dialect.most_bytes:,} by "
            "default. Pass lookup= to join to a table, which to_sql_lookup fills."
        )
    return query


def fill_lookup(codebook: Codebook, dialect: Dialect, lookup: TableName) -> list[str]:
    sides = {side: sql_side(side, dialect) for side in codebook.sides}
    return LookupTable(table_name(dialect, lookup), codebook, sides, dialect).statements()


def _check_distinct(names: list[Name], dialect: Dialect) -> None:
    seen: dict[str, Name] = {}
    for name in names:
        key = dialect.identifier(name)
        if (other := seen.setdefault(key.lower() if dialect.ignores_case else key, name)) != name:
            raise ValueError(f"{dialect.name} takes the names {other!r} and {name!r} for one.")
