"""The dialects of engines that the tests run as servers."""

import re
from collections.abc import Sequence
from typing import ClassVar

from .._support.types import Level, Name
from .dialect import Dialect, TypedLiterals


class Postgres(Dialect):
    most_digits = 1000
    ignores_case = False
    nan_test = "CAST({} AS DOUBLE PRECISION) = 'NaN'"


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
