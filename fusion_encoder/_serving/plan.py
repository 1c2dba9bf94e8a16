"""Every rule of serving, decided once. Arrays, records, SQL and ONNX only carry the steps out.

    Match, Cut   an input's value  → its position among the levels, or the bands
    Combine      two positions     → the position of their cell
    Score        an unknown value  → the position of the group that its name suggests
    Take         a position        → a code: the group, or the frequency
    Output       a code            → one column of the result
    CycleOutput  the time          → one column of the result, which a Cut may read as an input

A step names the steps that it reads from. The position ``UNKNOWN`` picks a table's last entry.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from .._groups.bands import BandSide
from .._groups.calendar import Calendar
from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._groups.factor import Side, factor_name, radix
from .._groups.kinds import Kind
from .._groups.matching import UNKNOWN, Matcher
from .._groups.names import NameModel
from .._groups.sides import LevelSide
from .._support.types import Floats, Ints, Name, Values
from .._support.warn import warn
from .._tables.conversions import Conversion
from .time_range import TimeRange

GROUP, FREQUENCY = "group", "frequency"
CodeName: TypeAlias = tuple[Name, str]  # a factor's name, and GROUP or FREQUENCY


class Notices(set[tuple[Name, str]]):
    """The warnings that were given, so that a server does not repeat one for every request.

    Python's own record of that is cleared whenever any library changes a filter.
    """

    def give(self, column: Name, note: str) -> None:
        if (column, note) not in self:
            warn(f"Column {column!r}: {note}.")
            self.add((column, note))  # only now, so that a filter that raises does so every time


@dataclass(frozen=True, eq=False)
class Match:
    """``on_missing`` and ``on_unknown`` are the positions of such values; None forbids them."""

    side: LevelSide
    on_missing: int | None
    on_unknown: int | None
    lenient: bool
    expects_new: bool  # so that a batch of only unknown values is no cause for a warning
    notices: Notices = field(default_factory=Notices)

    @cached_property
    def matcher(self) -> Matcher:
        return self.side.matcher.relaxed() if self.lenient else self.side.matcher


@dataclass(frozen=True, eq=False)
class Cut:
    """A value's position follows from the side's ``edges``, but for its ``exceptions``.

    With a ``conversion``, the value is the number that it gives.
    """

    side: BandSide
    on_missing: int | None
    lenient: bool
    conversion: Conversion | None = None


Read: TypeAlias = Match | Cut


@dataclass(frozen=True, eq=False)
class Combine:
    """A cell's key is ``first * stride + second``, and its position is that among ``keys``.

    The stride leaves a gap, so that an unknown side gives no cell's key.
    """

    first: Read
    second: Read
    stride: int
    keys: Ints


@dataclass(frozen=True, eq=False)
class Score:
    """A known level keeps its position. Any other name gets one after those, by its group.

    Only Python can do this. ``export_plan`` makes plans without it.
    """

    read: Match
    names: NameModel
    centres: Floats


Source: TypeAlias = Match | Cut | Combine | Score


@dataclass(frozen=True, eq=False)
class Take:
    """``codes`` has an entry for each position of ``source``, and then one for ``UNKNOWN``."""

    source: Source
    name: CodeName
    codes: Ints


@dataclass(frozen=True, eq=False)
class Output:
    """A column of ``values[code]``, or of the codes themselves. ``inputs`` are its sources.

    With ``n_categories`` it has a categorical dtype, where the back end has one. ``monotone`` is 1
    or -1 if the target is to rise or fall with it.
    """

    take: Take
    kind: Kind
    inputs: tuple[Name, ...]
    suffix: str = ""
    values: Values | None = None
    n_categories: int | None = None
    ordered: bool = False
    monotone: int = 0

    def called(self, aliases: Mapping[Name, Name]) -> Name:
        return factor_name([aliases.get(name, name) for name in self.inputs], self.suffix)


@dataclass(frozen=True, eq=False)
class CycleOutput:
    """A column with the position of the ``calendar``'s time in a ``cycle``."""

    calendar: Calendar
    cycle: str
    suffix: str

    kind = Kind.CYCLE
    monotone = 0

    @property
    def inputs(self) -> tuple[Name, ...]:
        return (self.calendar.name,)

    def of(self, times: Floats) -> Floats:
        return self.calendar.position(self.cycle, times)

    def called(self, aliases: Mapping[Name, Name]) -> Name:
        return factor_name([aliases.get(name, name) for name in self.inputs], self.suffix)


