"""Choose the cycles of the time column, and its bands, by how well they predict later rows.

A booster takes the last split of a raw time for the whole future, however few rows lie beyond it.
In bands, the future is forecast from a whole last band. That should be short where y trends, and
long where it only swings.
"""

import numpy as np

from ..._groups.calendar import CYCLES, DAY, Calendar, Cycle
from ..._support.types import Floats, Ints
from ...solver.level_stats import LevelStats, pool
from ...solver.local import LocalRows
from ...solver.shrinkage import Prior
from ..data.base import CHECKED_ROWS
from ..data.folds import HORIZON
from ..data.timeline import Timeline
from ..fit_problem import FitProblem

# The candidates for a band's share of the rows. A longer band can miss a trend by far.
_BAND_SHARES = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64)
_MOST_BINS = 26  # of a cycle, so that the year is judged by fortnights
_LEAST_TURNS = 1.25  # of a cycle in training; only what follows the first turn can be predicted
_LEAST_Z = 2.5  # standard errors; noise passes about one such test in a hundred
_SHRINKAGE = 3.0  # a bin's mean is trusted by half once so many days or fortnights have shown it


def choose_calendar(fit_problem: FitProblem, prior: Prior) -> Calendar | None:
    """Return the calendar of this fit. A retraining keeps the cycles and the bands that it had."""
    data = fit_problem.data
    settings, roles, timeline = data.settings, data.design.roles, data.timeline
    earlier = settings.inherited.calendar
    if timeline is None or not (earlier or (settings.calendar and not settings.retrains)):
        return None
    sample = data.sample_originals(CHECKED_ROWS, {timeline.at: roles.time_side})
    sample = sample.only(np.flatnonzero(np.isfinite(sample.measures[0])))
    times, rows = sample.measures[0], data.rows_of(sample)

    # A cycle must add to what the columns say. The bands follow y itself, but for those cycles,
    # since the levels of one time would take over its trend.
    unexplained = _residuals(rows, prior.ridge.coef)
    y = _residuals(rows, fit_problem.problem.null_model().coef)
    cycles = []
    for name, cycle in CYCLES.items() if roles.time_side.kind != "number" else ():
        if (effects := _cycle_effects(cycle, times, unexplained)) is not None:
            cycles.append(name)
            unexplained, y = unexplained.without(effects), y.without(effects)
    starts = np.empty(0)
    if timeline.at not in roles.encoded:
        periods = y.pooled(np.searchsorted(timeline.ends[:-1], times), len(timeline.ends))
        starts = _band_starts(timeline, periods)
    if earlier:
        cycles = earlier.cycles
        starts = np.append(earlier.starts, starts[starts > earlier.starts.max(initial=-np.inf)])
    return Calendar(roles.inputs[timeline.at], starts, cycles) if cycles or len(starts) else None


def _residuals(rows: LocalRows, coef: Floats) -> LevelStats:
    """Return the statistics of each row under ``coef``, as if it were a level by itself."""
    rows.expand(coef, 0.0)
    residual, hessian = rows.expansion
    return LevelStats(hessian.copy(), residual.copy(), rows.weight, np.ones(len(rows.y)))


def _band_starts(timeline: Timeline, periods: LevelStats) -> Floats:
    """Cut bands back from the newest row, of the length whose mean best forecasts later rows.

    A forecast is made at the start of each period in the later half of training.
    """
    n_periods = len(timeline.ends)
    elapsed = np.append(0, np.cumsum(timeline.share))
    hessian, score = map(_running_sums, periods[:2])

    def nearest(share: float) -> int:
        return int(np.abs(elapsed - share).argmin())

    def start(end: int, share: float) -> int:
        return min(nearest(elapsed[end] - share), end - 1)

    def mean(first: int, end: int) -> Floats:
        total = np.maximum(hessian[:, end] - hessian[:, first], 1e-300)
        return np.asarray((score[:, end] - score[:, first]) / total)

    def error(share: float) -> float:
        total = 0.0
        for origin in range(max(nearest(1 / 2), 1), n_periods):
            end = max(nearest(elapsed[origin] + HORIZON), origin + 1)
            miss = mean(origin, end) - mean(start(origin, share), origin)
            total += float((hessian[:, end] - hessian[:, origin]) @ miss**2)
        return total

    best = min(_BAND_SHARES, key=error)
    cuts = [start(n_periods, best)]
    while cuts[-1]:
        cuts.append(start(cuts[-1], best))
    return timeline.starts[cuts[::-1]]


def _cycle_effects(cycle: Cycle, times: Floats, each: LevelStats) -> Floats | None:
    """Return a cycle's effect on ``each`` row, or None unless earlier turns predict later ones.

    The rows of a day share their noise, and in a yearly cycle so do those of a fortnight. So each
    such stretch of time is one observation of the test, with a cluster-robust standard error.
    """
    n_values = cycle.period / cycle.stretch
    n_bins = int(min(n_values, _MOST_BINS))
    bins = ((cycle.of(times) - cycle.first) * n_bins // n_values).astype(np.intp)
    if not len(times) or np.ptp(times) < _LEAST_TURNS * cycle.seconds or not np.ptp(bins):
        return None
    if cycle.stretch == 1:  # take out each day's or week's own mean; of years there are too few
        turn = _numbered((times / cycle.step + cycle.offset) // cycle.period)
        each = each.without(each.pooled(turn, turn.max() + 1).ridge_estimate(0.0)[:, turn])
    cluster = _numbered(times // max(cycle.seconds / n_bins, DAY))

    # A cell is one bin in one cluster. It is predicted by that bin's cells of earlier turns.
    keys, cell = np.unique(bins * (cluster.max() + 1) + cluster, return_inverse=True)
    cells = each.pooled(cell, len(keys))
    cell_bin, cell_cluster = np.divmod(keys, cluster.max() + 1)
    position = (
        2 * np.ptp(times) * cell_bin + pool(times - times.min(), cell, len(keys)) / cells.rows
    )
    first = np.searchsorted(cell_bin, cell_bin)
    end = np.maximum(np.searchsorted(position, position - cycle.seconds / 2), first)
    hessian, score = (sums[:, end] - sums[:, first] for sums in map(_running_sums, cells[:2]))
    shrinkage = _SHRINKAGE * float(np.median(cells.hessian))
    predicted = score / (hessian + shrinkage)

    errors = (predicted * cells.without(predicted).score).sum(axis=0)
    standard_error = np.linalg.norm(np.bincount(cell_cluster, errors))
    if np.vdot(predicted, cells.score) <= _LEAST_Z * standard_error:
        return None
    return each.pooled(bins, n_bins).ridge_estimate(shrinkage)[:, bins]


def _numbered(values: Floats) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _running_sums(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2, ... entries along the last axis of a matrix."""
    return np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0)))
