"""Which groupings the arguments allow each factor."""

import numpy as np

from .._support.types import Array
from ..solver.groupings import Grouping, Ordered
from ..solver.problem import Problem
from ..solver.rows import Rows
from .design.terms import FEW_LEVELS, Design
from .settings import Settings
from .tuning.candidates import Goal


def pose(design: Design, rows: Rows, settings: Settings, goal: Goal) -> Problem:
    """The problem of a fit from scratch."""
    free = [Grouping(settings.max_groups)] * len(design.factors)
    problem = Problem(rows, _fused(design, settings), free)
    most = [settings.max_groups] * len(free)
    if settings.fusion is None and settings.solver == "bcd":
        for j in range(len(design.roles.encoded), len(most)):
            most[j] = int(min(most[j], goal.pair_groups(problem.n_observations)))
    share = _least_share(settings.min_group_size, problem.weight)
    groupings: list[Grouping] = []
    for j, span in enumerate(problem.layout.columns):
        if j in design.ranks:
            direction = design.roles.directions.get(design.roles.encoded[j], 0)
            groupings.append(
                Ordered(settings.max_groups, share, rank=design.ranks[j], direction=direction)
            )
            problem.fused[j] = True
            continue
        groupings.append(Grouping(most[j], share))
        if problem.counts[span].min() < groupings[j].least(problem.counts[span]):
            problem.fused[j] = True
        elif not problem.fused[j]:  # its levels are large enough here, whatever a fold has of them
            groupings[j] = free[j]
    problem.set_rules(problem.fused, groupings)
    return problem


def _fused(design: Design, settings: Settings) -> Array:
    """Small columns keep a group per level, unless no column is large."""
    sizes, n_plain = np.array(design.layout.n_levels), len(design.roles.encoded)
    least = settings.min_levels
    if least is None:
        least = FEW_LEVELS if sizes[:n_plain].max() >= FEW_LEVELS else 0
    return (sizes >= least) | (sizes > settings.max_groups) | (np.arange(len(sizes)) >= n_plain)


def _least_share(size: float, total: float) -> float:
    if size > total and size >= 1:
        raise ValueError(
            f"min_group_size is {size:g}, but all rows together weigh only {total:g}, so no group "
            "can be that large."
        )
    return size if size < 1 else size / total
