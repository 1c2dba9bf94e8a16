"""Give the time column its cycles and its bands.

A booster takes the last split of a raw time for the whole future, however few rows lie beyond it.
In bands, the future is forecast from a whole last band.
"""

import numpy as np

from ..._groups.calendar import CYCLES, Calendar, Cycle
from ..._support.types import Floats
from ..data.base import CHECKED_ROWS, TrainingData
from ..data.sample import at_random

_LEAST_TURNS = 1.25  # of a cycle in training; with fewer, the cycle is only the time again


def choose_calendar(data: TrainingData) -> Calendar | None:
    """Return the calendar of this fit. A retraining keeps the cycles and the bands that it had."""
    settings, roles, timeline = data.settings, data.design.roles, data.timeline
    earlier = settings.inherited.calendar
    if timeline is None or not (earlier or settings.calendar):
        return None
    times = data.sample(at_random, CHECKED_ROWS, {timeline.at: roles.time_side}).measures[0]
    times = times[np.isfinite(times)]
    is_date = roles.time_side.kind != "number"
    cycles = [name for name, cycle in CYCLES.items() if is_date and _can_hold(times, cycle)]
    starts = np.empty(0) if timeline.at in roles.encoded else timeline.band_starts
    if earlier:
        cycles = earlier.cycles
        starts = np.append(earlier.starts, starts[starts > earlier.starts.max(initial=-np.inf)])
    return Calendar(roles.inputs[timeline.at], starts, cycles) if cycles or len(starts) else None


def _can_hold(times: Floats, cycle: Cycle) -> bool:
    """Whether the times span enough turns of the cycle, and differ within one."""
    if not len(times) or np.ptp(times) < _LEAST_TURNS * cycle.seconds:
        return False
    turn = (times / cycle.step + cycle.offset) // cycle.period
    return len(np.unique(turn * cycle.period + cycle.of(times))) > len(np.unique(turn))
