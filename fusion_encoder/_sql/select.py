"""A mapping as a SELECT statement. sqlglot does all quoting, and knows the dialects."""

import datetime as dt
import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._support.arguments import as_list
from .._support.extras import require
from .._support.types import Level, Name
from .._tables.levels import brief

sqlglot = require("sqlglot", "sql")
exp = sqlglot.exp

_LIST_LIMIT = 1000  # Oracle's, for one IN
_HAS_NAN = ("bigquery", "databricks", "duckdb", "postgres", "snowflake", "spark")
_FAMILIES = {
    str: "text",
    bool: "booleans",
    int: "numbers",
    float: "numbers",
    Decimal: "numbers",
    dt.date: "dates",
    dt.datetime: "dates",
    dt.time: "times",
}


def select(
    codebook: Codebook, table: str | Sequence[str], dialect: str, keep: Sequence[Name] | None
) -> str:
    parts = table.split(".") if isinstance(table, str) else list(table)
    if not 1 <= len(parts) <= 3 or not all(parts):
        raise ValueError(f"table must be a name with at most two qualifiers, not {table!r}.")
    kept = codebook.inputs if keep is None else as_list(keep)
    outputs = []
    for name in dict.fromkeys([*kept, *codebook.columns]):
        # Qualified, because SQLite reads a bare quoted name that it cannot find as a string.
        source = exp.column(str(name), table="t", quoted=True)
        cases = [source]
        if name in codebook.columns:
            column = codebook.columns[name]
            _check_levels(column, dialect)
            values = codebook.outputs(column, np.arange(column.n_groups))
            cases = [_case(source, column, value.values.tolist(), dialect) for value in values]
        for case, alias in zip(cases, codebook.names_for(name, name), strict=True):
            outputs.append(exp.alias_(case, str(alias), quoted=True, copy=False))
    origin = exp.table_(*parts[::-1], quoted=True, alias=exp.to_identifier("t", quoted=True))
    query = exp.Select(expressions=outputs).from_(origin, copy=False)
    return str(query.sql(dialect, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE))


def _check_levels(column: ColumnGroups, dialect: str) -> None:
    families = set()
    for level in column.levels:
        if level is None:
            continue
        if type(level) not in _FAMILIES or (type(level) is str and "\0" in level):
            raise ValueError(f"Column {column.name!r}: SQL has no literal for {brief(level)}.")
        families.add(_FAMILIES[type(level)])
    if len(families) > 1 and not (dialect == "sqlite" and families == {"numbers", "text"}):
        raise ValueError(
            f"Column {column.name!r} mixes {' and '.join(sorted(families))}, but a SQL column has "
            "one type. Convert it before fitting."
        )


def _case(source: Any, column: ColumnGroups, values: list[float], dialect: str) -> Any:
    """One output, given its value for each group. What would raise in Python is NULL."""
    rules, fallback = column.rules, values[column.fallback]
    unknown = fallback if rules.handle_unknown == "value" else None
    missing = values[column.matcher.exact.get(None, column.fallback)]
    is_missing = exp.Is(this=source.copy(), expression=exp.Null())
    if float in column.matcher.types and dialect in _HAS_NAN:
        is_missing = is_missing.or_(exp.IsNan(this=exp.cast(source.copy(), "DOUBLE")))
    branches = [(is_missing, missing if rules.handle_missing == "value" else None)]
    for value, members in zip(values, column.members(), strict=True):
        levels = [column.levels[i] for i in members if value != unknown]
        literals = [_literal(level, dialect) for level in levels if level is not None]
        for start in range(0, len(literals), _LIST_LIMIT):
            chunk = literals[start : start + _LIST_LIMIT]
            branches.append((exp.In(this=source.copy(), expressions=chunk), value))
    ifs = [exp.If(this=test, true=_literal(value, dialect)) for test, value in branches]
    return exp.Case(ifs=ifs, default=_literal(unknown, dialect))


def _literal(value: Level, dialect: str) -> Any:
    if type(value) is float and math.isinf(value):
        if dialect == "sqlite":
            return exp.Literal(this="9e999" if value > 0 else "-9e999", is_string=False)
        return exp.cast(exp.Literal.string(str(Decimal(value))), "DOUBLE")
    if type(value) is float:  # without an exponent it would be read as a decimal
        digits = repr(value)
        return exp.Literal(this=digits if "e" in digits else f"{digits}e0", is_string=False)
    if type(value) is Decimal:
        return exp.Literal(this=f"{value:f}", is_string=False)
    if isinstance(value, dt.date | dt.time):
        text = exp.Literal.string(str(value))
        kind = {dt.date: "DATE", dt.time: "TIME"}.get(type(value), "TIMESTAMP")
        zoned = getattr(value, "tzinfo", None) is not None
        return text if dialect == "sqlite" else exp.cast(text, f"{kind}TZ" if zoned else kind)
    if type(value) is str and dialect in ("tsql", "fabric") and not value.isascii():
        return exp.National(this=value)
    return exp.convert(value)
