"""What differs between SQL engines: names, literals, and how to compare exactly.

sqlglot quotes names and text, and knows the types. A subclass holds what it does not know.
"""

import datetime as dt
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import ClassVar

from .._support.extras import require
from .._support.types import Level, Name

sqlglot = require("sqlglot", "sql")
exp = sqlglot.exp

TableName = str | Sequence[str]

#: The type that holds each family of levels in a lookup table.
_TYPES = {
    "text": "TEXT",
    "boolean": "BOOLEAN",
    "integer": "BIGINT",
    "float": "DOUBLE",
    "date": "DATE",
    "timestamp": "TIMESTAMP",
    "instant": "TIMESTAMPTZ",
    "time": "TIME",
}


class UnsupportedError(Exception):
    """The dialect cannot match some value exactly. The message says why."""


class Dialect:
    """``most_bytes`` is the longest statement that the engine takes with its default settings."""

    most_bytes: float = math.inf
    most_digits = 38
    nan_test: str | None = None
    has_infinity = True
    upper_case_names = False
    ignores_case = True  # even in quoted names
    lacks: ClassVar[dict[str, str]] = {}  # families, each with the reason

    def __init__(self, name: str, exact_names: bool) -> None:
        self.name, self._fold = name, self.upper_case_names and not exact_names
        self._generator = sqlglot.Dialect.get_or_raise(name).generator()

    def sql(self, expression: object) -> str:
        return str(self._generator.generate(expression, copy=False))

    def identifier(self, name: Name) -> str:
        text = str(name)
        if self._fold and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$]*", text):
            text = text.upper()  # as the engine stores a name that was written without quotes
        return self.sql(exp.to_identifier(text, quoted=True))

    def key(self, column: str, family: str) -> str:
        """``column`` in the form that compares exactly with literals of ``family``."""
        return column

    def literal(self, value: Level, family: str) -> str:
        if family in self.lacks:
            raise UnsupportedError(self.lacks[family])
        if family == "text":
            return self.text(value)
        if family == "boolean":
            return self.boolean(value)
        if family in ("integer", "float", "decimal"):
            return self.number(value, family)
        return self.moment(value, family)

    def text(self, value: str) -> str:
        return self.sql(exp.Literal.string(value))

    def boolean(self, value: bool) -> str:
        return "TRUE" if value else "FALSE"

    def number(self, value: Level, family: str) -> str:
        if math.isinf(value) and not self.has_infinity:
            raise UnsupportedError("it has no infinity")
        if math.isinf(value):
            return self.infinity(value)
        if family == "float":  # without an exponent it would be read as a decimal
            digits = repr(float(value))
            return digits if "e" in digits else f"{digits}e0"
        digits = f"{Decimal(value):f}" if family == "decimal" else str(int(value))
        if len(re.sub(r"^-?0?|\.", "", digits)) > self.most_digits:
            raise UnsupportedError(f"its numbers have at most {self.most_digits} digits")
        return digits

    def infinity(self, value: float) -> str:
        return f"CAST('{Decimal(value)}' AS {self.type_name('DOUBLE')})"

    def moment(self, value: Level, family: str) -> str:
        return f"CAST('{value}' AS {self.type_name(_TYPES[family])})"

    def type_name(self, generic: str) -> str:
        return self.sql(exp.DataType.build(generic))

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        """The type of a lookup table's column for ``values``."""
        if family != "decimal":
            return self.type_name(_TYPES[family])
        whole, scale = decimal_digits(values)
        if whole + scale > self.most_digits:
            raise UnsupportedError(f"its numbers have at most {self.most_digits} digits")
        return self.type_name(f"DECIMAL({whole + scale}, {scale})")

    def create(self, table: str, columns: dict[str, str], keys: list[str]) -> str:
        """``keys`` are the columns that joins search."""
        fields = ", ".join(f"{name} {kind}" for name, kind in columns.items())
        return f"CREATE TABLE {table} ({fields})"

    def insert(self, table: str, columns: str, rows: list[str]) -> str:
        return f"INSERT INTO {table} ({columns}) VALUES " + ", ".join(f"({row})" for row in rows)


def decimal_digits(values: Sequence[Level]) -> tuple[int, int]:
    """The most digits before and after the point."""
    parts = [f"{Decimal(value):f}".lstrip("-").partition(".") for value in values]
    return max(len(part[0]) for part in parts), max(len(part[2]) for part in parts)


