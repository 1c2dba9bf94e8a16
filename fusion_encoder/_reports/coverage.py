"""How much of a batch a mapping knows."""

import numpy as np

from .._groups.codebook import Codebook
from .._groups.matching import UNKNOWN
from .._serving.arrays import locate, positions
from .._serving.plan import Match, Plan, Source
from .._support.types import Bools, Name
from .._tables.table import Table


def coverage(codebook: Codebook, plan: Plan, table: Table) -> dict[Name, dict[str, float]]:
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
    rates, n_rows = {}, max(table.n_rows, 1)
    for column in *codebook.encoded.values(), *codebook.pairs:
        source = plan.sources[column.name]
        level = np.append(column.factor.level_at_position, UNKNOWN)[found[source]]
        rates[column.name] = {
            "unknown": int(((level == UNKNOWN) & ~missing[source]).sum()) / n_rows,
            "missing": int(missing[source].sum()) / n_rows,
        }
    return rates
