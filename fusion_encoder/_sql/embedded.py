"""The dialects of engines that the tests run inside Python."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import ClassVar

from .._support.types import Level
from .dialect import Dialect, UnsupportedError

_EXACT_DECIMALS = 15  # a float holds any whole number of so many digits, and that power of ten


class DuckDB(Dialect):
    nan_test = "ISNAN(CAST({} AS DOUBLE))"
    microseconds: ClassVar = dict.fromkeys(["timestamp", "instant", "duration"], "EPOCH_US({})")
    is_text = "(TYPEOF({0}) = 'VARCHAR' OR STARTS_WITH(TYPEOF({0}), 'ENUM'))"
    no_number = "TRY_CAST({} AS DOUBLE) IS NULL"
    fold = "LOWER(TRIM({}, {}))"
    has_zone = "TYPEOF({}) IN ('TIMESTAMP WITH TIME ZONE', 'TIMESTAMPTZ_NS')"

    def key(self, column: str, family: str) -> str:
        if family == "text":
            return f'CAST({column} AS VARCHAR) COLLATE "binary"'
        if cast := {"timestamp": "TIMESTAMP", "instant": "TIMESTAMPTZ"}.get(family):
            # A direct cast rounds nanoseconds, and so could cross a cut. One of text drops them.
            by_text = f"CAST(CAST({column} AS VARCHAR) AS {cast})"
            in_ns = f"TYPEOF({column}) IN ('TIMESTAMP_NS', 'TIMESTAMPTZ_NS')"
            return f"CASE WHEN {in_ns} THEN {by_text} ELSE CAST({column} AS {cast}) END"
        return f"CAST({column} AS DOUBLE)" if family == "float" else column

    def level_key(self, column: str, family: str, levels: Sequence[Level]) -> str:
        """``df()`` and a cast round a long decimal differently; either may have made a level."""
        if family == "integer":
            return self._whole(column, levels)
        key = self.key(column, family)
        if family != "float" or all(float(f"{level:.15g}") == level for level in levels):
            return key
        cause = self.text(
            f"{column} is a DECIMAL, but its levels were rounded to floats. "
            "Fit on Decimal values, or cast the column to DOUBLE both for the fit and here."
        )
        return (
            f"CASE WHEN STARTS_WITH(TYPEOF({column}), 'DECIMAL') THEN ERROR({cause}) ELSE {key} END"
        )

    @staticmethod
    def _whole(column: str, levels: Sequence[Level]) -> str:
        """NULL where a comparison with integers would round: '1.4', or a long id in a float."""
        number = f"TRY_CAST({column} AS DOUBLE)"
        tests = [f"{number} = FLOOR({number})"]
        longest = max((abs(level) for level in levels if type(level) is int), default=0)
        for kind, limit in ("FLOAT", 2**24), ("DOUBLE", 2**53):
            if longest >= limit:
                tests.append(f"(TYPEOF({column}) <> '{kind}' OR ABS({number}) < {limit})")
        return f"CASE WHEN {' AND '.join(tests)} THEN {column} END"


class SQLite(Dialect):
    """Any column can hold any type. Dates are stored as text, and NaN as NULL."""

    most_digits = 1000  # `number` has the real limits
    most_joins = 63
    infinity = "{sign}9e999"
    fence = " LIMIT -1 OFFSET 0"
    is_lax = True
    fold = "LOWER(TRIM({}, {}))"
    is_text, as_text = "", "CAST({} AS TEXT)"
    # Not every build has FLOOR, and a cast rounds towards zero.
    floor = "(CAST({0} AS INTEGER) - ({0} < CAST({0} AS INTEGER)))"

    def key(self, column: str, family: str) -> str:
        if family in ("date", "timestamp"):
            return self._as_python_writes("DATETIME", column, 19)
        if family == "instant":
            return f"{self._as_python_writes('DATETIME', column, 19)} || '+00:00'"
        if family == "time":
            return self._as_python_writes("TIME", column, 8)
        if family in ("integer", "float", "decimal"):
            # A cast alone makes 0 of any word. The comparison converts only text that is a number.
            number = f"CAST({column} AS {'NUMERIC' if family == 'integer' else 'REAL'})"
            if family != "integer":
                number = _read_exactly(column, number)
            return f"CASE WHEN CAST({column} AS NUMERIC) = {column} THEN {number} END"
        return f"{column} COLLATE BINARY" if family == "text" else column

    def level_key(self, column: str, family: str, levels: Sequence[Level]) -> str:
        if family != "text" or all(type(level) is str for level in levels):
            return self.key(column, family)
        # Among text, 7, 7.0 and '7' are one level, which a lookup table holds as '7'.
        whole = f"CAST({column} AS INTEGER)"
        is_whole = f"TYPEOF({column}) = 'real' AND {column} = {whole}"
        return f"CAST(CASE WHEN {is_whole} THEN {whole} ELSE {column} END AS TEXT) COLLATE BINARY"

    @staticmethod
    def _as_python_writes(function: str, column: str, width: int) -> str:
        """ISO text in one form. Its fraction, after ``width``, skips the rounding ``function``."""
        zone = f"LTRIM(SUBSTR({_with_full_offset(column)}, {width + 1}), '.0123456789')"
        digits = f"LTRIM(SUBSTR({column}, {width + 1}, 7), '0123456789')"  # those of an offset
        fraction = f"SUBSTR(PRINTF('%.6f', '0' || {digits}), 2)"
        seconds = f"{function}(SUBSTR({column}, 1, {width}) || {zone})"
        return f"{seconds} || REPLACE({fraction}, '.000000', '')"

    def literal(self, value: Level, family: str) -> str:
        written = super().literal(value, family)
        is_finite_float = family in ("float", "decimal") and math.isfinite(value)
        return _exact_float(float(value)) if is_finite_float else written

    def number(self, value: Level, family: str) -> str:
        if family == "integer" and abs(value) >= 2**63:
            raise UnsupportedError("its integers have 64 bits")
        if family == "decimal" and Decimal(repr(float(value))) != value:
            raise UnsupportedError("it stores decimals as floats, which have fewer digits")
        return super().number(value, "float" if family == "decimal" else family)

    def moment(self, value: Level, family: str) -> str:
        return f"'{value} 00:00:00'" if family == "date" else f"'{value}'"


def _exact_float(value: float) -> str:
    """Write a float as arithmetic that is exact, since SQLite reads some literals one bit off.

    One division of two numbers that floats hold exactly is rounded correctly. Where the decimal
    digits are too many for that, the float is built from its mantissa and powers of two.
    """
    sign, digits, exponent = Decimal(repr(value)).normalize().as_tuple()
    whole = int("".join(map(str, digits))) * (-1) ** sign
    if value.is_integer() and abs(value) < 2**63:
        return f"{int(value)}e0" if abs(value) < 2**53 else f"({int(value)} * 1e0)"
    if abs(whole) < 2**53 and -_EXACT_DECIMALS <= int(exponent) < 0:
        return f"({whole} / 1e{-int(exponent)})"
    fraction, power = math.frexp(value)
    steps, rest = divmod(abs(power - 53), 62)  # 2⁶² is the largest power that an integer holds
    operator = " * " if power > 53 else " / "
    factors = [f"{int(fraction * 2**53)} * 1e0", *map(str, [2**62] * steps), str(2**rest)]
    return f"({operator.join(factors)})"


def _read_exactly(column: str, otherwise: str) -> str:
    """Read text such as 49.001417 by one exact division, as ``_exact_float`` writes it."""
    is_short_decimal = (
        f"TYPEOF({column}) = 'text' AND LENGTH({column}) <= {_EXACT_DECIMALS + 1} "
        f"AND {column} GLOB '*.*' AND {column} NOT GLOB '*[^0-9.-]*'"
    )
    power = f"CAST('1e' || (LENGTH({column}) - INSTR({column}, '.')) AS REAL)"
    divided = f"CAST(REPLACE({column}, '.', '') AS INTEGER) / {power}"
    return f"CASE WHEN {is_short_decimal} THEN {divided} ELSE {otherwise} END"


def _with_full_offset(column: str) -> str:
    """Turn a closing +0200 or +02 into +02:00, the only form of an offset that SQLite reads."""
    with_colon = f"SUBSTR({column}, 1, LENGTH({column}) - 2) || ':' || SUBSTR({column}, -2)"
    return (
        f"CASE WHEN {column} GLOB '*:*[+-]??' THEN {column} || ':00' "
        f"WHEN {column} GLOB '*:*[+-]????' THEN {with_colon} ELSE {column} END"
    )


class ClickHouse(Dialect):
    """Times are compared as text, since its casts cut them to a type's range and precision."""

    most_bytes = 2**18
    most_digits = 76
    infinity = "{sign}inf"
    ignores_case = False
    nan_test = "isNaN(toFloat64({}))"
    is_lax = True
    as_text = "toString({})"
    fold = r"lowerUTF8(replaceRegexpAll({}, '^[\\s\\pZ]+|[\\s\\pZ]+$', ''))"
    is_text = "match(toTypeName({}), 'String|Enum')"
    microseconds: ClassVar = {
        # A time without a zone is read as the engine prints it. Neither cast fails on text.
        "timestamp": "toUnixTimestamp64Micro(toDateTime64OrNull(toString({1}), 6, 'UTC'))",
        "instant": "toUnixTimestamp64Micro(accurateCastOrNull({1}, 'DateTime64(6)'))",
    }
    lacks: ClassVar = {"time": "it has no settled type for a time of day"}

    def key(self, column: str, family: str) -> str:
        if family in ("date", "timestamp"):
            return f"toString(toDateTime64({column}, 6))"
        if family == "instant":
            return f"toString(toDateTime64({column}, 6), 'UTC')"
        if family in ("text", "decimal"):
            return f"toString({column})"
        if family == "integer":  # a join cannot compare floats with integers
            return f"accurateCastOrNull({column}, 'Int128')"
        if family == "float":  # a cast rounds a long decimal badly, and gives an enum's index
            by_text = f"match(toTypeName({column}), 'Decimal|Enum')"
            return f"if({by_text}, toFloat64(toString({column})), toFloat64({column}))"
        return column

    def level_key(self, column: str, family: str, levels: Sequence[Level]) -> str:
        """Where a client makes floats of decimals, it does so by the engine's own cast."""
        return f"toFloat64({column})" if family == "float" else self.key(column, family)

    def number(self, value: Level, family: str) -> str:
        if family == "integer" and not -(2**63) <= value < 2**64:
            raise UnsupportedError("it reads integers of over 64 bits as floats")
        digits = super().number(value, family)
        if family != "decimal":
            return digits
        return f"'{digits.rstrip('0').rstrip('.') if '.' in digits else digits}'"

    def moment(self, value: Level, family: str) -> str:
        if not 1900 <= value.year < 2300:
            raise UnsupportedError("its dates run from 1900 to 2299")
        return f"'{value:%Y-%m-%d %H:%M:%S.%f}'"

    def key_type(self, family: str, values: Sequence[Level]) -> str:
        known = {"boolean": "Bool", "integer": "Int64", "float": "Float64"}
        return f"Nullable({known.get(family, 'String')})"  # or a join fills gaps with zeros

    def create(self, table: str, columns: dict[str, str], keys: list[str]) -> str:
        return super().create(table, columns, keys) + " ENGINE = MergeTree ORDER BY tuple()"
