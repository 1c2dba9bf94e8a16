"""Group a column's levels by how they respond to other columns.

The profiles are the principal components of the levels' curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups, Curves
from ..._groups.factor import PROFILE_SUFFIX, Factor
from ..._support.types import Floats, Ints, Name
from ..results.to_codebook import rounded
from .evidence import FoldLevelStats, LevelStats
from .fusing import CandidateFeature, Fuser, nearest_to_zero
from .responses import Response, response_of

_MOST_PROFILES = 4  # of one column
_MOST_LEVELS = 5000  # that get a curve: the largest, since a curve needs many rows
_LEAST_SHARE = 0.003  # of the loss that the columns leave, which a profile must save
_STEADY_ROWS = 50  # a curve's shape says next to nothing of any one of so many rows


@dataclass(frozen=True)
class Profiler:
    """The responses of the ``largest`` levels of ``base``, which have the ``sums`` in all.

    ``tables`` has the responses' features side by side for each fit, and ``bases`` their principal
    directions on all rows and in each tuning fold.
    """

    base: ColumnGroups
    fuser: Fuser
    largest: Ints
    responses: list[Response]
    sums: LevelStats
    tables: list[Floats]
    bases: list[Floats]

    @classmethod
    def of(
        cls, base: ColumnGroups, pairs: Sequence[tuple[Factor, FoldLevelStats]], fuser: Fuser
    ) -> "Profiler":
        largest = np.argsort(-base.count, kind="stable")[:_MOST_LEVELS]
        responses = [response_of(base, largest, *pair, fuser) for pair in pairs]
        grid, level = responses[0].evidence, np.arange(len(largest))
        sums = grid.whole.pooled(level.repeat(len(responses[0].points)), len(largest))
        tables = [np.hstack([r.features(fit) for r in responses]) for fit in range(len(grid.fits))]
        weight = sums.weight.mean(axis=0)
        bases = [_components(table, weight) for table in tables[: 1 + len(grid.tests)]]
        return cls(base, fuser, largest, responses, sums, tables, bases)

    def winners(self) -> tuple[list[float], Floats]:
        """What each component saves, for as long as they win; and the total by response."""
        gains, total = [], np.zeros(len(self.responses))
        for rank in range(1, min(_MOST_PROFILES, self.bases[0].shape[1]) + 1):
            now = self._saved(rank)
            if not self.fuser.wins(now.sum() - total.sum(), _LEAST_SHARE):
                break
            gains.append(float(now.sum() - total.sum()))
            total = now
        return gains, total

    def offer(
        self, k: int, earlier: ColumnGroups | None, proven: bool, gain: float | None
    ) -> CandidateFeature:
        """Profile ``k``, from 0. Only where some are ``proven`` may a level keep its group."""
        base, fuser, suffix = self.base, self.fuser, f"{PROFILE_SUFFIX}{k + 1}"
        factor, weight = replace(base.factor, suffix=suffix), self.sums.weight.mean(axis=0)
        direction = self._like(earlier.on(factor)) if earlier else self.bases[0][:, k]
        scores = [self._spread(table @ direction) for table in self.tables]
        if earlier:
            kept = fuser.keep(earlier, factor, scores[0], self._spread(weight), base.count)
            group, scores = kept.group, kept.aligned(scores)
            effect, fallback = earlier.effect, earlier.fallback
        else:
            positive = self._spread(weight) + 1e-9 * weight.min(initial=1)
            group, effect = fuser.fuse(scores[0], positive, base.count)
            fallback = nearest_to_zero(effect)
        loadings = [float(part @ part) for part in self._by_response(direction)]
        curves = _curves(self.responses, loadings, group[self.largest], weight, len(effect))
        column = replace(base.regrouped(suffix, group, effect, fallback, 0.0), curves=curves)
        grid = self.responses[0].evidence
        by_level = replace(grid, fits=[sums._replace(size=base.count) for sums in grid.fits])
        steady = (self._spread(self.sums.rows)[0] >= _STEADY_ROWS) & proven
        return fuser.offer(column, scores, by_level, steady, gain)

    def _saved(self, rank: int) -> Floats:
        """With each fold's own components, which have not seen its test rows."""
        both = zip(self.tables, self.bases, strict=False)
        rebuilt = [table @ basis[:, :rank] @ basis[:, :rank].T for table, basis in both]
        parts = zip(*map(self._by_response, rebuilt), strict=True)
        return np.array([r.gain(part) for r, part in zip(self.responses, parts, strict=True)])

    def _like(self, old: ColumnGroups) -> Floats:
        """The mix of today's components that comes nearest to an earlier profile."""
        largest, basis = self.largest, self.bases[0]
        root = np.sqrt(old.count[largest])[:, None]
        design = np.column_stack([self.tables[0] @ basis, np.ones(len(largest))])
        mix = np.linalg.lstsq(root * design, root * old.effect[old.group[largest]], rcond=1e-8)[0]
        direction = basis @ mix[:-1, 0]
        return np.asarray(direction / (np.linalg.norm(direction) or 1))

    def _by_response(self, features: Floats) -> list[Floats]:
        ends = np.cumsum([response.n_features for response in self.responses])
        return np.split(features, ends[:-1], axis=-1)

    def _spread(self, values: Floats) -> Floats:
        """From the largest levels to all: (1, levels)."""
        everyone = np.zeros((1, len(self.base.count)))
        everyone[0, self.largest] = values
        return everyone


def offer_profiles(
    base: ColumnGroups,
    pairs: Sequence[tuple[Factor, FoldLevelStats]],
    fuser: Fuser,
    earlier: Sequence[ColumnGroups],
    required: bool,
) -> tuple[list[CandidateFeature], dict[Name, float]]:
    """The profiles, and the held-out loss that they save on the cells with each partner."""
    profiler = Profiler.of(base, pairs, fuser)
    gains, saved = profiler.winners()
    offers = []
    for k in range(len(earlier) or max(len(gains), required)):
        optional = not earlier and not (required and k == 0)
        gain = min(gains[: k + 1]) if optional else None
        offers.append(profiler.offer(k, earlier[k] if earlier else None, bool(gains), gain))
    return offers, dict(zip([r.partner for r in profiler.responses], saved, strict=True))


def _components(table: Floats, weight: Floats) -> Floats:
    """The principal directions (features, components), each with its largest entry positive."""
    directions = np.linalg.eigh((table.T * weight) @ table)[1][:, ::-1][:, : 2 * _MOST_PROFILES]
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=0)[None], axis=0)
    return np.asarray(directions * np.sign(largest))


def _curves(
    responses: list[Response], loadings: list[float], group: Ints, weight: Floats, n_groups: int
) -> Curves:
    """Each group's mean curve, for the partner and the class that this profile is most about."""
    order = np.argsort(loadings)[::-1]
    main = responses[order[0]]
    grids = main.curves[0].reshape(len(main.curves[0]), len(group), -1)
    members = (group == np.arange(n_groups)[:, None]) * weight
    means = members @ grids / np.maximum(members.sum(axis=1, keepdims=True), 1e-300)
    shown = np.flatnonzero(main.scale > 1e-6)
    values = means[means.var(axis=1).sum(axis=1).argmax()][:, shown]
    points = ["(missing)" if main.points[i] is None else str(main.points[i]) for i in shown]
    return Curves([responses[k].partner for k in order], points, rounded(values, 3))
