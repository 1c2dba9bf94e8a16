"""The steps of a fit, which are the same wherever the rows are kept."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from ._certificate import Certificate
from ._contents import Contents
from ._crossfit import CrossFolds, estimate_fold, held_out_groups
from ._describe import describe
from ._design import Design
from ._progress import Progress
from ._settings import Settings
from ._tuning import Fold, tune
from ._types import Array
from ._warn import warn
from .solver.descent import descend
from .solver.problem import Model, Penalty, Problem
from .solver.rows import Rows
from .solver.shrinkage import estimate_prior


@dataclass(frozen=True)
class Fit:
    """``held_out`` has every level's group for each cross-fitting fold and column, or is None."""

    problem: Problem
    penalty: Penalty
    model: Model
    contents: Contents
    cv_results: dict[str, Any] | None
    certificate: Certificate | None
    held_out: list[list[Array]] | None


class Training(ABC):
    """Rows that are ready to be fitted. A subclass reads them, and splits them into folds."""

    settings: Settings
    design: Design
    rows: Rows

    @abstractmethod
    def tuning_folds(self) -> list[Fold]: ...

    @abstractmethod
    def cross_folds(self) -> CrossFolds: ...

    def fit(self, cross_fit: bool = False) -> Fit:
        """Estimate the shrinkage, tune the penalties, then fit all rows and each fold."""
        settings = self.settings
        if settings.solver == "scip":
            from .exact import _solve  # noqa: F401  # a missing extra fails here, before any work
        problem = Problem(self.rows, self.design.fused, settings.max_groups)
        prior = estimate_prior(problem)
        search = tune(problem, prior, self.tuning_folds, settings)
        penalty, folds = search.penalty, self.cross_folds() if cross_fit else None

        tasks: list[Callable[[], Any]] = [partial(self._fit_all, problem, penalty, prior.ridge)]
        for train in folds.trains if folds else ():
            tasks.append(partial(estimate_fold, problem, train, penalty, prior.shrinkage))
        progress = Progress("fitting", len(tasks), settings.verbose)

        def run(task: Callable[[], Any]) -> Any:
            result = task()
            progress.advance()
            return result

        (model, certificate), *estimates = settings.threads.map(run, tasks)
        contents = describe(self.design, problem, model, search, settings)
        held_out = None
        if folds:
            held_out = held_out_groups(contents, problem, model, folds, estimates, settings.threads)
        return Fit(problem, penalty, model, contents, search.results, certificate, held_out)

    def _fit_all(
        self, problem: Problem, penalty: Penalty, ridge: Model
    ) -> tuple[Model, Certificate | None]:
        deadline = time.monotonic() + self.settings.time_limit
        descent = descend(problem, penalty, ridge)
        if not descent.finish():
            warn(
                "Block coordinate descent ran out of sweeps while groups were still changing. The "
                "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
                ConvergenceWarning,
            )
        if self.settings.solver == "bcd":
            return descent.model, None
        from .exact._solve import solve

        return solve(problem, penalty, descent.model, deadline, self.settings.max_gap)
