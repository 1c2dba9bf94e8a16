"""How common a level or a cell is, as an output that must earn its place."""

from dataclasses import replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import Factor
from ..._serving.plan import FREQUENCY
from ..._support.types import Ints
from .evidence import FoldLevelStats, LevelStats, pool
from .fusing import CandidateFeature, Fuser

_LEAST_SHARE = 0.0005  # of the loss that the columns leave


def offer_frequency(
    column: ColumnGroups, evidence: FoldLevelStats, fuser: Fuser, required: bool
) -> CandidateFeature | None:
    """It wins if held-out rows' residuals depend on how common their level was in training."""
    problem = fuser.problem
    if not column.row_weight:
        column = replace(column, row_weight=problem.weight / problem.n_observations)

    def steps(sums: LevelStats) -> Ints:
        return column.frequencies(sums.size * (problem.weight / sums.size.sum()))

    gain = None
    if not required:
        if not evidence.tests:
            return None
        tested = [
            (steps(train)[test.rows > 0], test.at(np.flatnonzero(test.rows)))
            for train, test in evidence.validation
        ]
        values, into = np.unique(np.concatenate([step for step, _ in tested]), return_inverse=True)
        weight = pool(np.hstack([test.weight for _, test in tested]), into, len(values))
        total = pool(np.hstack([test.total for _, test in tested]), into, len(values))
        # Each step's mean is fitted on these same rows, which gains a noise unit and loses another.
        gain = float((total**2 / weight).sum() - 2 * weight.size * fuser.held_out_noise)
        if not fuser.wins(gain, _LEAST_SHARE):
            return None
    by_fold = [
        0 * column.group if at is None else steps(evidence.fits[at]) for at in evidence.cross
    ]
    return CandidateFeature(column.with_frequencies_listed(), by_fold, gain, role=FREQUENCY)


def counts_only(factor: Factor, evidence: FoldLevelStats) -> ColumnGroups:
    """A pair without groups to give."""
    count, zeros = evidence.whole.size, np.zeros(evidence.whole.total.shape).T
    group = np.zeros(len(count), np.int32)
    return ColumnGroups(factor, group, count, zeros, zeros[:1], 0, 0.0, gives_groups=False)
