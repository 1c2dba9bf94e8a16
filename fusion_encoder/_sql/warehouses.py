"""The dialects that no test can execute."""

from collections.abc import Sequence
from typing import ClassVar

from .._support.types import Level
from .dialect import Dialect, TypedLiterals, UnsupportedError, exp


class Redshift(Dialect):
    most_bytes = 16 * 2**20
    most_name_bytes = 127
    microseconds: ClassVar = {"timestamp": "DATEDIFF(MICROSECOND, TIMESTAMP '1970-01-01', {})"}
    nan_test = "CAST({} AS DOUBLE PRECISION) = 'NaN'"


class BigQuery(Dialect):
    most_bytes = 1_024_000
    microseconds: ClassVar = dict.fromkeys(["timestamp", "instant"], "UNIX_MICROS(TIMESTAMP({}))")
    nan_test = "IS_NAN(CAST({} AS FLOAT64))"

    def number(self, value: Level, family: str) -> str:
        digits = super().number(value, family)
        return f"BIGNUMERIC '{digits}'" if family == "decimal" else digits  # or it is a float


class Snowflake(Dialect):
    most_bytes = 2**20
    microseconds: ClassVar = {
        "timestamp": "DATE_PART(EPOCH_MICROSECOND, CAST({} AS TIMESTAMP_NTZ))",
        "instant": "DATE_PART(EPOCH_MICROSECOND, CAST({} AS TIMESTAMP_TZ))",
    }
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
    microseconds: ClassVar = dict.fromkeys(
        ["timestamp", "instant"], "DATEDIFF_BIG(MICROSECOND, '1970-01-01', {})"
    )
    has_infinity = False

    def text(self, value: str) -> str:
        return super().text(value) if value.isascii() else self.sql(exp.National(this=value))

    def boolean(self, value: bool) -> str:
        return str(int(value))

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        return "NVARCHAR(4000)" if family == "text" else super().key_type(family, values)
