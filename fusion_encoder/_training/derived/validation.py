"""The two choices that every added output makes on held-out rows: its shrinkage, and if it wins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._support.types import Floats
from ...solver.problem import Problem
from ..crossfit.fold_stats import FoldLevelStats

_LEAST_Z = 3.0  # standard errors; noise passes about one such test in a thousand
_SHRINKAGES = 3.0 ** np.arange(6, -4, -1)  # the candidates, in rows, from large to small


@dataclass(frozen=True)
class HeldOutGain:
    """The comparison of a model with a simpler one, on held-out rows.

    Let d be the difference between their effects in a level, t the test rows' score under the
    simpler model, and h their Hessian. The larger model then saves the loss Σ (2·t·d − h·d²).

    Attributes
    ----------
    saved
        That loss.
    distance
        Σ h·d², which the larger model would lose on average if d were only estimation noise.
    noise
        The dispersion: each t has the variance ``noise * h``.
    scatter
        Σ ((t − h·d) · d)², or 0 if the rows are taken as independent. It estimates the variance of
        Σ t·d even if a level's test rows share their noise, as a cluster-robust variance does.
    """

    saved: float
    distance: float
    noise: float
    scatter: float = 0.0

    @classmethod
    def of(
        cls,
        stats: FoldLevelStats,
        effects: Sequence[Floats],
        simpler: Sequence[Floats] | None = None,
        clustered: bool = False,
    ) -> "HeldOutGain":
        """Compare ``effects`` with ``simpler`` ones, or with none. Both have an entry per fit.

        ``clustered`` allows for noise that a level's rows share for a while. Effects that follow
        time would otherwise win whenever such passing swings happened to last into the test rows.
        Rows in groups are always taken to share their noise.
        """
        saved = distance = scatter = 0.0
        for fit, test in enumerate(stats.test, start=1):
            difference = effects[fit]
            if simpler is not None:
                difference = difference - simpler[fit]
                test = test.without(simpler[fit])
            saved += test.gain(difference)
            distance += float(np.vdot(test.hessian * difference, difference))
            if clustered or stats.grouped:
                scatter += float(np.sum((test.without(difference).score * difference).sum(0) ** 2))
        return cls(saved, distance, stats.noise, scatter)

    def scaled(self, factor: float) -> "HeldOutGain":
        """Return the same comparison with the loss multiplied by ``factor``."""
        in_loss = factor * self.saved, factor * self.distance, factor * self.noise
        return HeldOutGain(*in_loss, factor**2 * self.scatter)

    def part(self, share: float) -> "HeldOutGain":
        """Return the comparison for a part of the effects that has this ``share`` of their size."""
        saved, distance, scatter = share * self.saved, share * self.distance, share * self.scatter
        return HeldOutGain(saved, distance, self.noise, scatter)

    @property
    def wins(self) -> bool:
        """Whether the larger model saves loss, and beyond chance. Every added output must.

        This is the test of Clark and West (2007) for nested models. If the simpler model is right,
        Σ 2·t·d has the mean 0 and the variance 4 · noise · distance. In cross-validation each fold
        also trains the others, so every product of two rows occurs twice, which doubles that.
        Folds in time test each row twice, to the same effect.
        """
        deviation = max(np.sqrt(self.noise) * np.sqrt(self.distance), np.sqrt(self.scatter))
        standard_error = np.sqrt(8) * deviation
        return bool(self.saved > 0 and self.saved + self.distance > _LEAST_Z * standard_error)


def row_hessian(problem: Problem) -> float:
    """Return the mean Hessian of one row, which turns a number of rows into a shrinkage."""
    return problem.null_curvature / problem.n_observations


def search_shrinkage(
    stats: FoldLevelStats, problem: Problem, prior_means: Sequence[Floats] = ()
) -> tuple[float, float]:
    """Return the shrinkage whose ridge estimates save the most held-out loss, and that loss.

    The estimates are shrunk towards each fit's ``prior_means``, or towards zero, and the loss is
    saved against those. Of equal candidates the largest wins. If no level has both training and
    test rows, nothing can be compared, and the middle one is taken.
    """
    candidates = _SHRINKAGES * row_hessian(problem)
    gains = np.zeros(len(candidates))
    for fit, (train, test) in enumerate(stats.validation, start=1):
        if prior_means:
            train, test = train.without(prior_means[fit]), test.without(prior_means[fit])
        tested = np.flatnonzero(test.rows * train.rows > 0)
        train, test = train.at(tested), test.at(tested)
        gains += [test.gain(train.score / (train.hessian + s)) for s in candidates]
    best = gains.argmax() if gains.any() else len(gains) // 2
    return float(candidates[best]), float(gains[best])
