"""Score penalties on held-out rows: quickly along a path, or just as ``fit`` would solve them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._support.progress import progress
from ..._support.types import Floats
from ...solver.block import group_means, partition
from ...solver.descent import Descent, descend
from ...solver.problem import Model, Penalty, Problem
from ...solver.rows import Rows
from ...solver.shrinkage import Prior, estimate_prior
from ..data.base import Fold
from ..settings import Settings
from ..solving.fold_estimates import FoldEstimate


@dataclass(frozen=True)
class Scores:
    """``table`` (folds, candidates, 3) has the summed test loss, the test weight and the groups."""

    folds: Sequence[int]
    table: Floats

    @property
    def losses(self) -> Floats:
        return self.table[:, :, 0]

    @property
    def weights(self) -> Floats:
        return self.table[:, :, 1]

    @property
    def groups(self) -> Floats:
        return self.table[:, :, 2]

    @property
    def mean_loss(self) -> Floats:
        return np.asarray(self.losses.sum(axis=0) / self.weights.sum(axis=0))

    def __add__(self, more: "Scores") -> "Scores":
        return Scores(self.folds, np.concatenate([self.table, more.table], axis=1))

    def updated(self, candidate: int, *parts: "Scores") -> "Scores":
        """With new scores for one candidate, given for some folds after another."""
        table = self.table.copy()
        table[:, candidate] = np.concatenate([part.table[:, 0] for part in parts])
        return Scores(self.folds, table)


class Validation:
    """A fold without weight on either side drops out. If all do, there are no scores."""

    def __init__(self, whole: Problem, folds: Sequence[Fold], settings: Settings) -> None:
        self._whole, self._folds, self._settings = whole, list(folds), settings
        self._priors: dict[int, Prior] = {}

    def along(self, paths: list[list[Penalty]], most_folds: int | None = None) -> Scores | None:
        """Each fit starts from the last one on its path."""

        def models(k: int, problem: Problem) -> Iterator[Model]:
            for path in paths:
                model = problem.null_model()
                for penalty in path:
                    model = Descent(problem, penalty, model).quick()
                    yield model

        return self._scores(models, sum(map(len, paths)), most_folds)

    def at_a_glance(
        self, path: list[Penalty], prior: Prior
    ) -> tuple[Scores | None, dict[int, FoldEstimate]]:
        """Scores of each fold's ridge fit with every column fused just once; and those fits."""
        estimates = {}

        def models(k: int, problem: Problem) -> Iterator[Model]:
            estimate = estimates[k] = FoldEstimate.of(problem, prior, path[-1])
            spans = problem.layout.columns
            blocks = {
                j: estimate.block(spans[j], path[0].shrinkage[j])
                for j in np.flatnonzero(problem.fused).tolist()
            }
            model = problem.unfused_model(estimate.coef.copy())
            for penalty in path:
                for j, block in blocks.items():
                    price, most = penalty.fusion * problem.weight, problem.groupings[j].max_groups
                    labels = partition(*block, price, 0.0, most, exact=False)
                    values, _, model.n_groups[j], _ = group_means(*block, labels, price, 0.0)
                    model.coef[:, spans[j]] = values.take(labels, axis=1) * (
                        problem.counts[spans[j]] > 0
                    )
                yield model

        return self._scores(models, len(path)), estimates

    def _scores(
        self,
        models: Callable[[int, Problem], Iterator[Model]],
        n_models: int,
        most_folds: int | None = None,
    ) -> Scores | None:
        folds = range(len(self._folds))[:most_folds]
        with progress("tuning", len(folds) * n_models, self._settings.verbose) as advance:

            def run(k: int) -> list[tuple[float, ...]]:
                train, test = self._folds[k][0](), self._folds[k][1]()
                problem, weight, scores = self._whole.on(train), test.totals()[0], []
                if problem is None or not weight:
                    advance(n_models)
                    return []
                for model in models(k, problem):
                    scores.append(_score(model, test, weight))
                    advance(1)
                return scores

            runs = self._settings.threads.map(run, folds)
        scored = [k for k, scores in enumerate(runs) if scores]
        return Scores(scored, np.array([runs[k] for k in scored])) if scored else None

    def as_fitted(
        self,
        shrinkage: Callable[[Problem, Prior], Floats] | None,
        penalty: Penalty,
        folds: Sequence[int],
    ) -> Scores:
        """Of what ``fit`` returns on these folds, with any ``shrinkage`` of their own."""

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

        return Scores(folds, np.reshape(self._settings.threads.map(run, folds), (-1, 1, 3)))


def _score(model: Model, test: Rows, weight: float) -> tuple[float, ...]:
    return test.score(model.coef), weight, model.n_groups.sum()
