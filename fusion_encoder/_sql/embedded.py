"""The dialects of engines that the tests run inside Python."""

from collections.abc import Sequence
from decimal import Decimal
from typing import ClassVar

from .._support.types import Level
from .dialect import Dialect, UnsupportedError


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
