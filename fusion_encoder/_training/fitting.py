"""The steps of a fit, which are the same wherever the rows are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

from sklearn.exceptions import ConvergenceWarning

from .._certificate import Certificate
from .._groups.codebook import Codebook
from .._groups.factor import Factor
from .._support.deadline import Deadline
from .._support.progress import progress
from .._support.warn import warn
from .._tables.table import Table
from ..solver.descent import descend
from ..solver.local import LocalRows
from ..solver.problem import Model, Penalty, Problem
from ..solver.rows import Rows
from ..solver.shrinkage import Prior, estimate_prior
from . import pairs
from .crossfit import CrossFolds, HeldOut, estimate_fold, held_out_codes
from .design import Design
from .goals import Goal
from .settings import Settings
from .to_codebook import to_codebook
from .tuning import Fold, tune

T = TypeVar("T")


@dataclass(frozen=True)
class FitResult:
    """``held_out`` is None unless the fit was cross-fitted."""

    problem: Problem
    penalty: Penalty
    model: Model
    codebook: Codebook
    cv_results: dict[str, Any] | None
    certificate: Certificate | None
    held_out: HeldOut | None


class Training(ABC):
    """Rows that are ready to be fitted. A subclass reads them, and splits them into folds."""

    settings: Settings
    goal: Goal
    design: Design
    rows: Rows
    sample_rows: int  # how many to choose pairs and their bands on

    @abstractmethod
    def tuning_folds(self) -> list[Fold]: ...

    @abstractmethod
    def cross_folds(self) -> CrossFolds: ...

    @abstractmethod
    def ask_parts(self, question: Callable[[Table, LocalRows], T]) -> Iterator[T]:
        """The answer of each part of the table."""

    @abstractmethod
    def adopt(self, design: Design, recode: Callable[[Table, LocalRows], LocalRows]) -> None:
        """Go on with another design, and the rows that ``recode`` makes of each part."""

    def fit(self, cross_fit: bool = False) -> FitResult:
        """Estimate the shrinkage, tune the penalties, then fit all rows and each fold."""
        settings = self.settings
        if settings.solver == "scip":
            from .._proof import search  # noqa: F401  # a missing extra fails before any work
        problem = Problem(self.rows, self.design.fused, settings.max_groups)
        prior = estimate_prior(problem)
        if settings.interactions:
            problem, prior = self._add_pairs(problem, prior)
        tuned = tune(problem, prior, self.tuning_folds, settings, self.goal)
        penalty = tuned.penalty
        folds = self.cross_folds() if cross_fit else None

        tasks: list[Callable[[], Any]] = [partial(self._fit_all, problem, penalty, prior.ridge)]
        for train in folds.trains if folds else ():
            tasks.append(partial(estimate_fold, problem, train, penalty, prior.shrinkage))
        with progress("fitting", len(tasks), settings.verbose) as advance:

            def run(task: Callable[[], Any]) -> Any:
                result = task()
                advance(1)
                return result

            (model, certificate), *estimates = settings.threads.map(run, tasks)
        codebook = to_codebook(self.design, problem, model, tuned, settings)
        held_out = None
        if folds:
            held_out = held_out_codes(
                codebook, problem, prior, model, folds, estimates, settings.threads
            )
        return FitResult(problem, penalty, model, codebook, tuned.results, certificate, held_out)

    def _add_pairs(self, plain: Problem, prior: Prior) -> tuple[Problem, Prior]:
        design, settings = self.design, self.settings
        take = partial(pairs.Sample.take, design, settings.rules, self.sample_rows / plain.n_rows)
        sample = pairs.Sample.join(list(self.ask_parts(take)))
        chosen = pairs.choose_pairs(design, plain, prior, sample, settings, self.goal)
        if not chosen:
            return plain, prior
        keys = reduce(
            pairs.merge_keys, self.ask_parts(partial(pairs.occurring_keys, design, list(chosen)))
        )
        design = design.with_pairs(list(map(Factor, chosen, keys)))
        self.adopt(design, partial(pairs.paired_rows, design))
        problem = Problem(self.rows, design.fused, settings.max_groups)
        return problem, pairs.paired_prior(problem, prior, chosen.values())

    def _fit_all(
        self, problem: Problem, penalty: Penalty, ridge: Model
    ) -> tuple[Model, Certificate | None]:
        deadline = Deadline(self.settings.time_limit)
        descent = descend(problem, penalty, ridge)
        if not descent.finish():
            warn(
                "Block coordinate descent ran out of sweeps while groups were still changing. The "
                "result is usable; a larger lambda_fusion or shrinkage converges sooner.",
                ConvergenceWarning,
            )
        if self.settings.solver == "bcd":
            return descent.model, None
        from .._proof.search import solve

        return solve(problem, penalty, descent.model, deadline, self.settings.max_gap)
