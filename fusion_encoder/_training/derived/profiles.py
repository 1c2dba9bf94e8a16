"""Group a column's levels by how they respond to other columns.

Each level gets a curve: its shrunk mean residual in the bands of a number, or in the largest levels
of another column. The curves' principal components are the profiles.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import correlate1d

from ..._groups.bands import BandSide
from ..._groups.column import ColumnGroups, Curves
from ..._groups.factor import PROFILE_SUFFIX, Factor, Side
from ..._support.types import Floats, Ints, Level, Name
from ..results.to_codebook import rounded
from .evidence import Evidence, Sums, pool
from .fusing import Fuser, Offer, nearest_to_zero

_MOST_PROFILES = 4  # of one column
_MOST_LEVELS = 5000  # that get a curve: the largest, since a curve needs many rows
_POINTS = 30  # the largest levels of another column; the rest share one more point
_WIDTHS = (0.0, 1.0, 2.0, 6.0)  # in bands, of the kernel that smooths a curve
_LEAST_SHARE = 0.003  # of the loss that the columns leave, which a profile must save
_STEADY_ROWS = 50  # a curve's shape says next to nothing of any one of so many rows


@dataclass(frozen=True)
class Response:
    """How the levels respond to one ``partner``. ``evidence`` is on the grid of levels by points.

    ``curves`` has that grid's effects for each fit. ``scale`` turns them into features (levels,
    outputs · points), whose squares times a level's weight are the loss that they explain.
    """

    partner: Name
    points: list[Level]
    evidence: Evidence
    curves: list[Floats]
    scale: Floats

    @property
    def n_features(self) -> int:
        return len(self.curves[0]) * len(self.points)

    def features(self, fit: int) -> Floats:
        by_output = self.curves[fit].reshape(len(self.curves[fit]), -1, len(self.points))
        return np.hstack(list(by_output * self.scale))

    def gain(self, features: Sequence[Floats]) -> float:
        """That of other ``features`` for each fit."""
        shape = len(features[0]), -1, len(self.points)
        curves = [(each.reshape(shape) / self.scale).swapaxes(0, 1) for each in features]
        return self.evidence.gain([curve.reshape(len(curve), -1) for curve in curves])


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
    sums: Sums
    tables: list[Floats]
    bases: list[Floats]

    @classmethod
    def of(
        cls, base: ColumnGroups, pairs: Sequence[tuple[Factor, Evidence]], fuser: Fuser
    ) -> "Profiler":
        largest = np.argsort(-base.count, kind="stable")[:_MOST_LEVELS]
        responses = [_response(base, largest, *pair, fuser) for pair in pairs]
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
    ) -> Offer:
        """Profile ``k``, from 0. Only where some are ``proven`` may a level keep its group."""
        base, fuser, suffix = self.base, self.fuser, f"{PROFILE_SUFFIX}{k + 1}"
        factor, weight = replace(base.factor, suffix=suffix), self.sums.weight.mean(axis=0)
        direction = self._like(earlier.on(factor)) if earlier else self.bases[0][:, k]
        scores = [self._spread(table @ direction) for table in self.tables]
        if earlier:
            group = fuser.keep(earlier, factor, scores[0], self._spread(weight), base.count).group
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
        return basis @ mix[:-1, 0]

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
    pairs: Sequence[tuple[Factor, Evidence]],
    fuser: Fuser,
    earlier: Sequence[ColumnGroups],
    required: bool,
) -> tuple[list[Offer], dict[Name, float]]:
    """The profiles, and the held-out loss that they save on the cells with each partner."""
    profiler = Profiler.of(base, pairs, fuser)
    gains, saved = profiler.winners()
    offers = []
    for k in range(len(earlier) or max(len(gains), required)):
        optional = not earlier and not (required and k == 0)
        gain = min(gains[: k + 1]) if optional else None
        offers.append(profiler.offer(k, earlier[k] if earlier else None, bool(gains), gain))
    return offers, dict(zip([r.partner for r in profiler.responses], saved, strict=True))


def _response(
    base: ColumnGroups, largest: Ints, factor: Factor, evidence: Evidence, fuser: Fuser
) -> Response:
    own = factor.inputs.index(base.name)
    side, position = factor.sides[1 - own], factor.cells[1 - own]
    point, points = _points(side, pool(evidence.whole.size, position, len(side.levels)))
    row = np.full(len(base.count), len(largest))
    row[largest] = np.arange(len(largest))
    size = len(largest) * len(points)
    into = np.minimum(row[factor.cells[own]] * len(points) + point[position], size)
    grid = evidence.pooled(into, size + 1).at(slice(size))

    def smoothed(sums: Sums, width: float) -> Sums:
        if not width or not isinstance(side, BandSide):
            return sums
        kernel = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) / width) ** 2)
        weight, total = (v.reshape(-1, len(points)).copy() for v in (sums.weight, sums.total))
        for values in weight, total:
            bands = values[:, 1 : side.band_positions.stop]
            bands[:] = correlate1d(bands, kernel, mode="constant")
        return sums._replace(weight=weight.reshape(-1, size), total=total.reshape(-1, size))

    def trials() -> Iterator[tuple[float, float, float]]:
        for width in _WIDTHS if isinstance(side, BandSide) else _WIDTHS[:1]:
            gains = np.zeros(len(fuser.shrinkages))
            for train, test in grid.validation[:2]:
                tested = np.flatnonzero(test.rows)
                train, test = smoothed(train, width).at(tested), test.at(tested)
                gains += [test.gain(train.shrunk(s)) for s in fuser.shrinkages]
            yield gains.max(), width, fuser.shrinkages[gains.argmax()]

    _, width, shrinkage = max(trials())
    curves = [smoothed(sums, width).shrunk(shrinkage) for sums in grid.fits]
    share = grid.whole.size.reshape(-1, len(points)).sum(axis=0) / base.count.sum()
    return Response(side.name, points, grid, curves, np.sqrt(share) + 1e-9)


def _points(side: Side, count: Floats) -> tuple[Ints, list[Level]]:
    """Each position's point on a curve, and the points' levels."""
    if isinstance(side, BandSide) or len(count) <= _POINTS:
        return np.arange(len(count)), side.levels
    order = np.argsort(-count, kind="stable")
    levels = [side.levels[at] for at in order[:_POINTS]]
    return np.minimum(np.argsort(order), _POINTS), [*levels, "(others)"]


def _components(table: Floats, weight: Floats) -> Floats:
    """The principal directions (features, components), each with its largest entry positive."""
    directions = np.linalg.eigh((table.T * weight) @ table)[1][:, ::-1][:, : 2 * _MOST_PROFILES]
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=0)[None], axis=0)
    return directions * np.sign(largest)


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
