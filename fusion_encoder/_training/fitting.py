"""The steps of a fit, which are the same wherever the rows are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, TypeVar

import numpy as np

from .._certificate import Certificate
from .._groups.codebook import Codebook
from .._groups.factor import Factor
from .._support.deadline import Deadline
from .._support.progress import progress
from .._support.types import Array
from .._tables.table import Table
from ..solver.descent import descend
from ..solver.local import LocalRows
from ..solver.problem import Model, Penalty, Problem
from ..solver.rows import Rows
from ..solver.shrinkage import Prior, estimate_prior
from .data.copies import Copies, by_hash, prior_with_copies
from .checks.measurements import warn_of_doubts
from .crossfit.held_out import CrossFolds, HeldOut, held_out_codes
from .data.sample import Sample, at_random
from .design.terms import Design
from .interactions import pairs
from .results.to_codebook import merge_bands, to_codebook
from .retraining import keeping as retraining
from .settings import Settings
from .posing import pose
from .solving.solve import finish
from .solving.fold_estimates import FoldEstimate
from .tuning.candidates import Goal, is_fine
from .tuning.search import Tuned, tune
from .tuning.validation import Fold

T = TypeVar("T")
_CHECKED_ROWS = 100_000


@dataclass(frozen=True)
class FitResult:
    """``held_out`` is None unless the fit was cross-fitted."""

    problem: Problem
    penalty: Penalty
    model: Model
    design: Design
    codebook: Codebook
    fine: Codebook  # the same on the design's factors, before bands are merged
    cv_results: dict[str, Any] | None
    certificate: Certificate | None
    keeping_cost: float | None
    held_out: HeldOut | None


class Training(ABC):
    """Rows that are ready to be fitted. A subclass reads them, and splits them into folds."""

    settings: Settings
    goal: Goal
    design: Design
    rows: Rows
    grouped: bool  # whether the caller gave ``groups``
    copies: Copies | None = None  # found before any fold is dealt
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
        problem = pose(self.design, self.rows, settings, self.goal)
        warn_of_doubts(self.design, settings, cache(partial(self._sample, problem, at_random)))
        if not self.grouped:
            sample = self._sample(problem, by_hash)
            self.copies = Copies.find(problem, sample.rows(problem, settings.threads))
        problem, prior = self._with_prior(problem)
        tuned = tune(problem, prior, self.tuning_folds, settings, self.goal)
        penalty = tuned.penalty
        folds = self.cross_folds() if cross_fit else None
        (model, certificate), *estimates = self._fit_rows_and_folds(problem, prior, tuned, folds)
        fused, cost = problem.fused, None
        kept: dict[int, retraining.Kept] = {}
        if settings.previous:
            model, kept, cost = retraining.retrain(
                self.design, problem, prior, penalty, model, settings, self._rough
            )
        fine = to_codebook(self.design, problem, model, tuned, settings, kept)
        held_out = None
        if folds:
            held_out = held_out_codes(
                fine, problem, fused, prior, penalty, model, folds, estimates, settings.threads
            )
        return FitResult(
            problem,
            penalty,
            model,
            self.design,
            merge_bands(fine, [column.old.name for column in kept.values()]),
            fine,
            tuned.results,
            certificate,
            cost,
            held_out,
        )

    @property
    def _rough(self) -> bool:
        """A booster's automatic groups gain nothing from exact effects."""
        settings = self.settings
        return settings.fusion is None and not self.goal.predicts and settings.solver == "bcd"

    def _fit_rows_and_folds(
        self, problem: Problem, prior: Prior, tuned: Tuned, folds: CrossFolds | None
    ) -> list[Any]:
        """The result of ``_fit_all``, then each fold's estimate. They run side by side."""
        tasks: list[Callable[[], Any]] = [
            partial(self._fit_all, problem, tuned.penalty, prior.ridge)
        ]
        known = tuned.estimates if folds and folds.tuned else {}
        for k, train in enumerate(folds.trains if folds else ()):
            estimate = partial(_estimate_fold, problem, train, prior, tuned.penalty)
            tasks.append(partial(known.get, k) if k in known else estimate)
        with progress("fitting", len(tasks), self.settings.verbose) as advance:

            def run(task: Callable[[], Any]) -> Any:
                result = task()
                advance(1)
                return result

            return self.settings.threads.map(run, tasks)

    def _sample(
        self, problem: Problem, choose: Callable[[float, LocalRows], Array], banded: bool = False
    ) -> Sample:
        """With ``banded`` columns, as many rows as may be; without, enough for a check."""
        roles = self.design.roles if banded else replace(self.design.roles, banded={})
        share = (self.sample_rows if banded else _CHECKED_ROWS) / problem.n_rows
        take = partial(Sample.take, roles, self.settings.rules, partial(choose, share))
        return Sample.join(self.ask_parts(take))

    def _with_prior(self, problem: Problem) -> tuple[Problem, Prior]:
        """The problem with any pairs added, and its prior."""
        design, settings = self.design, self.settings
        evidence, sample = self._evidence(problem)
        prior = estimate_prior(evidence)
        kept = pairs.kept_pairs(design, settings)
        chosen = {sides: pairs.earlier_verdict(column) for sides, column in kept.items()}
        if settings.searches_pairs or design.roles.pairs:
            sample = sample or self._sample(problem, at_random, banded=True)
            chosen |= pairs.choose_pairs(design, evidence, prior, sample, settings, self.goal)
        if chosen:
            found = self.ask_parts(partial(pairs.occurring_keys, design, list(chosen)))
            earlier = [kept[s].factor.keys_on(s) if s in kept else np.zeros(0, int) for s in chosen]
            keys = reduce(pairs.merge_keys, found, earlier)
            design = design.with_pairs(list(map(Factor, chosen, keys)))
            self.adopt(design, partial(pairs.paired_rows, design))
            problem = pose(design, self.rows, settings, self.goal)
            evidence = self._evidence(problem)[0]
            prior = pairs.paired_prior(evidence, prior, chosen.values())
        if evidence is not problem:
            prior = prior_with_copies(problem, prior, evidence, self.sample_rows)
        return problem, prior

    def _evidence(self, problem: Problem) -> tuple[Problem, Sample | None]:
        """The problem that a search should believe: with copies, that of the original rows."""
        settings = self.settings
        searching = settings.fusion is None or settings.searches_pairs
        if self.copies is None or not searching:
            return problem, None
        sample = self._sample(problem, by_hash, banded=True)
        sample = sample.only(self.copies.originals(sample.rows(problem, settings.threads)))
        return problem.on(sample.rows(problem, settings.threads)) or problem, sample

    def _fit_all(
        self, problem: Problem, penalty: Penalty, ridge: Model
    ) -> tuple[Model, Certificate | None]:
        deadline = Deadline(self.settings.time_limit)
        descent = descend(problem, penalty, ridge)
        if not self.settings.previous:  # or else this fit is only a start, and a yardstick
            finish(descent, self._rough)
        if self.settings.solver == "bcd":
            return descent.model, None
        from .._proof.search import solve

        return solve(problem, penalty, descent.model, deadline, self.settings.max_gap)


def _estimate_fold(
    whole: Problem, train: Callable[[], Rows], prior: Prior, penalty: Penalty
) -> FoldEstimate | None:
    problem = whole.on(train())
    if problem is None:
        return None
    return FoldEstimate.of(problem, prior, penalty, fuse=not is_fine(whole, prior, penalty))
