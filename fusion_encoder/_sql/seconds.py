"""Dates and durations as their seconds, in subqueries that the rest of a query reads from.

Each engine's own cast of text drops some offsets, takes the connection's zone, or fails on a gap.
So ISO text is taken apart here, and ``date_fields`` gives its seconds, just as in Python.
"""

import math

from .._support.types import Name
from .._tables.conversions import Conversion
from .._tables.date_fields import DIGIT_LAYOUTS, Moment, digit_fields, placeholders
from .._tables.levels import MISSING_TEXT
from .dialect import Dialect, Step, UnsupportedError, case

# The shapes, with 0 for each digit, of what may follow a time of day, and of what precedes that.
_ZONES = "+00:00", "+0000", "+00", "Z"
_CLOCKS = "0000-00-00", "0000-00-00T00:00", "0000-00-00T00:00:00"
# Where each field starts, from 1, and its length.
_SPANS = {
    "year": (1, 4), "month": (6, 2), "day": (9, 2), "hour": (12, 2), "minute": (15, 2),
    "second": (18, 2),
}  # fmt: skip


class SqlSeconds:
    """One column's conversion.

    After the ``steps``, ``value`` has the seconds, or NULL where Python gives NaN or raises.
    ``missing`` holds where it gives NaN.
    """

    def __init__(self, name: Name, number: int, conversion: Conversion, dialect: Dialect) -> None:
        self._dialect, self._prefix = dialect, f"fusion_{number}_"
        self._source = dialect.column(name)
        self.steps: list[Step] = []
        try:
            if conversion.spelling in DIGIT_LAYOUTS:
                value, is_gap = self._of_digits(conversion.spelling)
            elif conversion.kind == "number":
                value, is_gap = self._of_number()
            elif conversion.spelling == "iso":
                value, is_gap = self._of_column(
                    {"date": "timestamp"}.get(conversion.kind, conversion.kind)
                )
            else:
                raise UnsupportedError("the fit saw them as text that is not in ISO format")
        except UnsupportedError as reason:
            raise ValueError(
                f"Column {name!r}: {dialect.name} cannot turn its values into seconds, because "
                f"{reason}. Convert the column before the fit, and in SQL before this query."
            ) from None
        if conversion.placeholders:
            (time,) = self._step(time=value)
            is_gap.append(f"{time} IN ({', '.join(map(dialect.operand, conversion.placeholders))})")
            value = case([(test, "NULL") for test in is_gap], time)
        flag = case([(f"{self._source} IS NULL", "1"), *((test, "1") for test in is_gap)], "0")
        self.value, flag = self._step(seconds=value, missing=flag)
        self.missing = f"{flag} = 1"

    def _of_column(self, family: str) -> tuple[str, list[str]]:
        """Return the seconds of a column of any type, and the conditions for a gap."""
        dialect, source = self._dialect, self._source
        if family == "duration" or dialect.is_text is None:
            return dialect.in_seconds(source, family), []
        if family in dialect.lacks:
            raise UnsupportedError(dialect.lacks[family])
        text, is_text = f"TRIM({dialect.as_text.format(source)})", dialect.is_text.format(source)
        (text,) = self._step(text=case([(is_text, text)], "NULL") if is_text else text)
        value = self._of_text(text, needs_zone=family == "instant")
        if is_text:
            value = case([(is_text, value)], dialect.in_seconds(source, family))
        return value, [dialect.is_word(text, MISSING_TEXT), f"SUBSTR({text}, 1, 10) = '0000-00-00'"]

    def _of_text(self, text: str, needs_zone: bool) -> str:
        shape = f"UPPER({text})"
        for digit in "123456789":
            shape = f"REPLACE({shape}, '{digit}', '0')"
        (shape,) = self._step(shape=shape)
        end = f"REPLACE(SUBSTR({shape}, 17), '-', '+')"
        zones = [space + zone for zone in _ZONES for space in (" ", "")]
        zone_length = case([(f"{end} LIKE '%{zone}'", str(len(zone))) for zone in zones], "0")
        (length,) = self._step(length=f"LENGTH({shape}) - {zone_length}")

        clock = f"REPLACE(REPLACE(SUBSTR({shape}, 1, {length}), ' ', 'T'), ',', '.')"
        is_iso = (
            f"{clock} IN ({', '.join(map(repr, _CLOCKS))}) OR SUBSTR({clock}, 1, 21) = "
            f"'{_CLOCKS[-1]}.0' AND REPLACE(SUBSTR({clock}, 21), '0', '') = ''"
        )
        if needs_zone:
            is_iso = f"({is_iso}) AND {length} < LENGTH({shape})"
        clock, zone = self._step(
            clock=case([(is_iso, f"SUBSTR({text}, 1, {length})")], "NULL"),
            zone=case([(is_iso, f"REPLACE(TRIM(SUBSTR({text}, {length} + 1)), ':', '')")], "NULL"),
        )

        def number(text: str, start: int, length: int | str) -> str:
            digits = f"COALESCE(NULLIF(SUBSTR({text}, {start}, {length}), ''), '0')"
            return self._dialect.double(digits)

        fields = {name: number(clock, *span) for name, span in _SPANS.items()}
        scale = number("'1000000'", 1, f"7 - LENGTH(SUBSTR({clock}, 21, 6))")
        fields["microsecond"] = f"{number(clock, 21, 6)} * {scale}"
        sign = case([(f"SUBSTR({zone}, 1, 1) = '-'", "-1")], "1")
        fields["offset"] = f"{sign} * (60 * {number(zone, 2, 2)} + {number(zone, 4, 2)})"
        return self._of_fields(fields)

    def _of_number(self) -> tuple[str, list[str]]:
        dialect, source = self._dialect, self._source
        number, is_gap = dialect.double(dialect.key(source, "float")), []
        if dialect.is_text is not None:
            is_gap.append(dialect.is_word(source, MISSING_TEXT))
            number = case([(dialect.unreadable(source), "NULL")], number)
        (number,) = self._step(number=number)
        if dialect.nan_test:
            is_gap.append(dialect.nan_test.format(number))
        return number, is_gap

    def _of_digits(self, layout: str) -> tuple[str, list[str]]:
        number, is_gap = self._of_number()
        is_gap.append(f"{number} IN {placeholders(layout)}")
        fields = digit_fields(self._dialect.formula(number), layout, math.floor)
        value = self._of_fields({name: each.name for name, each in fields.items()})
        return case([(f"{number} = {self._dialect.floor.format(number)}", value)], "NULL"), is_gap

    def _of_fields(self, fields: dict[str, str]) -> str:
        """Return the seconds of the fields, or NULL if there is no such moment."""
        columns = map(self._dialect.formula, self._step(**fields))
        moment = Moment.of(dict(zip(fields, columns, strict=True)), math.floor)
        exists = " AND ".join(
            "{1} BETWEEN {0} AND {2}".format(*map(self._dialect.operand, limit))
            for limit in moment.limits
        )
        return case([(exists, moment.seconds.name)], "NULL")

    def _step(self, **columns: str) -> list[str]:
        """Add a subquery with these ``columns``, and return how the next one refers to them."""
        self.steps.append({self._prefix + name: sql for name, sql in columns.items()})
        return [self._dialect.column(name) for name in self.steps[-1]]
