"""Solve the tuned problem on all rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..._certificate import Certificate
from ..._support.convergence import FusionConvergenceWarning
from ..._support.deadline import Deadline
from ..._support.types import Floats, Ints
from ..._support.warn import warn
from ...solver.block import MANY_LEVELS
from ...solver.descent import FULL_TOLERANCE, Descent, descend
from ...solver.problem import Model, Penalty, Problem
from ..policy import FitPolicy
from ..settings import Settings

_ROUGH_TOLERANCE = 1e-7  # a share of the loss, which leaves the effects about three digits
_CLUSTERED_TOLERANCE = 1e-4  # rough clusters lose more than this, so exact effects would be wasted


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
    kept: Mapping[int, tuple[Ints, Floats]] = field(default_factory=dict)
    keeping_cost: float | None = None


def solve(
    problem: Problem, penalty: Penalty, start: Model, settings: Settings, policy: FitPolicy
) -> Solution:
    """Run block coordinate descent from the ridge fit ``start``, and then SCIP if asked to."""
    deadline = Deadline(settings.time_limit)
    if _is_roughly_clustered(problem, policy) and not penalty.sparsity and penalty.shrinkage.all():
        descent = Descent(problem, penalty, start)
        descent.sweep(exact=False)
    else:
        descent = descend(problem, penalty, start)
    if not settings.retrains:  # a retraining only starts from this fit, and compares with it
        finish(descent, policy)
    if settings.solver == "bcd":
        return Solution(descent.model)
    from ..._proof import search

    return Solution(*search.solve(problem, penalty, descent.model, deadline, settings.max_gap))


def capped(
    problem: Problem,
    uncapped: Solution,
    penalty: Penalty,
    start: Model,
    settings: Settings,
    policy: FitPolicy,
) -> Solution:
    """Solve ``problem`` so that no term has more groups than in a solution without its cap."""
    n_groups = uncapped.model.n_groups.tolist()
    if max(n_groups) <= settings.max_groups:
        return uncapped
    groupings = [
        grouping
        if grouping.fixed_groups
        else replace(grouping, max_groups=min(n, grouping.max_groups))
        for grouping, n in zip(problem.groupings, n_groups, strict=True)
    ]
    return solve(problem.with_groupings(groupings), penalty, start, settings, policy)


def tolerance(policy: FitPolicy) -> float:
    """Return the share of the loss that a finished fit may still have to gain."""
    return _ROUGH_TOLERANCE if policy.rough else FULL_TOLERANCE


def _is_roughly_clustered(problem: Problem, policy: FitPolicy) -> bool:
    """Whether two sweeps are enough for a booster, as with several classes and many levels."""
    layout = problem.layout
    return policy.rough and layout.n_outputs > 1 and max(layout.n_levels) > MANY_LEVELS


def finish(descent: Descent, policy: FitPolicy) -> None:
    """Run ``descent`` until it converges, and warn if it does not."""
    if _is_roughly_clustered(descent.problem, policy):
        descent.sweep(exact=False)
        descent.refit(_CLUSTERED_TOLERANCE)
        return
    if not descent.finish(tolerance(policy)):
        warn(
            "Block coordinate descent ran out of sweeps while groups were still changing. The "
            "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
            FusionConvergenceWarning,
        )
