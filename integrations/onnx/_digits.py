"""Dates that are spelt as numbers, such as 20221130, as their seconds."""

import math

import numpy as np

from fusion_encoder._tables.date_fields import Moment, digit_fields

from ._graph import FORBIDDEN, Graph


def seconds_of_digits(graph: Graph, number: str, layout: str) -> str:
    """Return NaN for NaN. Any other double that is no date fails the run."""
    moment = Moment.of(digit_fields(graph.formula(number), layout, math.floor), math.floor)
    position = graph.constant(0)
    for low, value, high in moment.limits:
        for test in graph.node("Less", value, 1.0 * low), graph.node("Less", 1.0 * high, value):
            position = graph.node("Where", test, FORBIDDEN, position)
    return graph.node("Add", moment.seconds, graph.pick(np.zeros(1), position))
