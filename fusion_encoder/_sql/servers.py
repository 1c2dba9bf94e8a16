"""The dialects of engines that the tests run as servers."""

import re
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from .._support.types import Level, Name
from .dialect import Dialect, TypedLiterals

_NUMBER = "^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$"


class PrintsFloats(Dialect):
    """The usual drivers get numbers as text, so a float32 reaches Python as 0.7, not 0.69999999.

    The ``key`` of a float takes the same way. ``widened`` is what a binary driver gets.
    """

    widened: str
    printed: str

    def level_key(self, column: str, family: str, levels: Sequence[Level]) -> str:
        if float not in map(type, levels):
            return self.key(column, family)
        with np.errstate(over="ignore"):
            singles = np.array(levels, float).astype(np.float32)
        if (
            singles.tolist() == levels
            and [float(self.printed.format(v)) for v in singles] != levels
        ):
            return self.widened.format(column)
        return self.key(column, "float")


class Postgres(PrintsFloats):
    most_bytes = 2**18
    too_long = "compiles one of over {:,} slowly or without end, unless jit is off"
    most_name_bytes = 63
    fence = " OFFSET 0"
    most_digits = 1000
    ignores_case = False
    nan_test = "CAST({} AS DOUBLE PRECISION) = 'NaN'"
    widened = "CAST({} AS DOUBLE PRECISION)"
    microseconds: ClassVar = {
        "timestamp": "ROUND(EXTRACT(EPOCH FROM CAST({} AS TIMESTAMP)) * 1000000)",
        "instant": "ROUND(EXTRACT(EPOCH FROM CAST({} AS TIMESTAMPTZ)) * 1000000)",
        # To EPOCH a year has 365¼ days, but to Python's drivers it has 365.
        "duration": (
            "ROUND((EXTRACT(EPOCH FROM CAST({0} AS INTERVAL))"
            " - 21600 * EXTRACT(YEAR FROM CAST({0} AS INTERVAL))) * 1000000)"
        ),
    }
    no_number = f"CAST({{}} AS TEXT) !~* '{_NUMBER}|^-?infinity$'"
    # ASCII goes first, since under a Turkish locale I would not become i.
    fold = 'LOWER(LOWER(BTRIM({}, {})) COLLATE "default")'
    is_text = "CAST(PG_TYPEOF({}) AS TEXT) IN ('text', 'character varying', 'character')"
    has_zone = "CAST(PG_TYPEOF({}) AS TEXT) = 'timestamp with time zone'"
    printed = "{!s}"

    def key(self, column: str, family: str) -> str:
        if family == "text":
            return f'CAST({column} AS TEXT) COLLATE "C"'
        return self.widened.format(f"CAST({column} AS TEXT)") if family == "float" else column

    def level_key(self, column: str, family: str, levels: Sequence[Level]) -> str:
        if family == "text" and any(level.endswith(" ") for level in levels):
            return f'CONCAT({column}) COLLATE "C"'  # a cast would drop the padding of CHAR(n)
        return super().level_key(column, family, levels)


class MySQL(PrintsFloats, TypedLiterals):
    """Text is compared as bytes: every usual collation ignores case or trailing spaces."""

    most_bytes = 16 * 2**20  # MariaDB's max_allowed_packet
    most_name_bytes = 255
    most_joins = 60
    fence = f" LIMIT {2**64 - 1}"
    infinity = ""
    is_lax = True
    no_number = f"CONCAT({{}}) NOT REGEXP '{_NUMBER}'"
    as_text = "CONCAT({})"
    fold = "LOWER(REGEXP_REPLACE(CONVERT({} USING utf8mb4), '^[[:space:]]+|[[:space:]]+$', ''))"
    is_text = ""
    widened = "({} + 0e0)"
    lacks: ClassVar = {"instant": "it has no type with a time zone; fit on times without one"}
    printed = "{:.6g}"
    types: ClassVar = {"timestamp": "DATETIME(6)", "time": "TIME(6)"}

    def key(self, column: str, family: str) -> str:
        if family == "float":
            return self.widened.format(f"CONCAT({column})")
        if family == "timestamp":
            return f"CAST({column} AS DATETIME(6))"
        return f"CAST(CONVERT({column} USING utf8mb4) AS BINARY)" if family == "text" else column

    def text(self, value: str) -> str:
        if value.isascii() and value.isprintable() and "\\" not in value:
            return super().text(value)
        return f"X'{value.encode().hex()}'"  # the same in every sql_mode and character set

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        if family == "text":
            return f"VARBINARY({max(len(value.encode()) for value in values) + 1})"
        return super().key_type(family, values)

    def create(self, table: str, columns: dict[str, str], keys: list[str]) -> str:
        def index(key: str) -> str:
            size = re.fullmatch(r"VARBINARY\((\d+)\)", columns[key])
            return f", INDEX ({key}({min(int(size[1]), 255)}))" if size else f", INDEX ({key})"

        return super().create(table, columns, keys)[:-1] + "".join(map(index, keys)) + ")"


class Spark(Dialect):
    """Spark and Hive replace ``${...}`` before they parse a statement."""

    nan_test = "CAST({} AS DOUBLE) = CAST('NaN' AS DOUBLE)"
    is_lax = True  # outside ANSI mode
    no_number = "TRY_CAST({} AS DOUBLE) IS NULL"
    as_text = "CAST({} AS STRING)"
    fold = "LOWER(TRIM(BOTH {1} FROM {0}))"
    is_text: str | None = "TYPEOF({}) RLIKE 'string|char'"
    microseconds: ClassVar = {
        # By way of text, so that the session's time zone has no say.
        "timestamp": (
            "UNIX_MICROS(CAST(CONCAT(CAST(CAST({} AS TIMESTAMP_NTZ) AS STRING), 'Z') AS TIMESTAMP))"
        ),
        "instant": "UNIX_MICROS(CAST({} AS TIMESTAMP))",
    }
    lacks: ClassVar = {"time": "it has no settled type for a time of day"}

    def key(self, column: str, family: str) -> str:
        if family == "text":  # bytes have no collation
            return f"CAST(CAST(CAST({column} AS STRING) AS BINARY) AS STRING)"
        return f"CAST({column} AS DOUBLE)" if family == "float" else column

    def identifier(self, name: Name) -> str:
        if "${" in str(name):
            raise ValueError(f"The name {name!r} has '${{', which {self.name} would substitute.")
        return super().identifier(name)

    def text(self, value: str) -> str:
        return super().text(value).replace("${", "\\u0024{")


class Hive(Spark):
    """Hive and Spark 2 lack many functions and TIMESTAMP_NTZ, but print times as ISO text."""

    is_text = ""
    no_number = Dialect.no_number
    fold = Dialect.fold
    microseconds: ClassVar = {}
    lacks: ClassVar = Spark.lacks | {"instant": "it prints a time without its zone"}
