"""Give the time column its cycles and its bands.

A booster takes the last split of a raw time for the whole future, however few rows lie beyond it.
In bands, the future is forecast from a whole last band, unless y has just shifted as it never did
in passing.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._groups.calendar import Calendar
from ..._support.types import Floats, Ints, Name
from ...solver.level_stats import LevelStats
from ...solver.ordered import best_runs
from ...solver.shrinkage import Prior
from ..data.base import TrainingData
from ..data.sample import at_random
from ..data.timeline import BLOCKS, equal_runs
from ..design.cycles import every_cycle
from ..thresholds import CHECKED_ROWS, CLEAR

# How often the parts of a cycle must occur on average, as a year's do in 15 months. If they occur
# less often, the cycle is only the time again.
_LEAST_TURNS = 1.23
_SLICES = 512  # of the training span; bands are cut between these, so a year's are single days


# The cycles that a fresh fit would add, by name, each with the mean loss that it would save.
Forgone: TypeAlias = dict[Name, float]


def choose_calendar(data: TrainingData, prior: Prior) -> tuple[Calendar | None, Forgone]:
    """Return the calendar of this fit, and what a retraining forgoes by keeping its cycles.

    A retraining also keeps its bands, and adds more for the newer rows.
    """
    settings, roles = data.settings, data.design.roles
    earlier = settings.inherited.calendar
    if roles.time is None or not (earlier or settings.calendar):
        return None, {}
    rows = _Residuals.of(data, roles.time, prior.ridge.coef)
    fresh = every_cycle(data.table, roles.time, roles.conversions)
    listed = {roles.sides[at] for pair in roles.pairs for at in pair}
    cycles = [
        c for n, c in fresh.outputs(roles.inputs).items() if n in listed or rows.hold(fresh, c)
    ]
    fresh = fresh._replace(cycles=cycles)
    if roles.time not in roles.encoded:
        fresh = fresh._replace(starts=rows.band_starts(fresh, prior.dispersion))
    if not settings.previous:
        return fresh if cycles or len(fresh.starts) else None, {}
    if not earlier:
        return None, rows.forgone(fresh, fresh._replace(cycles=[]))
    newer = fresh.starts[fresh.starts > earlier.starts.max(initial=-np.inf)]
    kept = earlier._replace(name=fresh.name, starts=np.append(earlier.starts, newer))
    return kept, rows.forgone(fresh, kept)


@dataclass(frozen=True)
class _Residuals:
    """A sample of the rows that have a time. ``stats`` has each row as a level of its own."""

    times: Floats
    stats: LevelStats

    @classmethod
    def of(cls, data: TrainingData, at: int, coef: Floats) -> "_Residuals":
        sample = data.sample(at_random, CHECKED_ROWS, {at: data.design.roles.time_side})
        score, hessian = data.expansion(sample, coef)
        stats = LevelStats(hessian, score, sample.weight, np.ones(len(sample.y)))
        dated = np.flatnonzero(np.isfinite(sample.measures[0]))
        return cls(sample.measures[0][dated], stats.at(dated))

    def hold(self, calendar: Calendar, cycle: str) -> bool:
        """Whether the parts of the cycle recur in several turns, and differ within one."""
        turn, part = calendar.turn(cycle, self.times), self._part(calendar, cycle)
        turns, parts, cells = (len(np.unique(each)) for each in (turn, part, 366 * turn + part))
        return cells > max(_LEAST_TURNS * parts, turns)

    def band_starts(self, calendar: Calendar, noise: float) -> Floats:
        """Return the first times of bands with equally many distinct times, and of lasting shifts.

        Bands of equal weight would be few where most rows have one time, as after a migration.
        A long pause ends a band too, since the time's slope can hide a shift across it.
        """
        if not len(self.times):
            return self.times
        times, into = np.unique(self.times, return_inverse=True)
        stats = self._without(calendar, [c for c in calendar.cycles if c != "day_of_year"])
        slices = equal_runs(np.ones(len(times)), _SLICES)
        stats = stats.pooled(slices[into], slices[-1] + 1)
        band = equal_runs(np.ones(slices[-1] + 1), BLOCKS) + _lasting_runs(stats, noise)
        resumes = np.diff(times, prepend=times[0]) > np.ptp(times) / 4
        band = band[slices] + np.cumsum(resumes)
        return np.asarray(times[np.unique(band, return_index=True)[1]])

    def forgone(self, fresh: Calendar, kept: Calendar) -> Forgone:
        """Measure the ``fresh`` cycles beyond the ``kept`` ones. Other turns predict each turn."""
        stats = self._without(kept, kept.cycles).centred()
        saved = {}
        for name, cycle in fresh.outputs(()).items():
            part = self._part(fresh, cycle)
            turn = fresh.turn(cycle, self.times)
            keys, cell = np.unique([turn, part], axis=1, return_inverse=True)
            own = stats.pooled(cell.ravel(), keys.shape[1])
            every = stats.pooled(part, part.max() + 1).at(keys[1].astype(np.intp))
            others = LevelStats(*np.subtract(every[:2], own[:2]), *np.subtract(every[2:], own[2:]))
            recurs = np.flatnonzero(others.rows)
            gain = own.at(recurs).gain(others.at(recurs).ridge_estimate(0.0))
            if gain > 0:
                saved[name] = gain / own.weight[recurs].sum()
        return saved

    def _without(self, calendar: Calendar, cycles: list[str]) -> LevelStats:
        """Return the rows' statistics, less the mean residual in each part of the ``cycles``."""
        stats = self.stats
        for part in (self._part(calendar, cycle) for cycle in cycles):
            means = stats.pooled(part, part.max(initial=0) + 1).ridge_estimate(0.0)
            stats = stats.without(means[:, part])
        return stats

    def _part(self, calendar: Calendar, cycle: str) -> Ints:
        """Return each row's hour, weekday, or fortnight of the year."""
        position = calendar.position(cycle, self.times).astype(np.intp)
        return position // 14 if cycle == "day_of_year" else position


def _lasting_runs(slices: LevelStats, noise: float) -> Ints:
    """Number the runs of ``slices`` between those shifts of y that outweigh every passing swing.

    A *swing* is a run shorter than a band, after which y turns back. Its size is the loss that it
    saves against the nearer of its neighbours, and a cut must save twice the largest. The last
    slice alone, which may be an unfinished day, cannot show that a shift lasts.
    """

    def runs(penalty: float, most: int) -> Ints:
        mean = slices.ridge_estimate(0.0)
        return best_runs(slices.hessian, mean, slices.rows, penalty, 0.0, most)

    clear = CLEAR * noise * len(slices.score)
    fine = runs(clear / 4, _SLICES)  # finds every swing of half that size, which takes two cuts
    each = slices.pooled(fine, fine[-1] + 1)
    steps = np.diff(each.ridge_estimate(0.0))
    there, back = steps[:, :-1], steps[:, 1:]
    height = np.minimum(abs(there), abs(back)) * (there * back < 0)
    is_short = np.bincount(fine)[1:-1] < len(fine) / BLOCKS
    swing = (each.hessian[:, 1:-1] * height**2).sum(axis=0)[is_short].max(initial=0)
    lasting = runs(max(clear, 2 * swing), BLOCKS)
    return np.append(lasting[:-1], lasting[:-1].max(initial=0))
