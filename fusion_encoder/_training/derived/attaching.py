"""Add the chosen outputs to the codebook."""

from dataclasses import replace

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._groups.factor import NAME_SUFFIX
from ..._serving.plan import FREQUENCY, GROUP
from ..data.base import Data
from ..design.terms import Term
from ..interactions.pairs import with_terms
from .features import CandidateFeature


def with_features(
    data: Data, codebook: Codebook, features: list[CandidateFeature]
) -> tuple[Data, Codebook]:
    """Return the codebook with ``features``, and the data with the cells of any new pairs.

    The data needs those cells so that the training rows can be encoded.
    """
    columns = codebook.columns | {f.column.name: f.column for f in features if f.role == GROUP}
    for counted in (f.column for f in features if f.role == FREQUENCY):
        column = columns.get(counted.name, counted)
        columns[counted.name] = replace(column, row_weight=counted.row_weight, kept=counted.kept)

    added = [column for name, column in columns.items() if name not in codebook.columns]
    new_pairs = [Term(column.factor) for column in added if column.factor.is_pair]
    if new_pairs:
        data = with_terms(data, new_pairs)

    def place(column: ColumnGroups) -> tuple[bool, int, str]:
        """Names come before profiles, and each kind follows the order of the table's columns."""
        suffix = column.factor.suffix
        return suffix != NAME_SUFFIX, codebook.inputs.index(column.factor.inputs[0]), suffix

    in_order = [column for column in columns.values() if not column.factor.suffix]
    in_order += sorted((column for column in added if column.factor.suffix), key=place)
    fit = replace(codebook.fit, pairs_follow=bool(new_pairs))
    return data, replace(codebook, columns={c.name: c for c in in_order}, fit=fit)
