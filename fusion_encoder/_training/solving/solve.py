"""Solve the tuned problem on all rows, and estimate every level without each fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sklearn.exceptions import ConvergenceWarning

from ..._certificate import Certificate
from ..._support.deadline import Deadline
from ..._support.progress import progress
from ..._support.types import Floats, Ints
from ..._support.warn import warn
from ...solver.block import MANY_LEVELS
from ...solver.descent import FULL_TOLERANCE, Descent, descend
from ...solver.problem import Model, Penalty, Problem
from ...solver.shrinkage import Prior
from ..data.base import CrossFolds
from ..policy import FitPolicy
from ..settings import Settings
from .fold_estimates import FoldEstimate

_ROUGH_TOLERANCE = 1e-7  # of the loss: it leaves the effects about three digits


@dataclass(frozen=True)
class Solution:
    """``estimates`` has one for each cross-fitting fold, or None if its rows have no weight.

    After retraining, ``kept`` has the earlier codes of a term's levels and its groups' effects.
    """

    model: Model
    certificate: Certificate | None = None
    estimates: Sequence[FoldEstimate | None] = ()
    kept: Mapping[int, tuple[Ints, Floats]] = field(default_factory=dict)
    keeping_cost: float | None = None


def solve(
    problem: Problem,
    prior: Prior,
    penalty: Penalty,
    from_tuning: Mapping[int, FoldEstimate],
    folds: CrossFolds | None,
    settings: Settings,
    policy: FitPolicy,
) -> Solution:
    trains = folds.trains if folds else ()
    known = from_tuning if folds and folds.tuned else {}
    with progress("fitting", 1 + len(trains), settings.verbose) as advance:

        def fit_all_rows() -> tuple[Model, Certificate | None]:
            result = _fit(problem, penalty, prior.ridge, settings, policy)
            advance(1)
            return result

        def fit_fold(k: int) -> FoldEstimate | None:
            estimate = known.get(k) or FoldEstimate.on(problem, trains[k](), prior, penalty)
            advance(1)
            return estimate

        fitted, estimates = settings.threads.beside(fit_all_rows, fit_fold, range(len(trains)))
    return Solution(*fitted, estimates)


def _fit(
    problem: Problem, penalty: Penalty, start: Model, settings: Settings, policy: FitPolicy
) -> tuple[Model, Certificate | None]:
    deadline = Deadline(settings.time_limit)
    descent = descend(problem, penalty, start)
    if not settings.retrains:  # or else this fit is only a start, and a yardstick
        finish(descent, policy)
    if settings.solver == "bcd":
        return descent.model, None
    from ..._proof import search

    return search.solve(problem, penalty, descent.model, deadline, settings.max_gap)


def tolerance(policy: FitPolicy) -> float:
    """The share of the loss that a finished fit may still have to gain."""
    return _ROUGH_TOLERANCE if policy.rough else FULL_TOLERANCE


def finish(descent: Descent, policy: FitPolicy) -> None:
    layout = descent.problem.layout
    if policy.rough and layout.n_outputs > 1 and max(layout.n_levels) > MANY_LEVELS:
        descent.sweep(exact=False)  # a local search of so many levels gains a booster nothing
        descent.refit(_ROUGH_TOLERANCE)
        return
    if not descent.finish(tolerance(policy)):
        warn(
            "Block coordinate descent ran out of sweeps while groups were still changing. The "
            "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
            ConvergenceWarning,
        )
