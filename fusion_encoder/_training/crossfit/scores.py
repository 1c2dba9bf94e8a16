"""What an output supplies so that its training rows can be cross-fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

from ..._groups.column import ColumnGroups
from ..._serving.plan import FREQUENCY, GROUP
from ..._support.types import Bools, Floats, Ints
from ...solver.level_stats import LevelStats


class KeptGroups(NamedTuple):
    """A level stays in its earlier group unless another saves more loss than its ``inertia``.

    ``home`` has each level's earlier code, or -1 for a new level.
    """

    home: Ints
    inertia: Floats


@dataclass(frozen=True)
class LevelScores:
    """The estimates from which an output's levels are put into groups.

    Attributes
    ----------
    column
        The final groups.
    stats
        The levels' statistics on all rows, and then on the training rows of each fold.
    scores
        An array (outputs, levels) for each entry of ``stats``, computed from that entry's rows
        alone. The first is on the scale of ``column.effect``, and the others may be off by a
        constant.
    tests
        The statistics of each validation fold's test rows, under the fit on its training rows.
    noise_to_signal
        The noise variance over the variance of the levels' true scores, or a value that errs on
        the large side. It is infinite if the data do not show that the levels differ.
    sparsity
        λ0, the penalty per unit of training weight on a level whose effect is not zero.
    in_order
        For an ordered column, the levels that have a place in the order. Missing and special
        values have none.
    unfused
        Whether the column was to keep a group for each level, whatever y is.
    kept
        In a retraining, the rule by which levels stay in their earlier groups.
    """

    column: ColumnGroups
    stats: Sequence[LevelStats]
    scores: Sequence[Floats]
    tests: Sequence[LevelStats]
    noise_to_signal: float
    sparsity: float = 0.0
    in_order: Bools | None = None
    unfused: bool = False
    kept: KeptGroups | None = None

    role: ClassVar[str] = GROUP


@dataclass(frozen=True)
class LevelCounts:
    """The counts behind a frequency output. The fields are as in ``LevelScores``.

    Only the weights and rows of ``stats`` are read.
    """

    column: ColumnGroups
    stats: Sequence[LevelStats]

    role: ClassVar[str] = FREQUENCY


CodeSource: TypeAlias = LevelScores | LevelCounts
