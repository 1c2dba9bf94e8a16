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
    """``most_bytes`` is the longest statement that suits the engine's default settings.

    ``too_long`` says why. Beyond ``most_name_bytes`` it cuts an output's name without an error.
    """

    most_bytes: float = math.inf
    too_long = "takes {:,} by default"
    most_name_bytes: float = math.inf
    most_digits = 38
    most_joins: float = math.inf
    # What keeps the engine from copying a subquery's expressions into each place that uses them.
    fence = ""
    nan_test: str | None = None
    lax_text: str | None = None  # a column as text, if a cast of bad text can pass without an error
    # The condition that a column's type is text: "" if dates always go by way of ``as_text``, and
    # None if they are left to the engine's own cast.
    is_text: str | None = None
    has_zone: str | None = None  # the condition that a column's type has a time zone
    as_text = "CAST({} AS VARCHAR)"
    floor = "FLOOR({})"  # of a number that is not negative
    has_infinity = True
    upper_case_names = False
    ignores_case = True  # even in quoted names
    lacks: ClassVar[dict[str, str]] = {}  # families, each with the reason
    # The whole microseconds in a column of each family: since 1970 in UTC, or in a "duration".
    microseconds: ClassVar[dict[str, str]] = {}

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

    def column(self, name: Name) -> str:
        """Qualified, because SQLite reads a bare quoted name that it cannot find as a string."""
        return f"{self.identifier('t')}.{self.identifier(name)}"

    def key(self, column: str, family: str) -> str:
        """``column`` in the form that compares exactly with literals of ``family``."""
        return column

    def level_key(self, column: str, family: str, levels: Sequence[Level]) -> str:
        """The ``key`` for a match. Only the ``levels`` show what a driver made of the column."""
        return self.key(column, family)

    def in_seconds(self, column: str, family: str) -> str:
        """A column of timestamps, instants or durations as Python converts it: a double.

        Where the engine can tell, the column's own type says whether it has a zone, whatever the
        fit saw.
        """
        if self.has_zone is None or family == "duration":
            return self._seconds(column, family)
        zoned, plain = self._seconds(column, "instant"), self._seconds(column, "timestamp")
        return case([(self.has_zone.format(column), zoned)], plain)

    def _seconds(self, column: str, family: str) -> str:
        if family not in self.microseconds:
            raise UnsupportedError(
                self.lacks.get(family, "no exact conversion of them is known for it")
            )
        whole = self.microseconds[family].format(self.moment_key(column, family))
        return f"(CAST({whole} AS {self.type_name('DOUBLE')}) / {self.number(1e6, 'float')})"

    def moment_key(self, column: str, family: str) -> str:
        """``column`` in the form that ``microseconds`` takes."""
        return self.key(column, family)

    def unreadable(self, column: str, family: str) -> str:
        """A condition for text that is no value of ``family``, in an engine with ``lax_text``."""
        return f"{self.key(column, family)} IS NULL"

    def is_word(self, column: str, words: Sequence[str]) -> str:
        """A condition for text that is one of some lower-case ``words``, if ``lax_text``."""
        assert self.lax_text
        listed = ", ".join(map(self.text, words))
        return f"LOWER(TRIM({self.lax_text.format(column)})) IN ({listed})"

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


def as_timestamp(value: dt.date) -> dt.datetime:
    return value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time.min)


def table_name(dialect: Dialect, table: TableName) -> str:
    parts = table.split(".") if isinstance(table, str) else list(table)
    if not 1 <= len(parts) <= 3 or not all(parts):
        raise ValueError(f"A table must be a name with at most two qualifiers, not {table!r}.")
    return ".".join(map(dialect.identifier, parts))


def case(branches: list[tuple[str, str]], default: str) -> str:
    whens = " ".join(f"WHEN {test} THEN {value}" for test, value in branches)
    return f"CASE {whens} ELSE {default} END"
