"""What every added output starts from, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.kinds import SUFFIXES, Kind
from ...solver.problem import Penalty, Problem
from ..crossfit.fold_fits import FoldFits
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.scores import CodeSource, LevelCounts
from ..data.base import TrainingData
from ..design.terms import Design
from ..settings import Settings
from .validation import HeldOutGain


@dataclass(frozen=True)
class ColumnFit:
    """The finished fit of the encoded columns, on which the added outputs build.

    ``penalty`` is that fit's. ``paired`` is the design with all candidate pairs, and ``stats`` has
    an entry for each of its terms.
    """

    fits: FoldFits
    codebook: Codebook
    penalty: Penalty
    paired: Design
    stats: Sequence[FoldLevelStats]

    @property
    def data(self) -> TrainingData:
        return self.fits.data

    @property
    def problem(self) -> Problem:
        return self.fits.problem

    @property
    def settings(self) -> Settings:
        return self.data.settings

    def column(self, j: int) -> ColumnGroups:
        return self.codebook.columns[self.paired.columns[j].factor.name]

    def derived_factor(
        self, base: ColumnGroups, kind: Kind, earlier: ColumnGroups | None, number: str = ""
    ) -> Factor:
        """Return the factor of a derived output. An ``earlier`` one keeps its name."""
        factor = replace(base.factor, suffix=SUFFIXES[kind] + number)
        if earlier:
            return replace(factor, mark=earlier.factor.mark)
        return factor.named_apart(self.codebook.inputs)


@dataclass(frozen=True)
class CandidateFeature:
    """An output that may be added.

    ``source`` has its groups or frequencies, and what cross-fitting needs of them. ``gain`` is what
    it saves on held-out rows, or None if the output is required, or is a column's own.
    """

    source: CodeSource
    gain: HeldOutGain | None

    @property
    def column(self) -> ColumnGroups:
        return self.source.column

    @property
    def kind(self) -> Kind:
        return Kind.FREQUENCY if isinstance(self.source, LevelCounts) else self.column.kind
