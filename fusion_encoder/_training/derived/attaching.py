"""Add the chosen outputs to the codebook."""

from dataclasses import replace

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._groups.kinds import Kind
from ..data.base import Data
from ..design.terms import Term
from ..interactions.pairs import with_terms
from .features import CandidateFeature


def with_cells(data: Data, codebook: Codebook) -> Data:
    """Return ``data`` with each row's cell in the pairs that were added after the columns."""
    if not codebook.fit.pairs_follow:
        return data
    return with_terms(data, [Term(column.factor) for column in codebook.pairs])


def with_features(codebook: Codebook, features: list[CandidateFeature]) -> Codebook:
    """Return the codebook with ``features``."""
    grouped = [f.column for f in features if f.kind != Kind.FREQUENCY]
    columns = codebook.columns | {column.name: column for column in grouped}
    for counted in (f.column for f in features if f.kind == Kind.FREQUENCY):
        column = columns.get(counted.name, counted)
        columns[counted.name] = replace(column, row_weight=counted.row_weight, kept=counted.kept)

    added = [column for name, column in columns.items() if name not in codebook.columns]

    def place(column: ColumnGroups) -> tuple[bool, int, str]:
        """Names come before profiles, and each kind follows the order of the table's columns."""
        factor = column.factor
        return column.kind != Kind.NAME, codebook.inputs.index(factor.inputs[0]), factor.suffix

    in_order = [column for column in columns.values() if not column.kind.is_derived]
    in_order += sorted((column for column in added if column.kind.is_derived), key=place)
    fit = replace(codebook.fit, pairs_follow=any(column.factor.is_pair for column in added))
    return replace(codebook, columns={c.name: c for c in in_order}, fit=fit)
