"""The dialects that no test can execute."""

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
    types: ClassVar = {"timestamp": "TIMESTAMP_NTZ"}  # a plain one follows a session setting


class Oracle(TypedLiterals):
    nan_test = "{} IS NAN"
    infinity = "{sign}BINARY_DOUBLE_INFINITY"
    types: ClassVar = {"text": "VARCHAR2(4000)"}
    upper_case_names = True
    ignores_case = False
    lacks: ClassVar = {"time": "it has no type for a time of day"}

    def literal(self, value: Level, family: str) -> str:
        if value == "":
            raise UnsupportedError("it stores empty text as NULL")
        return super().literal(value, family)

    def moment(self, value: Level, family: str) -> str:
        return super().moment(value, family).replace("+00:00", " +00:00")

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
    infinity = ""
    booleans = "0", "1"
    types: ClassVar = {"text": "NVARCHAR(4000)"}

    def text(self, value: str) -> str:
        return super().text(value) if value.isascii() else self.sql(exp.National(this=value))
