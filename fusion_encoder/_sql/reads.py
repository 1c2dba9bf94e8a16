"""``Match`` and ``Cut`` in SQL: tests for a column being missing, or at some positions."""

import datetime as dt
import math
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import zip_longest

from .._serving.plan import Cut, Match, Plan, Read
from .._support.types import Level, Name
from .._tables.conversions import Conversion
from .._tables.levels import MISSING_TEXT, brief
from .calendar import cycle_steps
from .dialect import Dialect, Step, UnsupportedError, as_timestamp, case
from .seconds import SqlSeconds
from .spellings import SPACES, folded_levels

_LIST_LIMIT = 1000  # Oracle's, for one IN
_KINDS = {
    "text": "text",
    "boolean": "booleans",
    "integer": "numbers",
    "float": "numbers",
    "decimal": "numbers",
    "date": "dates",
    "timestamp": "dates",
    "instant": "zoned dates",
    "time": "times",
}
_FAMILIES = {str: "text", bool: "boolean", int: "integer", Decimal: "decimal", dt.date: "date"}


class SqlRead:
    """``values`` are what the column is compared with, all of one ``family`` of types."""

    rejects_unknown = False
    unreadable: str | None = None  # a condition for the values that Python can never take

    def __init__(self, step: Read, values: list[Level], dialect: Dialect) -> None:
        self.side, self.on_missing, self.dialect = step.side, step.on_missing, dialect
        self.source = dialect.column(self.side.name)
        self.family = self._common_family([value for value in values if value is not None])
        self.values = [self._converted(value) for value in values]
        self.literals = ["NULL" if v is None else self._literal(v) for v in self.values]
        self.key = self._key()
        self.missing = f"{self.source} IS NULL"
        if _KINDS[self.family] == "numbers" and dialect.nan_test:
            self.missing = f"({self.missing} OR {dialect.nan_test.format(self.source)})"

    def case(self, results: Mapping[int, str], default: str, forbidden: str) -> str:
        """The result for each position. Missing comes first, as NaN may compare like a number."""
        missing = forbidden if self.on_missing is None else results.get(self.on_missing, default)
        otherwise = forbidden if self.rejects_unknown else default
        positions: dict[str, list[int]] = {}
        for position, result in results.items():
            if result != otherwise:
                positions.setdefault(result, []).append(position)
        branches = [(test, then) for then, some in positions.items() for test in self.tests(some)]
        first = [(test, results.get(position, default)) for test, position in self.exceptions()]
        return case(
            [(self.missing, missing), *self.refusal(forbidden), *first, *branches], otherwise
        )

    def refusal(self, result: str) -> list[tuple[str, str]]:
        """The branch for unreadable values, if there can be any. It follows that for missing."""
        return [(self.unreadable, result)] if self.unreadable else []

    def exceptions(self) -> Iterator[tuple[str, int]]:
        """Conditions that go before all ``tests``, each with its position."""
        yield from ()

    def tests(self, positions: Iterable[int]) -> Iterator[str]:
        """Conditions that together take a value that is not missing to one of ``positions``."""
        raise NotImplementedError

    def _key(self) -> str:
        return self.dialect.key(self.source, self.family)

    def _literal(self, value: Level) -> str:
        family = _family(value) if self.family == "text" else self.family  # SQLite mixes types
        try:
            return self.dialect.literal(value, family or "text")
        except UnsupportedError as reason:
            raise ValueError(
                f"Column {self.side.name!r}: {self.dialect.name} cannot match {brief(value)}, "
                f"because {reason}."
            ) from None

    def _common_family(self, values: list[Level]) -> str:
        families = set()
        for value in values:
            if (family := _family(value)) is None:
                raise ValueError(
                    f"Column {self.side.name!r}: SQL has no literal for {brief(value)}."
                )
            families.add(family)
        kinds = {_KINDS[family] for family in families}
        if self.dialect.name == "sqlite" and kinds == {"numbers", "text"}:
            return "text"
        if len(kinds) > 1:
            raise ValueError(
                f"Column {self.side.name!r} mixes {' and '.join(sorted(kinds))}, but a SQL column "
                "has one type. Convert it before fitting."
            )
        if "float" in families and (lost := [v for v in values if float(v) != v]):
            raise ValueError(
                f"Column {self.side.name!r} mixes floats with {brief(lost[0])}, which no float "
                "holds. Convert it to one type before fitting."
            )
        for widest in "float", "decimal", "timestamp":
            if widest in families:
                return widest
        return families.pop() if families else "text"

    def _converted(self, value: Level) -> Level:
        return as_timestamp(value) if value and self.family == "timestamp" else value


class SqlMatch(SqlRead):
    """A lenient match also looks the ``folded`` column up among the ``spellings`` of its levels."""

    def __init__(self, step: Match, number: int, dialect: Dialect) -> None:
        super().__init__(step, step.side.levels, dialect)
        self.rejects_unknown = step.on_unknown is None
        self.spellings = folded_levels(step.matcher) if step.lenient else {}
        name, fold = f"fusion_folded_{number}", dialect.fold.format(self.key, dialect.text(SPACES))
        self.step: Step = {name: fold} if self.spellings else {}
        self.folded = dialect.key(dialect.column(name), "text")

    def _key(self) -> str:
        levels = [value for value in self.values if value is not None]
        return self.dialect.level_key(self.source, self.family, levels)

    def tests(self, positions: Iterable[int]) -> Iterator[str]:
        """All engines fold ASCII alike, so the spelling of such a level stands for it too."""
        exact: list[str] = []
        folded: list[str] = []
        for i in positions:
            level, spellings = self.values[i], self.spellings.get(i, [])
            folded += map(self.dialect.text, spellings)
            is_covered = type(level) is str and level.isascii() and level.lower() in spellings
            if level is not None and not is_covered:
                exact.append(self.literals[i])
        for key, literals in (self.key, exact), (self.folded, folded):
            for start in range(0, len(literals), _LIST_LIMIT):
                yield f"{key} IN ({', '.join(literals[start : start + _LIST_LIMIT])})"


