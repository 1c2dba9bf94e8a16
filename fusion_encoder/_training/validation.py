"""Score penalties on held-out rows: quickly along a path, or just as ``fit`` would solve them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._support.progress import progress
from .._support.types import Array
from ..solver.descent import Descent, descend
from ..solver.problem import Model, Penalty, Problem
from ..solver.rows import Rows
from ..solver.shrinkage import Prior, estimate_prior
from .settings import Settings

# A fold's training and test rows, made on demand so that only running folds take memory.
Fold: TypeAlias = tuple[Callable[[], Rows], Callable[[], Rows]]


class Validation:
    """A score is the summed test loss, the test weight and the number of groups."""

    def __init__(self, whole: Problem, folds: Sequence[Fold], settings: Settings) -> None:
        self._whole, self._folds, self._settings = whole, list(folds), settings
        self._priors: dict[int, Prior] = {}

    def along(self, paths: list[list[Penalty]]) -> Array:
        """Scores (folds, candidates, 3), each fit starting from the last. Empty folds drop out."""
        n_candidates = sum(map(len, paths))
        with progress("tuning", len(self._folds) * n_candidates, self._settings.verbose) as advance:

            def run(fold: Fold) -> list[tuple[float, ...]]:
                train, test = fold[0](), fold[1]()
                problem, weight, scores = self._whole.on(train), test.totals()[0], []
                if problem is None or not weight:
                    advance(n_candidates)
                    return []
                for path in paths:
                    model = problem.null_model()
                    for penalty in path:
                        model = Descent(problem, penalty, model).quick()
                        scores.append(_score(model, test, weight))
                        advance(1)
                return scores

            runs = self._settings.threads.map(run, self._folds)
        self._folds = [fold for fold, scores in zip(self._folds, runs, strict=True) if scores]
        return np.array([scores for scores in runs if scores])

    def as_fitted(
        self,
        penalty: Penalty,
        folds: Sequence[int],
        shrinkage: Callable[[Problem, Prior], Array] | None,
    ) -> Array:
        """Scores (folds, 3) of what ``fit`` returns on these folds, with any own ``shrinkage``."""

        def run(k: int) -> tuple[float, ...]:
            problem, test = self._whole.on(self._folds[k][0]()), self._folds[k][1]()
            assert problem
            if k not in self._priors:
                self._priors[k] = estimate_prior(problem)
            prior = self._priors[k]
            own = replace(penalty, shrinkage=shrinkage(problem, prior)) if shrinkage else penalty
            descent = descend(problem, own, prior.ridge)
            descent.finish()
            return _score(descent.model, test, test.totals()[0])

        return np.reshape(self._settings.threads.map(run, folds), (-1, 3))


def _score(model: Model, test: Rows, weight: float) -> tuple[float, ...]:
    return test.score(model.coef), weight, model.n_groups.sum()