AnyOutput: TypeAlias = Output | CycleOutput


@dataclass(frozen=True, eq=False)
class Plan:
    """The outputs in ``replacing`` take an input's place, and those ``added`` follow the table.

    ``inputs`` names every column of the training table; ``named`` is false for an array. An input
    in ``conversions`` that passes through does so as plain numbers. The time column of
    ``time_bands`` does so as the start of its band. Those in ``numeric`` stay numeric.
    """

    inputs: list[Name]
    named: bool
    reads: list[Read]
    combines: list[Combine]
    scores: list[Score]
    takes: list[Take]
    replacing: dict[Name, list[Output]]
    added: list[AnyOutput]
    conversions: dict[Name, Conversion]
    time_range: TimeRange | None
    time_bands: Calendar | None
    numeric: Sequence[Name]
    highest: dict[Name, float]
    notices: Notices = field(default_factory=Notices)

    @cached_property
    def cycles(self) -> dict[Name, CycleOutput]:
        """The cycles by their names, by which ``reads`` refer to them."""
        return {out.called({}): out for out in self.added if isinstance(out, CycleOutput)}

    @cached_property
    def needed(self) -> list[Name]:
        return self.inputs_behind([*(read.side.name for read in self.reads), *self.cycles])

    def inputs_behind(self, names: Iterable[Name]) -> list[Name]:
        """The distinct ``names``, with the time column in the place of its cycles."""
        time = {name: cycle.calendar.name for name, cycle in self.cycles.items()}
        return list(dict.fromkeys(time.get(name, name) for name in names))

    @cached_property
    def sources(self) -> dict[Name, Source]:
        """The step that finds each factor's level."""
        return {take.name[0]: take.source for take in self.takes}

    def arrange(
        self,
        columns: Iterable[tuple[Name, Name | None]],
        aliases: Mapping[Name, Name] | None = None,
    ) -> dict[Name, AnyOutput | None]:
        """The result's columns in order; None stands for one that passes through.

        ``columns`` are a table's names, each with the input that it is, if any. ``aliases`` rename
        the inputs in the added outputs' names.
        """
        result: list[tuple[Name, AnyOutput | None]] = []
        for shown, name in columns:
            if name in self.replacing:
                result += [(out.called({name: shown}), out) for out in self.replacing[name]]
            else:
                result.append((shown, None))
        aliases = dict(aliases or {})
        aliases |= {name: cycle.called(aliases) for name, cycle in self.cycles.items()}
        result += [(out.called(aliases), out) for out in self.added]
        arranged = dict(result)
        if len(arranged) < len(result):
            ((name, _),) = Counter(name for name, _ in result).most_common(1)
            raise ValueError(
                f"There is a column {name!r}, which is also an output's name, and so would occur "
                "twice. Rename it."
            )
        return arranged

    def as_trained(self) -> Mapping[Name, AnyOutput | None]:
        """``arrange`` for the training table's own columns."""
        return self._as_trained

    @cached_property
    def _as_trained(self) -> dict[Name, AnyOutput | None]:
        return self.arrange(zip(self.inputs, self.inputs, strict=True))


