"""The bands and the cycles of the time column in SQL."""

from .._groups.calendar import Calendar, Cycle
from .._serving.plan import Plan
from .dialect import Dialect, case


def band_start(calendar: Calendar, time: str, plan: Plan, dialect: Dialect) -> str:
    """The start of the time's band. The newest band is tested first, since most rows are in it."""
    starts = calendar.starts.tolist()
    is_whole = calendar.name not in plan.conversions and all(start % 1 == 0 for start in starts)
    first, *later = (dialect.literal(s, "integer" if is_whole else "float") for s in starts)
    missing = f"{time} IS NULL"
    if dialect.nan_test:
        missing += f" OR {dialect.nan_test.format(time)}"
    return case([(missing, "NULL"), *((f"{time} >= {s}", s) for s in reversed(later))], first)


def cycle_value(cycle: Cycle, time: str, dialect: Dialect) -> str:
    """``Cycle.of`` in floats alone, since engines differ on a negative number's remainder."""
    step, period, offset, stretch, first = (dialect.number(each, "float") for each in cycle)
    ticks = f"({stretch} * FLOOR({time} / {step}) + {offset})"
    return f"FLOOR(({ticks} - {period} * FLOOR({ticks} / {period})) / {stretch}) + {first}"
