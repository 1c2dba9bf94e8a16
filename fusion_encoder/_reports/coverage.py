"""How much of a batch a mapping knows."""

import numpy as np

from .._groups.codebook import Codebook
from .._groups.sides import UNKNOWN
from .._support.types import Name
from .._tables.table import Table


def coverage(codebook: Codebook, table: Table) -> dict[Name, dict[str, float]]:
    located = codebook.locate(table, codebook.needed, "LevelMapping")
    gaps = {side: side.missing(table, located[side.name]) for side in codebook.sides}
    rates, n_rows = {}, max(table.n_rows, 1)
    for column, found in codebook.find(table, located, quiet=True):
        missing = np.any([gaps[side] for side in column.factor.sides], axis=0)
        unknown = (found.per_row() == UNKNOWN) & ~missing
        rates[column.name] = {
            "unknown": int(unknown.sum()) / n_rows,
            "missing": int(missing.sum()) / n_rows,
        }
    return rates
