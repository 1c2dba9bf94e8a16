"""Dates that are spelt as numbers, such as 20221130, as their seconds."""

from functools import reduce
from typing import Any

import numpy as np

from fusion_encoder._support.formula import Formula
from fusion_encoder._tables.date_fields import Moment, digit_fields, placeholders

from ._graph import FORBIDDEN, Graph

_OPERATORS = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div"}


def seconds_of_digits(graph: Graph, number: str, layout: str) -> str:
    """Return NaN for a gap or a placeholder. Any other double that is no date fails the run."""

    def tensor(x: Any) -> str:
        name = x.name if isinstance(x, Formula) else x
        return name if isinstance(name, str) else graph.constant(float(name))

    def apply(operator: str, left: str | float, right: str | float) -> str:
        return graph.node(_OPERATORS[operator], tensor(left), tensor(right))

    def floor(x: Any) -> Any:
        return Formula(graph.node("Floor", x.name), apply) if isinstance(x, Formula) else x // 1

    def at_most(x: Any, y: Any) -> str:
        return graph.node("LessOrEqual", tensor(x), tensor(y))

    def joined(operator: str, tests: list[str]) -> str:
        return reduce(lambda some, one: graph.node(operator, some, one), tests)

    moment = Moment.of(digit_fields(Formula(number, apply), layout, floor), floor)
    tests = [at_most(*pair) for low, x, high in moment.limits for pair in ((low, x), (x, high))]
    exists = joined("And", tests)
    gaps = [graph.node("Equal", number, tensor(each)) for each in placeholders(layout)]
    is_gap = joined("Or", [graph.node("IsNaN", number), *gaps])
    position = graph.node("Where", is_gap, graph.constant(1), graph.constant(FORBIDDEN))
    position = graph.node("Where", exists, graph.constant(0), position)
    return graph.node("Add", moment.seconds.name, graph.pick(np.array([0, np.nan]), position))
