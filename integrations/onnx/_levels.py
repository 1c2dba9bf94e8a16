"""From input tensors to each factor's level. Every tensor here has shape (rows, 1)."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from fusion_encoder._groups.bands import BandSide
from fusion_encoder._groups.codebook import Codebook
from fusion_encoder._groups.column import ColumnGroups
from fusion_encoder._groups.factor import radix
from fusion_encoder._groups.matching import Matcher
from fusion_encoder._groups.sides import UNKNOWN, Side
from fusion_encoder._groups.spelling import parse
from fusion_encoder._support.types import Array, Level, Name
from fusion_encoder._tables.levels import EXACT_BELOW, brief

from ._graph import DOUBLE, FLOAT, INT64, Graph, types

# A string tensor has no null. onnxruntime turns Python's missing values into these.
_MISSING_TEXTS = "", "nan", "None", "<NA>", "NaT"
# ONNX cannot raise, but looking this position up in any table fails.
_FORBIDDEN = 2**40


class Inputs:
    """The input columns: by name if there is a tensor of each name, or else by position."""

    def __init__(self, graph: Graph, codebook: Codebook, variables: list[Any]) -> None:
        self._graph, self._rules = graph, codebook.rules
        named = {variable.raw_name: variable for variable in variables}
        if all(name in named for name in codebook.inputs):
            variables = [named[name] for name in codebook.inputs]
        columns = []
        for variable in variables:
            shape = variable.type.shape
            width = 1 if len(shape) == 1 else shape[1]
            width = width or (len(codebook.inputs) if len(variables) == 1 else 1)
            matrix = graph.node("Reshape", variable.full_name, graph.constant([-1, width]))
            for k in range(width):
                columns.append(
                    (graph.node("Gather", matrix, graph.constant([k]), axis=1), variable.type)
                )
        if len(columns) != len(codebook.inputs):
            raise ValueError(
                f"The ONNX inputs have {len(columns)} columns, but the fit saw {codebook.inputs}."
            )
        self._columns = dict(zip(codebook.inputs, columns, strict=True))
        self._positions = {side: self._read(side) for side in codebook.sides}
        self._levels = {name: self._find(column) for name, column in codebook.columns.items()}

    def levels(self, column: ColumnGroups) -> str:
        return self._levels[column.name]

    def numbers(self, name: Name) -> str:
        tensor, kind = self._columns[name]
        if isinstance(kind, types.StringTensorType):
            raise ValueError(
                f"Column {name!r} is passed through or cut into bands, so ONNX needs "
                "numbers, not text. Send dates as seconds since 1970."
            )
        return tensor

    def _find(self, column: ColumnGroups) -> str:
        graph, factor = self._graph, column.factor
        key = self._positions[factor.sides[0]]
        if factor.keys is None:
            return key
        for side in factor.sides[1:]:
            scaled = graph.node("Mul", key, graph.constant(radix(side)))
            key = graph.node("Add", scaled, self._positions[side])
        cells = dict(zip(factor.keys.tolist(), range(len(factor)), strict=True))
        return graph.look_up(key, "int64s", cells, UNKNOWN)

    def _read(self, side: Side) -> str:
        graph = self._graph
        if isinstance(side, BandSide):
            x = graph.cast(self.numbers(side.name), DOUBLE)
            passed = graph.node("GreaterOrEqual", x, graph.constant([[-np.inf, *side.edges]]))
            band = graph.node("ReduceSum", graph.cast(passed, INT64), graph.constant([1]))
            if side.rejects_missing:
                allowed = np.arange(len(side.levels))
                gap = graph.node("Where", graph.node("IsNaN", x), graph.constant(_FORBIDDEN), band)
                return graph.pick(allowed, gap)
            return band

        tensor, kind = self._columns[side.name]
        unknown = UNKNOWN if self._rules.handle_unknown == "value" else _FORBIDDEN
        missing = 0 if side.levels[0] is None else UNKNOWN
        missing = missing if self._rules.handle_missing == "value" else _FORBIDDEN
        if isinstance(kind, types.StringTensorType):
            texts = dict.fromkeys(_MISSING_TEXTS, missing) | _matches(side, (str,))
            return graph.look_up(tensor, "strings", texts, unknown)
        numbers = _matches(side, (int, float))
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
        return graph.node("Where", graph.node("IsNaN", tensor), graph.constant(missing), found)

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
        values: Array = np.array(list(numbers), precision)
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
        return graph.node("Where", same, found, graph.constant(unknown))


def _matches(side: Side, kinds: tuple[type, ...]) -> dict[Any, int]:
    """The values of these types that find a level with ``match="exact"``, and its position."""
    matcher, found = Matcher(side.levels, lenient=False), {}
    for level in side.levels:
        for value in _spellings(level):
            if type(value) in kinds and (position := matcher.find(value).position) is not None:
                found[value] = position
    return found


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
            yield from (str(level)[:10], f"{str(level)[:10]} 00:00:00")
