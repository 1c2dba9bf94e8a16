"""A plan's steps as ONNX nodes. Every tensor here has shape (rows, 1)."""

import datetime as dt
import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import product
from typing import Any

import numpy as np

from fusion_encoder._groups.calendar import CYCLES
from fusion_encoder._groups.matching import UNKNOWN
from fusion_encoder._groups.spelling import parse
from fusion_encoder._serving.plan import AnyOutput, Combine, Cut, CycleOutput, Match, Plan, Source
from fusion_encoder._support.types import Level, Name, Values
from fusion_encoder._tables.date_fields import DIGIT_LAYOUTS, placeholders
from fusion_encoder._tables.levels import EXACT_BELOW, brief

from ._digits import seconds_of_digits
from ._graph import DOUBLE, FLOAT, FORBIDDEN, INT64, Graph, types

# A string tensor has no null. onnxruntime turns Python's missing values into these.
_MISSING_TEXTS = "", "nan", "None", "<NA>", "NaT"


class Steps:
    """Inputs are found by name if there is a tensor of each name, or else by position."""

    def __init__(self, graph: Graph, plan: Plan, variables: list[Any]) -> None:
        self._graph = graph
        self._time_bands = plan.time_bands
        named = {variable.raw_name: variable for variable in variables}
        if all(name in named for name in plan.inputs):
            variables = [named[name] for name in plan.inputs]
        columns = []
        for variable in variables:
            shape = variable.type.shape
            width = 1 if len(shape) == 1 else shape[1]
            width = width or (len(plan.inputs) if len(variables) == 1 else 1)
            matrix = graph.node("Reshape", variable.full_name, [-1, width])
            for k in range(width):
                columns.append((graph.node("Gather", matrix, [k], axis=1), variable.type))
        if len(columns) != len(plan.inputs):
            raise ValueError(
                f"The ONNX inputs have {len(columns)} columns, but the fit saw {plan.inputs}."
            )
        self._columns = dict(zip(plan.inputs, columns, strict=True))
        for name, conversion in plan.conversions.items():
            if conversion.spelling in DIGIT_LAYOUTS:
                self._columns[name] = self._of_digits(name, conversion.spelling)
            if conversion.placeholders:
                self._columns[name] = self._without(name, conversion.placeholders)
        for name, cycle in plan.cycles.items():
            self._columns[name] = self._cycle(cycle), types.DoubleTensorType([None, 1])
        self._positions: dict[Source, str] = {}
        for read in plan.reads:
            self._positions[read] = (
                self._match(read) if isinstance(read, Match) else self._cut(read)
            )
        for step in plan.combines:
            self._positions[step] = self._combine(step)
        self.codes = {
            take.name: graph.pick(take.codes.astype(np.int64), self._positions[take.source])
            for take in plan.takes
        }

    def passed(self, name: Name) -> str:
        """An input that passes through, as float32. A time with bands comes out in those."""
        graph = self._graph
        if (bands := self._time_bands) is None or bands.name != name:
            return graph.cast(self.numbers(name), FLOAT)
        time = graph.cast(self.numbers(name), DOUBLE)
        band = self._band(time, bands.starts[1:].tolist())
        return graph.cast(graph.pick(np.append(np.nan, bands.starts), band), FLOAT)

    def _of_digits(self, name: Name, layout: str) -> tuple[str, Any]:
        """Return an input that spells its dates as numbers, such as 20221130, in seconds."""
        if self.is_single(name):
            raise ValueError(f"Column {name!r} has too many digits for float32. Use int64.")
        number, kind = self._without(name, placeholders(layout))
        return seconds_of_digits(self._graph, number, layout), kind

    def _without(self, name: Name, gaps: tuple[float, ...]) -> tuple[str, Any]:
        """Return an input with NaN for the numbers ``gaps``, which a float32 holds rounded."""
        graph, is_single = self._graph, self.is_single(name)
        x = graph.cast(self.numbers(name), FLOAT if is_single else DOUBLE)
        nan, *values = np.array([np.nan, *gaps], np.float32 if is_single else float)
        for value in values:
            x = graph.node("Where", graph.node("Equal", x, value), nan, x)
        return x, self._columns[name][1] if is_single else types.DoubleTensorType([None, 1])

    def _band(self, x: str, edges: list[float]) -> str:
        """The band of each double, counted from 1, or 0 for NaN."""
        graph = self._graph
        passed = graph.node("GreaterOrEqual", x, [[-np.inf, *edges]])
        return graph.node("ReduceSum", graph.cast(passed, INT64), [1])

    def _cycle(self, output: CycleOutput) -> str:
        graph = self._graph
        time = graph.cast(self.numbers(output.calendar.name), DOUBLE)
        if clock := output.calendar.clock:
            band = self._band(time, clock.changes.tolist())
            time = graph.node("Add", time, graph.pick(np.append(0, clock.offsets), band))
        return str(CYCLES[output.cycle].of(graph.formula(time), math.floor).name)

    def output(self, output: AnyOutput) -> str:
        if isinstance(output, CycleOutput):
            return self._graph.cast(self.numbers(output.called({})), FLOAT)
        codes = self.codes[output.take.name]
        if output.values is None:
            return self._graph.cast(codes, FLOAT)
        return self._graph.pick(output.values.astype(np.float32), codes)

    def is_text(self, name: Name) -> bool:
        return isinstance(self._columns[name][1], types.StringTensorType)

    def is_single(self, name: Name) -> bool:
        """Whether the input is declared as float32."""
        return isinstance(self._columns[name][1], types.FloatTensorType)

    def numbers(self, name: Name) -> str:
        if self.is_text(name):
            raise ValueError(
                f"Column {name!r} is passed through or cut into bands, so ONNX needs "
                "numbers, not text. Send dates as seconds since 1970."
            )
        return self._columns[name][0]

    def _combine(self, step: Combine) -> str:
        graph = self._graph
        scaled = graph.node("Mul", self._positions[step.first], step.stride)
        key = graph.node("Add", scaled, self._positions[step.second])
        cells = {key: position for position, key in enumerate(step.keys.tolist())}
        return graph.look_up(key, "int64s", cells, UNKNOWN)

    def _cut(self, step: Cut) -> str:
        graph = self._graph
        if self.is_single(step.side.name):
            for single in step.side.lost_in_float32:
                raise ValueError(step.side.float32_note(single))
        x = graph.cast(self.numbers(step.side.name), DOUBLE)
        band = self._band(x, step.side.edges)
        if exceptions := step.side.exceptions:
            hit = graph.cast(graph.node("Equal", x, [list(exceptions)]), INT64)
            scaled = graph.node("Mul", hit, [list(exceptions.values())])
            position = graph.node("ReduceSum", scaled, [1])
            is_exception = graph.node("Greater", position, 0)
            band = graph.node("Where", is_exception, position, band)
        return graph.node("Where", graph.node("IsNaN", x), _or_failure(step.on_missing), band)

    def _match(self, step: Match) -> str:
        graph, side = self._graph, step.side
        tensor, kind = self._columns[side.name]
        missing, unknown = _or_failure(step.on_missing), _or_failure(step.on_unknown)
        if self.is_text(side.name):
            texts = dict.fromkeys(_MISSING_TEXTS, missing) | _matches(step, (str,))
            return graph.look_up(tensor, "strings", texts, unknown)
        numbers = _matches(step, (int, float))
        if not numbers and side.levels != [None]:
            raise ValueError(
                f"Column {side.name!r} has levels such as {brief(side.levels[-1])}, so ONNX needs "
                "it as a string tensor."
            )
        if not isinstance(kind, types.FloatTensorType | types.DoubleTensorType):
            whole = {int(n): at for n, at in numbers.items() if n % 1 == 0 and abs(n) < 2**63}
            return graph.look_up(graph.cast(tensor, INT64), "int64s", whole, unknown)
        precision = np.float32 if isinstance(kind, types.FloatTensorType) else np.float64
        found = self._read_floats(side.name, tensor, precision, numbers, unknown)
        return graph.node("Where", graph.node("IsNaN", tensor), missing, found)

    def _read_floats(
        self, name: Name, tensor: str, precision: type, numbers: dict[Any, int], unknown: int
    ) -> str:
        """ONNX looks up only integers and 32-bit floats, so a candidate is found, then checked."""
        graph = self._graph
        if long := [n for n in numbers if type(n) is int and abs(n) > EXACT_BELOW[precision]]:
            raise ValueError(
                f"Column {name!r} has the id {long[0]}, which is too long for "
                f"{np.dtype(precision).name}. Declare it as an int64 or string tensor."
            )
        values: Values = np.array(list(numbers), precision)
        if all(n % 1 == 0 and abs(n) < 2**63 for n in numbers):
            keys, key, kind = values.astype(np.int64), graph.cast(tensor, INT64), "int64s"
        else:
            keys, key, kind = values.astype(np.float32), graph.cast(tensor, FLOAT), "floats"
        if len(np.unique(keys)) < len(keys):
            raise ValueError(
                f"Column {name!r} has levels that are equal as float32, which ONNX looks floats up "
                "by. Declare it as a string tensor."
            )
        at = graph.look_up(key, kind, {k: i for i, k in enumerate(keys.tolist())}, -1)
        same = graph.node("Equal", graph.pick(np.append(values, precision(np.nan)), at), tensor)
        found = graph.pick(np.array([*numbers.values(), unknown]), at)
        return graph.node("Where", same, found, unknown)


