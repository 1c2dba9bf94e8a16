"""What every added output starts from, and what it hands back."""

from dataclasses import dataclass, replace

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._groups.kinds import SUFFIXES, Kind
from ..._support.types import Floats
from ...solver.problem import Penalty, Problem
from ...solver.shrinkage import Prior
from ..crossfit.fold_fits import FoldFits
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.scores import CodeSource, LevelCounts
from ..data.base import TrainingData
from ..settings import Settings


@dataclass(frozen=True)
class ColumnFit:
    """The finished fit of the encoded columns, on which the added outputs build.

    ``data`` has no pairs. ``noise_to_signal`` has the value of ``LevelScores.noise_to_signal`` for
    each column, in the order of the design.
    """

    data: TrainingData
    problem: Problem
    prior: Prior
    penalty: Penalty
    fold_fits: FoldFits
    codebook: Codebook
    noise_to_signal: Floats

    @property
    def settings(self) -> Settings:
        return self.data.settings

    def derived_factor(
        self, base: ColumnGroups, kind: Kind, earlier: ColumnGroups | None, number: str = ""
    ) -> Factor:
        """Return the factor of a derived output. An ``earlier`` one keeps its name."""
        factor = replace(base.factor, suffix=SUFFIXES[kind] + number).named_apart(
            self.codebook.inputs
        )
        return replace(factor, mark=earlier.factor.mark) if earlier else factor

    def level_stats(self, data: TrainingData) -> list[FoldLevelStats]:
        """Return the statistics of each column and pair of ``data``, in every fold."""
        return self.fold_fits.level_stats(data, self.penalty)


@dataclass(frozen=True)
class CandidateFeature:
    """An output that may be added.

    ``source`` has its groups or frequencies, and what cross-fitting needs of them. ``gain`` is the
    held-out loss that it saves, or None if the output is required and so was not validated.
    """

    source: CodeSource
    gain: float | None

    @property
    def column(self) -> ColumnGroups:
        return self.source.column

    @property
    def kind(self) -> Kind:
        return Kind.FREQUENCY if isinstance(self.source, LevelCounts) else self.column.kind
