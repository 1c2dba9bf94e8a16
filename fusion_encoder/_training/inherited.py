"""The parts of an earlier mapping that a retraining keeps."""

from dataclasses import dataclass, field

from .._groups.codebook import Codebook
from .._groups.column import ColumnGroups
from .._support.types import Name
from .._tables.conversions import Conversion


@dataclass(frozen=True)
class Inherited:
    """What a fit takes over from the ``previous`` mapping.

    For a fit from scratch every field is empty, so the same code serves both kinds of fit.

    Attributes
    ----------
    inputs
        The columns of the earlier training table, in its order.
    needed
        The inputs that the mapping reads, alone or as a side of a pair.
    encoded
        The groups of each encoded column, by the column's name.
    pairs, derived
        The groups of the pairs, and those of the name and profile outputs.
    conversions
        How each column that comes out as numbers is read, by the column's name.
    has_frequencies
        Whether the mapping has any frequency output.
    lacks_constraints
        Whether release 0.1 saved the mapping, which did not record directions or a minimum size.
    """

    inputs: list[Name] = field(default_factory=list)
    needed: list[Name] = field(default_factory=list)
    encoded: dict[Name, ColumnGroups] = field(default_factory=dict)
    pairs: list[ColumnGroups] = field(default_factory=list)
    derived: list[ColumnGroups] = field(default_factory=list)
    conversions: dict[Name, Conversion] = field(default_factory=dict)
    has_frequencies: bool = False
    lacks_constraints: bool = False

    @classmethod
    def of(cls, previous: Codebook | None, predicts: bool) -> "Inherited":
        """Read ``previous``. A predictor has no name or profile outputs, so it inherits none."""
        if previous is None:
            return cls()
        return cls(
            inputs=previous.inputs,
            needed=previous.needed,
            encoded=previous.encoded,
            pairs=previous.pairs,
            derived=[] if predicts else previous.derived,
            conversions=previous.conversions,
            has_frequencies=bool(previous.counted),
            lacks_constraints=previous.fit.legacy,
        )