def _or_failure(position: int | None) -> int:
    return FORBIDDEN if position is None else position


def _matches(step: Match, kinds: tuple[type, ...]) -> dict[Any, int]:
    """The position of each level, under those of its usual spellings that have these types."""
    values = (v for level in step.side.levels for v in _spellings(level) if type(v) in kinds)
    found = {value: step.matcher.find(value).position for value in values}
    return {value: position for value, position in found.items() if position != UNKNOWN}


def _spellings(level: Level) -> Iterator[Level]:
    kind = type(level)
    if kind is str:
        yield from (level, parse(level))
    elif kind is bool:
        yield from (int(level), str(level), str(level).lower())
    elif kind in (int, float, Decimal):
        yield str(level)
        if abs(level) < 1e300 and level == int(level):
            yield from (int(level), str(int(level)), str(float(level)))
        else:
            yield float(level)
    elif isinstance(level, dt.date | dt.time):
        yield from (str(level), level.isoformat())
        if isinstance(level, dt.date):
            yield str(level)[:10]
            yield from _timestamps(level)


def _timestamps(level: dt.date) -> Iterator[str]:
    """ISO text as Python, numpy and JavaScript write it. A time with a zone is in UTC."""
    time = level if isinstance(level, dt.datetime) else dt.datetime.combine(level, dt.time.min)
    zones = ("+00:00", "Z") if time.tzinfo else ("",)
    for separator, digits, zone in product("T ", (0, 3, 6, 9), zones):
        seconds, fraction = time.isoformat(separator)[:19], f"{time.microsecond:06}000"[:digits]
        yield f"{seconds}.{fraction}".rstrip(".") + zone
