"""Score candidate penalties on held-out rows, with three degrees of care."""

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
from ..crossfit.fold_fits import FoldFits
from ..settings import Settings


@dataclass(frozen=True)
class Scores:
    """The validation results of some candidates on the listed ``folds``.

    ``table`` has the shape (folds, candidates, 3). Its last axis holds the summed test loss, the
    total test weight, and the number of groups in the model.
    """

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
        """Each candidate's mean loss over all test rows."""
        return np.asarray(self.losses.sum(axis=0) / self.weights.sum(axis=0))

    def __add__(self, more: "Scores") -> "Scores":
        """Append the results of further candidates on the same folds."""
        return Scores(self.folds, np.concatenate([self.table, more.table], axis=1))

    def updated(self, candidate: int, *parts: "Scores") -> "Scores":
        """Replace one candidate's results by ``parts``, which together cover the folds in order."""
        table = self.table.copy()
        table[:, candidate] = np.concatenate([part.table[:, 0] for part in parts])
        return Scores(self.folds, table)


class Validation:
    """Cross-validation of penalties for the problem ``whole``.

    A fold drops out if either of its sides has no weight. If all folds do, the scores are None.
    """

    def __init__(self, whole: Problem, fold_fits: FoldFits, settings: Settings) -> None:
        self._whole = whole
        self._fold_fits = fold_fits
        self._settings = settings
        self._priors: dict[int, Prior] = {}

    def from_ridge_fits(self, path: list[Penalty]) -> Scores | None:
        """Score a path roughly, by fusing each column of a fold's ridge fit once, without descent.

        Cross-fitting needs the same ridge fits, so this costs next to nothing.
        """
        whole = self._whole
        spans = whole.layout.columns

        def models(fold: int) -> Iterator[Model]:
            coef, stats = self._fold_fits.ridge_fit(fold, path[-1])
            if coef is None:
                return
            total_weight = stats.weight[spans[0]].sum()
            blocks = {}
            for j in np.flatnonzero(whole.fused).tolist():
                own = stats.at(spans[j])
                shrinkage = path[0].shrinkage[j]
                blocks[j] = own.precision(shrinkage), own.ridge_estimate(shrinkage)
            model = whole.unfused_model(coef.copy())
            for penalty in path:
                fusion = penalty.fusion * total_weight
                for j, block in blocks.items():
                    max_groups = whole.groupings[j].max_groups
                    labels = partition(*block, fusion, 0.0, max_groups, exact=False)
                    values, _, model.n_groups[j], _ = group_means(*block, labels, fusion, 0.0)
                    seen = stats.weight[spans[j]] > 0
                    model.coef[:, spans[j]] = values.take(labels, axis=1) * seen
                yield model

        return self._scores(models, len(path))

    def along(self, paths: list[list[Penalty]], most_folds: int | None = None) -> Scores | None:
        """Score regularisation paths, on which each descent is warm-started from the one before."""

        def models(fold: int) -> Iterator[Model]:
            problem = self._fold_fits.training_problem(fold)
            if problem is None:
                return
            for path in paths:
                model = problem.null_model()
                for penalty in path:
                    model = Descent(problem, penalty, model).quick()
                    yield model

        return self._scores(models, sum(map(len, paths)), most_folds)

    def as_fitted(
        self,
        shrinkage: Callable[[Problem, Prior], Floats] | None,
        penalty: Penalty,
        folds: Sequence[int],
    ) -> Scores:
        """Score one penalty on ``folds`` by a full descent from scratch, just as ``fit`` solves it.

        If ``shrinkage`` is given, it estimates each fold's shrinkage from that fold's own rows.
        """

        def run(fold: int) -> tuple[float, ...]:
            problem = self._fold_fits.training_problem(fold)
            assert problem
            if fold not in self._priors:
                self._priors[fold] = estimate_prior(problem)
            prior = self._priors[fold]
            own = replace(penalty, shrinkage=shrinkage(problem, prior)) if shrinkage else penalty
            descent = descend(problem, own, prior.ridge)
            descent.finish()
            test = self._fold_fits.test_rows(fold)
            return _score(descent.model, test, test.totals()[0])

        return Scores(folds, np.reshape(self._settings.threads.map(run, folds), (-1, 1, 3)))

    def _scores(
        self,
        models: Callable[[int], Iterator[Model]],
        n_models: int,
        most_folds: int | None = None,
    ) -> Scores | None:
        """Score the ``n_models`` that ``models`` yields for each fold, on that fold's test rows."""
        folds = self._fold_fits.validation_folds[:most_folds]
        with progress("tuning", len(folds) * n_models, self._settings.verbose) as advance:

            def run(fold: int) -> list[tuple[float, ...]]:
                test = self._fold_fits.test_rows(fold)
                weight = test.totals()[0]
                scores = []
                for model in models(fold) if weight else ():
                    scores.append(_score(model, test, weight))
                    advance(1)
                advance(n_models - len(scores))
                return scores

            runs = self._settings.threads.map(run, folds)
        scored = [fold for fold, scores in enumerate(runs) if scores]
        return Scores(scored, np.array([runs[fold] for fold in scored])) if scored else None


def _score(model: Model, test: Rows, weight: float) -> tuple[float, ...]:
    """Return one entry of ``Scores.table``."""
    return test.score(model.coef), weight, model.n_groups.sum()
