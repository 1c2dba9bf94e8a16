"""A mapping as a SELECT statement."""

from collections.abc import Sequence

from .._groups.codebook import Codebook
from .._serving.plan import Plan
from .._support.arguments import as_list
from .._support.types import Name
from .._support.warn import warn
from .cases import output_case
from .dialect import Dialect, TableName, table_name
from .lookup import LookupTable
from .reads import sql_read


def select(
    codebook: Codebook,
    plan: Plan,
    dialect: Dialect,
    table: TableName,
    keep: Sequence[Name] | None,
    lookup: TableName | None,
) -> str:
    """The kept columns, then any encoded ones that are not among them, then the added outputs."""
    reads = {step: sql_read(step, dialect) for step in plan.reads}
    joined = lookup and LookupTable(lookup, codebook, plan, reads, dialect)
    kept = dict.fromkeys([*(plan.inputs if keep is None else as_list(keep)), *plan.replacing])
    alias, fields = dialect.identifier("t"), {}
    for name, output in plan.arrange(zip(kept, kept, strict=True)).items():
        if output is None:
            fields[name] = f"{alias}.{dialect.identifier(name)}"
        else:
            fields[name] = joined.output(output) if joined else output_case(output, reads, dialect)
    _check_distinct(list(fields), dialect)
    listed = ", ".join(f"{sql} AS {dialect.identifier(name)}" for name, sql in fields.items())
    query = f"SELECT {listed} FROM {table_name(dialect, table)} {alias}"
    if joined:
        return " ".join([query, *joined.joins()])
    if (size := len(query.encode())) > dialect.most_bytes:
        warn(
            f"This query has {size:,} bytes, but {dialect.name} "
            f"{dialect.too_long.format(dialect.most_bytes)}. "
            "Pass lookup= to join to a table, which to_sql_lookup fills."
        )
    return query


def fill_lookup(codebook: Codebook, plan: Plan, dialect: Dialect, lookup: TableName) -> list[str]:
    reads = {step: sql_read(step, dialect) for step in plan.reads}
    return LookupTable(lookup, codebook, plan, reads, dialect).statements()


def _check_distinct(names: list[Name], dialect: Dialect) -> None:
    seen: dict[str, Name] = {}
    for name in names:
        if (size := len(str(name).encode())) > dialect.most_name_bytes:
            raise ValueError(
                f"The name {name!r} has {size} bytes, but {dialect.name} cuts names at "
                f"{dialect.most_name_bytes}. Fit on columns with shorter names."
            )
        key = dialect.identifier(name)
        if (other := seen.setdefault(key.lower() if dialect.ignores_case else key, name)) != name:
            raise ValueError(f"{dialect.name} takes the names {other!r} and {name!r} for one.")