def compile_plan(codebook: Codebook, scores_names: bool = True) -> Plan:
    """It raises ValueError if an output would have the name of another column."""
    reads = {side: _read(side, codebook) for side in codebook.sides}
    sources = {name: _source(c, reads, scores_names) for name, c in codebook.columns.items()}
    takes = []

    def take(column: ColumnGroups, role: str, table: Ints) -> Take:
        source, codes = sources[column.name], table.take(column.factor.level_at_position)
        by_name = np.arange(column.n_groups if isinstance(source, Score) else 0, dtype=np.int32)
        by_name = by_name if role == GROUP else np.full_like(by_name, table[-1])
        takes.append(Take(source, (column.name, role), np.r_[codes, by_name, table[-1:]]))
        return takes[-1]

    groups = {
        name: list(_group_outputs(take(column, GROUP, column.group_table), column, codebook))
        for name, column in codebook.columns.items()
    }
    ids = [column for column in codebook.encoded.values() if column.kind == Kind.INTEGER_ID]
    added: list[AnyOutput] = [
        out for c in [*ids, *codebook.grouped_pairs] for out in groups[c.name]
    ]
    for column in codebook.counted:
        frequencies = take(column, FREQUENCY, column.frequency_table)
        suffix = codebook.frequency_suffix(column)
        added.append(Output(frequencies, Kind.FREQUENCY, column.factor.inputs, suffix))
    added += [output for column in codebook.derived for output in groups[column.name]]
    if calendar := codebook.calendar:
        for name, cycle in codebook.cycles.items():
            added.append(CycleOutput(calendar, cycle, str(name).removeprefix(str(calendar.name))))

    plan = Plan(
        codebook.inputs,
        codebook.named,
        list(reads.values()),
        [step for step in sources.values() if isinstance(step, Combine)],
        [step for step in sources.values() if isinstance(step, Score)],
        takes,
        {name: groups[name] for name, c in codebook.encoded.items() if c.kind == Kind.GROUP},
        added,
        codebook.conversions,
        TimeRange.of(codebook.time),
        calendar if calendar and len(calendar.starts) else None,
        codebook.numeric,
        codebook.highest,
    )
    plan.as_trained()
    return plan


def export_plan(codebook: Codebook, unseen_names: str, how: str) -> Plan:
    """For SQL and ONNX, which cannot score a name. ``how`` tells the user where the choice goes."""
    if unseen_names not in ("error", "fallback"):
        raise ValueError(f"unseen_names must be 'error' or 'fallback', not {unseen_names!r}.")
    scored = [column.name for column in codebook.grouped if column.names]
    if scored and unseen_names == "error" and codebook.rules.handle_unknown == "value":
        raise ValueError(
            f"Column {scored[0]!r} groups unseen levels by their names, which only Python can do, "
            f"so this export would differ from transform. Pass {how} to give them the fallback "
            "group instead, or fit without similar_names."
        )
    return compile_plan(codebook, scores_names=False)


def _source(column: ColumnGroups, reads: Mapping[Side, Read], scores_names: bool) -> Source:
    first, *second = (reads[side] for side in column.factor.sides)
    if second:
        return Combine(first, second[0], radix(second[0].side), column.factor.keys)
    if column.names and scores_names and isinstance(first, Match):
        return Score(first, column.names, column.effect)
    return first


def _read(side: Side, codebook: Codebook) -> Read:
    """``handle_missing`` spares a number that only takes part in pairs, as it passes through."""
    rules, own = codebook.rules, codebook.encoded.get(side.name)
    on_missing: int | None = 0 if side.levels[0] is None else UNKNOWN
    if rules.handle_missing == "error" and own and side in own.factor.sides:
        on_missing = None
    if isinstance(side, BandSide):
        conversion = codebook.conversions.get(side.name)
        needed = conversion if conversion and conversion.changes_values else None
        return Cut(side, on_missing, rules.lenient, needed)
    on_unknown = None if rules.handle_unknown == "error" else UNKNOWN
    has_names = any(column.names and side in column.factor.sides for column in codebook.grouped)
    return Match(
        side, on_missing, on_unknown, rules.lenient, has_names or bool(own and own.identifier)
    )


def _group_outputs(take: Take, column: ColumnGroups, codebook: Codebook) -> Iterator[Output]:
    form = codebook.rules.output
    output = partial(Output, take, column.kind, column.factor.inputs)
    suffix = codebook.group_suffix(column)
    if form == "onehot":
        for code, values in enumerate(np.eye(column.n_groups, dtype=np.uint8)):
            yield output(f"{suffix}_{code}", values)
    elif form == "effect" and column.effect.shape[1] > 1:
        for label, effects in zip(codebook.fit.class_names, column.effect.T, strict=True):
            yield output(f"{suffix}_{label}", effects)
    elif form == "effect":
        yield output(suffix, column.effect[:, 0], monotone=abs(column.direction))
    elif form == "category" and not column.direction:  # no booster constrains a category
        yield output(suffix, n_categories=column.n_groups, ordered=column.ordered)
    else:
        yield output(suffix, monotone=column.direction)
