"""A plan's output as one CASE, with every level written into it."""

from collections.abc import Mapping

import numpy as np

from .._serving.plan import Combine, Output, Read, Score
from .dialect import Dialect
from .reads import SqlRead


def output_case(output: Output, reads: Mapping[Read, SqlRead], dialect: Dialect) -> str:
    """A value that would raise in Python makes its own column NULL, and is unknown to pairs."""
    literal, step = literals(output, dialect), output.take.source
    *results, fallback = (literal[code] for code in output.take.codes.tolist())
    if isinstance(step, Combine):
        return _nested_case(step, results, fallback, reads)
    assert not isinstance(step, Score)
    return reads[step].case(dict(enumerate(results)), fallback, forbidden="NULL")


def literals(output: Output, dialect: Dialect) -> dict[int, str]:
    """The output's value for each code."""
    if output.values is None:
        return {code: str(code) for code in np.unique(output.take.codes).tolist()}
    family = "float" if output.values.dtype.kind == "f" else "integer"
    return {code: dialect.number(v, family) for code, v in enumerate(output.values.tolist())}


def _nested_case(
    step: Combine, results: list[str], fallback: str, reads: Mapping[Read, SqlRead]
) -> str:
    """The side with fewer levels goes outside."""
    sides = zip((step.first, step.second), np.divmod(step.keys, step.stride), strict=True)
    (outer, rows), (inner, columns) = sorted(sides, key=lambda side: len(side[0].side.levels))
    cells: dict[int, dict[int, str]] = {}
    for row, column, result in zip(rows.tolist(), columns.tolist(), results, strict=True):
        if result != fallback:
            cells.setdefault(row, {})[column] = result
    inner_cases = {row: reads[inner].case(some, fallback, fallback) for row, some in cells.items()}
    return reads[outer].case(inner_cases, fallback, fallback)
