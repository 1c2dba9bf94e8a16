"""Group a column's levels by how they respond to other columns.

The levels' curves against all partners are put side by side, and a profile is a level's score on
one of their principal components, as in functional principal component analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups, Curves
from ..._groups.factor import Factor
from ..._groups.kinds import Kind
from ..._support.types import Floats, Ints
from ..alignment import Alignment
from ..crossfit.fold_stats import FoldLevelStats
from ..results.to_codebook import rounded
from .features import ColumnFit
from .fusing import Proposal
from .responses import Response, response_of
from .validation import HeldOutGain

MOST_PROFILES = 4  # of one column
_MOST_LEVELS = 5000  # only the largest levels get a curve, since a curve needs many rows
_LEAST_ROWS = 3  # a curve from fewer would be shrunk to nearly nothing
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
    tests
        For each validation fold, the ``Response.tests`` side by side.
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
    tests: list[Floats]
    bases: list[Floats]

    @classmethod
    def of(
        cls, fit: ColumnFit, j: int, pairs: Sequence[tuple[Factor, FoldLevelStats]]
    ) -> "Components":
        base, stats = fit.column(j), fit.stats[j]
        n_levels = np.clip(np.count_nonzero(stats.whole.rows >= _LEAST_ROWS), 1, _MOST_LEVELS)
        largest = np.argsort(-stats.whole.rows, kind="stable")[:n_levels]
        weight = stats.whole.hessian[:, largest].mean(axis=0)
        responses = [response_of(base, largest, *pair, fit.problem) for pair in pairs]
        tables = list(map(np.hstack, zip(*(each.tables for each in responses), strict=True)))
        tests = list(map(np.dstack, zip(*(each.tests for each in responses), strict=True)))
        bases = [_principal_directions(table, weight) for table in tables[: 1 + len(tests)]]
        return cls(fit, base, stats, largest, weight, responses, tables, tests, bases)

    def winners(self) -> list[HeldOutGain]:
        """Add components for as long as each wins validation against those before it.

        A fold uses its own components, which have not seen its test rows.
        """
        gains = []
        left = [test.copy() for test in self.tests]
        for k in range(min(MOST_PROFILES, self.bases[0].shape[1])):
            directions = [basis[:, k] for basis in self.bases]
            stats, scores = self._along(directions, left)
            if not (gain := HeldOutGain.of(stats, scores)).wins:
                break
            gains.append(gain)
            for (hessian, score), own, way in zip(left, scores[1:], directions[1:], strict=True):
                score -= hessian * np.outer(own[0, self.largest], way)
        return gains

    def profile(
        self, k: int, gain: HeldOutGain, earlier: ColumnGroups | None, required: bool
    ) -> Proposal:
        """Score the levels on component ``k``, counted from 0, or as an ``earlier`` profile did."""
        factor = self.fit.derived_factor(self.base, Kind.PROFILE, earlier, str(k + 1))
        direction = self._direction_of(earlier.on(factor)) if earlier else self.bases[0][:, k]
        stats, scores = self._along([direction] * len(self.tables), self.tests)
        # Shrunk scores vary less than the true ones, so this errs on the side of more noise.
        signal = np.average(scores[0] ** 2, weights=stats.whole.hessian)
        noise_to_signal = _END_LEVERAGE * stats.noise / signal if gain.wins and signal else np.inf

        def with_curves(column: ColumnGroups, _: Alignment) -> ColumnGroups:
            group = column.group[self.largest]
            return replace(column, curves=self._group_curves(direction, group, column.n_groups))

        proposal = Proposal(factor, Kind.PROFILE, stats, scores, gain, 0.0, noise_to_signal)
        return replace(proposal, earlier=earlier, required=required, describe=with_curves)

    def _along(
        self, directions: list[Floats], tests: list[Floats]
    ) -> tuple[FoldLevelStats, list[Floats]]:
        """Return the levels' statistics and scores, along a direction for each fit."""
        scores = list(map(self._on_all_levels, self.tables, directions))
        train, test = [], []
        for own, score in zip(self.stats.train, scores, strict=False):
            hessian = own.hessian.mean(axis=0, keepdims=True)  # as much as in the level's column
            train.append(own._replace(hessian=hessian, score=hessian * score))
        for own, sums, way in zip(self.stats.test, tests, directions[1:], strict=False):
            hessian, score = self._on_all_levels(sums[0], way**2), self._on_all_levels(sums[1], way)
            test.append(own._replace(hessian=hessian, score=score))
        return replace(self.stats, train=train, test=test), scores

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
        ends = np.cumsum([response.tables[0].shape[1] for response in self.responses])
        loadings = [float(part @ part) for part in np.split(direction, ends[:-1])]
        order = np.argsort(loadings)[::-1]
        main = self.responses[order[0]]
        curves = main.tables[0].reshape(len(group), -1, len(main.points)) / main.scale
        members = (group == np.arange(n_groups)[:, None]) * self.weight
        means = members @ curves.swapaxes(0, 1) / np.maximum(members.sum(axis=1)[:, None], 1e-300)
        shown = np.flatnonzero(main.scale > 1e-6)  # the points that have rows
        values = means[means.var(axis=1).sum(axis=1).argmax()][:, shown]
        points = ["(missing)" if main.points[i] is None else str(main.points[i]) for i in shown]
        return Curves([self.responses[k].partner for k in order], points, rounded(values, 3))

    def _on_all_levels(self, table: Floats, direction: Floats) -> Floats:
        """Return the largest levels' ``table @ direction``, and 0 for the others: (1, levels)."""
        extended = np.zeros((1, len(self.base.count)))
        extended[0, self.largest] = table @ direction
        return extended


def _principal_directions(table: Floats, weight: Floats) -> Floats:
    """Return the leading eigenvectors (features, components) of the weighted second moments.

    Each has its largest entry positive. There are spare ones, for matching an earlier profile.
    """
    directions = np.linalg.eigh((table.T * weight) @ table)[1][:, ::-1][:, : 2 * MOST_PROFILES]
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=0)[None], axis=0)
    return np.asarray(directions * np.sign(largest))
