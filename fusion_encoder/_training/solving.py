"""Solve the tuned problem on all rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._certificate import Certificate
from .._support.convergence import FusionConvergenceWarning
from .._support.deadline import Deadline
from .._support.progress import stage
from .._support.types import Floats
from .._support.warn import warn
from ..solver.block import MANY_LEVELS
from ..solver.descent import FULL_TOLERANCE, Descent, descend
from ..solver.problem import Model, Penalty, Problem
from .keeping import Kept
from .settings import Settings
from .thresholds import ROUGH


@dataclass(frozen=True)
class Solution:
    """The fitted model of all rows.

    Attributes
    ----------
    certificate
        The exact solver's bound on the distance from the optimum, if that solver ran.
    kept
        After a retraining, for the position of each term that ``previous`` has: the levels' codes
        in the earlier numbering, and the refitted effects (groups, outputs) of those groups.
    keeping_cost
        After a retraining, the loss above that of a free fit, as a share of a constant's loss.
    """

    model: Model
    certificate: Certificate | None = None
    kept: Mapping[int, tuple[Kept, Floats]] = field(default_factory=dict)
    keeping_cost: float | None = None


def solve(problem: Problem, penalty: Penalty, start: Model, settings: Settings) -> Solution:
    """Run block coordinate descent from the ridge fit ``start``, and then SCIP if asked to."""
    deadline = Deadline(settings.time_limit)
    layout = problem.layout
    has_many = layout.n_outputs > 1 and max(layout.n_levels) > MANY_LEVELS
    is_rough = not (settings.is_exact or penalty.sparsity) and (has_many or not settings.shrinkage)
    with stage("fitting", settings.verbose):
        if is_rough and penalty.shrinkage.all():
            # Two sweeps are enough for a booster. More would move effects between nested columns,
            # away from where the folds have them, and clustering in several dimensions is slow.
            descent = Descent(problem, penalty, start)
            descent.sweep(exact=False)
            descent.sweep(exact=False)
            descent.refit(ROUGH)
        else:
            descent = finished(descend(problem, penalty, start), settings)
    if settings.solver == "bcd":
        return Solution(descent.model)
    from .._proof import search

    return Solution(*search.solve(problem, penalty, descent.model, deadline, settings.max_gap))


def finished(descent: Descent, settings: Settings) -> Descent:
    """Run ``descent`` until it converges, and warn if it does not."""
    if not descent.finish(FULL_TOLERANCE if settings.is_exact else ROUGH**2):
        warn(
            "Block coordinate descent ran out of sweeps while groups were still changing. The "
            "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
            FusionConvergenceWarning,
        )
    return descent
