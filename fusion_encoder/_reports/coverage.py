"""How much of a batch a mapping knows."""

import numpy as np

from .._groups.matching import UNKNOWN
from .._serving.arrays import locate, positions
from .._serving.plan import Match, Plan, Source
from .._support.types import Bools, Name
from .._tables.table import Table


def coverage(plan: Plan, table: Table) -> dict[Name, dict[str, float]]:
    located = locate(plan, table, plan.needed, "LevelMapping")
    found = {step: lookup.per_row() for step, lookup in positions(plan, table, located, True)}
    missing: dict[Source, Bools] = {}
    for read in plan.reads:
        if isinstance(read, Match):  # the fit may have had no missing level
            codes, values = table.factorize(located[read.side.name])
            missing[read] = np.array([value is None for value in values], bool)[codes]
        else:
            missing[read] = found[read] == 0
    for step in plan.combines:
        missing[step] = missing[step.first] | missing[step.second]
    n_rows = max(table.n_rows, 1)
    return {
        name: {
            "unknown": int(((found[step] == UNKNOWN) & ~missing[step]).sum()) / n_rows,
            "missing": int(missing[step].sum()) / n_rows,
        }
        for name, step in plan.sources.items()
        if name in plan.replacing or step in plan.combines
    }