class TypedLiterals(Dialect):
    """Standard date literals, which no session setting changes."""

    def moment(self, value: Level, family: str) -> str:
        keyword = {"date": "DATE", "time": "TIME"}.get(family, "TIMESTAMP")
        return f"{keyword} '{value}'"


class DuckDB(Dialect):
    nan_test = "ISNAN(CAST({} AS DOUBLE))"

    def key(self, column: str, family: str) -> str:
        return f'CAST({column} AS VARCHAR) COLLATE "binary"' if family == "text" else column


class SQLite(Dialect):
    """Dates are stored as text. NaN is stored as NULL."""

    most_digits = 1000  # `number` has the real limits

    def key(self, column: str, family: str) -> str:
        if family in ("date", "timestamp"):  # a day is its midnight
            return f"CASE LENGTH({column}) WHEN 10 THEN {column} || ' 00:00:00' ELSE {column} END"
        return f"{column} COLLATE BINARY" if family == "text" else column

    def number(self, value: Level, family: str) -> str:
        if family == "integer" and abs(value) >= 2**63:
            raise UnsupportedError("its integers have 64 bits")
        if family == "decimal" and Decimal(repr(float(value))) != value:
            raise UnsupportedError("it stores decimals as floats, which have fewer digits")
        return super().number(value, "float" if family == "decimal" else family)

    def infinity(self, value: float) -> str:
        return "9e999" if value > 0 else "-9e999"

    def moment(self, value: Level, family: str) -> str:
        return f"'{value} 00:00:00'" if family == "date" else f"'{value}'"


class Postgres(Dialect):
    most_digits = 1000
    ignores_case = False
    nan_test = "CAST({} AS DOUBLE PRECISION) = 'NaN'"


class Redshift(Postgres):
    most_bytes = 16 * 2**20
    most_digits = 38
    ignores_case = True


class MySQL(TypedLiterals):
    """Text is compared as bytes: every usual collation ignores case or trailing spaces."""

    most_bytes = 16 * 2**20  # MariaDB's max_allowed_packet
    has_infinity = False
    lacks: ClassVar = {"instant": "it has no type with a time zone; fit on times without one"}

    def key(self, column: str, family: str) -> str:
        return f"CAST(CONVERT({column} USING utf8mb4) AS BINARY)" if family == "text" else column

    def text(self, value: str) -> str:
        if value.isascii() and value.isprintable() and "\\" not in value:
            return super().text(value)
        return f"X'{value.encode().hex()}'"  # the same in every sql_mode and character set

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        if family == "text":
            return f"VARBINARY({max(len(value.encode()) for value in values) + 1})"
        with_fractions = {"timestamp": "DATETIME(6)", "time": "TIME(6)"}
        return with_fractions.get(family) or super().key_type(family, values)

    def create(self, table: str, columns: dict[str, str], keys: list[str]) -> str:
        def index(key: str) -> str:
            size = re.fullmatch(r"VARBINARY\((\d+)\)", columns[key])
            return f", INDEX ({key}({min(int(size[1]), 255)}))" if size else f", INDEX ({key})"

        return super().create(table, columns, keys)[:-1] + "".join(map(index, keys)) + ")"


class ClickHouse(Dialect):
    """Times are compared as text, since its casts cut them to a type's range and precision."""

    most_bytes = 2**18
    most_digits = 76
    ignores_case = False
    nan_test = "isNaN(toFloat64({}))"
    lacks: ClassVar = {"time": "it has no settled type for a time of day"}

    def key(self, column: str, family: str) -> str:
        if family in ("date", "timestamp"):
            return f"toString(toDateTime64({column}, 6))"
        if family == "instant":
            return f"toString(toDateTime64({column}, 6), 'UTC')"
        if family == "decimal":
            return f"toString({column})"
        if family == "integer":  # a join cannot compare floats with integers
            return f"accurateCastOrNull({column}, 'Int128')"
        return f"toFloat64({column})" if family == "float" else column

    def number(self, value: Level, family: str) -> str:
        if family == "integer" and not -(2**63) <= value < 2**64:
            raise UnsupportedError("it reads integers of over 64 bits as floats")
        digits = super().number(value, family)
        if family != "decimal":
            return digits
        return f"'{digits.rstrip('0').rstrip('.') if '.' in digits else digits}'"

    def infinity(self, value: float) -> str:
        return repr(float(value))

    def moment(self, value: Level, family: str) -> str:
        if not 1900 <= value.year < 2300:
            raise UnsupportedError("its dates run from 1900 to 2299")
        return f"'{value:%Y-%m-%d %H:%M:%S.%f}'"

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        known = {"boolean": "Bool", "integer": "Int64", "float": "Float64"}
        return f"Nullable({known.get(family, 'String')})"  # or a join fills gaps with zeros

    def create(self, table: str, columns: dict[str, str], keys: list[str]) -> str:
        return super().create(table, columns, keys) + " ENGINE = MergeTree ORDER BY tuple()"


