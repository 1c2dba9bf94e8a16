"""The bands and the cycles of the time column in SQL."""

import math

from .._groups.calendar import CYCLES, Calendar
from .._serving.plan import Plan
from .._tables.clock import Clock
from .dialect import Dialect, Step, case

_LOCAL = "fusion_local_time"


def band_start(calendar: Calendar, time: str, plan: Plan, dialect: Dialect) -> str:
    """The start of the time's band. The newest band is tested first, since most rows are in it."""
    starts = calendar.starts.tolist()
    is_whole = calendar.name not in plan.conversions and all(start % 1 == 0 for start in starts)
    first, *later = (dialect.literal(s, "integer" if is_whole else "float") for s in starts)
    missing = f"{time} IS NULL"
    if dialect.nan_test:
        missing += f" OR {dialect.nan_test.format(time)}"
    return case([(missing, "NULL"), *((f"{time} >= {s}", s) for s in reversed(later))], first)


def cycle_steps(time: str, plan: Plan, dialect: Dialect) -> list[Step]:
    """Return the steps that add a column for each cycle of ``time``, under its name."""
    clock = next(iter(plan.cycles.values())).calendar.clock
    local = dialect.formula(dialect.column(_LOCAL))
    return [
        {_LOCAL: f"{time} + {_offset(clock, time, dialect)}" if clock else time},
        {name: CYCLES[each.cycle].of(local, math.floor).name for name, each in plan.cycles.items()},
    ]


def _offset(clock: Clock, time: str, dialect: Dialect) -> str:
    """The clock's offset at ``time``, by bisection, since it can change hundreds of times."""

    def among(first: int, last: int) -> str:
        if first == last:
            return dialect.operand(clock.offsets[first])
        middle = (first + last) // 2
        is_before = f"{time} < {dialect.operand(clock.changes[middle])}"
        return case([(is_before, among(first, middle))], among(middle + 1, last))

    return among(0, len(clock.changes))
