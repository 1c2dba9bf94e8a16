"""Group a column's levels by how they respond to other columns.

The levels' curves against all partners are put side by side, and a profile is a level's score on
one of their principal components, as in functional principal component analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ..._groups.column import ColumnGroups, Curves
from ..._groups.factor import Factor
from ..._groups.kinds import Kind
from ..._support.types import Floats, Ints
from ...solver.level_stats import LevelStats
from ..alignment import Alignment
from ..crossfit.fold_stats import FoldLevelStats
from ..results.to_codebook import rounded
from .features import ColumnFit
from .fusing import Proposal
from .responses import Response, response_of
from .validation import HeldOutGain

MOST_PROFILES = 4  # of one column
_MOST_LEVELS = 5000  # only the largest levels get a curve, since a curve needs many rows
# A row at the end of a straight trend moves its slope this many times as much as an average row.
_END_LEVERAGE = 3.0


def profile_proposals(
    fit: ColumnFit,
    j: int,
    pairs: Sequence[tuple[Factor, FoldLevelStats]],
    earlier: Sequence[ColumnGroups],
    required: bool,
) -> list[Proposal]:
    """Return the profiles of column ``j``. ``pairs`` has the cells of each partner.

    The profiles are the ``earlier`` ones if there are any. Otherwise they are the leading
    components that win validation, and at least the first if a profile is ``required``.
    """
    components = Components.of(fit, j, pairs)
    gains = components.winners()
    proposals = []
    for k in range(len(earlier) or max(len(gains), required)):
        # No profile may outrank an earlier one, or the numbers of those chosen would have gaps.
        gain = min(gains[: k + 1], key=lambda each: each.saved, default=HeldOutGain(0, 0, 0))
        old = earlier[k] if earlier else None
        proposals.append(components.profile(k, gain, old, required and k == 0))
    return proposals


@dataclass(frozen=True)
class Components:
    """The principal components of the curves of one column's levels.

    Attributes
    ----------
    base, stats
        The column's own groups, and its levels' statistics.
    largest
        The positions of the levels that have curves.
    weight
        The Hessian of each of those levels, which is its weight in the analysis.
    tables
        For each fit, the features of all ``responses`` side by side: (largest levels, features).
    bases
        The principal directions (features, components) of all rows and of each validation fold.
    """

    fit: ColumnFit
    base: ColumnGroups
    stats: FoldLevelStats
    largest: Ints
    weight: Floats
    responses: list[Response]
    tables: list[Floats]
    bases: list[Floats]

    @classmethod
    def of(
        cls, fit: ColumnFit, j: int, pairs: Sequence[tuple[Factor, FoldLevelStats]]
    ) -> "Components":
        base, stats = fit.column(j), fit.stats[j]
        largest = np.argsort(-base.count, kind="stable")[:_MOST_LEVELS]
        weight = stats.whole.hessian[:, largest].mean(axis=0)
        responses = [response_of(base, largest, *pair, fit.problem) for pair in pairs]
        tables = [np.hstack([r.features(k) for r in responses]) for k in range(len(stats.train))]
        n_validated = 1 + len(responses[0].stats.test)
        bases = [_principal_directions(table, weight) for table in tables[:n_validated]]
        return cls(fit, base, stats, largest, weight, responses, tables, bases)

    def winners(self) -> list[HeldOutGain]:
        """Add components for as long as each wins validation against those before it."""
        gains = []
        left = [response.stats for response in self.responses]
        for k in range(min(MOST_PROFILES, self.bases[0].shape[1])):
            curves = list(map(Response.as_curves, self.responses, self._component(k)))
            gain = reduce(add, map(HeldOutGain.of, left, curves))
            if not gain.wins:
                break
            gains.append(gain)
            left = list(map(FoldLevelStats.without, left, curves))
        return gains

    def profile(
        self, k: int, gain: HeldOutGain, earlier: ColumnGroups | None, required: bool
    ) -> Proposal:
        """Score the levels on component ``k``, counted from 0, or as an ``earlier`` profile did."""
        factor = self.fit.derived_factor(self.base, Kind.PROFILE, earlier, str(k + 1))
        direction = self._direction_of(earlier.on(factor)) if earlier else self.bases[0][:, k]
        scores = [self._on_all_levels(table @ direction) for table in self.tables]
        stats = self._along(direction, scores)
        # Shrunk scores vary less than the true ones, so this errs on the side of more noise.
        signal = np.average(scores[0] ** 2, weights=stats.whole.hessian)
        noise_to_signal = _END_LEVERAGE * stats.noise / signal if gain.wins and signal else np.inf

        def with_curves(column: ColumnGroups, _: Alignment) -> ColumnGroups:
            group = column.group[self.largest]
            return replace(column, curves=self._group_curves(direction, group, column.n_groups))

        proposal = Proposal(factor, Kind.PROFILE, stats, scores, gain, 0.0, noise_to_signal)
        return replace(proposal, earlier=earlier, required=required, describe=with_curves)

    def _along(self, direction: Floats, scores: list[Floats]) -> FoldLevelStats:
        """Return the levels' statistics for a score that scales the curves of ``direction``."""
        n_levels = len(self.largest)
        parts = self._by_response(np.tile(direction, (n_levels, 1)))
        curves = [r.as_curves([part])[0] for r, part in zip(self.responses, parts, strict=True)]

        def projected(own: LevelStats, grids: Sequence[LevelStats]) -> LevelStats:
            hessian, score = np.zeros((2, n_levels))
            for grid, curve in zip(grids, curves, strict=True):
                by_level = len(curve), n_levels, -1
                hessian += (grid.hessian * curve**2).reshape(by_level).sum(axis=(0, 2))
                score += (grid.score * curve).reshape(by_level).sum(axis=(0, 2))
            return LevelStats(self._on_all_levels(hessian), self._on_all_levels(score), *own[2:])

        grids = zip(*(response.stats.test for response in self.responses), strict=True)
        test = list(map(projected, self.stats.test, grids))
        train = []
        for own, score in zip(self.stats.train, scores, strict=True):
            hessian = own.hessian.mean(axis=0, keepdims=True)  # as much as in the level's column
            train.append(own._replace(hessian=hessian, score=hessian * score))
        return replace(self.stats, train=train, test=test)

    def _component(self, k: int) -> list[tuple[Floats, ...]]:
        """Return the features' projection on component ``k``: for each response, an array per fit.

        A fold uses its own components, which have not seen its test rows.
        """
        fits = zip(self.tables, self.bases, strict=False)
        rebuilt = [table @ basis[:, k, None] * basis[:, k] for table, basis in fits]
        return list(zip(*map(self._by_response, rebuilt), strict=True))

    def _direction_of(self, old: ColumnGroups) -> Floats:
        """Return the mix of today's components that best predicts an earlier profile's effects."""
        largest = self.largest
        basis = self.bases[0]
        root_weight = np.sqrt(old.count[largest])[:, None]
        design = np.column_stack([self.tables[0] @ basis, np.ones(len(largest))])
        effects = old.effect[old.group[largest]]
        mix = np.linalg.lstsq(root_weight * design, root_weight * effects, rcond=1e-8)[0]
        direction = basis @ mix[:-1, 0]
        return np.asarray(direction / (np.linalg.norm(direction) or 1))

    def _group_curves(self, direction: Floats, group: Ints, n_groups: int) -> Curves:
        """Return each group's mean curve, for the report.

        The curves are against the partner with the largest loading in ``direction``. With several
        classes, they are those of the class in which the groups differ most.
        """
        loadings = [float(part @ part) for part in self._by_response(direction)]
        order = np.argsort(loadings)[::-1]
        main = self.responses[order[0]]
        curves = main.curves[0].reshape(len(main.curves[0]), len(group), -1)
        members = (group == np.arange(n_groups)[:, None]) * self.weight
        means = members @ curves / np.maximum(members.sum(axis=1, keepdims=True), 1e-300)
        shown = np.flatnonzero(main.scale > 1e-6)  # the points that have rows
        values = means[means.var(axis=1).sum(axis=1).argmax()][:, shown]
        points = ["(missing)" if main.points[i] is None else str(main.points[i]) for i in shown]
        return Curves([self.responses[k].partner for k in order], points, rounded(values, 3))

    def _by_response(self, features: Floats) -> list[Floats]:
        """Split the last axis of ``features`` into the part of each response."""
        ends = np.cumsum([response.n_features for response in self.responses])
        return np.split(features, ends[:-1], axis=-1)

    def _on_all_levels(self, values: Floats) -> Floats:
        """Extend values of the largest levels with zeros for the others, to shape (1, levels)."""
        extended = np.zeros((1, len(self.base.count)))
        extended[0, self.largest] = values
        return extended


def _principal_directions(table: Floats, weight: Floats) -> Floats:
    """Return the leading eigenvectors (features, components) of the weighted second moments.

    Each has its largest entry positive. There are spare ones, for matching an earlier profile.
    """
    directions = np.linalg.eigh((table.T * weight) @ table)[1][:, ::-1][:, : 2 * MOST_PROFILES]
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=0)[None], axis=0)
    return np.asarray(directions * np.sign(largest))
