"""What differs between SQL engines: names, literals, and how to compare exactly.

sqlglot quotes names and text, and knows the types. A subclass holds what it does not know.
"""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, ClassVar

from .._support.extras import require
from .._support.formula import Formula
from .._support.types import Level, Name

sqlglot = require("sqlglot", "sql")
exp = sqlglot.exp

TableName = str | Sequence[str]
Step = dict[Name, str]  # the columns that one subquery adds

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
    is_lax = False  # whether a cast of bad text to a number can pass without an error
    no_number = "{1} IS NULL"  # the condition of ``unreadable``, on the column or on its ``key``
    # The condition that a column's type is text: "" if dates always go by way of ``as_text``, and
    # None if they are left to the engine's own cast.
    is_text: str | None = None
    has_zone: str | None = None  # the condition that a column's type has a time zone
    as_text = "CAST({} AS VARCHAR)"
    floor = "FLOOR({})"
    # Text in lower case, without spaces around it. The second field lists the kinds of space.
    fold = "LOWER(TRIM({}))"
    infinity = "CAST('{sign}Infinity' AS {double})"  # empty if it has none
    booleans = "FALSE", "TRUE"
    upper_case_names = False
    ignores_case = True  # even in quoted names
    lacks: ClassVar[dict[str, str]] = {}  # families, each with the reason
    types: ClassVar[dict[str, str]] = {}  # of those families for which sqlglot's does not suit
    # The whole microseconds in a column of each family: since 1970 in UTC, or in a "duration".
    # The fields are the column's ``key``, and the column as it is.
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

    def fields(self, columns: Step) -> str:
        return ", ".join(f"{sql} AS {self.identifier(name)}" for name, sql in columns.items())

    def key(self, column: str, family: str) -> str:
        """``column`` in the form that compares exactly with literals of ``family``."""
        return column

    def level_key(self, column: str, family: str, levels: Sequence[Level]) -> str:
        """The ``key`` for a match. Only the ``levels`` show what a driver made of the column."""
        return self.key(column, family)

    def in_seconds(self, column: str, family: str) -> str:
        """A column of timestamps, instants or durations as Python converts it: a double.

        Where the engine can tell, the column's own type says whether it has a zone. Without one
        the result is NULL if the fit saw one.
        """
        if self.has_zone is None or family == "duration":
            return self._seconds(column, family)
        plain = "NULL" if family == "instant" else self._seconds(column, family)
        return case([(self.has_zone.format(column), self._seconds(column, "instant"))], plain)

    def _seconds(self, column: str, family: str) -> str:
        if family not in self.microseconds:
            raise UnsupportedError(
                self.lacks.get(family, "no exact conversion of them is known for it")
            )
        whole = self.microseconds[family].format(self.key(column, family), column)
        return f"({self.double(whole)} / {self.number(1e6, 'float')})"

    def unreadable(self, column: str) -> str:
        """A condition for text that is no number."""
        return self.no_number.format(column, self.key(column, "float"))

    def is_word(self, column: str, words: Iterable[str]) -> str:
        """A condition for text that is one of some lower-case ``words``. It needs ``is_text``."""
        listed = ", ".join(map(self.text, sorted(words)))
        return f"LOWER(TRIM({self.as_text.format(column)})) IN ({listed})"

    def double(self, sql: str) -> str:
        return f"CAST({sql} AS {self.type_of('float')})"

    def formula(self, column: str) -> Formula:
        """A double, on which Python's arithmetic writes SQL."""

        def apply(operator: str, *operands: str | float) -> str:
            parts = list(map(self.operand, operands))
            return self.floor.format(*parts) if operator == "floor" else f"({operator.join(parts)})"

        return Formula(column, apply)

    def operand(self, value: Any) -> str:
        """A float or a ``Formula`` as SQL that can stand beside any operator."""
        if isinstance(value, Formula | str):
            return value if isinstance(value, str) else value.name
        return f"({self.number(value, 'float')})"

    def literal(self, value: Level, family: str) -> str:
        if family in self.lacks:
            raise UnsupportedError(self.lacks[family])
        if family == "text":
            return self.text(value)
        if family == "boolean":
            return self.booleans[value]
        if family in ("integer", "float", "decimal"):
            return self.number(value, family)
        return self.moment(value, family)

    def text(self, value: str) -> str:
        return self.sql(exp.Literal.string(value))

    def number(self, value: Level, family: str) -> str:
        if math.isinf(value) and not self.infinity:
            raise UnsupportedError("it has no infinity")
        if math.isinf(value):
            return self.infinity.format(sign="-" * (value < 0), double=self.type_of("float"))
        if family == "float":  # without an exponent it would be read as a decimal
            digits = repr(float(value))
            return digits if "e" in digits else f"{digits}e0"
        digits = f"{Decimal(value):f}" if family == "decimal" else str(int(value))
        if len(re.sub(r"^-?0?|\.", "", digits)) > self.most_digits:
            raise UnsupportedError(f"its numbers have at most {self.most_digits} digits")
        return digits

    def moment(self, value: Level, family: str) -> str:
        return f"CAST('{value}' AS {self.type_of(family)})"

    def type_of(self, family: str) -> str:
        return self.types.get(family) or self.sql(exp.DataType.build(_TYPES[family]))

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        """The type of a lookup table's column for ``values``."""
        if family != "decimal":
            return self.type_of(family)
        parts = [f"{Decimal(value):f}".lstrip("-").partition(".") for value in values]
        whole, scale = (max(len(part[k]) for part in parts) for k in (0, 2))
        if whole + scale > self.most_digits:
            raise UnsupportedError(f"its numbers have at most {self.most_digits} digits")
        return self.sql(exp.DataType.build(f"DECIMAL({whole + scale}, {scale})"))

    def create(self, table: str, columns: dict[str, str], keys: list[str]) -> str:
        """``keys`` are the columns that joins search."""
        fields = ", ".join(f"{name} {kind}" for name, kind in columns.items())
        return f"CREATE TABLE {table} ({fields})"

    def insert(self, table: str, columns: str, rows: list[str]) -> str:
        return f"INSERT INTO {table} ({columns}) VALUES " + ", ".join(f"({row})" for row in rows)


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
