"""An output as one CASE, with every level written into it."""

from collections.abc import Mapping

import numpy as np

from .._groups.codebook import Output
from .._groups.rules import EncodingRules
from .._groups.sides import Side
from .sides import SqlSide, case


def output_case(
    output: Output, literals: list[str], sides: Mapping[Side, SqlSide], rules: EncodingRules
) -> str:
    """``literals`` are the output's values. What would raise in Python is NULL."""
    factor = output.column.factor
    *results, fallback = (literals[choice] for choice in output.choice.tolist())
    if not factor.is_pair:
        by_position = dict(zip(factor.cells[0].tolist(), results, strict=True))
        side = sides[factor.sides[0]]
        missing = by_position.get(side.missing_position, fallback)
        return side_case(
            side,
            by_position,
            missing if rules.handle_missing == "value" else "NULL",
            fallback if rules.handle_unknown == "value" else "NULL",
        )
    outer, inner = np.argsort([len(side.levels) for side in factor.sides], kind="stable")
    rows: dict[int, dict[int, str]] = {}
    cells = factor.cells[outer].tolist(), factor.cells[inner].tolist()
    for a, b, result in zip(*cells, results, strict=True):
        if result != fallback:
            rows.setdefault(a, {})[b] = result

    def nested(side: SqlSide, by_position: dict[int, str]) -> str:
        missing = by_position.get(side.missing_position, fallback)
        return side_case(side, by_position, missing, fallback)

    inner_cases = {a: nested(sides[factor.sides[inner]], row) for a, row in rows.items()}
    return nested(sides[factor.sides[outer]], inner_cases)


def side_case(side: SqlSide, results: Mapping[int, str], missing: str, default: str) -> str:
    """The result for each position. Missing comes first, since NaN may compare like a number."""
    positions: dict[str, list[int]] = {}
    for position, result in results.items():
        if result != default:
            positions.setdefault(result, []).append(position)
    branches = [(test, result) for result, some in positions.items() for test in side.tests(some)]
    return case([(side.missing, missing), *branches], default)