class SqlCut(SqlRead):
    def __init__(self, step: Cut, dialect: Dialect) -> None:
        self._bands, self._kind = step.side, step.side.kind
        super().__init__(
            step, step.side.edges if self._kind == "number" else step.side.cuts, dialect
        )
        if dialect.is_lax:
            self.unreadable = dialect.unreadable(self.source)
            if step.lenient:
                says_missing = dialect.is_word(self.source, MISSING_TEXT)
                self.missing = f"({self.missing} OR {self.unreadable} AND {says_missing})"

    def _common_family(self, values: list[Level]) -> str:
        return {"number": "float", "date": "timestamp", "instant": "instant"}[self._kind]

    def exceptions(self) -> Iterator[tuple[str, int]]:
        for value, position in self._bands.exceptions.items():
            if self._kind != "number":
                value = self._converted(self._bands.levels[position])
            elif math.isinf(value) and not self.dialect.infinity:
                continue  # so no row can hold it
            yield f"{self.key} = {self._literal(value)}", position

    def tests(self, positions: Iterable[int]) -> Iterator[str]:
        for band in (p - 1 for p in positions if p in self._bands.band_positions):
            limits = []
            if band > 0:
                limits.append(f"{self.key} >= {self.literals[band - 1]}")
            if band < len(self.values):
                limits.append(f"{self.key} < {self.literals[band]}")
            yield " AND ".join(limits) or f"{self.source} IS NOT NULL"


class SqlCutOfSeconds(SqlCut):
    """A ``Cut`` of dates or durations, which compares their seconds with the edges."""

    def __init__(self, step: Cut, seconds: SqlSeconds, dialect: Dialect) -> None:
        side = step.side
        self._seconds = seconds
        special = side.special_values.tolist()
        in_seconds = replace(side, kind="number", cuts=side.edges, special=special)
        super().__init__(replace(step, side=in_seconds), dialect)
        self.missing = seconds.missing
        if not (step.conversion or step.lenient):
            self.missing = f"{self.source} IS NULL"
        self.unreadable = f"{seconds.value} IS NULL"

    def _key(self) -> str:
        return self._seconds.value

    def exceptions(self) -> Iterator[tuple[str, int]]:
        """Only the special values, since seconds never pass through a float32."""
        for position, value in enumerate(self._bands.special, self._bands.band_positions.stop):
            yield f"{self.key} = {self._literal(value)}", position


class Inputs:
    """How a query reads the columns of its table. ``reads`` has the SQL of each step of a plan."""

    def __init__(self, plan: Plan, dialect: Dialect) -> None:
        self._plan, self._dialect = plan, dialect
        self._seconds: dict[Name, SqlSeconds] = {}
        self.reads = {step: self._read(step, number) for number, step in enumerate(plan.reads)}

    def seconds(self, name: Name, conversion: Conversion | None = None) -> SqlSeconds | None:
        """Return the column's seconds, or its numbers without placeholders, if it has either."""
        conversion = conversion or self._plan.conversions.get(name)
        if conversion and conversion.changes_values and name not in self._seconds:
            self._seconds[name] = SqlSeconds(name, len(self._seconds), conversion, self._dialect)
        return self._seconds.get(name)

    def number(self, name: Name) -> str:
        """Return the column as the number that Python makes of it."""
        if seconds := self.seconds(name):
            return seconds.value
        return self._dialect.double(self._dialect.key(self._dialect.column(name), "float"))

    def source(self, table: str, others: Iterable[Name]) -> str:
        """Return what to select from: the plan's inputs, the ``others``, and all that is added."""
        plan, dialect = self._plan, self._dialect
        times = [self.number(name) for name in plan.inputs_behind(plan.cycles)]
        chains = [each.steps for each in self._seconds.values()]
        chains += [[read.step] for read in self.reads.values() if isinstance(read, SqlMatch)]
        steps = [dict(ChainMap(*same)) for same in zip_longest(*chains, fillvalue=Step())]
        steps += cycle_steps(times[0], plan, dialect) if times else []
        # A fence also keeps a caller's WHERE from using an index, so a lone step goes without.
        alias, fence = dialect.identifier("t"), dialect.fence if len(steps) > 1 else ""
        kept = {name: dialect.column(name) for name in [*others, *plan.needed, *self._seconds]}
        for step in filter(None, steps):
            table = f"(SELECT {dialect.fields(kept | step)} FROM {table} {alias}{fence})"
            kept |= {name: dialect.column(name) for name in step}
        return table

    def _read(self, step: Read, number: int) -> SqlRead:
        if isinstance(step, Match):
            return SqlMatch(step, number, self._dialect)
        conversion = step.conversion
        if not conversion and step.side.kind != "number" and self._dialect.is_text is not None:
            conversion = Conversion(step.side.kind)
        if conversion and (seconds := self.seconds(step.side.name, conversion)):
            return SqlCutOfSeconds(step, seconds, self._dialect)
        return SqlCut(step, self._dialect)


def _family(value: Level) -> str | None:
    kind = type(value)
    if kind is float:  # pandas makes floats of integer ids as soon as one is missing
        return "integer" if value.is_integer() and abs(value) < 2**53 else "float"
    if kind is dt.datetime:
        return "timestamp" if value.tzinfo is None else "instant"
    if kind is dt.time:
        return "time" if value.tzinfo is None else None
    if kind is str and re.search("[\0\ud800-\udfff]", value):
        return None
    return _FAMILIES.get(kind)
