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
from .fusing import Fuser, Offer, nearest_to_zero, offset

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

    def features(self, fit: int) -> Floats:
        by_output = self.curves[fit].reshape(len(self.curves[fit]), -1, len(self.points))
        return np.hstack(list(by_output * self.scale))

    def gain(self, features: Sequence[Floats]) -> float:
        """That of other ``features`` for each fit."""
        shape = len(features[0]), -1, len(self.points)
        curves = [(each.reshape(shape) / self.scale).swapaxes(0, 1) for each in features]
        return self.evidence.gain([curve.reshape(len(curve), -1) for curve in curves])


def offer_profiles(
    base: ColumnGroups,
    pairs: Sequence[tuple[Factor, Evidence]],
    fuser: Fuser,
    earlier: Sequence[ColumnGroups],
    required: bool,
) -> tuple[list[Offer], dict[Name, float]]:
    """The profiles, and the held-out loss that they save on the cells with each partner."""
    largest = np.argsort(-base.count, kind="stable")[:_MOST_LEVELS]
    responses = [_response(base, largest, factor, evidence, fuser) for factor, evidence in pairs]
    evidence = responses[0].evidence
    sums = evidence.whole.pooled(
        np.arange(len(largest)).repeat(len(responses[0].points)), len(largest)
    )
    weight = sums.weight.mean(axis=0)
    tables = [np.hstack([r.features(fit) for r in responses]) for fit in range(len(evidence.fits))]
    bases = [_components(table, weight) for table in tables[: 1 + len(evidence.tests)]]
    ends = np.cumsum([response.features(0).shape[1] for response in responses])[:-1]

    def saved(rank: int) -> Floats:
        """With each fold's own components, which have not seen its test rows."""
        rebuilt = [t @ b[:, :rank] @ b[:, :rank].T for t, b in zip(tables, bases, strict=False)]
        parts = zip(*(np.split(table, ends, axis=1) for table in rebuilt), strict=True)
        return np.array([r.gain(part) for r, part in zip(responses, parts, strict=True)])

    gains, total = [], np.zeros(len(responses))
    for rank in range(1, min(_MOST_PROFILES, bases[0].shape[1]) + 1):
        now = saved(rank)
        if not fuser.wins(now.sum() - total.sum(), _LEAST_SHARE):
            break
        gains.append(float(now.sum() - total.sum()))
        total = now

    def spread(values: Floats) -> Floats:
        everyone = np.zeros((1, len(base.count)))
        everyone[0, largest] = values
        return everyone

    offers, steady = [], (spread(sums.rows)[0] >= _STEADY_ROWS) & bool(gains)
    counted = replace(evidence, fits=[e._replace(size=base.count) for e in evidence.fits])
    for k in range(len(earlier) or max(len(gains), required)):
        old = (
            earlier[k].on(replace(base.factor, suffix=earlier[k].factor.suffix))
            if earlier
            else None
        )
        direction = bases[0][:, k] if old is None else _like(old, largest, tables[0], bases[0])
        scores = [spread(table @ direction) for table in tables]
        if old is None:
            group, effect = fuser.fuse(
                scores[0], spread(weight) + 1e-9 * weight.min(initial=1), base.count
            )
            fallback = nearest_to_zero(effect)
        else:
            known = earlier[k].factor.positions_of(old.factor) >= 0
            shifted = scores[0] + offset(old, scores[0], base.count * known)
            group = fuser.keep(old, known, shifted, spread(weight), base.count)
            effect, fallback = old.effect, old.fallback
        column = base.regrouped(f"{PROFILE_SUFFIX}{k + 1}", group, effect, fallback, 0.0)
        loadings = [float(part @ part) for part in np.split(direction, ends)]
        column = replace(
            column, curves=_curves(responses, loadings, group[largest], weight, len(effect))
        )
        chosen = not earlier and not (required and k == 0)
        offers.append(
            fuser.offer(column, scores, counted, steady, min(gains[: k + 1]) if chosen else None)
        )
    return offers, dict(zip([response.partner for response in responses], total, strict=True))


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


def _like(old: ColumnGroups, largest: Ints, table: Floats, basis: Floats) -> Floats:
    """The mix of today's components that comes nearest to an earlier profile."""
    root = np.sqrt(old.count[largest])[:, None]
    design = np.column_stack([table @ basis, np.ones(len(largest))])
    mix = np.linalg.lstsq(root * design, root * old.effect[old.group[largest]], rcond=1e-8)[0]
    return basis @ mix[:-1, 0]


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