class Spark(Dialect):
    """Spark and Hive replace ``${...}`` before they parse a statement."""

    nan_test = "CAST({} AS DOUBLE) = CAST('NaN' AS DOUBLE)"
    lacks: ClassVar = {"time": "it has no settled type for a time of day"}

    def identifier(self, name: Name) -> str:
        if "${" in str(name):
            raise ValueError(f"The name {name!r} has '${{', which {self.name} would substitute.")
        return super().identifier(name)

    def text(self, value: str) -> str:
        return super().text(value).replace("${", "\\u0024{")


class BigQuery(Dialect):
    most_bytes = 1_024_000
    nan_test = "IS_NAN(CAST({} AS FLOAT64))"

    def number(self, value: Level, family: str) -> str:
        digits = super().number(value, family)
        return f"BIGNUMERIC '{digits}'" if family == "decimal" else digits  # or it is a float


class Snowflake(Dialect):
    most_bytes = 2**20
    nan_test = "CAST({} AS DOUBLE) = 'NaN'"
    upper_case_names = True
    ignores_case = False

    def moment(self, value: Level, family: str) -> str:
        if family == "timestamp":  # what a plain TIMESTAMP means is a session setting
            return f"CAST('{value}' AS TIMESTAMP_NTZ)"
        return super().moment(value, family)


class Oracle(TypedLiterals):
    nan_test = "{} IS NAN"
    upper_case_names = True
    ignores_case = False
    lacks: ClassVar = {"time": "it has no type for a time of day"}

    def text(self, value: str) -> str:
        if not value:
            raise UnsupportedError("it stores empty text as NULL")
        return super().text(value)

    def infinity(self, value: float) -> str:
        return "BINARY_DOUBLE_INFINITY" if value > 0 else "-BINARY_DOUBLE_INFINITY"

    def moment(self, value: Level, family: str) -> str:
        return super().moment(value, family).replace("+00:00", " +00:00")

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        return "VARCHAR2(4000)" if family == "text" else super().key_type(family, values)

    def insert(self, table: str, columns: str, rows: list[str]) -> str:
        selects = " UNION ALL ".join(f"SELECT {row} FROM DUAL" for row in rows)
        return f"INSERT INTO {table} ({columns}) {selects}"


class Trino(TypedLiterals):
    most_bytes = 1_000_000
    nan_test = "IS_NAN(CAST({} AS DOUBLE))"


class TSQL(Dialect):
    has_infinity = False

    def text(self, value: str) -> str:
        return super().text(value) if value.isascii() else self.sql(exp.National(this=value))

    def boolean(self, value: bool) -> str:
        return str(int(value))

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        return "NVARCHAR(4000)" if family == "text" else super().key_type(family, values)


_DIALECTS: dict[str, type[Dialect]] = {
    "athena": Trino,
    "bigquery": BigQuery,
    "clickhouse": ClickHouse,
    "databricks": Spark,
    "duckdb": DuckDB,
    "fabric": TSQL,
    "hive": Spark,
    "mysql": MySQL,
    "oracle": Oracle,
    "postgres": Postgres,
    "presto": Trino,
    "redshift": Redshift,
    "snowflake": Snowflake,
    "spark": Spark,
    "spark2": Spark,
    "sqlite": SQLite,
    "trino": Trino,
    "tsql": TSQL,
}


def dialect_for(name: str, exact_names: bool = False) -> Dialect:
    name = {"mariadb": "mysql", "postgresql": "postgres"}.get(name, name)
    return _DIALECTS.get(name.partition(",")[0].strip(), Dialect)(name, exact_names)


def as_timestamp(value: dt.date) -> dt.datetime:
    return value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time.min)


def table_name(dialect: Dialect, table: TableName) -> str:
    parts = table.split(".") if isinstance(table, str) else list(table)
    if not 1 <= len(parts) <= 3 or not all(parts):
        raise ValueError(f"A table must be a name with at most two qualifiers, not {table!r}.")
    return ".".join(map(dialect.identifier, parts))
